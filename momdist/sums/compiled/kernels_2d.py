"""Compiled accumulation over two axes, and of the products of two observables' moments.

A point is a column (s, t, weight), with s and t on [-1, 1] over each axis's whole range. An axis
is the ends of its segments there, and the number of Chebyshev polynomials on each. As in one
dimension, a group on one point needs only the sums of w^2 T_a(s) T_b(t), and no BLAS is called.
"""

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.jit import kernel, kernel_step
from momdist.sums.compiled.kernels import fill_slots
from momdist.sums.compiled.vector_loops import (
    FIELDS,
    SLOTS,
    STRIDE,
    TILE,
    add_products,
    add_row_totals,
    clear,
    fill_axis,
    fill_surface,
)

_u = np.uint64
Axis = tuple[Floats, int]
Scratch = tuple[Floats, Floats, Floats]
"""The state of a tile's points, and a table for each axis."""


@kernel
def add_outer(
    points: Floats, weight: Floats, x: Axis, y: Axis, scratch: Scratch, sums: Floats
) -> None:
    """Add the sums of weight T_a(s) T_b(t), for each row of weights. Depths are whole `STEPS`."""
    state, left, right = scratch
    for first in range(0, weight.shape[1], TILE):
        count = min(TILE, weight.shape[1] - first)
        clear(state, FIELDS * STRIDE)
        for i in range(_u(count)):
            state[i], state[i + _u(STRIDE)] = points[0, _u(first) + i], points[1, _u(first) + i]
        fill_axis(state, 1, False, count, y[0], y[0].size - 1, y[1], right)
        for index in range(len(weight)):
            for i in range(_u(count)):
                state[i + _u(2 * STRIDE)] = weight[index, _u(first) + i]
            fill_axis(state, 0, True, count, x[0], x[0].size - 1, x[1], left)
            add_products(left, sums.shape[1], right, sums.shape[2], count, sums[index], False)


@kernel
def add_groups(
    points: Floats,
    offsets: Ints,
    order: Ints,
    x: Axis,
    y: Axis,
    scratch: Scratch,
    table: Floats,
    sums: Floats,
    products: Floats,
    sizes: Floats,
) -> None:
    """As `kernels.add_spread`."""
    for first in range(0, order.size, TILE):
        members = order[first : first + TILE]
        _fill_groups(points, offsets, members, x, y, scratch, table)
        add_row_totals(table, sums.size, members.size, sums, sizes[first:])
        add_products(table, sums.size, table, sums.size, members.size, products, True)


@kernel
def add_crossed(
    points: tuple[Floats, Floats],
    offsets: Ints,
    order: Ints,
    x: tuple[Axis, Axis],
    y: tuple[Axis, Axis],
    scratch: Scratch,
    tables: tuple[Floats, Floats],
    sums: tuple[Floats, Floats],
    products: Floats,
) -> None:
    """For two observables of the same rows, add each one's Y and the products of the two."""
    rows, columns = products.shape
    for first in range(0, order.size, TILE):
        members = order[first : first + TILE]
        for side in range(2):
            table, own = tables[side], sums[side]
            _fill_groups(points[side], offsets, members, x[side], y[side], scratch, table)
            add_row_totals(table, own.size, members.size, own, scratch[0])
        add_products(tables[0], rows, tables[1], columns, members.size, products, False)


@kernel
def add_census(
    points: Floats, offsets: Ints, sizes: Floats, census: Floats, last: Ints, touched: Ints
) -> None:
    """Count each group once in each cell that it touches, and share its size among those.

    No `offsets` means a point for each group. `last` starts as -1 for each cell.
    """
    side, grouped = census.shape[1], offsets.size > 0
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


@kernel_step
def _fill_groups(
    points: Floats, offsets: Ints, members: Ints, x: Axis, y: Axis, scratch: Scratch, table: Floats
) -> None:
    """A column of the table for each group: its Y, by flat index."""
    state, left, right = scratch
    across, down, done, longest = x[0].size - 1, y[0].size - 1, 0, 1
    while done < longest:
        count, longest = fill_slots(points, offsets, members, done, state)
        fill_surface(state, count, x[0], across, x[1], y[0], down, y[1], left, right, table, done)
        done += SLOTS
