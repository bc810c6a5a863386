"""The paper's method: fit |c_k| ~ c r^k, and cut the series where noise overtakes it."""

import numpy as np

from momdist.core.arrays import Floats
from momdist.core.smoothing import Smoothing, chi_squared_sigmas, modelled_terms

_ROUNDING = 1e-15  # no moment is known better than this, relative to the largest
_LOG_SIZES = (-12.0, 8.0)  # ln c, relative to the largest moment or error
_LOG_RATES = (-6.0, 3.0)  # ln(-ln r): r from 2e-9 to 0.9975


def truncate(moments: Floats, covariance: Floats, usable: int | None = None) -> Smoothing:
    """Keep moments 0..n-1, with n the first k whose variance exceeds the trend's square.

    Only the first `usable` moments are looked at. c_0 always stays: it is the integral.
    """
    count = moments.size
    usable = count if usable is None else usable
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))[:usable]
    trend = fit_decay(moments[:usable], errors, modelled_terms(count))
    noisy = np.flatnonzero(errors[1:] > trend[1:usable])
    retained = int(noisy[0]) + 1 if noisy.size else usable
    kept = np.arange(trend.size) < retained
    return Smoothing(
        gain=np.eye(trend.size, count) * kept[:, None],
        bias=np.diag(np.where(kept, 0.0, trend)),
        trend=trend,
        retained=retained,
        exhausted=noisy.size == 0,
        misfit=_misfit(moments[retained:usable], np.hypot(errors, trend[:usable])[retained:]),
    )


def fit_decay(moments: Floats, errors: Floats, terms: int) -> Floats:
    """c r^k for k < terms, at the minimum of the paper's likelihood.

    The likelihood can have several minima, so a grid finds the lowest and then closes in on it.
    """
    scale = max(np.abs(moments).max(), errors.max())
    if moments.size == 1 or scale == 0:  # nothing shows a decay
        return np.full(terms, scale)
    squares, variances = (moments / scale) ** 2, (errors / scale) ** 2 + _ROUNDING**2
    k = np.arange(moments.size)
    sizes, rates = np.linspace(*_LOG_SIZES, 41), np.linspace(*_LOG_RATES, 46)
    for _ in range(10):
        decay = np.exp(np.maximum(-2 * np.outer(np.exp(rates), k), -300))
        total = np.exp(2 * sizes)[:, None, None] * decay + variances
        loss = (np.log(total) + squares / total).sum(axis=2)
        row, column = np.unravel_index(np.argmin(loss), loss.shape)
        size, rate = sizes[row], rates[column]
        sizes, rates = _zoom(sizes, size, _LOG_SIZES), _zoom(rates, rate, _LOG_RATES)
    trend: Floats = scale * np.exp(size - np.exp(rate) * np.arange(terms))
    return trend


def _zoom(grid: Floats, best: float, limits: tuple[float, float]) -> Floats:
    reach = 2 * (grid[1] - grid[0])
    return np.linspace(max(best - reach, limits[0]), min(best + reach, limits[1]), 11)


def _misfit(dropped: Floats, expected: Floats) -> float:
    """Whether the dropped moments hold more than noise and the trend allow."""
    pulls = dropped[expected > 0] / expected[expected > 0]
    # Neighbouring moments share their noise, which leaves fewer degrees of freedom.
    return chi_squared_sigmas(pulls @ pulls / 4, pulls.size / 4) if pulls.size else 0.0
