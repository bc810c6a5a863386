"""Running jobs: in this process, or as a tree reduction on Dask.

It starts or reaches a cluster, checks its workers, and commits in waves. No other package imports
Dask. What to run is decided in `runs`. Know `ClusterOptions`, `Connection` and `WaveCommitter`.
"""
