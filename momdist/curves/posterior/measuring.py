"""From a segment's moments or bins to a measurement, with a noise that is safe to weigh by."""

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.curves.binned import Binned
from momdist.curves.linalg import square_root
from momdist.curves.parts import Measured
from momdist.curves.posterior.measurement import Measurement
from momdist.curves.posterior.noise_model import ROUNDING, smooth_covariance

_UNSEEN = 0.5  # the events granted to an empty bin
_AT_A_CUT = 25.0  # effective events in a bin beside empty ones, from which those are cut away
_RIDGE = 1e-8


def measure(
    block: Measured, segment: int, unit: float | None
) -> tuple[Measurement | None, Ints, list[float]]:
    """The measurement, if any event fell there; where its data stand; and the breaks they show."""
    if isinstance(block, Binned):
        bins, edges = block.segment(segment)
        data = np.arange(bins.start, bins.stop)
        values = block.integrals[data]
    else:
        data = np.arange(segment * block.basis.moments, (segment + 1) * block.basis.moments)
        values = block.moments[data]
    covariance = block.covariance[np.ix_(data, data)]
    if not (values.any() or covariance.any()):
        return None, data, []
    unit = unit or float(max(np.abs(values).max(), np.sqrt(np.abs(covariance).max())))
    values, covariance = values / unit, covariance / unit / unit
    if isinstance(block, Binned):
        noise, excess, breaks = _of_bins(values, covariance, edges)
        return Measurement(values, noise, excess, tuple(edges.tolist()), unit), data, breaks
    if not np.diag(covariance).max() > 0:
        covariance = np.eye(values.size) * ROUNDING * np.abs(values).max() ** 2
    factor, excess = smooth_covariance(values, covariance)
    return Measurement(values, _triangular(factor), excess, (), unit), data, []


def _of_bins(
    values: Floats, covariance: Floats, edges: Floats
) -> tuple[Floats, Floats, list[float]]:
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))
    if values.any():
        errors *= (values != 0) | (errors > 1e-3 * errors[values != 0].min())
    filled = np.flatnonzero((errors > 0) | (values != 0))
    sizes = np.maximum(errors, np.sqrt(ROUNDING) * np.abs(values))
    # An empty bin is not known to be zero: it might have had an event like its nearest neighbour's.
    nearest = filled[np.abs(np.arange(values.size)[:, None] - filled).argmin(axis=1)]
    events = np.maximum((values[nearest] / sizes[nearest]) ** 2, 1)
    granted = np.where(sizes > 0, sizes - errors, sizes[nearest] * np.sqrt(_UNSEEN / events))
    scales = np.hypot(errors, granted)
    correlation = (covariance + np.diag(granted**2)) / scales / scales[:, None]
    factor = np.hstack([square_root(correlation), np.sqrt(_RIDGE) * np.eye(values.size)])
    empty = sizes == 0
    cuts = (empty[1:] != empty[:-1]) & (np.minimum(events[1:], events[:-1]) > _AT_A_CUT)
    excess = np.diag(granted)[:, granted > 0]
    return scales[:, None] * _triangular(factor), excess, edges[1:-1][cuts].tolist()[:4]


def _triangular(factor: Floats) -> Floats:
    upper = np.linalg.qr(factor.T, mode="r")
    lower: Floats = np.transpose(upper) * np.where(np.diag(upper) < 0, -1, 1)
    return lower
