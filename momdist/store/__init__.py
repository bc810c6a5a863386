"""The zarr store: shard sums, the ledger, commits and results."""
