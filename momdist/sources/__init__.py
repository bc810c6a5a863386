"""Event files and generators, each read as a stream of the same batch type.

It recognises formats, reads them in bounded memory, and reports how a shard is normalised. Which
columns matter is for `analysis` to say. Start at `opening`; know `Source`, `Batch`, `Contents` and
`Ending`, all in `batch`.
"""
