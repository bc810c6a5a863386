"""The compiled loop that turns float64 bit patterns into fixed-point limbs."""

import numpy as np

from momdist.arrays import Ints
from momdist.jit import kernel

_NOT_FINITE = 0x7FF
_MAGNITUDE = (1 << 63) - 1
_FRACTION = (1 << 52) - 1
_LIMB = (1 << 32) - 1
# A float is mantissa * 2^(field - 1075); adding 13 to the field makes that 2^-1088 = (2^32)^-34.
_ALIGNMENT = 13
_ZERO_EXPONENT = -1088


def add_rows(bits: Ints) -> tuple[Ints, int, bool]:
    """Limbs (element, limb) before carrying, their exponent, and whether all was finite."""
    smallest, largest = _exponent_fields(bits)
    first = (max(min(smallest, largest), 1) + _ALIGNMENT) >> 5
    # A mantissa spans three limbs, and one more takes the carries of up to 2^30 rows.
    count = ((largest + _ALIGNMENT) >> 5) - first + 4
    limbs = np.zeros((bits.shape[1], count), np.int64)
    add_to_limbs(bits, first, limbs)
    return limbs, _ZERO_EXPONENT + 32 * first, largest != _NOT_FINITE


def _exponent_fields(bits: Ints) -> tuple[int, int]:
    """The least among the numbers that are not zero, and the greatest."""
    magnitudes = (bits & _MAGNITUDE).view(np.uint64)
    largest = int(magnitudes.max(initial=0))
    magnitudes -= np.uint64(1)  # zeros wrap around to the top
    smallest = int(magnitudes.min(initial=_MAGNITUDE - 1)) + 1
    return smallest >> 52, largest >> 52


@kernel
def add_to_limbs(bits: Ints, first: int, limbs: Ints) -> None:
    for row in range(bits.shape[0]):
        for element in range(bits.shape[1]):
            value = bits[row, element]
            if value & _MAGNITUDE == 0:
                continue
            field = (value >> 52) & _NOT_FINITE
            mantissa = (value & _FRACTION) | (min(field, 1) << 52)
            position = max(field, 1) + _ALIGNMENT
            limb, shift = (position >> 5) - first, position & 31
            sign = (value >> 63) | 1
            upper = mantissa >> (32 - shift)
            limbs[element, limb] += sign * (((mantissa & _LIMB) << shift) & _LIMB)
            limbs[element, limb + 1] += sign * (upper & _LIMB)
            limbs[element, limb + 2] += sign * (upper >> 32)
