#!/bin/bash
# One task of an array, run in the array's folder. Slurm gives its number in the environment.
set -euo pipefail

declare analysis part momdist
# shellcheck source=/dev/null
source ./settings
task=$(printf %06d "$((10#${1:-$SLURM_ARRAY_TASK_ID}))")
mapfile -d '' files <"lists/$task"
"$momdist" accumulate "$analysis" "${files[@]}" --part "$part" -o "partials/$task.zarr.zip"
touch "done/$task"
