"""Each part's numbers: its shards pooled, or combined robustly.

Orders and curves are left to `result`. Know `Holdings`, `Pooled` and `PartNumbers`.
"""
