"""Files of per-seed histograms, each format read into the same type, in pb per bin.

It groups files into seeds, reads and checks them, and says by which rule seeds combine. Combining
is for `curves.robust`. Start at `grouping.group_seeds` and `reading.read_seed`; know `Seed` and
`Histogram` in `seed`. `survey` finds what a first analysis file needs.
"""
