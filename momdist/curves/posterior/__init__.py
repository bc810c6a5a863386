"""The default method: every moment weighed against priors that are learnt from the moments.

It takes one segment's moments and covariance, and knows nothing of x. Start at `mixture`; know
`PriorFamily`.
"""
