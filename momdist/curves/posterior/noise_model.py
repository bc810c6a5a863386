"""A smooth stand-in for the sample covariance.

The covariance comes from the same events as the moments. Where few events fell, both are small
by chance, and a fit that weighs the one by the other trusts those places most and comes out low.
"""

import functools

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from momdist.arrays import Floats
from momdist.curves.legendre import normalized_legendre, quadrature
from momdist.curves.linalg import square_root, triangular

ROUNDING = 1e-14  # of the largest variance: below this a sample covariance holds no information
_DEGREE = 12  # of the logarithm of the variance density
_STIFFNESS = 1e-3
_BAND = 6.0  # how far apart in k two whitened moments may be, and keep their sample correlation
_WINDOW = 3.5  # a window is a Gaussian filter on the moments that ends at exp(-3.5^2)
_WIDE_WINDOW = 5.0  # blunter, but nothing leaks into it from afar
# E-folds of variance from node to node: where a window's tail begins, and what only that reaches.
_STEEP, _STEEPEST = 0.4, 0.9
_SPARSE = 10.0  # effective events in a window, below which it may have missed some by chance
_UNSEEN = 1.84  # the events granted to an empty window: the Poisson limit at one sigma
_TRUSTED = 300.0  # effective events in a window, from which the sample counts more than its model
_FADING = 2.0  # e-folds of their squared weight, per radian of arccos u from the last events


def smooth_covariance(moments: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """A positive definite model of `covariance`, and a factor of what it has in excess of it.

    Lone rows with the variance density v(u) have the covariance of integral v p_j p_k. The
    sample is whitened by that of a smooth v. The band along its diagonal then holds what groups
    add, such as the noise from counter-events that grows with k; the rest is chance.
    """
    count = moments.size
    scale = np.sqrt(np.diag(covariance).max())
    # An exact integral is made exactly so. Its rounding would otherwise steer the search.
    exact = int(covariance[0, 0] / scale / scale < ROUNDING and count > 1)
    sample = np.pad(square_root(covariance[exact:, exact:] / scale / scale), (exact, 0))
    padded = np.hstack([sample, np.sqrt(ROUNDING) * np.eye(count)])
    events, unseen = _local_events(moments / scale, padded)
    padded = np.hstack([padded, unseen])
    colour, local = _fit_density(triangular(padded))
    white = np.linalg.solve(colour, padded)
    k = np.arange(count)
    model = white @ white.T * np.exp(-0.5 * ((k - k[:, None]) / _BAND) ** 2)
    # Where events are many the sample is right, and follows a peak that the model cannot.
    trust, places = np.linalg.eigh((local.T * (events / (events + _TRUSTED))) @ local)
    trusted, doubted = ((places * np.sqrt(np.clip(t, 0, 1))) @ places.T for t in (trust, 1 - trust))
    model = trusted @ white @ white.T @ trusted + doubted @ model @ doubted
    # The integral keeps its own variance, which is zero for unweighted events.
    root = triangular(square_root(model))
    root[:, 0] *= np.sqrt(sample[0] @ sample[0] + ROUNDING) / abs(colour[0, 0] * root[0, 0])
    white_sample = white[:, :count] @ white[:, :count].T
    excess = np.zeros((count, count))
    excess[1:, 1:] = square_root((root @ root.T - white_sample)[1:, 1:])
    return scale * colour @ root, scale * colour @ excess


@functools.cache
def _grid(count: int) -> tuple[Floats, Floats, Floats]:
    u, weights = quadrature(2 * count + 32)
    return u, weights, normalized_legendre(u, count)


def _lightest_event(means: Floats, variances: Floats, norms: Floats) -> float:
    """The least weight that an event is seen to have anywhere, from the wide windows.

    Beyond the last events a window still sees them, ever more faintly: that is no lighter event.
    """
    densities = variances / norms
    slopes, seen = np.abs(np.gradient(np.log(densities))), densities > 1e3 * ROUNDING
    if slopes.max() < _STEEPEST:  # the events end nowhere
        return 0.0
    seen &= slopes < _STEEP
    weights = variances / np.maximum(np.abs(means), np.sqrt(variances))
    return float(1.5 * weights[seen].min()) if seen.any() else 0.0


def windows_of(count: int, end: float = _WINDOW) -> tuple[Floats, Floats]:
    """Nodes, and for each the row that takes the moments to the content of a window there."""
    u, _, functions = _grid(count)
    windows = functions * np.exp(-((end * (np.arange(count) + 0.5) / count) ** 2))
    return u, windows / np.sum(windows * functions, axis=1, keepdims=True)


def _windowed(moments: Floats, factor: Floats) -> tuple[Floats, Floats, Floats]:
    """For a narrow and a wide window at each node: its content, its variance, and its norm."""
    found = []
    for end in (_WINDOW, _WIDE_WINDOW):
        _, windows = windows_of(moments.size, end)
        found.append([windows @ moments, np.sum((windows @ factor) ** 2, 1), np.sum(windows**2, 1)])
    means, variances, norms = np.swapaxes(found, 0, 1)
    return means, variances, norms


def _local_events(moments: Floats, factor: Floats) -> tuple[Floats, Floats]:
    """The effective events in a window at each node, and a covariance factor for the events that
    a sparse region might as well have had.

    No events and no variance does not mean zero. A region of many tiny weights is different: it
    has many effective events, and is left alone.
    """
    u, weights, functions = _grid(moments.size)
    means, squares, areas = _windowed(moments, factor)
    leaky = squares[0] > 2 * squares[1]
    mean, variances, area = (np.where(leaky, each[1], each[0]) for each in (means, squares, areas))
    events = mean**2 / variances
    sparse = events < _SPARSE
    one_event = variances / np.maximum(events, _SPARSE)
    fading = np.exp(-_FADING * np.pi / u.size)
    for step in (1, -1):
        carried = 0.0
        for node in range(u.size)[::step]:
            carried = one_event[node] = max(one_event[node], carried * fading * sparse[node])
    lightest = _lightest_event(means[1], squares[1], areas[1]) ** 2
    events = np.minimum(events, variances / (lightest + 1e-300))
    density = np.maximum(_UNSEEN * np.maximum(sparse * one_event, lightest) - variances, 0) / area
    unseen: Floats = functions.T * np.sqrt(weights * density)
    return events, unseen


def _fit_density(factor: Floats) -> tuple[Floats, Floats]:
    """The Cholesky factor of the lone-row covariance closest to the sample in Stein's loss, and
    the polynomials that it makes orthonormal, at the nodes."""
    u, weights, functions = _grid(len(factor))
    shapes = chebvander(u, min(_DEGREE, len(factor) // 2))
    degrees = np.arange(shapes.shape[1])
    penalty = np.diag(_STIFFNESS * (degrees * (degrees - 1.0)) ** 2)
    coefficients = np.zeros(degrees.size)
    for iteration in range(25):
        exponent = shapes @ coefficients
        density = np.exp(np.maximum(exponent, exponent.max() + np.log(ROUNDING) - 2))
        local, upper = np.linalg.qr(functions * np.sqrt(weights * density)[:, None])
        leverage = np.sum(local**2, axis=1)
        ratio = np.sum((local @ np.linalg.solve(upper.T, factor)) ** 2, axis=1) / leverage
        # Steps in the logarithm cross many orders of magnitude fast; Fisher scoring finishes.
        rough = iteration < 3
        residual = np.log(ratio) if rough else np.minimum(ratio - 1, 5)
        weighted = shapes.T * leverage
        step = np.linalg.solve(
            weighted @ shapes + penalty, weighted @ residual - penalty @ coefficients
        )
        if not rough and np.abs(shapes @ step).max() < 0.05:
            break
        coefficients += step if rough else 0.7 * step
    return np.transpose(upper), np.asarray(local)
