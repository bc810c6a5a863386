#!/bin/bash
# Make the folder of one job array and print its name. The submit scripts of Slurm and HTCondor
# call this with their own arguments.
set -euo pipefail

if (($# < 4)); then
    echo "usage: submit.sh ANALYSIS STORE PART FILE..." >&2
    exit 2
fi
analysis=$(realpath -se -- "$1")
store=$(realpath -sm -- "$2")
part=$3
shift 3
momdist=$(command -v "${MOMDIST:-momdist}") || {
    echo "error: no momdist command; activate its environment, or set MOMDIST" >&2
    exit 2
}
# Slurm allows 1000 tasks in an array unless the site says otherwise.
per_task=${FILES_PER_TASK:-$((($# + 999) / 1000))}

mkdir -p -- "$store.jobs"
array=$(mktemp -d -- "$store.jobs/$(date +%Y%m%d-%H%M%S)-XXXX")
mkdir -- "$array"/{lists,partials,done,logs}
printf '%s\0' "$@" | xargs -0 realpath -zse -- |
    split -t '\0' -l "$per_task" -d -a 6 - "$array/lists/"
printf '%s=%q\n' analysis "$analysis" store "$store" part "$part" \
    momdist "$(realpath -s -- "$momdist")" >"$array/settings"
cp -- "$(dirname -- "$0")"/{accumulate,merge}.sh "$array"
echo "$array"
