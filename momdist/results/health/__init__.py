"""Whether a store's numbers can be trusted: shards that disagree, gaps, and who carries the error.

It changes no number. Know `PartStatus` and `Doubt`.
"""
