"""Les Houches events, as text and as HDF5.

It reads header and events, and chooses the rule that normalises a file; `sources.normalization`
applies that. Know `LheSource` and `Lheh5Source`.
"""
