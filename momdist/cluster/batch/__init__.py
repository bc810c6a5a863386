"""Dask workers as jobs of Slurm, HTCondor or PBS.

It submits, watches and cancels them; the scheduler is started by `cluster.startup`. Know
`ClusterFile`, `BatchSystem` and `WorkerJobs`.
"""
