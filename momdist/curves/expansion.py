"""A curve's coefficients with their errors: the linear algebra behind it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats, Ints
from momdist.curves.arithmetic.correlations import Source, Terms, combined
from momdist.curves.arithmetic.ties import Ties
from momdist.curves.legendre import locate
from momdist.curves.linalg import row_norms
from momdist.sums.basis import Basis

Rows = Sequence[Floats]
"""Linear functions of a curve: for each segment, a matrix that acts on its coefficients."""
_CHUNK_ELEMENTS = 1 << 20


class Space(Protocol):
    """Functions of u on [-1, 1]. Each method gives a row for each u."""

    @property
    def size(self) -> int: ...

    def density(self, u: Floats) -> Floats: ...

    def slope(self, u: Floats) -> Floats: ...

    def cumulative(self, u: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Piece:
    """One segment of a curve."""

    space: Space
    coefficients: Floats
    """A column for the nominal weight, and one for each variation."""
    response: Floats
    """How the coefficients follow the segment's data."""
    data: Ints
    """Where those stand among all data of the curve."""
    bias: tuple[Floats, ...]
    """For each stage of the fit, a factor of what it smoothed away or never saw."""
    bands: tuple[Floats, ...] = ()
    """For each variation, if known, the factor on the errors of each coefficient."""


@dataclass(frozen=True, eq=False)
class Expansion:
    basis: Basis
    pieces: tuple[Piece, ...]
    noise: Floats
    """A factor of the covariance of all data."""
    variations: tuple[str, ...]
    envelope: tuple[str, ...]
    span: tuple[float, float]
    """The part of the range that is shown."""
    symmetric: bool = False
    normalized: bool = False
    ties: Ties | None = None

    def density_rows(self, x: Floats) -> Rows:
        return self._folded(self._density, x, 1)

    def derivative_rows(self, x: Floats) -> Rows:
        return self._folded(self._derivative, x, -1)

    def cumulative_rows(self, x: Floats) -> Rows:
        """For the integral from the start of the span to x."""
        both = self._folded(self._cumulative, np.r_[self.span[0], x], -1)
        return [rows[1:] - rows[0] for rows in both]

    def bin_rows(self, edges: Floats) -> Rows:
        """For the integral over each bin."""
        return [np.diff(rows, axis=0) for rows in self._folded(self._cumulative, edges, -1)]

    def values(self, rows: Rows) -> Floats:
        return self._columns(rows)[:, 0]

    def varied(self, rows: Rows) -> Floats:
        """The values under the nominal weight and each variation of the envelope, as columns."""
        members = [0, *(1 + self.variations.index(name) for name in self.envelope)]
        return self._columns(rows)[:, members]

    def sensitivity(self, rows: Rows) -> Floats:
        """How `values(rows)` follow the data."""
        sensitivity = np.zeros((len(rows[0]), len(self.noise)))
        for own, piece in zip(rows, self.pieces, strict=True):
            sensitivity[:, piece.data] = own @ piece.response
        return sensitivity

    def noise_factor(self, rows: Rows) -> Floats:
        """Of the Monte-Carlo noise that the fit lets through."""
        return self.sensitivity(rows) @ self.noise

    def bias_factors(self, rows: Rows) -> list[Floats]:
        """One for each stage."""
        by_piece = [[r @ b for b in p.bias] for r, p in zip(rows, self.pieces, strict=True)]
        return [np.hstack(blocks) for blocks in zip(*by_piece, strict=True)]

    def factor(self, rows: Rows) -> Floats:
        """A factor of the covariance of `values(rows)`."""
        factor = np.hstack([self.noise_factor(rows), *self.bias_factors(rows)])
        if not self.normalized:
            return np.asarray(factor)
        totals, total_factor = self._whole
        shape: Floats = (factor - np.outer(self.values(rows), total_factor)) / totals[0]
        return shape

    def terms(self, rows: Rows) -> Terms:
        """How `values(rows)` follow each source of error."""
        if self.ties is None:  # a curve made for some inner purpose, and related to no other
            return {Source(f"curve {id(self)}"): self.factor(rows)}
        terms = self.ties.terms(self.sensitivity(rows), self.bias_factors(rows))
        if not self.normalized:
            return terms
        plain, total = replace(self, normalized=False), self._whole[0][0]
        whole = plain.terms(plain.bin_rows(np.array(self.span)))
        return combined((1 / total, terms), (-self.values(rows) / total, whole))

    def errors(self, rows: Rows) -> Floats:
        return row_norms(self.factor(rows))

    def at(
        self, x: ArrayLike, rows: Callable[[Floats], Any], reduce: Callable[[Any], Floats]
    ) -> Any:
        """`reduce` of the rows at x, in the shape of x and in bounded memory; NaN out of range."""
        points = np.asarray(x, dtype=float)
        line = points.ravel()
        result = np.full(line.size, np.nan)
        inside = np.flatnonzero((line >= self.span[0]) & (line <= self.span[1]))
        step = max(_CHUNK_ELEMENTS // sum(piece.space.size for piece in self.pieces), 1)
        for start in range(0, inside.size, step):
            chunk = inside[start : start + step]
            result[chunk] = reduce(rows(line[chunk]))
        return result.reshape(points.shape)[()]

    def variation(self, name: str) -> "Expansion":
        """Its band is the nominal one, scaled with its size: place by place, if that is known."""
        index = self.variations.index(name)
        both = np.vstack([piece.coefficients[:, [0, 1 + index]] for piece in self.pieces])
        nominal, varied = row_norms(both.T)
        pieces = []
        for piece in self.pieces:
            overall = np.array(varied / nominal if nominal and varied else 1)
            scale = np.abs(piece.bands[index])[:, None] if piece.bands else overall
            bias = tuple(scale * columns for columns in piece.bias)
            own = piece.coefficients[:, [1 + index]]
            pieces.append(Piece(piece.space, own, scale * piece.response, piece.data, bias))
        return replace(self, pieces=tuple(pieces), variations=(), envelope=())

    @cached_property
    def _whole(self) -> tuple[Floats, Floats]:
        plain = replace(self, normalized=False)
        rows = plain.bin_rows(np.array(self.span))
        return plain._columns(rows)[0], plain.factor(rows)[0]

    def _columns(self, rows: Rows) -> Floats:
        pairs = zip(rows, self.pieces, strict=True)
        columns: Floats = np.sum([r @ piece.coefficients for r, piece in pairs], axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return columns / self._whole[0] if self.normalized else columns

    def _folded(self, rows: Callable[[Floats], Rows], x: Floats, parity: int) -> Rows:
        if not self.symmetric:
            return rows(x)
        return [(one + parity * other) / 2 for one, other in zip(rows(x), rows(-x), strict=True)]

    def _density(self, x: Floats) -> Rows:
        segment, u, stretch = locate(self.basis, x)
        jacobian = stretch * self.basis.transform.slope(x)
        return [
            piece.space.density(u) * (jacobian * (segment == index))[:, None]
            for index, piece in enumerate(self.pieces)
        ]

    def _derivative(self, x: Floats) -> Rows:
        segment, u, stretch = locate(self.basis, x)
        slope = (stretch * self.basis.transform.slope(x))[:, None]
        curvature = (stretch * self.basis.transform.curvature(x))[:, None]
        return [
            (piece.space.slope(u) * slope**2 + piece.space.density(u) * curvature)
            * (segment == index)[:, None]
            for index, piece in enumerate(self.pieces)
        ]

    def _cumulative(self, x: Floats) -> Rows:
        segment, u, _ = locate(self.basis, x)
        # The ends are set exactly, so that a whole segment's integral holds c_0 alone.
        u = np.where(
            x == self.basis.boundaries[segment], -1.0, np.where(x == self.basis.high, 1, u)
        )
        return [
            piece.space.cumulative(np.where(segment == index, u, np.sign(segment - index)))
            for index, piece in enumerate(self.pieces)
        ]
