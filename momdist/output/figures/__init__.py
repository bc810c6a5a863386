"""Figures for publication, in matplotlib.

What a chart holds is decided in `output.charts`. Start at `drawing`.
"""
