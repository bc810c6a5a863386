"""From rows to exact sums of moments.

It chooses the test functions, runs the compiled kernels over events, and adds shards with no
rounding. It does no I/O and smooths nothing: `curves` does that. Know `Basis`, `Sums`, and the
`Estimate` that sums give.
"""
