"""The paper's method on two axes: fit |c_ij| ~ c r^i q^j, and keep what stands above its noise."""

import numpy as np
from scipy import optimize

from momdist.arrays import Bools, Floats
from momdist.curves.segment_fit import is_excessive
from momdist.curves.surfaces.sheets import Axis, Layer, Sheet
from momdist.sums.basis_2d import Basis2D
from momdist.sums.estimate import Estimate

_UNSTORED = 8
_LIMITS = [(-12.0, 8.0), (-6.0, 3.0), (-6.0, 3.0)]  # ln c, and ln(-ln r) for each axis


def truncate(estimate: Estimate[Basis2D], axes: tuple[Axis, Axis]) -> tuple[Layer, int, bool, bool]:
    """Also the number of moments kept, whether the last of an axis is among them, and whether
    those dropped hold more than the fit allows."""
    x, y = estimate.basis.axes
    terms = x.moments + _UNSTORED, y.moments + _UNSTORED
    shape = x.segments, x.moments, y.segments, y.moments
    moments, errors = estimate.moments.reshape(shape), estimate.moment_errors.reshape(shape)
    trend, kept = np.zeros((x.segments, terms[0], y.segments, terms[1])), np.zeros(shape, bool)
    for i, j in np.ndindex(x.segments, y.segments):
        trend[i, :, j], kept[i, :, j] = _fit(moments[i, :, j], errors[i, :, j], terms)
    stored = np.arange(trend.size).reshape(trend.shape)[:, : x.moments, :, : y.moments]
    expected = np.hypot(trend.ravel()[stored], errors)
    dropped = ~kept & (expected > 0)
    pulls = moments[dropped] / expected[dropped]
    # Neighbouring moments share their noise, which leaves fewer degrees of freedom.
    poor = pulls.size > 0 and is_excessive(float(pulls @ pulls) / 8, max(pulls.size / 8, 1))
    gain, lost = np.zeros((trend.size, moments.size)), trend.ravel()
    gain[stored[kept], np.flatnonzero(kept)], lost[stored[kept]] = 1, 0
    columns = np.column_stack([estimate.moments, *estimate.variations.values()])
    sheet = Sheet.full(None, axes[0].series(terms[0]), axes[1].series(terms[1]))
    layer = Layer((sheet,), gain @ columns, gain, np.diag(lost))
    return layer, int(kept.sum()), bool(kept[:, -1].any() or kept[..., -1].any()), poor


def _fit(moments: Floats, errors: Floats, terms: tuple[int, int]) -> tuple[Floats, Bools]:
    """The trend, at the minimum of the paper's likelihood, and the moments that stay."""
    scale, (rows, columns) = max(np.abs(moments).max(), errors.max()), moments.shape
    first = np.arange(moments.size).reshape(moments.shape) == 0
    if not scale > 0 or np.isnan(errors).any():
        return np.zeros(terms), first
    i, j = np.indices(terms)
    squares, variances = (moments / scale) ** 2, (errors / scale) ** 2 + 1e-30

    def trend(point: Floats) -> Floats:
        exponent = point[0] - np.exp(point[1]) * i - np.exp(point[2]) * j
        return np.asarray(np.exp(np.maximum(exponent, -150)))

    def loss(point: Floats) -> float:
        total = trend(point)[:rows, :columns] ** 2 + variances
        return float(np.sum(np.log(total) + squares / total))

    rates = np.linspace(-3, 2, 11)
    grid = [np.array([size, a, b]) for size in (-5, -3, -1.5, 0) for a in rates for b in rates]
    best = optimize.minimize(loss, min(grid, key=loss), method="Nelder-Mead", bounds=_LIMITS).x
    sizes = scale * trend(best)
    # As in one dimension, a series ends at the first term that noise overtakes.
    above = (sizes[:rows, :columns] >= errors) | first
    return sizes, np.logical_and.accumulate(np.logical_and.accumulate(above, 0), 1)
