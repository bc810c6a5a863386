"""Peaks, steps, edges and waves: what a smooth prior would erase.

When to try them is left to `search`. Know `Dictionary`, `Scan`, `Singularities` and `Feature`.
"""
