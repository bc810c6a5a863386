"""First moments of many weights, at a cost that does not grow with the number of moments.

A segment is cut into panels so narrow that each basis function is, to rounding, a polynomial of
`POWERS` terms on each. A row then adds w u^n to its panel alone, u being its place there, and the
change to Legendre's polynomials comes once a shard. Panels are even in sqrt(1 - |t|), because the
polynomials swing faster near the ends.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

from momdist.arrays import Floats, Ints
from momdist.jit import kernel
from momdist.sums.finishing import aligned
from momdist.sums.kernels import transform_rows
from momdist.sums.simd import WIDTH, Memory, Value, fma, loop, only_if, vector_step, where

POWERS = 16
_BUNDLE = 4  # weights that share a pass; their panels fit in the first cache together
_RUN = 4096  # rows that are summed apart from the rest, which keeps rounding from piling up
_EXACT_TERMS = 32
_u = np.uint64


class PanelSums:
    """The running sums of w P_k, for each of some weights. Groups do not matter to them."""

    def __init__(self, segments: Floats, moments: int, weights: int) -> None:
        self._segments, self._moments = segments, moments
        self._half = _panels_in_half(moments)
        # Rows out of range have the first panel, so that a weight that is no number still shows.
        width = (1 + len(segments) * 2 * self._half) * POWERS
        self._sums = aligned(weights * width).reshape(weights, width)
        self._run = aligned(_BUNDLE * width)

    def add(self, x: Floats, mapped: Floats, weights: Sequence[Floats]) -> None:
        panels, places = np.zeros(x.size, np.int64), np.zeros(x.size)
        for index, segment in enumerate(self._segments):
            _locate(x, mapped, segment, self._half, 1 + index * 2 * self._half, panels, places)
        for first in range(0, len(weights), _BUNDLE):
            bundle = (*weights[first : first + _BUNDLE], *[weights[first]] * _BUNDLE)[:_BUNDLE]
            _add_bundle(panels, places, bundle, self._run, self._sums[first : first + _BUNDLE])

    @property
    def are_finite(self) -> bool:
        return bool(np.isfinite(self._sums[:, ::POWERS].sum()))

    def moments(self) -> Floats:
        """A row for each weight, by flat index."""
        change = _legendre_on_panels(self._moments)
        by_segment = self._sums[:, POWERS:].reshape(-1, len(change))
        found = transform_rows(np.ascontiguousarray(by_segment), change)
        return found.reshape(len(self._sums), -1) + 0 * self._sums[:, :1]


def _panels_in_half(moments: int) -> int:
    """The highest polynomial turns by at most 1.6 radians from a panel's middle to its edge."""
    return math.ceil(moments / 1.6) + 1


@functools.lru_cache(maxsize=4)
def _legendre_on_panels(moments: int) -> Floats:
    """Column k holds sqrt(k + 1/2) P_k in powers of u, panel after panel.

    An error here is the same for every row, and would not average out; hence the long doubles.
    """
    half = _panels_in_half(moments)
    i = np.arange(half, dtype=np.longdouble)[:, None]
    middle, reach = (i * i + i + 0.5) / half**2 - 1, (i + 0.5) / half**2
    before, series = np.zeros((2, half, _EXACT_TERMS), np.longdouble)
    series[:, 0] = 1
    lower = np.empty((half, _EXACT_TERMS, moments))
    for k in range(moments):
        lower[:, :, k] = series * np.sqrt(np.longdouble(k + 0.5))
        times_t = middle * series
        times_t[:, 1:] += reach * series[:, :-1]
        before, series = series, ((2 * k + 1) * times_t - k * before) / (k + 1)
    # Taking out a Chebyshev polynomial for each surplus power spreads the error over the panel.
    for n in range(_EXACT_TERMS - 1, POWERS - 1, -1):
        chebyshev = cheb2poly([0] * n + [1])
        lower[:, :n] -= lower[:, n, None] * (chebyshev[:n] / chebyshev[n])[:, None]
    kept = lower[:, :POWERS].reshape(-1, moments)
    return np.vstack([kept, kept * (-1) ** np.arange(moments)])


@kernel
def _locate(
    x: Floats,
    mapped: Floats,
    segment: Floats,
    half: int,
    first_panel: int,
    panels: Ints,
    places: Floats,
) -> None:
    """For rows in the segment. Each half of it counts panels, and u, from its own end."""
    low, high, origin, stretch = segment[0], segment[1], segment[2], segment[3]
    for row in range(_u(x.size)):
        inside = (x[row] >= low) & (x[row] < high)
        t = (mapped[row] - origin) * stretch - 1 if inside else 0.0
        depth = (1 - abs(t)) * (half * half)
        root = math.sqrt(abs(depth))
        i = np.floor(root if root < half - 1.0 else half - 1.0)
        u = (depth - (i * i + i + 0.5)) / (i + 0.5)
        panel = first_panel + np.int32(i) + (half if t > 0 else 0)
        panels[row], places[row] = (panel, u) if inside else (panels[row], places[row])


@kernel
def _add_bundle(
    panels: Ints, places: Floats, weights: tuple[Floats, ...], run: Floats, sums: Floats
) -> None:
    """Add as many of the four weights as there are rows of sums."""
    a, b, c, d = weights
    count, width = sums.shape
    for first in range(0, places.size, _RUN):
        for row in range(first, min(first + _RUN, places.size)):
            _add_row(run, panels[_u(row)], places, a, b, c, d, row, count)
        _move(run, sums, count, width)


@vector_step
def _add_row(
    run: Memory,
    panel: Value,
    places: Memory,
    a: Memory,
    b: Memory,
    c: Memory,
    d: Memory,
    row: Value,
    count: Value,
) -> None:
    power = places.repeated(row)
    vectors = [where([lane & 1 > 0 for lane in range(WIDTH)], power, 1)]
    for bit in (2, 4, 8):
        power *= power
        if bit < WIDTH:
            vectors[0] = where(
                [lane & bit > 0 for lane in range(WIDTH)], vectors[0] * power, vectors[0]
            )
        else:
            vectors += [vector * power for vector in vectors]
    for index, column in enumerate((a, b, c, d)):
        with only_if(count > index):
            weight = column.repeated(row)
            column.prefetch(row + 128)
            for n, vector in enumerate(vectors):
                at = (panel * _BUNDLE + index) * POWERS + n * WIDTH
                run[at] = fma(weight, vector, run[at])


@vector_step
def _move(run: Memory, sums: Memory, count: Value, width: Value) -> None:
    """Add the run's panels, where a bundle lies side by side, to the sums, and clear them."""
    for index in loop(count):
        for start in loop(width, POWERS):
            for n in range(0, POWERS, WIDTH):
                at = start * _BUNDLE + index * POWERS + n
                sums[index * width + start + n] += run[at]
                run[at] = 0.0
