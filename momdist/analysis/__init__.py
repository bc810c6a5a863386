"""The analysis file: what to accumulate, from which inputs, into which orders.

It loads and checks the file, and turns a batch into weights, groups and values. It knows no store.
Start at `loading`; know `Analysis` and `Evaluator`.
"""
