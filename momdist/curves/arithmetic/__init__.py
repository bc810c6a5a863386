"""Sums, ratios and averages of curves, with errors that respect the events they share.

The curves themselves are left to the methods. Know `Value`, `Ratio` and `Source`.
"""
