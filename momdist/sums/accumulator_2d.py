"""Running sums over two axes, and over two observables at once."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.sums.basis import Basis
from momdist.sums.basis_2d import CENSUS, Basis2D, axes_of
from momdist.sums.blocks import read_only
from momdist.sums.compiled import kernels, kernels_2d
from momdist.sums.compiled.kernels_2d import Axis, Scratch
from momdist.sums.compiled.simd import WIDTH
from momdist.sums.compiled.vector_loops import FIELDS, SLOTS, STRIDE, whole_steps
from momdist.sums.finishing import aligned, legendre_from_chebyshev, refuse_unsquarable, upper
from momdist.sums.norms import Norms
from momdist.sums.sums import Fields

_NO_OFFSETS = np.zeros(0, np.int64)
_NO_AXIS: Axis = (np.array([-1.0, 1.0]), 1)


class Accumulator2D:
    """The running float64 sums of one pair of values in one shard."""

    def __init__(self, basis: Basis2D, variations: int = 0) -> None:
        self._basis, size = basis, whole_steps(basis.size)
        self._exact = _axes(basis)
        self._single = [(ends, whole_steps(depth)) for ends, depth in self._exact]
        self._double = [(ends, whole_steps(2 * depth - 1)) for ends, depth in self._exact]
        self._lone, self._varied = _zeros(1, self._single), _zeros(variations, self._single)
        self._squares = _zeros(1, self._double)
        self._first, self._products = np.zeros(size), np.zeros((size, size))
        self._norms, self._census = Norms(), np.zeros((2, CENSUS, CENSUS))
        self._histogram = np.zeros((2, basis.bin_count))
        self._scratch = _scratch(*self._squares.shape[1:])
        self._table = aligned(STRIDE * size)

    def add(
        self, values: Sequence[Floats], weight: Floats, starts: Ints, variations: Sequence[Floats]
    ) -> int | None:
        """Add one `Block`. Returns the first row of the largest group so far, if it has that."""
        points, inside = _points(self._basis, values, weight)
        if self._basis.bin_count:
            self._add_histogram(values, weight, starts)
        if variations:
            self._add_outer(points, np.array(variations) * inside, self._single, self._varied)
        bounds = starts if starts.size else np.arange(weight.size + 1)
        s, t, own = read_only(points)
        groups = kernels.SortedGroups(s, t, own, bounds, -np.inf, np.inf)
        found = self._add_lone(groups), self._add_spread(groups)
        return found[0] if found[1] is None else found[1]

    def _add_lone(self, groups: kernels.SortedGroups) -> int | None:
        own = groups.lone[2:, : groups.lone_rows.size]
        if not own.size:
            return None
        self._add_outer(groups.lone, own, self._single, self._lone)
        with np.errstate(over="ignore"):
            self._add_outer(groups.lone, own * own, self._double, self._squares)
        return self._count(groups.lone, _NO_OFFSETS, np.abs(own[0]), groups.lone_rows)

    def _add_spread(self, groups: kernels.SortedGroups) -> int | None:
        order = kernels.longest_first(groups.offsets)
        if not order.size:
            return None
        (x, y), in_order, sizes = self._exact, np.empty(order.size + WIDTH), np.empty(order.size)
        sums = self._table, self._first, self._products, in_order
        kernels_2d.add_groups(groups.spread, groups.offsets, order, x, y, self._scratch, *sums)
        sizes[order] = in_order[: order.size]
        return self._count(groups.spread, groups.offsets, sizes, groups.spread_rows)

    def _count(self, points: Floats, offsets: Ints, sizes: Floats, rows: Ints) -> int | None:
        """Add groups to the census and the norms; returns the row of a new largest one."""
        last, touched = np.full((2, CENSUS**2), -1)
        kernels_2d.add_census(points, offsets, sizes, self._census, last, touched)
        padded = np.concatenate([sizes, np.zeros(WIDTH)])
        kernels.add_sizes(padded, sizes.size, self._norms.sums, self._norms.peaks)
        return int(rows[sizes.argmax()]) if self._norms.has_new_record() else None

    def finish(self, scale: float = 1.0) -> tuple[Floats, float]:
        """The flat vector of sums and the largest group, with all weights times `scale`."""
        basis, size = self._basis, self._basis.size
        fields, change = Fields.of(basis, len(self._varied)), _change(basis)
        vector = np.empty(fields.width)
        with np.errstate(over="ignore", invalid="ignore"):
            firsts = self._unpadded(np.concatenate([self._lone, self._varied]))
            firsts[0] += self._first[:size]
            means = kernels.transform_rows(change, firsts.T.copy()) * scale
            spread = self._products[:size, :size]
            both = np.where(upper(size), spread, spread.T) + self._lone_products()
            products = kernels.transform_rows(change, kernels.transform_rows(change, both).T.copy())
            vector[fields.norms] = self._norms.scaled(scale)
            vector[fields.first] = means[:, 0]
            vector[fields.products] = products[upper(size)] * scale * scale
            vector[fields.bins] = self._histogram[0] * scale
            vector[fields.bin_squares] = self._histogram[1] * scale * scale
            vector[fields.census] = np.ravel([self._census[0], self._census[1] * abs(scale)])
            vector[fields.variations] = means[:, 1:].T.ravel()
        return vector, refuse_unsquarable(vector, self._norms.largest, scale)

    def _add_outer(self, points: Floats, weights: Floats, axes: list[Axis], sums: Floats) -> None:
        kernels_2d.add_outer(points, read_only(weights), axes[0], axes[1], self._scratch, sums)

    def _add_histogram(self, values: Sequence[Floats], weight: Floats, starts: Ints) -> None:
        x, y = self._basis.axes
        row, column = (
            np.searchsorted(axis.bins, value, side="right") - 1
            for axis, value in zip((x, y), values, strict=True)
        )
        # A row out of range puts the flat index out of range by itself.
        flat = np.where((column >= 0) & (column < y.bin_count), row * y.bin_count + column, -1.0)
        edges = np.arange(self._basis.bin_count + 1.0)
        kernels.add_histogram(read_only(flat), weight, starts, edges, self._histogram)

    def _unpadded(self, sums: Floats) -> Floats:
        x, y = self._basis.axes
        split = sums.reshape(len(sums), x.segments, -1, y.segments, self._single[1][1])
        return split[:, :, : x.moments, :, : y.moments].reshape(len(sums), -1)

    def _lone_products(self) -> Floats:
        """By T_j T_k = (T_(j+k) + T_|j-k|) / 2 on each axis."""
        sums = self._squares[0]
        for axis, (_, depth) in zip(self._basis.axes, self._double, strict=True):
            segment, k = np.divmod(np.arange(axis.size), axis.moments)
            start, same = (segment * depth)[:, None], segment[:, None] == segment
            pairs = sums[start + k[:, None] + k] + sums[start + abs(k[:, None] - k)]
            sums = (pairs * (same / 2)[..., None]).reshape(axis.size**2, -1).T
        x, y = (axis.size for axis in self._basis.axes)
        return np.asarray(sums).reshape(x, x, y, y).transpose(0, 2, 1, 3).reshape(x * y, x * y)


class JointAccumulator:
    """The running sums of two observables' moments, and of their products, in one shard."""

    def __init__(self, one: Basis | Basis2D, other: Basis | Basis2D) -> None:
        self._bases = one, other
        rows, columns = whole_steps(one.size), whole_steps(other.size)
        self._sums, self._products = (np.zeros(rows), np.zeros(columns)), np.zeros((rows, columns))
        self._tables = aligned(STRIDE * rows), aligned(STRIDE * columns)
        longest = max(axis.size for basis in self._bases for axis in axes_of(basis))
        self._scratch = _scratch(longest, longest)

    def add(
        self, values: Sequence[Sequence[Floats]], weights: Sequence[Floats], starts: Ints
    ) -> None:
        """Add one `Block`: the values and the weight of each of the two."""
        one, other = (_points(*each)[0] for each in zip(self._bases, values, weights, strict=True))
        offsets = starts if starts.size else np.arange(weights[0].size + 1)
        (x, y), (other_x, other_y) = map(_axes, self._bases)
        order, xs, ys = kernels.longest_first(offsets), (x, other_x), (y, other_y)
        sums = self._tables, self._sums, self._products
        kernels_2d.add_crossed((one, other), offsets, order, xs, ys, self._scratch, *sums)

    def finish(self, scale: float = 1.0) -> Floats:
        """Sum Y of the one, that of the other, then the sums of their products, row by row."""
        one, other = map(_change, self._bases)
        with np.errstate(over="ignore", invalid="ignore"):
            firsts = [
                kernels.transform_rows(change, sums[:, None].copy()).ravel() * scale
                for change, sums in zip((one, other), self._sums, strict=True)
            ]
            half = kernels.transform_rows(other, self._products.T.copy())
            products = kernels.transform_rows(one, half.T.copy()) * scale * scale
        return np.concatenate([*firsts, products.ravel()])


def _axes(basis: Basis | Basis2D) -> list[Axis]:
    return [*((axis.mapped_boundaries, axis.moments) for axis in axes_of(basis)), _NO_AXIS][:2]


def _scratch(rows: int, columns: int) -> Scratch:
    return aligned(SLOTS * FIELDS * STRIDE), aligned(STRIDE * rows), aligned(STRIDE * columns)


def _zeros(count: int, axes: Sequence[Axis]) -> Floats:
    return np.zeros((count, *((ends.size - 1) * depth for ends, depth in axes)))


def _points(
    basis: Basis | Basis2D, values: Sequence[Floats], weight: Floats
) -> tuple[Floats, Floats]:
    """The kernels' points, with no weight out of range; and one for the rows in range."""
    points, inside = np.zeros((3, weight.size)), np.ones(weight.size)
    for row, axis, value in zip(points, axes_of(basis), values, strict=False):
        inside *= (value >= axis.low) & (value < axis.high)
        np.clip(axis.transform.forward(np.clip(value, axis.low, axis.high)), -1, 1, out=row)
    np.multiply(weight, inside, out=points[2])
    return points, inside


@functools.lru_cache(maxsize=8)
def _change(basis: Basis | Basis2D) -> Floats:
    """From the kernels' Chebyshev polynomials to the stored ones."""
    change = np.ones((1, 1))
    for axis in axes_of(basis):
        block = legendre_from_chebyshev(axis.moments, 1)[:, : axis.moments]
        change = np.kron(change, np.kron(np.eye(axis.segments), block)).astype(np.float64)
    return change
