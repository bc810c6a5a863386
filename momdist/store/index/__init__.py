"""The index, which spares a large store's commands replaying and holding every shard's entry.

It is a function of the commits alone, and whatever is lost of it is computed again. Know `Segment`,
the `Shelf` of them that stands behind a `Ledger`, and `Roster`, a part's shards as columns.
"""
