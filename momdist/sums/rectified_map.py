"""The map that makes a reference density flat."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.errors import UsageError

_CELLS = 1 << 14


@dataclass(frozen=True)
class RectifiedMap:
    """t(x) from a positive density given at knots and exponential between them.

    The two tuples are all there is to it: a store freezes and compares exactly these.
    """

    knots: tuple[float, ...]
    density: tuple[float, ...]

    def __post_init__(self) -> None:
        knots, density = np.array(self.knots), np.array(self.density)
        if knots.size < 2 or knots.shape != density.shape or not np.all(np.diff(knots) > 0):
            raise UsageError("a rectified map needs rising knots, and a density at each")
        if not np.all(np.isfinite(density) & (density > 0)):
            raise UsageError("a rectified map needs a finite density above zero at every knot")

    @cached_property
    def _pieces(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Knots, and t, t' and t''/t' at the start of each piece."""
        knots, density = np.array(self.knots), np.array(self.density)
        widths = np.diff(knots)
        rates = np.log(density[1:] / density[:-1]) / widths
        mass = np.cumsum(np.r_[0.0, density[:-1] * widths * _expm1_ratio(rates * widths)])
        return knots, 2 * mass / mass[-1] - 1, 2 * density / mass[-1], rates

    def _piece(self, edges: Floats, values: Floats) -> Ints:
        return np.clip(np.searchsorted(edges, values, side="right") - 1, 0, edges.size - 2)

    @cached_property
    def _first_pieces(self) -> Ints:
        """For equal cells of the range, a piece that starts safely before each."""
        knots = self._pieces[0]
        starts = knots[0] + (np.arange(_CELLS + 1) - 0.01) * ((knots[-1] - knots[0]) / _CELLS)
        return self._piece(knots, starts)

    def forward(self, x: Floats) -> Floats:
        """t(x), from -1 to 1."""
        knots, starts, slopes, rates = self._pieces
        # This runs on every row, and a table is several times faster than a search.
        cells = ((x - knots[0]) * (_CELLS / (knots[-1] - knots[0]))).astype(np.intp)
        piece = self._first_pieces.take(cells, mode="clip")
        beyond = np.nonzero(x >= knots[1:][piece])
        piece[beyond] = self._piece(knots, x[beyond])
        step = x - knots[piece]
        t: Floats = starts[piece] + slopes[piece] * step * _expm1_ratio(rates[piece] * step)
        return t

    def inverse(self, t: Floats) -> Floats:
        """x(t)."""
        knots, starts, slopes, rates = self._pieces
        piece = self._piece(starts, t)
        flat_step = (t - starts[piece]) / slopes[piece]
        growth = np.maximum(rates[piece] * flat_step, -1 + 1e-16)
        x = knots[piece] + flat_step / _expm1_ratio(np.log1p(growth))
        return np.clip(x, knots[piece], knots[piece + 1])

    def slope(self, x: Floats) -> Floats:
        """t'(x)."""
        knots, _, slopes, rates = self._pieces
        piece = self._piece(knots, x)
        return slopes[piece] * np.exp(rates[piece] * (x - knots[piece]))

    def curvature(self, x: Floats) -> Floats:
        """t''(x)."""
        knots, _, _, rates = self._pieces
        return rates[self._piece(knots, x)] * self.slope(x)


def _expm1_ratio(z: Floats) -> Floats:
    """(exp(z) - 1) / z, which is 1 at zero."""
    safe = np.where(z == 0, 1.0, z)
    return np.where(z == 0, 1.0, np.expm1(safe) / safe)
