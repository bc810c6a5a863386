"""What all accumulators need to begin and to end a shard."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sums.compiled.vector_loops import whole_steps

_SMALLEST_WEIGHT = 1e-154  # its square is the smallest float64 with full precision


def refuse_unsquarable(vector: Floats, largest: float, scale: float) -> float:
    """Check a shard's sums, and return its largest group times `scale`."""
    scaled = largest * abs(scale)
    if 0 < min(scaled, largest) < _SMALLEST_WEIGHT or not np.isfinite(vector).all():
        raise DataError(
            f"weights of size {scaled:.3g} cannot be squared in float64; use another unit"
        )
    return scaled


@functools.lru_cache(maxsize=16)
def legendre_from_chebyshev(moments: int, segments: int) -> Floats:
    """Row k holds sqrt(k + 1/2) P_k in Chebyshev polynomials. No term is negative."""
    central = [math.comb(2 * j, j) / 4**j for j in range(moments)]
    block = np.zeros((moments, whole_steps(moments)))
    for k in range(moments):
        for j in range(k + 1):
            block[k, abs(k - 2 * j)] += central[j] * central[k - j]
        block[k] *= math.sqrt(k + 0.5)
    return np.kron(np.eye(segments), block).astype(np.float64)


@functools.lru_cache(maxsize=16)
def upper(size: int) -> NDArray[np.bool_]:
    return np.triu(np.ones((size, size), np.bool_))


def aligned(size: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size]
