"""Means of shards, plain or with wild shards limited, and their covariance.

It works on arrays with a row for each shard, and knows neither files nor stores. Start at
`bins.combine_bins` and `moments.combine_moments`; both return a `combination.Combination`.
`limits` has the rule for one number, and `covariance` the model that few seeds need.
"""
