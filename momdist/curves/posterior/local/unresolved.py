"""Stretches of u in which a curve is not to be read point by point."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from momdist.arrays import Floats
from momdist.curves.linalg import row_norms, square_root
from momdist.curves.posterior.local.features import around
from momdist.curves.posterior.measurement import Measurement
from momdist.curves.posterior.noise_model import windows_of
from momdist.curves.posterior.segment import Posterior, Stage

Stretch = tuple[float, float]

_CLEAR_PEAK = 12.0
_NARROWEST_PEAK = 0.55  # its full width at half its height, over the resolution
_SPIKE = 2.5  # the area within one resolution of an end, over that within the next three
_CLEAR = 4.0  # sigma
_SHARP_BEND = 0.9  # the second difference of three bins' logarithms
_TOWERING = 3.0
_FEWEST_ON_AN_ISLAND = 3.0  # effective events
_GAP = 6.0  # the variance on an island, over the least between it and the other events


def narrow_peaks(posterior: Posterior, stage: Stage) -> Iterator[Stretch]:
    """Those whose height is vague though they stand far above the noise, and spikes at an end."""
    unit, errors = np.pi / stage.measurement.resolution, posterior.errors
    for feature in (each for each in stage.features if each.kind in ("peak", "dip")):
        angle = np.arccos(feature.position)
        feet, flanks = around(angle, 2 * unit), around(angle, _NARROWEST_PEAK * unit / 2)
        rows = posterior.mesh.density(np.array([feature.position, *feet, *flanks]))
        area = np.diff(posterior.mesh.cumulative(np.array(feet)), axis=0)
        area -= rows[1:3].mean(axis=0) * (feet[1] - feet[0])
        stands_out = abs(area[0] @ stage.values) / (row_norms(area @ errors)[0] + 1e-300)
        if max(feature.significance, stands_out) > _CLEAR_PEAK:
            top, *rest = rows @ stage.values
            height, on_flanks = top - np.mean(rest[:2]), np.mean(rest[2:]) - np.mean(rest[:2])
            vague = row_norms(rows[:1] @ posterior.bias)[0] > 0.25 * abs(height)
            if vague or abs(on_flanks) < abs(height) / 2:
                yield feet
    for side in (-1, 1):
        edges = side * np.cos(np.array([0, 1, 4]) * unit)
        rows = np.diff(posterior.mesh.cumulative(edges), axis=0)
        at_end, beside = np.abs(rows @ stage.values)
        if at_end > max(_SPIKE * beside, _CLEAR_PEAK * row_norms(rows[:1] @ errors)[0]):
            yield min(edges[:2]), max(edges[:2])


def undershoots(posterior: Posterior) -> Iterator[Stretch]:
    """Where the curve clearly changes its sign and returns within a resolution: that is ringing."""
    count = posterior.stages[0].measurement.resolution
    u = np.cos(np.arange(6 * count - 0.5, 0, -1) * np.pi / (6 * count))
    rows = posterior.mesh.density(u)
    values, errors = rows @ posterior.values, row_norms(rows @ posterior.errors)
    values *= np.sign(values[np.argmax(np.abs(values))])
    beside = np.pad(values, 6, "edge")
    rings = np.minimum(beside[:-12], beside[12:]) > values / 10
    yield from _spanned(u, rings & (-values > np.maximum(_CLEAR * errors, 0.03 * values.max())), 3)


def islands(moments: Floats, covariance: Floats, posterior: Posterior) -> Iterator[Stretch]:
    """Events beyond a gap that the curve lacks. By their own variance, ten are only three sigma."""
    u, windows = windows_of(moments.size)
    unit = posterior.unit
    seen, noise = windows @ moments / unit, square_root(covariance / unit / unit)
    variances = row_norms(windows @ noise) ** 2
    rows = windows @ posterior.stages[0].measurement.rows(posterior.mesh)
    lacking = np.abs(seen - rows @ posterior.values)
    is_lost = lacking > np.maximum(0.7 * np.abs(seen), 3 * row_norms(rows @ posterior.errors))
    is_lost &= seen**2 > _FEWEST_ON_AN_ISLAND * variances
    bulk = int(np.argmax(variances))
    for node in np.flatnonzero(is_lost).tolist():
        between = variances[min(node, bulk) : max(node, bulk) + 1]
        is_lost[node] = variances[node] > _GAP * between.min()
    yield from _spanned(u, is_lost, 3)


def coarse_bins(bins: Measurement) -> Iterator[Stretch]:
    """Where bins bend too sharply for their neighbours to tell what lies within them."""
    stored = bins.from_stored > 0
    if stored.shape[1] < 3:
        return
    edges = np.array(bins.edges)[np.r_[stored.argmax(axis=0), len(stored)]]
    contents, errors = stored.T @ bins.data, row_norms(stored.T @ bins.noise)
    sizes = np.maximum(contents * np.sign(contents.sum()), _CLEAR * errors) + 1e-100
    widths, is_clear = np.diff(edges), sizes > 2 * _CLEAR * errors
    slopes = np.diff(np.log(sizes / widths)) / (widths[1:] + widths[:-1]) * 2
    noise = 2.5 * (errors / sizes)[1:-1]
    bends = np.abs(np.diff(slopes)) * widths[1:-1] - 2 * noise > _SHARP_BEND
    # Beside an empty bin there is a cut, which needs no finer bins.
    is_sharp = np.pad(bends & is_clear[:-2] & is_clear[1:-1] & is_clear[2:], 1)
    # An end bin that towers over its neighbour may hold a whole peak.
    densities, ends, next_in = sizes / widths, [0, -1], [1, -2]
    is_sharp[ends] = is_clear[next_in] & (densities[ends] > _TOWERING * densities[next_in])
    yield from _spanned(edges, np.r_[is_sharp, False] | np.r_[False, is_sharp], 1)


def _spanned(u: Floats, marked: NDArray[np.bool_], margin: int) -> Iterator[Stretch]:
    if marked.any():
        first, last = np.flatnonzero(marked)[[0, -1]]
        yield float(u[max(first - margin, 0)]), float(u[min(last + margin, u.size - 1)])
