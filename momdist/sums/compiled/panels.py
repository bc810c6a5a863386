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
from momdist.sums.compiled.kernels import transform_rows
from momdist.sums.compiled.simd import (
    WIDTH,
    Memories,
    Memory,
    Value,
    Variable,
    loop,
    only_if,
    transposed,
    vector_step,
)
from momdist.sums.finishing import aligned

POWERS = 16
_BUNDLE = 8  # weights that lie side by side in a vector, or in two
_RUN = 2048  # rows that are sorted by panel together; a bundle of theirs fits in the second cache
_EXACT_TERMS = 32
_u = np.uint64


class PanelSums:
    """The running sums of w P_k, for each of some weights. Groups do not matter to them."""

    def __init__(self, segments: Floats, moments: int, weights: int) -> None:
        self._segments, self._moments = segments, moments
        self._half = _panels_in_half(moments)
        # Rows out of range have the first panel, so that a weight of theirs that is NaN shows.
        self._weights, self._panels = weights, 1 + len(segments) * 2 * self._half
        shape = -(-weights // _BUNDLE), self._panels, POWERS, _BUNDLE
        self._sums = aligned(math.prod(shape)).reshape(shape)
        self._table = aligned(_RUN * _BUNDLE if weights else 0)

    def add(self, x: Floats, mapped: Floats, weights: Sequence[Floats]) -> None:
        panels, places = np.empty(x.size, np.int64), np.empty(x.size)
        order = np.empty(x.size, np.int64)
        for index, segment in enumerate(self._segments):
            _locate(x, mapped, segment, self._half, index, panels, places)
        bounds = np.zeros((-(-x.size // _RUN), self._panels + 2), np.int64)
        _sort_runs(panels, bounds, order)
        padded = (*weights, *[weights[-1]] * _BUNDLE)
        for index, sums in enumerate(self._sums):
            bundle = padded[index * _BUNDLE : (index + 1) * _BUNDLE]
            _add_bundle(bundle, places, bounds, order, self._table, sums)

    @property
    def are_finite(self) -> bool:
        return bool(np.isfinite(self._sums[:, :, 0]).all())

    def moments(self) -> Floats:
        """A row for each weight, by flat index."""
        change = _legendre_on_panels(self._moments)
        sums = np.moveaxis(self._sums, -1, 1).reshape(-1, self._panels * POWERS)[: self._weights]
        found = transform_rows(sums[:, POWERS:].reshape(-1, len(change)).copy(), change)
        return found.reshape(self._weights, -1) + 0 * sums[:, :1]  # NaN, or no change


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
    index: int,
    panels: Ints,
    places: Floats,
) -> None:
    """For rows in the segment; the first segment also puts all others in the first panel.

    Each half of a segment counts its panels, and u, from its own end.
    """
    low, high, origin, stretch = segment[0], segment[1], segment[2], segment[3]
    for row in range(_u(x.size)):
        inside = (x[row] >= low) & (x[row] < high)
        t = (mapped[row] - origin) * stretch - 1 if inside else 0.0
        depth = (1 - abs(t)) * (half * half)
        # Single precision will do: a row just over a panel's edge is as accurate as one on it.
        root, last = np.sqrt(np.float32(abs(depth))), np.float32(half - 1)
        whole = np.int32(root if root < last else last)
        i = np.float64(whole)
        u = (depth - (i * i + i + 0.5)) / (i + 0.5)
        panel = 1 + index * 2 * half + whole + (half if t > 0 else 0)
        before = (panels[row], places[row]) if index else (0, 0.0)
        panels[row], places[row] = (panel, u) if inside else before


@kernel
def _sort_runs(panels: Ints, bounds: Ints, order: Ints) -> None:
    """A counting sort. Each run gets a row of `bounds`, zeros so far: where its panels start."""
    for run in range(len(bounds)):
        own, first = bounds[run], run * _RUN
        rows = range(_u(first), _u(min(first + _RUN, panels.size)))
        for row in rows:
            own[_u(panels[row] + 2)] += 1
        own[0] = own[1] = first
        for panel in range(2, own.size):
            own[panel] += own[panel - 1]
        for row in rows:
            cursor = _u(panels[row] + 1)
            order[_u(own[cursor])] = row
            own[cursor] += 1


@kernel
def _add_bundle(
    weights: tuple[Floats, ...],
    places: Floats,
    bounds: Ints,
    order: Ints,
    table: Floats,
    sums: Floats,
) -> None:
    for run in range(len(bounds)):
        first = run * _RUN
        count = min(_RUN, places.size - first)
        whole = count - count % WIDTH
        _interleave(weights, first, whole, table)
        for row in range(whole, count):
            for lane in range(_BUNDLE):
                table[row * _BUNDLE + lane] = weights[lane][first + row]
        _add_panels(table, first, places, bounds[run], order, sums, len(sums), weights)


@vector_step
def _interleave(weights: list[Memory], first: Value, count: Value, table: Memory) -> None:
    """Write each row's weights side by side."""
    for i in loop(count, WIDTH):
        for lane in range(0, _BUNDLE, WIDTH):
            rows = transposed([column[first + i] for column in weights[lane : lane + WIDTH]])
            for n, row in enumerate(rows):
                table[(i + n) * _BUNDLE + lane] = row


@vector_step
def _add_panels(
    table: Memory,
    first: Value,
    places: Memory,
    bounds: Memory,
    order: Memory,
    sums: Memory,
    panels: Value,
    weights: list[Memory],
) -> None:
    """Sum a run's rows in registers, a panel at a time, while the next run's weights arrive."""
    columns = Memories(weights)
    for panel in loop(panels):
        start, stop = bounds.index(panel), bounds.index(panel + 1)
        with only_if(stop > start):
            for lane in loop(_BUNDLE, WIDTH):
                totals = [Variable() for _ in range(POWERS)]
                for at in loop(stop, start=start):
                    columns[at & (_BUNDLE - 1)].prefetch(at + _RUN)
                    row = order.index(at)
                    u, term = places.repeated(row), table[(row - first) * _BUNDLE + lane]
                    square = u * u
                    factors = [None, u, square, square * u]
                    fourth = square * square
                    for n in range(0, POWERS, 4):
                        for total, factor in zip(totals[n:], factors, strict=False):
                            total.add(term, factor)
                        term *= fourth
                for n, total in enumerate(totals):
                    sums[(panel * POWERS + n) * _BUNDLE + lane] += total.get()
