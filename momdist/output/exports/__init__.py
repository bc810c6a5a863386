"""Distributions in the file formats of other programs.

Each format writes the `Table`s that it is given, and computes nothing. Start at `writing`.
"""
