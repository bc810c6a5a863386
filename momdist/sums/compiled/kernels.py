"""Compiled accumulation of one block of whole groups, in Chebyshev polynomials.

A group that falls on one point needs no matrix: since T_j T_k = (T_(j+k) + T_|j-k|) / 2, its
products follow from the sums of w^2 T_l. Only groups spread over several points pay for the
full matrix. Nothing here calls BLAS, so no thread count can change a result.
"""

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.jit import kernel, kernel_step
from momdist.sums.compiled.simd import WIDTH
from momdist.sums.compiled.vector_loops import (
    FIELDS,
    LONE_STRIDE,
    LONE_TILE,
    SLOTS,
    STRIDE,
    TILE,
    add_norms,
    add_products,
    add_row_totals,
    clear,
    fill_series,
    start_lone,
    step_lone,
)

LOOK_BACK = 16  # points of a group that are searched for an equal one
_RANKS = 64  # groups of more points than this count as equally long
_WORTH_PACKING = 0.75  # if a greater share of the rows is in range, the others ride along as zeros
_u = np.uint64


@kernel
def add_lone(
    x: Floats,
    mapped: Floats,
    weight: Floats,
    segment: Floats,
    state: Floats,
    sums: Floats,
    norms: Floats,
    peaks: Floats,
) -> None:
    """Add rows that are groups of their own. `segment` is (low, high, origin, stretch)."""
    second, third = _u(LONE_STRIDE), _u(2 * LONE_STRIDE)
    for first in range(0, x.size, LONE_TILE):
        count, filled = _u(min(LONE_TILE, x.size - first)), norms[0]
        if count == LONE_TILE:
            start_lone(
                x[first:], mapped[first:], weight[first:], count, segment, state, norms, peaks
            )
        else:
            clear(state, 3 * LONE_STRIDE)
            for i in range(count):
                at = _u(first) + i
                state[i], state[i + second], state[i + third] = x[at], mapped[at], weight[at]
            start_lone(state, state[second:], state[third:], count, segment, state, norms, peaks)
        if norms[0] - filled < _WORTH_PACKING * count:
            kept = _u(0)
            # A row without weight is overwritten by the next, which needs no branch.
            for i in range(count):
                twice, u, following = state[i], state[i + second], state[i + third]
                state[kept], state[kept + second], state[kept + third] = twice, u, following
                kept += _u(u != 0)
            count = kept
            clear(state[second + count :], WIDTH)
            clear(state[third + count :], WIDTH)
        after = first + LONE_TILE
        step_lone(state, count, sums, sums.shape[1], x[after:], weight[after:])


class SortedGroups:
    """A block's groups, with each one's rows at equal places fused into a point.

    A point is a column of two coordinates and a weight. Rows without weight, and those whose first
    coordinate is out of range, are left out.
    """

    def __init__(
        self, one: Floats, other: Floats, weight: Floats, starts: Ints, low: float, high: float
    ) -> None:
        # Rows a power of two apart would crowd a few cache sets.
        lone, spread = np.empty((2, FIELDS, weight.size + 88))
        offsets, lone_rows, spread_rows = np.empty((3, starts.size), np.int64)
        alone, groups = _sort_groups(
            one, other, weight, starts, low, high, lone, spread, offsets, lone_rows, spread_rows
        )
        self.lone, self.lone_rows = lone, lone_rows[:alone]
        """The groups of one point, and the first row of each."""
        self.spread, self.spread_rows = spread, spread_rows[:groups]
        """The points of the other groups, and the first row of each of those groups."""
        self.offsets = offsets[: groups + 1]
        """Where each of them starts among the points, and the last one ends."""


@kernel
def _sort_groups(
    one: Floats,
    other: Floats,
    weight: Floats,
    starts: Ints,
    low: float,
    high: float,
    lone: Floats,
    spread: Floats,
    offsets: Ints,
    lone_rows: Ints,
    spread_rows: Ints,
) -> tuple[int, int]:
    alone = groups = end = offsets[0] = 0
    for group in range(_u(starts.size - 1)):
        first = end
        for row in range(_u(starts[group]), _u(starts[group + _u(1)])):
            s, t, w = one[row], other[row], weight[row]
            if not (low <= s < high) or w == 0:
                continue
            for point in range(_u(max(first, end - LOOK_BACK)), _u(end)):
                if spread[0, point] == s and spread[1, point] == t:
                    spread[2, point] += w
                    break
            else:
                spread[0, _u(end)], spread[1, _u(end)], spread[2, _u(end)] = s, t, w
                end += 1
        if end == first + 1:
            for field in range(FIELDS):
                lone[field, _u(alone)] = spread[field, _u(first)]
            lone_rows[_u(alone)] = starts[group]
            alone += 1
            end = first
        elif end > first:
            spread_rows[_u(groups)] = starts[group]
            groups += 1
            offsets[_u(groups)] = end
    return alone, groups


def longest_first(offsets: Ints) -> Ints:
    """An order of groups in which those that have an n-th point are the first few of a tile."""
    lengths = offsets[1:] - offsets[:-1]
    if lengths.max(initial=0) <= SLOTS:  # one pass takes them all
        return np.arange(lengths.size)
    return np.maximum(_RANKS - lengths, 0).astype(np.uint8).argsort(kind="stable")


@kernel
def add_spread(
    points: Floats,
    offsets: Ints,
    order: Ints,
    segments: Floats,
    state: Floats,
    table: Floats,
    sums: Floats,
    products: Floats,
    sizes: Floats,
) -> None:
    """Add Y and the upper triangle of Y Y^T for groups of several points, a tile at a time.

    `sizes` gets each one's largest |Y|, in the given order, and zeros up to a whole vector.
    """
    size = sums.size
    depth = size // len(segments)
    for first in range(0, order.size, TILE):
        members, done, longest = order[first : first + TILE], 0, 1
        while done < longest:
            count, longest = fill_slots(points, offsets, members, done, state)
            for index in range(len(segments)):
                rows = table[index * depth * STRIDE :]
                fill_series(state, count, segments[index], rows, depth, done)
            done += SLOTS
        add_row_totals(table, size, members.size, sums, sizes[first:])
        add_products(table, size, table, size, members.size, products, True)


@kernel_step
def fill_slots(
    points: Floats, offsets: Ints, members: Ints, done: int, state: Floats
) -> tuple[int, int]:
    """Put each group's next points in its column of the state.

    Returns the number of columns in use, and that of the points in the longest group.
    """
    clear(state, SLOTS * FIELDS * STRIDE)
    count = longest = 0
    for column in range(members.size):
        group = _u(members[_u(column)])
        first, end = offsets[group] + done, offsets[group + _u(1)]
        longest = max(longest, end - offsets[group])
        for slot in range(SLOTS):
            if first + slot < end:
                point, at = _u(first + slot), _u(slot * FIELDS * STRIDE + column)
                place = points[0, point], points[1, point], points[2, point]
                state[at], state[at + _u(STRIDE)], state[at + _u(2 * STRIDE)] = place
                count = column + 1
    return count, longest


@kernel
def add_sizes(sizes: Floats, count: int, norms: Floats, peaks: Floats) -> None:
    """Add groups to the norms. There are zeros after `count`, up to a whole vector."""
    add_norms(sizes, count, norms, peaks)


@kernel
def are_finite(x: Floats, weight: Floats) -> bool:
    """Whether every x is a number, and every weight a finite one."""
    bad = 0
    for row in range(_u(x.size)):
        bad += (x[row] != x[row]) | (weight[row] - weight[row] != 0)
    return bad == 0


def add_histogram(x: Floats, weight: Floats, starts: Ints, edges: Floats, sums: Floats) -> None:
    """Add each group's weight in each bin, and its square. No `starts` means lone rows."""
    _add_histogram(x, weight, starts, edges, sums, np.zeros(edges.size), np.empty(x.size, np.int64))


@kernel
def _add_histogram(
    x: Floats,
    weight: Floats,
    starts: Ints,
    edges: Floats,
    sums: Floats,
    pending: Floats,
    touched: Ints,
) -> None:
    count, low, high = edges.size - 1, edges[0], edges[-1]
    per_unit = count / (high - low)
    grouped = starts.size > 0
    for group in range(starts.size - 1 if grouped else x.size):
        first, last = (starts[group], starts[group + 1]) if grouped else (group, group + 1)
        hits = 0
        for row in range(first, last):
            value = x[row]
            if low <= value < high:
                index = min(int((value - low) * per_unit), count - 1)
                if not (edges[index] <= value < edges[index + 1]):
                    index = _search(edges, value)
                pending[index] += weight[row]
                touched[hits] = index
                hits += 1
        for hit in range(hits):
            index = touched[hit]
            sums[0, index] += pending[index]
            sums[1, index] += pending[index] * pending[index]
            pending[index] = 0.0


@kernel_step
def _search(edges: Floats, value: float) -> int:
    left, right = 0, edges.size - 1
    while right - left > 1:
        middle = (left + right) // 2
        left, right = (middle, right) if edges[middle] <= value else (left, middle)
    return left


@kernel
def group_totals(weight: Floats, starts: Ints) -> tuple[float, float]:
    """The sum of the groups' weights, and of their squares. No `starts` means lone rows."""
    total = squares = 0.0
    grouped = starts.size > 0
    for group in range(starts.size - 1 if grouped else weight.size):
        first, last = (starts[group], starts[group + 1]) if grouped else (group, group + 1)
        value = 0.0
        for row in range(_u(first), _u(last)):
            value += weight[row]
        total += value
        squares += value * value
    return total, squares


def transform_rows(matrix: Floats, rows: Floats) -> Floats:
    """`matrix @ rows`, skipping the matrix's zeros."""
    out = np.zeros((matrix.shape[0], rows.shape[1]))
    _add_transformed(matrix, rows, out)
    return out


@kernel
def _add_transformed(matrix: Floats, rows: Floats, out: Floats) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            factor = matrix[i, j]
            if factor != 0:
                for column in range(_u(rows.shape[1])):
                    out[i, column] += factor * rows[j, column]
