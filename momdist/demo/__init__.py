"""A toy NNLO calculation with a known answer.

`model` generates its events, and analysis files name it by that path. `comparison` sets the results
beside the truth. Running it is left to `cli.demo`.
"""
