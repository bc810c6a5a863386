"""Compiled accumulation over two axes, and of the products of two observables' moments.

A point is a column (s, t, weight), with s and t on [-1, 1] over each axis's whole range. An axis
is the ends of its segments there, and the number of Chebyshev polynomials on each. As in one
dimension, a group on one point needs only the sums of w^2 T_a(s) T_b(t), and no BLAS is called.
"""

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.jit import kernel, kernel_step, simd_step
from momdist.sums.kernels import LOOK_BACK, longest_first, padded_count, row_total
from momdist.sums.vector_loops import STEPS, STRIDE, TILE, add_norms, add_products, raise_to_largest

_u = np.uint64
Axis = tuple[Floats, int]


@kernel
def sort_points(points: Floats, starts: Ints) -> tuple[Floats, Ints, Floats, Ints, Ints]:
    """Fuse each group's equal points, and part one-point groups from spread ones.

    Returns the one-point groups and the first row of each; then the other groups' points, where
    each group starts among them, and its first row. No `starts` means lone rows.
    """
    rows, grouped = points.shape[1], starts.size > 0
    lone, spread = np.empty((3, rows)), np.empty((3, rows))
    lone_rows, spread_rows = np.empty(rows, np.int64), np.empty(rows, np.int64)
    offsets = np.zeros(rows + 1, np.int64)
    count = groups = end = 0
    for group in range(starts.size - 1 if grouped else rows):
        begin, stop = (starts[group], starts[group + 1]) if grouped else (group, group + 1)
        first = end
        for row in range(begin, stop):
            s, t, weight = points[0, row], points[1, row], points[2, row]
            if weight == 0:
                continue
            for point in range(max(first, end - LOOK_BACK), end):
                if spread[0, point] == s and spread[1, point] == t:
                    spread[2, point] += weight
                    break
            else:
                spread[0, end], spread[1, end], spread[2, end] = s, t, weight
                end += 1
        if end == first + 1:
            for field in range(3):
                lone[field, count] = spread[field, first]
            lone_rows[count] = begin
            count += 1
            end = first
        elif end > first:
            spread_rows[groups] = begin
            groups += 1
            offsets[groups] = end
    return lone, lone_rows[:count], spread, offsets[: groups + 1], spread_rows


@kernel
def add_outer(
    points: Floats, weight: Floats, x: Axis, y: Axis, left: Floats, right: Floats, sums: Floats
) -> None:
    """Add the sums of weight T_a(s) T_b(t), for each row of weights. Depths are whole `STEPS`."""
    tile, ones = np.zeros((3, TILE)), np.ones(TILE)
    for first in range(0, weight.shape[1], TILE):
        count = min(TILE, weight.shape[1] - first)
        padded = padded_count(count)
        for i in range(count):
            tile[0, i], tile[1, i] = points[0, first + i], points[1, first + i]
        _fill_axis(tile[1], ones, padded, y, right)
        for index in range(len(weight)):
            for i in range(padded):
                tile[2, i] = weight[index, first + i] if i < count else 0.0
            _fill_axis(tile[0], tile[2], padded, x, left)
            for row in range(0, sums.shape[1], STEPS):
                for column in range(0, sums.shape[2], STEPS):
                    add_products(left, row, right, column, padded, sums[index], 0)


@kernel
def add_groups(
    points: Floats,
    offsets: Ints,
    x: Axis,
    y: Axis,
    left: Floats,
    right: Floats,
    table: Floats,
    sums: Floats,
    products: Floats,
) -> Floats:
    """Add Y and the upper triangle of Y Y^T for each group, and return each one's largest |Y|."""
    order, sizes, largest = longest_first(offsets), np.empty(offsets.size - 1), np.empty(TILE)
    for first in range(0, order.size, TILE):
        members = order[first : first + TILE]
        padded = padded_count(members.size)
        _fill_groups(points, offsets, members, x, y, left, right, table)
        largest[:] = 0.0
        for k in range(sums.size):
            raise_to_largest(table, k, padded, largest)
            sums[k] += row_total(table, k, padded)
        for column in range(members.size):
            sizes[members[column]] = largest[column]
        for row in range(0, sums.size, STEPS):
            for column in range(row, sums.size, STEPS):
                add_products(table, row, table, column, padded, products, 0)
    return sizes


@kernel
def add_crossed(
    points: tuple[Floats, Floats],
    offsets: Ints,
    x: tuple[Axis, Axis],
    y: tuple[Axis, Axis],
    left: Floats,
    right: Floats,
    tables: tuple[Floats, Floats],
    sums: tuple[Floats, Floats],
    products: Floats,
) -> None:
    """For two observables of the same rows, add each one's Y and the products of the two."""
    order = longest_first(offsets)
    for first in range(0, order.size, TILE):
        members = order[first : first + TILE]
        padded = padded_count(members.size)
        for side in range(2):
            table, own = tables[side], sums[side]
            _fill_groups(points[side], offsets, members, x[side], y[side], left, right, table)
            for k in range(own.size):
                own[k] += row_total(table, k, padded)
        for row in range(0, products.shape[0], STEPS):
            for column in range(0, products.shape[1], STEPS):
                add_products(tables[0], row, tables[1], column, padded, products, 0)


@kernel
def add_census(points: Floats, offsets: Ints, sizes: Floats, census: Floats, norms: Floats) -> None:
    """Count each group once in each cell that it touches, and share its size among those.

    No `offsets` means a point for each group.
    """
    side, grouped = census.shape[1], offsets.size > 0
    last, touched = np.full(side * side, -1), np.empty(side * side, np.int64)
    for group in range(sizes.size):
        begin, stop = (offsets[group], offsets[group + 1]) if grouped else (group, group + 1)
        hits = 0
        for point in range(begin, stop):
            row = min(int((points[0, point] + 1) * (side / 2)), side - 1)
            cell = row * side + min(int((points[1, point] + 1) * (side / 2)), side - 1)
            if points[2, point] != 0 and last[cell] != group:
                last[cell], touched[hits] = group, cell
                hits += 1
        for hit in range(hits):
            row, column = divmod(touched[hit], side)
            census[0, row, column] += 1
            census[1, row, column] += sizes[group] / hits
    add_norms(sizes, 0, sizes.size, norms)


@kernel_step
def _fill_groups(
    points: Floats,
    offsets: Ints,
    members: Ints,
    x: Axis,
    y: Axis,
    left: Floats,
    right: Floats,
    table: Floats,
) -> None:
    """A column of the table for each group: its Y, by flat index."""
    rows, columns = (x[0].size - 1) * x[1], (y[0].size - 1) * y[1]
    table[: rows * columns * STRIDE] = 0.0
    tile, ones, slot = np.zeros((3, TILE)), np.ones(TILE), 0
    while True:
        count = 0
        for column in range(members.size):
            point = offsets[members[column]] + slot
            tile[2, column] = 0.0
            if point < offsets[members[column] + 1]:
                for field in range(3):
                    tile[field, column] = points[field, point]
                count = column + 1
        if not count:
            return
        padded = padded_count(count)
        _fill_axis(tile[0], tile[2], padded, x, left)
        _fill_axis(tile[1], ones, padded, y, right)
        for i in range(rows):
            for j in range(columns):
                _add_product(left, i, right, j, padded, table, i * columns + j)
        slot += 1


@kernel_step
def _fill_axis(t: Floats, weight: Floats, count: int, axis: Axis, table: Floats) -> None:
    """Row `segment * depth + k` becomes weight T_k(u) for the points in that segment."""
    ends, depth = axis
    twice = np.empty(TILE)
    for segment in range(ends.size - 1):
        low, stretch = ends[segment], 2 / (ends[segment + 1] - ends[segment])
        high = ends[segment + 1] if segment < ends.size - 2 else 2.0
        start = segment * depth
        for i in range(_u(count)):
            inside = (t[i] >= low) & (t[i] < high)
            twice[i] = 2 * ((t[i] - low) * stretch - 1) if inside else 0.0
            table[_u(start * STRIDE) + i] = weight[i] if inside else 0.0
        for i in range(_u(count if depth > 1 else 0)):
            table[_u((start + 1) * STRIDE) + i] = table[_u(start * STRIDE) + i] * twice[i] / 2
        for k in range(start + 2, start + depth):
            _recur(twice, count, table, k)


@simd_step
def _recur(twice: Floats, count: int, table: Floats, k: int) -> None:
    for i in range(_u(count)):
        at = _u((k - 2) * STRIDE) + i
        table[at + _u(2 * STRIDE)] = twice[i] * table[at + _u(STRIDE)] - table[at]


@simd_step
def _add_product(
    left: Floats, i: int, right: Floats, j: int, count: int, table: Floats, k: int
) -> None:
    for n in range(_u(count)):
        table[_u(k * STRIDE) + n] += left[_u(i * STRIDE) + n] * right[_u(j * STRIDE) + n]
