"""Polynomials over the census's cells, which stand for the logarithms of what it counts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from momdist.arrays import Floats
from momdist.curves.surfaces.sheets import Sheet
from momdist.sums.basis_2d import CENSUS

CENTRES = (np.arange(CENSUS) + 0.5) * 2 / CENSUS - 1
_SOFT_END = 0.004  # keeps the logarithms at the ends of an axis finite


@dataclass(frozen=True)
class Trend:
    """A family of logarithms: polynomials of a total degree, and power laws at some ends."""

    degree: int
    ends: tuple[int, ...] = ()
    """Those with a power law: 0 and 1 are the ends of x, 2 and 3 those of y."""

    def functions(self, t: Floats) -> Floats:
        ends = np.log(np.column_stack([1 + t, 1 - t]) + _SOFT_END)
        return np.hstack([chebvander(t, self.degree), ends])

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        top = self.degree
        pairs = [(a, b) for a in range(top + 1) for b in range(top + 1 - a)]
        pairs += [(top + 1 + end, 0) if end < 2 else (0, top - 1 + end) for end in self.ends]
        a, b = np.transpose(pairs)
        return a, b

    def sheet(self, carrier: Floats | None, s: Floats, t: Floats) -> Sheet:
        return Sheet(carrier, (self.functions(s), self.functions(t)), self.pairs)

    @cached_property
    def design(self) -> Floats:
        """At the cells' centres."""
        functions, (a, b) = self.functions(CENTRES), self.pairs
        return np.asarray(functions[:, None, a] * functions[:, b]).reshape(CENSUS**2, -1)

    def normal(self, weights: Floats) -> Floats:
        """The higher terms are held back a little, for where there is no weight."""
        a, b = self.pairs
        ridge = np.where(np.maximum(a, b) > self.degree, 0.1, 0.003 * (a + b) ** 2 + 1e-9)
        return np.asarray((self.design.T * weights.ravel()) @ self.design + np.diag(ridge))

    def fit(self, values: Floats, weights: Floats) -> Floats:
        """By least squares."""
        right = (weights * values).ravel() @ self.design
        return np.linalg.solve(self.normal(weights), right).astype(float)

    def cells(self, coefficients: Floats) -> Floats:
        return (self.design @ coefficients).reshape(CENSUS, CENSUS)


@dataclass(frozen=True, eq=False)
class Level:
    """A polynomial, whose zeros are a line on the plane."""

    trend: Trend
    coefficients: Floats

    @cached_property
    def cells(self) -> Floats:
        return self.trend.cells(self.coefficients)

    @cached_property
    def slope(self) -> Floats:
        """From one cell to the next."""
        x, y = np.gradient(self.cells)
        return np.asarray(np.sqrt(x * x + y * y + 1e-12))

    @property
    def slope_on_line(self) -> float:
        return float(np.average(self.slope, weights=(np.abs(self.cells) < self.slope) + 1e-12))

    def depth(self, floor: float) -> Floats:
        """Its size, rounded off within about so many cells of the line."""
        return np.asarray(np.hypot(self.cells, floor * self.slope_on_line))

    def table(self, s: Floats, t: Floats) -> Floats:
        return self.trend.sheet(None, s, t).table(self.coefficients)
