"""The language of values, weights and cuts.

Text is parsed into a tree, which is interpreted on a batch and never executed. What the results are
used for is left to `analysis.evaluation`. Start at `parsing`, `tree` and `interpreter`.
"""
