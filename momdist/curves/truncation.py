"""The paper's method: fit |c_k| ~ c r^k, and cut the series where noise overtakes it."""

import math

import numpy as np

from momdist.arrays import Floats
from momdist.curves.segment_fit import SegmentFit, is_excessive, modelled_terms

_ROUNDING = 1e-15  # no moment is known better than this, relative to the largest
_DECISIVE = 12.0  # a gain in -2 ln L
_LOG_SIZES = (-12.0, 8.0)  # ln c, relative to the largest moment or error
_LOG_RATES = (-6.0, 3.0)  # ln(-ln r): r from 2e-9 to 0.9975


def truncate(
    moments: Floats, covariance: Floats, usable: int | None = None, blur: Floats | None = None
) -> SegmentFit:
    """Keep moments 0..n-1, with n the first k whose variance exceeds the trend's square.

    Only the first `usable` moments are looked at. c_0 always stays: it is the integral.
    `blur` is a further error on each dropped moment, relative to the size of those kept.
    """
    count = moments.size
    usable = count if usable is None else usable
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))[:usable]
    k = np.arange(modelled_terms(count), dtype=float)
    trend, loss = _fit(moments[:usable], errors, k)
    _, power_law_loss = _fit(moments[:usable], errors, np.log1p(k))
    noisy = np.flatnonzero(errors[1:] > trend[1:usable])
    retained = int(noisy[0]) + 1 if noisy.size else usable
    kept = k < retained
    dropped = np.where(kept, 0.0, trend)
    if blur is not None:
        inherited = blur * math.hypot(*moments[:retained])
        dropped[retained:count] = np.hypot(dropped[:count], inherited)[retained:]
    return SegmentFit(
        gain=np.eye(trend.size, count) * kept[:, None],
        bias=np.diag(dropped),
        trend=trend,
        retained=retained,
        exhausted=noisy.size == 0,
        poor_fit=power_law_loss < loss - _DECISIVE
        or _hold_signal(moments[retained:usable], np.hypot(errors, trend[:usable])[retained:]),
    )


def _fit(moments: Floats, errors: Floats, steps: Floats) -> tuple[Floats, float]:
    """c r^steps at the minimum of the paper's likelihood, and that minimum.

    The likelihood can have several minima, so a grid finds the lowest and then closes in on it.
    """
    scale = max(np.abs(moments).max(), errors.max())
    if moments.size == 1 or scale == 0:  # nothing shows a decay
        return np.full(steps.size, scale), 0.0
    squares, variances = (moments / scale) ** 2, (errors / scale) ** 2 + _ROUNDING**2
    sizes, rates = np.linspace(*_LOG_SIZES, 31), np.linspace(*_LOG_RATES, 37)
    for _ in range(8):
        decay = np.exp(np.maximum(-2 * np.outer(np.exp(rates), steps[: moments.size]), -300))
        total = np.exp(2 * sizes)[:, None, None] * decay + variances
        loss = (np.log(total) + squares / total).sum(axis=2)
        row, column = np.unravel_index(np.argmin(loss), loss.shape)
        size, rate = sizes[row], rates[column]
        sizes, rates = _zoom(sizes, size, _LOG_SIZES), _zoom(rates, rate, _LOG_RATES)
    return scale * np.exp(np.maximum(size - np.exp(rate) * steps, -300)), float(loss.min())


def _zoom(grid: Floats, best: float, limits: tuple[float, float]) -> Floats:
    reach = 2 * (grid[1] - grid[0])
    return np.linspace(max(best - reach, limits[0]), min(best + reach, limits[1]), 11)


def _hold_signal(dropped: Floats, expected: Floats) -> bool:
    """Whether the dropped moments hold more than noise and the trend allow."""
    pulls = dropped[expected > 0] / expected[expected > 0]
    # Neighbouring moments share their noise, which leaves fewer degrees of freedom.
    return pulls.size > 0 and is_excessive(float(pulls @ pulls) / 8, max(pulls.size / 8, 1))
