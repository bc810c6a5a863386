"""Results as people and other programs take them.

It words, draws and exports a `Result`, and computes no statistics of its own. Know `Table`, the
numbers that exports and figures share, and `Panel`, a chart before anything draws it.
"""
