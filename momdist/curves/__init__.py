"""From moments and their covariance to a curve with a band and a verdict.

It holds the three methods, and all that follows from a curve: bins, integrals and ratios. It does
no I/O, and leaves drawing to `output`. Start at `reconstruct`; know `Curve`, `Ratio` and `Verdict`.
"""
