#!/bin/bash
# Submit a DAG of `momdist accumulate` nodes for one part, with the merge as its final node.
#
#     submit.sh analysis.toml run.zarr real real/*.parquet
#
# Set the resources in accumulate.sub and merge.sub; FILES_PER_TASK and MOMDIST are optional.
set -euo pipefail

here=$(dirname -- "$0")
array=$("$here/../array/prepare.sh" "$@")
cp -- "$here"/{accumulate,merge}.sub "$array"
cd -- "$array"

# A node for each task: when one job of a node fails, DAGMan removes the node's other jobs.
{
    for list in lists/*; do
        task=${list#lists/}
        echo "JOB task$task accumulate.sub"
        echo "VARS task$task task=\"$task\""
        echo "RETRY task$task 2"
    done
    # A final node runs even if others failed, and its exit code is the DAG's.
    echo "FINAL merge merge.sub"
} >momdist.dag
condor_submit_dag momdist.dag
echo "logs in $array/logs"
