"""Functions on [-1, 1] as their values at Gauss nodes: a polynomial on each of many panels.

Unlike one series, this holds a step or a narrow peak without ringing, and products are trivial.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from momdist.arrays import Floats, Ints

ORDER = 8
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
# From a panel's values to its Legendre coefficients.
_ANALYSE = (np.arange(ORDER) + 0.5)[:, None] * legendre.legvander(_NODES, ORDER - 1).T * _WEIGHTS
_NARROWEST = 1e-9


@dataclass(frozen=True)
class Mesh:
    cuts: tuple[float, ...]
    """The panels' edges, from -1 to 1."""

    @staticmethod
    @functools.cache
    def regular(panels: int) -> "Mesh":
        """Even in arccos u, as is the resolution of a series."""
        return Mesh(
            tuple(np.sin(np.pi / 2 * (np.arange(-panels, panels + 1, 2) / panels)).tolist())
        )

    def refined(self, cuts: Iterable[float]) -> "Mesh":
        edges = self.edges
        for cut in cuts:
            if abs(cut) < 1 and np.abs(edges - cut).min() > _NARROWEST:
                edges = np.insert(edges, np.searchsorted(edges, cut), cut)
        return self if edges is self.edges else Mesh(tuple(edges.tolist()))

    def mirrored(self) -> "Mesh":
        """The mesh on which a function's values in reverse order are its mirror image."""
        return Mesh(tuple(-cut for cut in reversed(self.cuts)))

    @cached_property
    def edges(self) -> Floats:
        return np.array(self.cuts)

    @cached_property
    def nodes(self) -> Floats:
        half = np.diff(self.edges)[:, None] / 2
        nodes: Floats = (self.edges[:-1, None] + half * (1 + _NODES)).ravel()
        return nodes

    @cached_property
    def weights(self) -> Floats:
        return np.outer(np.diff(self.edges) / 2, _WEIGHTS).ravel()

    @property
    def size(self) -> int:
        return ORDER * (len(self.cuts) - 1)

    def density(self, u: Floats) -> Floats:
        """The rows that give a function at u."""
        panel, inside, _ = self.locate(u)
        return self._spread(panel, interpolation(inside))

    def slope(self, u: Floats) -> Floats:
        panel, inside, half = self.locate(u)
        local = legendre.legvander(inside, ORDER - 2) @ legendre.legder(_ANALYSE)
        return self._spread(panel, local / half[:, None])

    def cumulative(self, u: Floats) -> Floats:
        """The rows that give its integral from -1 to u."""
        panel, inside, half = self.locate(u)
        local = legendre.legvander(inside, ORDER) @ legendre.legint(_ANALYSE, lbnd=-1)
        local[u <= -1], local[u >= 1] = 0, _WEIGHTS
        before = np.arange(self.size) < ORDER * panel[:, None]
        rows: Floats = self._spread(panel, local * half[:, None]) + before * self.weights
        return rows

    def carried(self, values: Floats, finer: "Mesh") -> Floats:
        """Functions, as columns, on another mesh."""
        if finer == self:
            return values
        panel, inside, _ = self.locate(finer.nodes)
        local = values.reshape(-1, ORDER, values.size // self.size)
        rows = interpolation(inside).reshape(-1, ORDER, ORDER)
        carried = rows @ local[panel[ORDER // 2 :: ORDER]]
        return carried.reshape(finer.size, *values.shape[1:])

    def locate(self, u: Floats) -> tuple[Ints, Floats, Floats]:
        """Each point's panel, its place in [-1, 1] there, and half the panel's width."""
        panel = np.searchsorted(self.edges[1:-1], u + _NARROWEST / 1000, side="right")
        half = np.diff(self.edges)[panel] / 2
        return panel, (u - self.edges[panel]) / half - 1, half

    def _spread(self, panel: Ints, local: Floats) -> Floats:
        rows = np.zeros((panel.size, len(self.cuts) - 1, ORDER))
        rows[np.arange(panel.size), panel] = local
        return rows.reshape(panel.size, self.size)


def interpolation(inside: Floats) -> Floats:
    """The weights of a panel's nodes in the value at each place in it."""
    weights: Floats = legendre.legvander(inside, ORDER - 1) @ _ANALYSE
    return weights


def projection(inside: Floats, weights: Floats) -> Floats:
    """From values at the points of another quadrature rule to the panel's closest polynomial."""
    matrix: Floats = interpolation(inside) * weights[..., None] / _WEIGHTS
    return matrix
