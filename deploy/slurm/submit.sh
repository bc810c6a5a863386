#!/bin/bash
# Submit an array of `momdist accumulate` tasks for one part, and a merge job that waits for it.
#
#     SBATCH_PARTITION=short submit.sh analysis.toml run.zarr real real/*.parquet
#
# Slurm's SBATCH_* variables set the resources; FILES_PER_TASK and MOMDIST are optional.
set -euo pipefail

array=$("$(dirname -- "$0")/../array/prepare.sh" "$@")
cd -- "$array"
lists=(lists/*)
export SBATCH_TIMELIMIT=${SBATCH_TIMELIMIT:-01:00:00} SBATCH_MEM_PER_NODE=${SBATCH_MEM_PER_NODE:-2G}

tasks=$(sbatch --parsable --job-name=momdist-accumulate --array="0-$((${#lists[@]} - 1))" \
    --output=logs/%a.log accumulate.sh)
# With SBATCH_CLUSTERS the answer is "number;cluster", and the number means nothing elsewhere.
same_cluster=()
[[ $tasks != *\;* ]] || same_cluster=("--clusters=${tasks#*;}")
tasks=${tasks%%;*}
# afterany: one failed task should not keep the others out of the store.
merge=$(sbatch --parsable --job-name=momdist-merge --dependency="afterany:$tasks" \
    "${same_cluster[@]}" --output=logs/merge.log merge.sh)
echo "array $tasks of ${#lists[@]} tasks, merge job ${merge%%;*}; logs in $array/logs"
