"""What a method makes of one segment's moments."""

from dataclasses import dataclass

import numpy as np

from momdist.arrays import Floats


@dataclass(frozen=True, eq=False)
class SegmentFit:
    """A linear filter on a segment's moments, and the error it adds to their noise."""

    gain: Floats
    """The curve's coefficients, `modelled_terms` of them, are `gain @ moments`."""
    bias: Floats
    """A square factor of the coefficients' covariance, apart from the noise let through."""
    trend: Floats
    """The natural size of each term."""
    retained: int
    exhausted: bool = False
    """The last moment at hand still stands above its noise."""
    poor_fit: bool = False
    """The moments stray from the fitted decay, or fall as slowly as those of a kink."""


def modelled_terms(moments: int) -> int:
    """How many terms enter the band: the stored moments, and those never stored after them."""
    return moments + max(moments, 64)


def integral_only(moments: int, retained: int) -> SegmentFit:
    """For a segment with no events, or with no errors to judge its moments by."""
    terms = modelled_terms(moments)
    gain = np.zeros((terms, moments))
    gain[0, 0] = 1
    return SegmentFit(gain, np.zeros((terms, terms)), np.zeros(terms), retained)


def is_excessive(chi_squared: float, degrees: float) -> bool:
    """Whether a chi-squared is 3.5 sigma too large, by Wilson and Hilferty's cube root."""
    spread = 2 / (9 * degrees)
    return bool(np.cbrt(chi_squared / degrees) - 1 + spread > 3.5 * np.sqrt(spread))
