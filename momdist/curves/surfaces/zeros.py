"""The lines along which a surface changes its sign."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from momdist.arrays import Floats
from momdist.curves.surfaces.trend import Level, Trend

_CLEAR, _CERTAIN = 3.0, 5.0  # in sigma
_DEGREES = (1, 2, 3, 4, 6)
_WRONG = 0.004  # of the cells with a clear sign


def find_zeros(pulls: Floats) -> Level | None:
    """The lowest polynomial with the sign of `pulls`: a first fit over its error, in cells."""
    if min(pulls.max(), -pulls.min()) < _CERTAIN:
        return None
    clear = (ndimage.minimum_filter(pulls, 3) > _CLEAR) | (
        ndimage.maximum_filter(pulls, 3) < -_CLEAR
    )
    weights = np.minimum(np.abs(pulls), 2 * _CLEAR) ** 2
    rarer = min(np.sum(clear & (pulls > 0)), np.sum(clear & (pulls < 0)))
    allowed, tried = min(_WRONG * clear.sum(), 0.2 * rarer), []
    for trend in map(Trend, _DEGREES):
        level = Level(trend, _separating(trend, np.sign(pulls), weights))
        if (wrong := np.sum((level.cells * pulls < 0) & clear)) <= allowed:
            return level
        tried.append((wrong * trend.degree**2, level))
    # A first fit rings beside a sharp change of sign.
    return min(tried, key=lambda each: each[0])[1]


def _separating(trend: Trend, signs: Floats, weights: Floats) -> Floats:
    """With the widest margin: least squares, in which a cell may exceed its sign freely."""

    def lack(coefficients: Floats) -> Floats:
        return np.maximum(1 - signs * trend.cells(coefficients), 0)

    best = trend.fit(signs, weights)
    for _ in range(20):
        step = trend.fit(signs, weights * (lack(best) > 0)) - best
        tried = (best + share * step for share in (0, 0.03, 0.1, 0.3, 1))
        best = min(tried, key=lambda each: float(np.sum(weights * lack(each) ** 2)))
    return best
