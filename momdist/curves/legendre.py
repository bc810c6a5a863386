"""The basis functions as rows of a matrix: at points, differentiated and integrated.

Rows have the shape (points, segments, terms), and `terms` may exceed the moments stored.
"""

import functools

import numpy as np
from numpy.polynomial import legendre

from momdist.arrays import Floats, Ints
from momdist.sums.basis import Basis


def normalized_legendre(u: Floats, terms: int) -> Floats:
    """sqrt(k + 1/2) P_k(u), orthonormal on [-1, 1], with the shape (points, terms)."""
    values: Floats = legendre.legvander(u, terms - 1) * np.sqrt(np.arange(terms) + 0.5)
    return values


@functools.cache
def quadrature(points: int) -> tuple[Floats, Floats]:
    """Fejer's nodes and weights on [-1, 1], exact below degree `points` and cheap at any size."""
    angles = (np.arange(points, 0, -1) - 0.5) * np.pi / points
    even = np.arange(2, points, 2)
    weights = (1 - 2 * np.cos(np.outer(angles, even)) @ (1 / (even**2 - 1))) * 2 / points
    return np.cos(angles), weights


def locate(basis: Basis, x: Floats) -> tuple[Ints, Floats, Floats]:
    """For points in range: the segment, the place u in [-1, 1] inside it, and du/dt."""
    segment = np.searchsorted(basis.boundaries[1:-1], x, side="right")
    ends = basis.mapped_boundaries
    stretch = 2 / np.diff(ends)[segment]
    u = (basis.transform.forward(x) - ends[segment]) * stretch - 1
    return segment, np.clip(u, -1, 1), stretch


def place(basis: Basis, segment: int, u: Floats) -> Floats:
    """The x at which a segment has the coordinate u."""
    start, stop = basis.mapped_boundaries[segment : segment + 2]
    x = basis.transform.inverse(start + (u + 1) * (stop - start) / 2)
    return np.clip(x, basis.boundaries[segment], basis.boundaries[segment + 1])


def density_rows(basis: Basis, x: Floats, terms: int) -> Floats:
    """e_k(x)."""
    segment, u, stretch = locate(basis, x)
    values = normalized_legendre(u, terms) * (stretch * basis.transform.slope(x))[:, None]
    return _spread(basis, segment, values)


def derivative_rows(basis: Basis, x: Floats, terms: int) -> Floats:
    """e_k'(x)."""
    segment, u, stretch = locate(basis, x)
    values = normalized_legendre(u, terms)
    # P_k' is the sum of (2j + 1) P_j over j = k - 1, k - 3, ...
    k = np.arange(terms)
    gap = k - k[:, None]
    slopes = values @ (((gap > 0) & (gap % 2 == 1)) * np.sqrt(np.outer(2 * k + 1, 2 * k + 1)))
    slope, curvature = stretch * basis.transform.slope(x), stretch * basis.transform.curvature(x)
    return _spread(basis, segment, slopes * (slope**2)[:, None] + values * curvature[:, None])


def cumulative_rows(basis: Basis, x: Floats, terms: int) -> Floats:
    """The integral of e_k from the start of the range to x."""
    segment, u, _ = locate(basis, x)
    # The ends are set exactly, so that a whole segment's integral holds c_0 alone.
    u = np.where(x == basis.boundaries[segment], -1.0, np.where(x == basis.high, 1.0, u))
    plain = legendre.legvander(u, terms)
    integrals = np.empty((x.size, terms))
    integrals[:, 0] = (u + 1) * np.sqrt(0.5)
    integrals[:, 1:] = (plain[:, 2:] - plain[:, :-2]) / np.sqrt(4 * np.arange(1, terms) + 2)
    rows = _spread(basis, segment, integrals)
    rows[:, :, 0] += np.sqrt(2) * (np.arange(basis.segments) < segment[:, None])
    return rows


def _spread(basis: Basis, segment: Ints, values: Floats) -> Floats:
    rows = np.zeros((segment.size, basis.segments, values.shape[1]))
    rows[np.arange(segment.size), segment] = values
    return rows
