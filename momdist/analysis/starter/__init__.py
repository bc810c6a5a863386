"""`momdist init`: a first analysis file for some inputs.

`drafting.starter_analysis` has the steps on one page; writing the file is left to the command.
`seeds` tells seeds from parts, `tables` writes many parts as patterns, and `orders` adds them up.
None of these opens a file: they ask an `InputKind` (see `proposal`), of which `events` is one.
`histograms` drafts for per-seed histograms, whose formats say themselves what belongs together.
"""
