"""The zarr store: each shard's sums, the ledger of them, and atomic commits.

It decides what counts and keeps it whole. It does no statistics: `results` reads it for that. Know
`Store`, `Ledger`, `Schema`, `Layout`, and the `Delivery` that `Admission` commits.
"""
