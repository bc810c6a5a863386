"""The ways in which shards reach a store: a run, one batch job's partial, and a merge.

It puts the layers below in order and prints nothing. Read `run` first: it is a whole run on one
page. Know `Writer` and `Settings`.
"""
