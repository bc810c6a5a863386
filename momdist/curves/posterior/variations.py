"""The curve under another weight: the nominal curve times a function that the data give.

A variation reweights the same events. Were its factor a function r(x) alone, its data would be
exactly those of r times the raw sample, noise and all, and r would be known with no error. What
else the factor depends on adds scatter, of a size that is fitted along with r's smoothness.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from momdist.arrays import Floats
from momdist.curves.linalg import row_norms, triangular
from momdist.curves.mesh import ORDER, Mesh
from momdist.curves.posterior.k_factor import smooth_shapes
from momdist.curves.posterior.measurement import Measurement
from momdist.curves.posterior.segment import Stage, add_stage
from momdist.curves.truncation import truncate

_RATES, _RATE_PRIOR = (0.1, 0.3, 0.5, 0.7, 0.85, 0.95), (0.2, 0.3, 0.25, 0.15, 0.08, 0.02)
_MOST_TERMS = 64
# A factor is rough if, beyond this degree, a pull stands so far above the median and above zero.
_SMOOTH_DEGREE, _LOCAL, _NOTICEABLE = 20, 5.0, 1.5
_FAINT = 8.0  # the pull below which a rough factor is fitted as a difference from the nominal
_CHANCE = 3.3  # times the scatter: a rough pull beyond this widens the band
_PLACES = slice(ORDER // 4, None, ORDER // 2)  # the nodes at which pulls are taken
_SIGNAL_TO_SCATTER = np.exp(2 * np.arange(-3, 20, 0.5))


class Varied(NamedTuple):
    """What a stage adds under other weights, as columns, and the errors of that at each node."""

    values: Floats
    errors: Floats


def vary(
    stage: Stage, mesh: Mesh, data: Floats, earlier: Floats, breaks: Sequence[float]
) -> Varied:
    """The weights' `data` are columns. A correction's variation may also hold logarithms of the
    scale times the `earlier` curve."""
    measurement, values = stage.measurement, stage.values
    rows = measurement.rows(mesh)
    plainest = _plainest(rows, mesh, stage.errors)
    raw = values + plainest @ (measurement.data - rows @ values)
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
    errors = stage.errors[:, None]
    scatter = np.linalg.norm(across @ rest, axis=0) / np.sqrt(len(across))
    scales = np.hypot(_local_factors(values, errors[:, 0], varied, factors), scatter)
    errors = scales * errors
    degrees = np.tile(degrees, len(carriers))
    rough = rest + design[:, degrees > _SMOOTH_DEGREE] @ coefficients[degrees > _SMOOTH_DEGREE]
    # At each place, in nominal errors. Scatter is everywhere, and a feature in one place.
    places = across @ rows[:, _PLACES]
    pulls = np.abs((places / np.linalg.norm(places, axis=0)).T @ across @ rough)
    unexplained = np.sqrt(np.maximum(pulls**2 - (_CHANCE * scatter) ** 2, 0))
    heights = _as_heights(unexplained, places, mesh, measurement.resolution)
    errors = np.hypot(errors, heights)
    local = pulls.max(axis=0) > np.maximum(_LOCAL * np.median(pulls, axis=0), _NOTICEABLE)
    for column in np.flatnonzero(local):
        # A faint feature would drown in the nominal noise, which the difference does not have.
        scale, is_faint = scales[:, column], pulls[:, column].max() < _FAINT
        common = is_faint * white @ (measurement.whiten @ data[:, column]) / (white @ white)
        floor = scatter[column] if is_faint else 0.3 * np.median(scale)
        noise = (rows * np.hypot(scale - abs(common), floor)) @ plainest @ measurement.noise
        difference = data[:, column] - common * measurement.data
        own, own_errors = _by_itself(measurement, mesh, difference, noise, breaks)
        varied[:, column] = common * values + own
        # The difference's noise is only roughly known, and so is the shape that it leaves.
        own_errors = np.hypot(own_errors, is_faint * heights[:, column] / 2)
        errors[:, column] = np.hypot(common * stage.errors, own_errors)
    size = mesh.weights @ np.abs(values)
    if stage.held and size:
        missing = measurement.integral @ data - mesh.weights @ varied
        varied += np.outer(np.abs(values) / size, missing)
    return Varied(varied, errors)


def _as_heights(pulls: Floats, places: Floats, mesh: Mesh, resolution: int) -> Floats:
    """On the mesh: how high the narrowest peaks with these pulls are, at most, nearby."""
    angles, unit = np.arccos(mesh.nodes), np.pi / resolution
    widths = unit * (np.sin(angles[_PLACES]) + unit)
    heights = pulls * (mesh.weights[_PLACES] / widths / np.linalg.norm(places, axis=0))[:, None]
    largest = np.zeros((mesh.size, pulls.shape[1]))
    for place in np.flatnonzero(pulls.any(axis=1)):
        nearby = np.exp(-(((angles - angles[_PLACES][place]) / (2 * unit)) ** 2))
        np.maximum(largest, np.outer(nearby, heights[place]), out=largest)
    return largest


def _local_factors(values: Floats, errors: Floats, varied: Floats, overall: Floats) -> Floats:
    """The varied curves over the nominal one, or the `overall` factors where that is vague."""
    doubt = (3 * errors[:, None]) ** 2 + 1e-300
    squares = (varied**2 + doubt * overall**2) / (values[:, None] ** 2 + doubt)
    return np.sqrt(squares)


def _by_itself(
    nominal: Measurement, mesh: Mesh, data: Floats, noise: Floats, breaks: Sequence[float]
) -> tuple[Floats, Floats]:
    """A factor with features of its own is no series. Its curve is fitted like any other."""
    own = replace(
        nominal, data=data, noise=triangular(noise), excess=np.zeros((data.size, 0)), side=1
    )
    fitted = add_stage(None, own, breaks, hold=True)
    at_nodes = fitted.mesh.carried
    return at_nodes(fitted.values, mesh), np.abs(at_nodes(row_norms(fitted.errors), mesh))


def cut_by_own_scatter(moments: Floats) -> Floats:
    """The paper's truncation, with the later half of the moments taken for their noise."""
    count = moments.size
    noise = np.median(moments[count // 2 :] ** 2) / 0.455  # the median of a chi-squared
    terms: Floats = truncate(moments, noise * np.eye(count)).gain[:count] @ moments
    return terms


def _plainest(rows: Floats, mesh: Mesh, errors: Floats) -> Floats:
    """From data to the function that has them, and is least where the noise is."""
    sizes = (np.abs(errors) + 1e-9 * np.abs(errors).max() + 1e-100) / np.sqrt(mesh.weights)
    orthogonal, upper = np.linalg.qr((rows * sizes).T)
    matrix: Floats = sizes[:, None] * np.linalg.solve(upper, orthogonal.T).T
    return matrix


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
