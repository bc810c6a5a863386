"""Functions on the plane as values on a grid of nodes, and the linear algebra behind a surface."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.curves.arithmetic.correlations import Terms, combined
from momdist.curves.arithmetic.ties import Ties
from momdist.curves.legendre import normalized_legendre
from momdist.curves.linalg import row_norms
from momdist.curves.mesh import Mesh
from momdist.sums.basis import Basis
from momdist.sums.basis_2d import CENSUS

Pair = tuple[Floats, Floats]
"""A matrix for each axis."""


@dataclass(frozen=True, eq=False)
class Axis:
    """Nodes in the map's t, fine enough for the stored polynomials and the census's cells."""

    basis: Basis
    mesh: Mesh

    @staticmethod
    @functools.lru_cache(maxsize=16)
    def of(basis: Basis) -> Axis:
        ends = basis.mapped_boundaries
        cuts = [*ends, *basis.transform.forward(np.array(basis.bins))]
        for low, high in zip(ends[:-1], ends[1:], strict=True):  # noqa: RUF007
            edges = low + (Mesh.regular(2 * basis.moments).edges + 1) * (high - low) / 2
            cuts += edges[1:-1][edges[2:] - edges[:-2] < 4 / CENSUS].tolist()
        return Axis(basis, Mesh(tuple(np.linspace(-1, 1, CENSUS + 1).tolist())).refined(cuts))

    @cached_property
    def cells(self) -> Ints:
        """The census's cell of each node."""
        return ((self.mesh.nodes + 1) * (CENSUS / 2)).astype(np.int64)

    @cached_property
    def moment_rows(self) -> Floats:
        """From a function to its stored moments."""
        rows: Floats = self.polynomials(self.basis.moments).T * self.mesh.weights
        return rows

    @cached_property
    def resolution(self) -> Floats:
        """At each node, the distance in t between the zeros of the last stored polynomial."""
        ends, t, count = self.basis.mapped_boundaries, self.mesh.nodes, self.basis.moments
        segment = np.searchsorted(ends[1:-1], t)
        low, high = ends[segment], ends[segment + 1]
        return np.asarray(
            np.pi / count * (np.sqrt((t - low) * (high - t)) + (high - low) / 2 / count)
        )

    def polynomials(self, terms: int) -> Floats:
        """The stored functions at the nodes, continued to so many on each segment."""
        ends, t = self.basis.mapped_boundaries, self.mesh.nodes
        segment = np.searchsorted(ends[1:-1], t)
        u = (t - ends[segment]) * 2 / np.diff(ends)[segment] - 1
        own = segment[:, None] == np.arange(self.basis.segments)
        values: Floats = own[:, :, None] * normalized_legendre(u, terms)[:, None]
        return values.reshape(t.size, -1)

    def series(self, terms: int) -> Floats:
        """The functions whose coefficients are their own moments."""
        stretch = np.repeat(2 / np.diff(self.basis.mapped_boundaries), terms)
        return np.asarray(self.polynomials(terms) * stretch)

    def steps(self, edges: Floats) -> Floats:
        """Functions that are flat in t between two edges, and have the integral one."""
        bins = np.searchsorted(edges, self.mesh.nodes) - 1
        return np.asarray((bins[:, None] == np.arange(edges.size - 1)) / np.diff(edges))

    def density_rows(self, x: Floats) -> Floats:
        transform = self.basis.transform
        rows: Floats = self.mesh.density(self._mapped(x)) * transform.slope(x)[:, None]
        return rows

    def bin_rows(self, edges: Floats) -> Floats:
        return np.diff(self.mesh.cumulative(self._mapped(edges)), axis=0)

    def _mapped(self, x: Floats) -> Floats:
        t = np.clip(self.basis.transform.forward(x), -1, 1)
        return np.where(x == self.basis.high, 1.0, np.where(x == self.basis.low, -1.0, t))


@dataclass(frozen=True, eq=False)
class Sheet:
    """Functions carrier(s, t) f_a(s) g_b(t), for some pairs (a, b)."""

    carrier: Floats | None
    """At the nodes; None for one."""
    functions: Pair
    pairs: tuple[Ints, Ints]

    @staticmethod
    def full(carrier: Floats | None, x: Floats, y: Floats) -> Sheet:
        a, b = np.indices((x.shape[1], y.shape[1])).reshape(2, -1)
        return Sheet(carrier, (x, y), (a, b))

    @staticmethod
    def single(table: Floats) -> Sheet:
        return Sheet.full(table, *(np.ones((nodes, 1)) for nodes in table.shape))

    @property
    def size(self) -> int:
        return self.pairs[0].size

    def on_grid(self, x: Floats, y: Floats) -> Floats:
        """Each function under every pair of a row of x and a row of y, by flat index."""
        (f, g), (a, b) = self.functions, self.pairs
        if self.carrier is None:
            return np.asarray((x @ f)[:, None, a] * (y @ g)[:, b]).reshape(-1, self.size)
        if self.size < f.shape[1] * g.shape[1] / 8:  # most products would not be wanted
            result = np.empty((len(x), len(y), self.size))
            for own in np.unique(a):
                left = (x * f[:, own]) @ self.carrier
                for k in np.flatnonzero(a == own):
                    result[:, :, k] = (left * g[:, b[k]]) @ y.T
            return result.reshape(-1, self.size)
        left, right = (
            (rows[:, None] * own.T).reshape(-1, len(own)) for rows, own in ((x, f), (y, g))
        )
        table = np.linalg.multi_dot([left, self.carrier, right.T])
        split = table.reshape(len(x), f.shape[1], len(y), g.shape[1]).transpose(0, 2, 1, 3)
        return np.asarray(split[:, :, a, b]).reshape(-1, self.size)

    def along_x(self, y: Floats) -> Floats:
        """Each function under one row of y, at every node of x."""
        (f, g), (a, b) = self.functions, self.pairs
        reduced = (y @ g)[None] if self.carrier is None else self.carrier @ (y[:, None] * g)
        return np.asarray(f[:, a] * reduced[:, b])

    def at_points(self, x: Floats, y: Floats, i: Ints, j: Ints) -> Floats:
        """Each function at points (i, j), given the `density_rows` of each axis."""
        (f, g), (a, b) = self.functions, self.pairs
        values = (x @ f)[:, a][i] * (y @ g)[:, b][j]
        if self.carrier is not None:
            # The rows hold the maps' slopes, which must count only once.
            x, y = (rows / rows.sum(axis=1, keepdims=True) for rows in (x, y))
            values *= (x @ self.carrier @ y.T)[i, j, None]
        return np.asarray(values)

    def table(self, coefficients: Floats) -> Floats:
        f, g = self.functions
        matrix = np.zeros((f.shape[1], g.shape[1]))
        matrix[self.pairs] = coefficients
        return np.asarray(f @ matrix @ g.T * (1.0 if self.carrier is None else self.carrier))

    def transposed(self) -> Sheet:
        carrier = None if self.carrier is None else self.carrier.T
        return Sheet(carrier, self.functions[::-1], self.pairs[::-1])


@dataclass(frozen=True, eq=False)
class Layer:
    """What one stage of a fit adds. Its matrices have a row for each function of its sheets."""

    sheets: tuple[Sheet, ...]
    coefficients: Floats
    """A column for the nominal weight, and one for each variation."""
    response: Floats
    """How the coefficients follow the stage's data."""
    bias: Floats
    """A factor of what the stage smoothed away or never saw."""

    def table(self) -> Floats:
        return table_of(self.sheets, self.coefficients[:, 0])


def table_of(sheets: Sequence[Sheet], coefficients: Floats) -> Floats:
    ends = np.cumsum([sheet.size for sheet in sheets])[:-1]
    pairs = zip(sheets, np.split(coefficients, ends), strict=True)
    return np.asarray(sum(sheet.table(own) for sheet, own in pairs))


Rows = Sequence[Floats]
"""Linear functions of a surface: for each layer, a matrix that acts on its coefficients."""


@dataclass(frozen=True, eq=False)
class Plane:
    axes: tuple[Axis, Axis]
    layers: tuple[Layer, ...]
    ties: Ties
    variations: tuple[str, ...]
    envelope: tuple[str, ...]
    normalized: bool = False

    def bin_rows(self, x_edges: Floats, y_edges: Floats) -> Rows:
        x, y = self.axes[0].bin_rows(x_edges), self.axes[1].bin_rows(y_edges)
        return [np.hstack([s.on_grid(x, y) for s in layer.sheets]) for layer in self.layers]

    def point_rows(self, x: Floats, y: Floats) -> Rows:
        (x, i), (y, j) = (np.unique(each, return_inverse=True) for each in (x, y))
        x, y = self.axes[0].density_rows(x), self.axes[1].density_rows(y)
        return [np.hstack([s.at_points(x, y, i, j) for s in layer.sheets]) for layer in self.layers]

    def line_rows(self, axis: int, across: Floats) -> Rows:
        """At every node of one axis, under one row of the other."""
        return [
            np.hstack([(s.transposed() if axis else s).along_x(across) for s in layer.sheets])
            for layer in self.layers
        ]

    def columns(self, rows: Rows) -> Floats:
        columns = sum(r @ e.coefficients for r, e in zip(rows, self.layers, strict=True))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(columns / self.whole[0] if self.normalized else columns)

    @cached_property
    def whole(self) -> tuple[Floats, Terms]:
        """The integral under each weight before it is normalised, and the nominal one's terms."""
        plain = replace(self, normalized=False)
        rows = plain.bin_rows(*(np.array([a.basis.low, a.basis.high]) for a in self.axes))
        return plain.columns(rows)[0], plain.terms(rows)

    def varied(self, rows: Rows) -> Floats:
        """The values under the nominal weight and each variation of the envelope, as columns."""
        return self.columns(rows)[:, [0, *(1 + self.variations.index(n) for n in self.envelope)]]

    def sensitivity(self, rows: Rows) -> Floats:
        return np.hstack([r @ layer.response for r, layer in zip(rows, self.layers, strict=True)])

    def bias_factors(self, rows: Rows) -> list[Floats]:
        return [r @ layer.bias for r, layer in zip(rows, self.layers, strict=True)]

    def terms(self, rows: Rows) -> Terms:
        terms = self.ties.terms(self.sensitivity(rows), self.bias_factors(rows))
        if not self.normalized:
            return terms
        (total, *_), whole = self.whole
        return combined((1 / total, terms), (-self.columns(rows)[:, 0] / total, whole))

    def variation(self, name: str) -> Plane:
        """Its band is the nominal one, scaled with the surface's size."""
        column = 1 + self.variations.index(name)
        edges = (np.linspace(axis.basis.low, axis.basis.high, 5) for axis in self.axes)
        bins = replace(self, normalized=False).columns(self.bin_rows(*edges))
        nominal, varied = row_norms(bins[:, [0, column]].T)
        scale = float(varied / nominal) if nominal and varied else 1.0
        layers = tuple(
            Layer(e.sheets, e.coefficients[:, [column]], scale * e.response, scale * e.bias)
            for e in self.layers
        )
        return replace(self, layers=layers, variations=(), envelope=())
