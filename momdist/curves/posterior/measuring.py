"""From a segment's moments or bins to a measurement, with a noise that is safe to weigh by."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.curves.binned import Binned
from momdist.curves.linalg import block_diagonal, row_norms, square_root, triangular
from momdist.curves.parts import Measured
from momdist.curves.posterior.measurement import Measurement
from momdist.curves.posterior.noise_model import ROUNDING, smooth_covariance

_UNSEEN = 0.5  # the events granted to an empty bin
_AT_A_CUT = 25.0  # effective events in a bin beside empty ones, from which those are cut away
_SPARSE_BIN = 20.0  # effective events
_WIDE_BIN, _PIECES = 1.8, 5  # in arccos u, over the mean width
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
    return Measurement(values, triangular(factor), excess, (), unit), data, []


def subdivided(bins: Measurement) -> Measurement:
    """With each wide bin cut up as its neighbours suggest, give or take a good share.

    A series resolves far more than such a bin does, and would swing freely inside it.
    """
    edges, count = np.array(bins.edges), bins.data.size
    wide = -np.diff(np.arccos(edges)) > _WIDE_BIN * np.pi / count
    if not wide.any():
        return bins
    centres, densities = (edges[1:] + edges[:-1]) / 2, bins.data / np.diff(edges)
    errors = row_norms(bins.noise)
    sizes = np.log(np.hypot(bins.data, errors) / np.diff(edges))
    slopes = np.gradient(sizes, centres) * np.diff(edges)
    cuts, shares, doubts = [edges[:1]], [], []
    for index, (low, high) in enumerate(pairwise(edges)):
        own = np.cos(np.linspace(np.arccos(low), np.arccos(high), 2 + wide[index] * (_PIECES - 1)))
        cuts.append(np.r_[own[1:-1], high])
        steps = (own[1:] + own[:-1] - 2 * low) / (high - low) / 2
        share = np.exp(np.clip(slopes[index], -6, 6) * steps) * np.diff(own)
        shares.append((share / share.sum())[:, None])
        size = np.hypot(bins.data[index], errors[index]) * (0.15 + 0.2 * min(abs(slopes[index]), 4))
        if np.any(densities[max(index - 1, 0) : index + 2] * densities[index] < 0):
            size = np.abs(densities[max(index - 1, 0) : index + 2]).max() * np.diff(edges)[index]
        moved = np.diag(np.sqrt(shares[-1][:, 0] * np.diff(own) / (high - low)))
        doubts.append(size * (moved - shares[-1] * moved.sum(axis=0)))
    spread, doubt = block_diagonal(shares), block_diagonal(doubts)
    return replace(
        bins,
        data=spread @ bins.data,
        noise=triangular(np.hstack([spread @ bins.noise, doubt])),
        excess=np.hstack([spread @ bins.excess, doubt[:, doubt.any(axis=0)]]),
        edges=tuple(np.concatenate(cuts).tolist()),
        spread=spread,
    )


def _of_bins(
    values: Floats, covariance: Floats, edges: Floats
) -> tuple[Floats, Floats, list[float]]:
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))
    if values.any():
        errors *= (values != 0) | (errors > 1e-3 * errors[values != 0].min())
    filled = np.flatnonzero((errors > 0) | (values != 0))
    expected = _expected_errors(values, errors, np.diff(edges))
    sizes = np.maximum(errors, np.sqrt(ROUNDING) * np.abs(values))
    # An empty bin is not known to be zero: it might have had an event like its nearest neighbour's.
    nearest = filled[np.abs(np.arange(values.size)[:, None] - filled).argmin(axis=1)]
    events = np.maximum((values[nearest] / sizes[nearest]) ** 2, 1)
    granted = np.where(sizes > 0, sizes - errors, sizes[nearest] * np.sqrt(_UNSEEN / events))
    granted = np.where(sizes > 0, granted, np.maximum(granted, expected))
    correlation = (covariance + np.diag(granted**2)) / np.outer(*[np.hypot(errors, granted)] * 2)
    scales = np.hypot(np.where(sizes > 0, expected, 0), granted)
    factor = np.hstack([square_root(correlation), np.sqrt(_RIDGE) * np.eye(values.size)])
    empty = sizes == 0
    cuts = (empty[1:] != empty[:-1]) & (np.minimum(events[1:], events[:-1]) > _AT_A_CUT)
    beyond = np.sqrt(np.maximum(scales**2 - errors**2, 0))
    excess = np.diag(beyond)[:, beyond > 0]
    return scales[:, None] * triangular(factor), excess, edges[1:-1][cuts].tolist()[:4]


def _expected_errors(values: Floats, errors: Floats, widths: Floats) -> Floats:
    """Each bin's error, but for sparse ones that of the content which the neighbours suggest.

    A bin of a few events that came out low claims a small error too, and would pull the curve down.
    """
    events = np.divide(values, errors, out=np.zeros(values.size), where=errors > 0) ** 2
    if np.any(values > 0) == np.any(values < 0):  # where weights cancel, no count can be read off
        return errors
    expected, distances = errors.copy(), np.arange(values.size)
    for index in np.flatnonzero(events < _SPARSE_BIN):
        order = np.argsort(np.abs(distances - index), kind="stable")
        count = 1 + 2 * (np.searchsorted(np.cumsum(events[order]), _SPARSE_BIN) // 2 + 1)
        near = order[:count]
        counted = near[events[near] > 0]
        if counted.size < 2 or events[near].max() > 5 * _SPARSE_BIN:
            continue
        weights = np.abs(values[counted]) / events[counted]
        # A bin whose events weigh much more or less than its neighbours' has earned its own error.
        if not events[index] or 1 / 3 < abs(values[index]) / events[index] / np.median(weights) < 3:
            content = abs(values[near].sum()) * widths[index] / widths[near].sum()
            expected[index] = np.sqrt(np.median(weights) * content)
    return expected
