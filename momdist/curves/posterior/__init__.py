"""The default method: every moment weighed against priors that are learnt from the moments.

It fits one segment at a time, and leaves bins and integrals to `Curve`. Start at `orders` and
`segment`; know `Measurement`, `Model` and `PriorFamily`.
"""
