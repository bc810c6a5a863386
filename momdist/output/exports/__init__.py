"""Distributions in the file formats of other programs."""
