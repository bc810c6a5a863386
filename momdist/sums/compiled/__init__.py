"""The loops that Numba compiles, down to explicit vector code.

They check nothing and keep no state: the accumulators do both. Start at `kernels`.
"""
