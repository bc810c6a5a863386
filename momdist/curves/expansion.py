"""A Legendre series with its errors: the linear algebra behind a curve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.curves.legendre import cumulative_rows
from momdist.curves.linalg import row_norms
from momdist.sums.basis import Basis

Rows = Callable[[Basis, Floats, int], Floats]
_CHUNK_ELEMENTS = 1 << 20


@dataclass(frozen=True, eq=False)
class Expansion:
    """Coefficients on `basis`, and factors of their covariance."""

    basis: Basis
    coefficients: Floats
    noise: Floats
    """The factor of the Monte-Carlo noise that the filter lets through."""
    bias: Floats
    """For each segment, the factor of what the filter smoothed away or never saw."""
    variations: Mapping[str, Floats]
    envelope: tuple[str, ...]

    @property
    def terms(self) -> int:
        """The length of each segment's series, which reaches beyond the stored moments."""
        return int(self.bias.shape[1])

    def values(self, rows: Floats) -> Floats:
        return flat(rows) @ self.coefficients

    def bias_factor(self, rows: Floats) -> Floats:
        return np.hstack([rows[:, segment] @ block for segment, block in enumerate(self.bias)])

    def factor(self, rows: Floats) -> Floats:
        """A factor of the covariance of `values(rows)`."""
        return np.hstack([flat(rows) @ self.noise, self.bias_factor(rows)])

    def errors(self, rows: Floats) -> Floats:
        return row_norms(self.factor(rows))

    def varied(self, rows: Floats) -> Floats:
        """The values under the nominal weight and each variation of the envelope, as columns."""
        members = [self.coefficients, *(self.variations[name] for name in self.envelope)]
        values: Floats = flat(rows) @ np.column_stack(members)
        return values

    def bin_rows(self, edges: Floats) -> Floats:
        """Rows for the integral over each bin."""
        return np.diff(cumulative_rows(self.basis, edges, self.terms), axis=0)

    def at(self, x: ArrayLike, rows: Rows, reduce: Callable[[Floats], Floats]) -> Any:
        """`reduce` of the rows at x, in the shape of x and in bounded memory; NaN out of range."""
        points = np.asarray(x, dtype=float)
        line = points.ravel()
        result = np.full(line.size, np.nan)
        inside = np.flatnonzero((line >= self.basis.low) & (line <= self.basis.high))
        step = max(_CHUNK_ELEMENTS // (self.terms * self.basis.segments), 1)
        for start in range(0, inside.size, step):
            chunk = inside[start : start + step]
            result[chunk] = reduce(rows(self.basis, line[chunk], self.terms))
        return result.reshape(points.shape)[()]


def flat(rows: Floats) -> Floats:
    """Rows as they meet the flat vector of coefficients."""
    return rows.reshape(len(rows), -1)
