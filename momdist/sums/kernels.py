"""Compiled accumulation of one block of whole groups, in Chebyshev polynomials.

A group that falls on one point needs no matrix: since T_j T_k = (T_(j+k) + T_|j-k|) / 2, its
products follow from the sums of w^2 T_l. Only groups spread over several points pay for the
full matrix. Nothing here calls BLAS, so no thread count can change a result.
"""

from collections.abc import Sequence

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.jit import kernel, kernel_step, simd_step
from momdist.sums.vector_loops import (
    LANES,
    LONE_STRIDE,
    LONE_TILE,
    STEPS,
    STRIDE,
    TILE,
    add_norms,
    add_products,
    raise_to_largest,
    step_into,
    step_lone,
    step_onto,
    whole_steps,
)

SLOTS = 8  # points per group whose recurrence state is held at once
LOOK_BACK = 16  # points of a group that are searched for an equal x
_u = np.uint64


@kernel
def add_lone(
    x: Floats,
    mapped: Floats,
    weight: Floats,
    segment: tuple[float, float, float, float],
    state: Floats,
    sums: Floats,
    norms: Floats,
) -> None:
    """Add rows that are groups of their own. `segment` is (low, high, origin, stretch)."""
    low, high, origin, stretch = segment
    row, rows = _u(0), _u(x.size)
    while row < rows:
        count = _u(0)
        while row < rows and count < _u(LONE_TILE - LANES):
            # Rows out of range are overwritten by the next, which needs no branch.
            stop = min(rows, row + _u(LONE_TILE) - count)
            for at in range(row, stop):
                state[count] = mapped[at]
                state[count + _u(LONE_STRIDE)] = weight[at]
                count += _u((x[at] >= low) & (x[at] < high))
            row = stop
        padded = padded_count(int(count))
        for i in range(count, _u(padded)):
            state[i], state[i + _u(LONE_STRIDE)] = origin, 0.0
        for i in range(_u(padded)):
            t = (state[i] - origin) * stretch - 1
            state[i] = 2 * t
            state[i + _u(2 * LONE_STRIDE)] = state[i + _u(LONE_STRIDE)] * t
        add_norms(state, LONE_STRIDE, padded, norms)
        for k in range(0, sums.shape[1], STEPS):
            step_lone(state, padded, k, sums)


@kernel
def sort_groups(
    x: Floats, mapped: Floats, weight: Floats, starts: Ints, low: float, high: float
) -> tuple[Floats, int, Floats, Ints, Ints]:
    """Fuse each group's rows of equal x, and part one-point groups from spread ones.

    Returns the one-point groups (rows x, mapped x, weight) and their count, then the points of
    the other groups and where each group starts among them; last, the number in the block of
    each one-point group and of each other one, as two rows.
    """
    lone, spread = np.empty((3, x.size)), np.empty((3, x.size))
    offsets = np.zeros(starts.size, np.int64)
    numbers = np.empty((2, starts.size), np.int64)
    lone_count = groups = end = 0
    for group in range(starts.size - 1):
        first = end
        for row in range(_u(starts[group]), _u(starts[group + 1])):
            value = x[row]
            if not (low <= value < high) or weight[row] == 0:
                continue
            for point in range(_u(max(first, end - LOOK_BACK)), _u(end)):
                if spread[0, point] == value:
                    spread[2, point] += weight[row]
                    break
            else:
                at = _u(end)
                spread[0, at], spread[1, at], spread[2, at] = value, mapped[row], weight[row]
                end += 1
        if end == first + 1:
            for field in range(3):
                lone[field, _u(lone_count)] = spread[field, _u(first)]
            numbers[0, _u(lone_count)] = group
            lone_count += 1
            end = first
        elif end > first:
            numbers[1, _u(groups)] = group
            groups += 1
            offsets[groups] = end
    return lone, lone_count, spread, offsets[: groups + 1], numbers


@kernel
def add_spread(
    points: Floats,
    offsets: Ints,
    segments: Floats,
    state: Floats,
    table: Floats,
    sums: Floats,
    products: Floats,
    norms: Floats,
) -> int:
    """Add groups of several points, a tile at a time; the table holds their Y_k by column.

    Returns the one that is larger than any group so far, or else -1.
    """
    size = sums.size
    depth = size // len(segments)
    # Longest first: the groups that have an n-th point are then the first few of a tile.
    order = longest_first(offsets)
    largest, record_holder = np.empty(TILE), -1
    for first in range(0, order.size, TILE):
        members = order[first : first + TILE]
        padded = padded_count(members.size)
        table[: size * STRIDE] = 0.0
        for index in range(len(segments)):
            _fill_table(
                points, offsets, members, segments[index], state, table, index * depth, depth
            )
        largest[:] = 0.0
        for k in range(size):
            raise_to_largest(table, k, padded, largest)
            sums[k] += row_total(table, k, padded)
        record = norms[3]
        add_norms(largest, 0, padded, norms)
        if norms[3] > record:
            for column in range(members.size):
                if largest[column] > record:
                    record, record_holder = largest[column], members[column]
        for row in range(0, size, STEPS):
            for column in range(row, size, STEPS):
                add_products(table, row, table, column, padded, products, 0)
    return record_holder


@kernel_step
def longest_first(offsets: Ints) -> Ints:
    """A stable counting sort of groups by length; the very long ones share a rank."""
    ranks = 64
    places = np.zeros(ranks + 1, np.int64)
    for group in range(offsets.size - 1):
        places[max(ranks - (offsets[group + 1] - offsets[group]), 0) + 1] += 1
    for rank in range(ranks):
        places[rank + 1] += places[rank]
    order = np.empty(offsets.size - 1, np.int64)
    for group in range(offsets.size - 1):
        rank = max(ranks - (offsets[group + 1] - offsets[group]), 0)
        order[places[rank]] = group
        places[rank] += 1
    return order


@kernel_step
def _fill_table(
    points: Floats,
    offsets: Ints,
    members: Ints,
    segment: Floats,
    state: Floats,
    table: Floats,
    first_row: int,
    depth: int,
) -> None:
    low, high, origin, stretch = segment[0], segment[1], segment[2], segment[3]
    longest = 0
    for group in members:
        longest = max(longest, offsets[group + 1] - offsets[group])
    counts = np.zeros(SLOTS, np.int64)
    for base in range(0, longest, SLOTS):
        slots = min(SLOTS, longest - base)
        state[: slots * 3 * STRIDE] = 0.0
        counts[:] = 0
        for column in range(members.size):
            first = offsets[_u(members[column])] + base
            for slot in range(min(slots, offsets[_u(members[column] + 1)] - first)):
                point, at = _u(first + slot), _u(slot * 3 * STRIDE + column)
                if low <= points[0, point] < high:
                    t = (points[1, point] - origin) * stretch - 1
                    state[at] = 2 * t
                    state[at + _u(STRIDE)] = points[2, point]
                    state[at + _u(2 * STRIDE)] = points[2, point] * t
                    counts[slot] = column + 1
        for k in range(first_row, first_row + depth, STEPS):
            for slot in range(slots):
                step_into(state, slot * 3 * STRIDE, padded_count(counts[slot]), table, k)


def tiled(columns: Sequence[Floats]) -> Floats | None:
    """Weight variations as a table for each tile of rows, or None without any."""
    if not columns:
        return None
    tiles = np.empty((-(-columns[0].size // TILE), whole_steps(len(columns)) * STRIDE))
    tiles[:, len(columns) * STRIDE :] = 0.0
    for index, column in enumerate(columns):
        _place(column, index, tiles)
    return tiles


@kernel
def _place(column: Floats, index: int, tiles: Floats) -> None:
    for tile in range(len(tiles)):
        for i in range(_u(min(TILE, column.size - tile * TILE))):
            tiles[tile, _u(index * STRIDE) + i] = column[_u(tile * TILE) + i]


@kernel
def add_variations(
    x: Floats,
    mapped: Floats,
    tiles: Floats,
    segment: tuple[float, float, float, float],
    state: Floats,
    table: Floats,
    sums: Floats,
) -> None:
    """Add sum w T_k for each variation. No square is taken, so groups do not matter."""
    low, high, origin, stretch = segment
    for tile in range(len(tiles)):
        count, weights = min(TILE, x.size - tile * TILE), tiles[tile]
        for i in range(_u(count)):
            at = _u(tile * TILE) + i
            inside = (x[at] >= low) & (x[at] < high)
            t = (mapped[at] - origin) * stretch - 1 if inside else 0.0
            state[i], state[i + _u(STRIDE)] = 2 * t, 1.0 if inside else 0.0
            state[i + _u(2 * STRIDE)] = t
        for k in range(0, sums.shape[1], STEPS):
            step_onto(state, count, table)
            for variation in range(0, len(sums), STEPS):
                add_products(weights, variation, table, 0, count, sums, k)


@kernel
def add_histogram(x: Floats, weight: Floats, starts: Ints, edges: Floats, sums: Floats) -> None:
    """Add each group's weight in each bin, and its square. No `starts` means lone rows."""
    count, low, high = edges.size - 1, edges[0], edges[-1]
    per_unit = count / (high - low)
    pending, touched = np.zeros(count), np.empty(x.size, np.int64)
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
            sums[1, index] += pending[index] ** 2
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


@kernel
def transform_rows(matrix: Floats, rows: Floats) -> Floats:
    """`matrix @ rows`, skipping the matrix's zeros."""
    out = np.zeros((matrix.shape[0], rows.shape[1]))
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            factor = matrix[i, j]
            if factor != 0:
                for column in range(_u(rows.shape[1])):
                    out[i, column] += factor * rows[j, column]
    return out


@simd_step
def row_total(table: Floats, k: int, count: int) -> float:
    total = 0.0
    for i in range(_u(count)):
        total += table[_u(k * STRIDE) + i]
    return total


@kernel_step
def padded_count(count: int) -> int:
    return (np.int64(count) + LANES - 1) // LANES * LANES  # type: ignore[return-value]
