"""What a store's sums say: cross sections, curves, health and precision.

It applies `curves` to a store, and writes the final step's arrays back into it. Wording and drawing
are left to `output`. Know `Result`, `PartInfo`, `PartStatus` and `finalize`. Whatever is
reused from the `cache` needs all its inputs in its key: see `Result._stamp` and `Holdings.state`.
"""
