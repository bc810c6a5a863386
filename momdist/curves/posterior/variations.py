"""The curve under another weight: the nominal curve times a function that the data give.

A variation reweights the same events. Were its factor a function r(x) alone, its data would be
exactly those of r times the raw sample, noise and all, and r would be known with no error. What
else the factor depends on adds scatter, of a size that is fitted along with r's smoothness.
"""

from collections.abc import Sequence

import numpy as np

from momdist.arrays import Floats
from momdist.curves.mesh import Mesh
from momdist.curves.posterior.k_factor import smooth_shapes
from momdist.curves.posterior.measurement import Measurement
from momdist.curves.posterior.segment import Stage

_RATES, _RATE_PRIOR = (0.1, 0.3, 0.5, 0.7, 0.85, 0.95), (0.2, 0.3, 0.25, 0.15, 0.08, 0.02)
_MOST_TERMS = 64
_SIGNAL_TO_SCATTER = np.exp(2 * np.arange(-3, 20, 0.5))


def vary(
    stage: Stage, mesh: Mesh, data: Floats, earlier: Floats, breaks: Sequence[float]
) -> Floats:
    """What the stage adds under each weight, whose `data` are columns.

    A correction's variation may also hold logarithms of the scale times the `earlier` curve.
    """
    measurement, values = stage.measurement, stage.values
    rows = measurement.rows(mesh)
    raw = values + _unexplained(measurement, rows, mesh, values)
    shapes, degrees = smooth_shapes(mesh, breaks, min(measurement.resolution * 3 // 4, _MOST_TERMS))
    carriers = [(raw, values), (earlier, earlier)] if earlier.any() else [(raw, values)]
    seen, drawn = [], []
    for in_data, in_curve in carriers:
        norm = np.linalg.norm(measurement.whiten @ (rows @ in_data)) + 1e-300
        seen.append(rows @ (in_data[:, None] * shapes) / norm)
        drawn.append(in_curve[:, None] * shapes / norm)
    design, white = np.hstack(seen), measurement.white
    # A plain factor is free, so only what lies across the nominal data is weighed.
    across = np.linalg.qr(white[:, None], mode="complete")[0][:, 1:].T @ measurement.whiten
    coefficients = _regress(across @ design, across @ data, np.tile(degrees, len(carriers)))
    rest = data - design @ coefficients
    factors = white @ (measurement.whiten @ rest) / (white @ white + 1e-300)
    rest -= np.outer(measurement.data, factors)
    varied: Floats = np.hstack(drawn) @ coefficients + np.outer(values, factors)
    varied += stage.response @ rest
    size = mesh.weights @ np.abs(values)
    if stage.held and size:
        varied += np.outer(
            np.abs(values) / size, measurement.integral @ data - mesh.weights @ varied
        )
    return varied


def _unexplained(measurement: Measurement, rows: Floats, mesh: Mesh, values: Floats) -> Floats:
    """The plainest function that has the residuals for its data."""
    functions = rows / mesh.weights
    function: Floats = (measurement.data - rows @ values) / np.sum(rows * functions, 1) @ functions
    return function


def _regress(design: Floats, data: Floats, degrees: Floats) -> Floats:
    """For each column, the mean coefficients over all rates of decay and all sizes of scatter."""
    scores, means = [], []
    for rate, prior in zip(_RATES, _RATE_PRIOR, strict=True):
        left, singular, right = np.linalg.svd(design * rate**degrees, full_matrices=False)
        overlaps, signal = left.T @ data, _SIGNAL_TO_SCATTER[:, None] * singular**2
        squares = (1 / (1 + signal)) @ overlaps**2 + np.sum((data - left @ overlaps) ** 2, axis=0)
        score = len(data) * np.log(squares + 1e-300) + np.log1p(signal).sum(axis=1)[:, None]
        score = np.log(prior) - score / 2
        scores.append(total := np.logaddexp.reduce(score))
        gains = np.exp(score - total).T @ (_SIGNAL_TO_SCATTER[:, None] * singular / (1 + signal))
        means.append((right * rate**degrees).T @ (gains.T * overlaps))
    weights = np.exp(scores - np.logaddexp.reduce(scores))
    mean: Floats = np.sum(weights[:, None] * np.array(means), axis=0)
    return mean
