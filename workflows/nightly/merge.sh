#!/bin/bash
# Merge the partial stores that have landed in a folder, and renew the report.
#
#     merge.sh PARTIALS STORE [REPORT.html]
#
# Two runs may overlap, also on two machines. There is no lock: a store takes commits from several
# writers, and the report is replaced in one step. MOMDIST and SETTLE_MINUTES are optional.
set -euo pipefail

partials=$(realpath -e -- "${1:?usage: merge.sh PARTIALS STORE [REPORT.html]}")
store=${2:?name the store}
report=${3:-}
momdist=${MOMDIST:-momdist}
list=$(mktemp)
trap 'rm -f -- "$list"' EXIT

# A file that changed just now may still be being copied; it is left for the next run.
find -L "$partials" -type f -name '*.zarr.zip' ! -name '.*' \
    ! -newermt "${SETTLE_MINUTES:-10} minutes ago" >"$list"
[[ -s $list ]] || exit 0

# A bad partial gives exit code 1, but the good ones are merged and belong in the report.
status=0
"$momdist" merge "@$list" -o "$store" --workers 0 || status=$?
if [[ -n $report && $status -le 1 ]]; then
    "$momdist" report "$store" -o "$report"
fi
exit "$status"
