"""The numerical method: bases, kernels, exact sums and reconstruction. No I/O."""
