"""From inputs to jobs, and from one job to its row of sums.

It plans what a store lacks, reads a shard and fingerprints it. It uses no Dask and commits nothing.
Know `Plan`, `Job` and `read_shard`.
"""
