#!/bin/bash
# The last job of an array, run in its folder. It merges what there is, and fails if a task did.
set -euo pipefail

declare store momdist
# shellcheck source=/dev/null
source ./settings
status=0
"$momdist" merge partials -o "$store" --workers 0 || status=$?
for list in lists/*; do
    if [[ ! -e done/${list#lists/} ]]; then
        echo "error: task $((10#${list#lists/})) did not finish, so $store may lack:" >&2
        tr '\0' '\n' <"$list" >&2
        status=1
    fi
done
exit "$status"
