"""The stored moments' polynomials, and the coordinate u in [-1, 1] of each segment."""

import functools
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Polynomials:
    """The space of a Legendre series. `size` may exceed the moments stored."""

    size: int

    def density(self, u: Floats) -> Floats:
        return normalized_legendre(u, self.size)

    def slope(self, u: Floats) -> Floats:
        # P_k' is the sum of (2j + 1) P_j over j = k - 1, k - 3, ...
        k = np.arange(self.size)
        gap = k - k[:, None]
        steps = ((gap > 0) & (gap % 2 == 1)) * np.sqrt(np.outer(2 * k + 1, 2 * k + 1))
        slopes: Floats = self.density(u) @ steps
        return slopes

    def cumulative(self, u: Floats) -> Floats:
        plain = legendre.legvander(u, self.size)
        integrals = np.empty((u.size, self.size))
        integrals[:, 0] = (u + 1) * np.sqrt(0.5)
        integrals[:, 1:] = (plain[:, 2:] - plain[:, :-2]) / np.sqrt(4 * np.arange(1, self.size) + 2)
        return integrals
