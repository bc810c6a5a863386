"""From rows to one shard's sums."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from momdist.arrays import Floats, Ints
from momdist.errors import DataError, UsageError
from momdist.sums.accumulator_2d import Accumulator2D
from momdist.sums.basis import Basis
from momdist.sums.basis_2d import AnyBasis, Basis2D, span_text
from momdist.sums.blocks import Blocker, read_only
from momdist.sums.compiled import kernels
from momdist.sums.compiled.panels import PanelSums
from momdist.sums.compiled.simd import WIDTH
from momdist.sums.compiled.vector_loops import FIELDS, LONE_STRIDE, SLOTS, STRIDE, whole_steps
from momdist.sums.exact import ExactSum
from momdist.sums.finishing import aligned, legendre_from_chebyshev, refuse_unsquarable, upper
from momdist.sums.norms import Norms
from momdist.sums.origin import Origin
from momdist.sums.sums import Fields, Sums


class Accumulator:
    """The running float64 sums of one observable in one shard."""

    def __init__(self, basis: Basis, variations: int = 0) -> None:
        self._basis, self._variation_count = basis, variations
        depth = whole_steps(basis.moments)
        size = depth * basis.segments
        # The kernels apply a linear map themselves; any other is applied before them.
        ends = basis.boundaries if basis.map == "linear" else basis.mapped_boundaries
        self._segments = np.column_stack(
            [basis.boundaries[:-1], basis.boundaries[1:], ends[:-1], 2 / np.diff(ends)]
        )
        self._edges = np.array(basis.bins)
        self._norms = Norms()
        self._lone = np.zeros((basis.segments, 3, depth))
        self._lone_by_segment = list(zip(self._segments, self._lone, strict=True))
        self._first, self._products = np.zeros(size), np.zeros((size, size))
        self._histogram = np.zeros((2, basis.bin_count))
        self._variations = PanelSums(self._segments, basis.moments, variations)
        self._state = aligned(max(3 * LONE_STRIDE, SLOTS * FIELDS * STRIDE))
        self._table = aligned(STRIDE * size)

    def add(
        self, x: Floats, weight: Floats, starts: Ints, variations: Sequence[Floats]
    ) -> int | None:
        """Add one `Block`. An infinite x is out of range.

        Returns the first row of the largest group so far, if this block has it.
        """
        basis, mapped = self._basis, x
        if basis.map != "linear":
            mapped = read_only(basis.transform.forward(np.clip(x, basis.low, basis.high)))
        largest = self._add_nominal(x, mapped, weight, starts)
        if basis.bins:
            kernels.add_histogram(x, weight, starts, self._edges, self._histogram)
        if variations:
            self._variations.add(x, mapped, [*variations])
        return largest

    def _add_nominal(self, x: Floats, mapped: Floats, weight: Floats, starts: Ints) -> int | None:
        basis, norms, largest = self._basis, self._norms, None
        if starts.size:
            groups = kernels.SortedGroups(x, mapped, weight, starts, basis.low, basis.high)
            largest = self._add_spread(groups) if groups.spread_rows.size else None
            x, mapped, weight = read_only(groups.lone)[:, : groups.lone_rows.size]
        for segment, sums in self._lone_by_segment:
            kernels.add_lone(x, mapped, weight, segment, self._state, sums, norms.sums, norms.peaks)
        if norms.has_new_record():
            is_largest = (np.abs(weight) == norms.largest) & (x >= basis.low) & (x < basis.high)
            row = int(is_largest.argmax())
            largest = int(groups.lone_rows[row]) if starts.size else row
        return largest

    def _add_spread(self, groups: kernels.SortedGroups) -> int | None:
        order = kernels.longest_first(groups.offsets)
        sizes = np.empty(order.size + WIDTH)
        kernels.add_spread(
            groups.spread,
            groups.offsets,
            order,
            self._segments,
            self._state,
            self._table,
            self._first,
            self._products,
            sizes,
        )
        kernels.add_sizes(sizes, order.size, self._norms.sums, self._norms.peaks)
        if not self._norms.has_new_record():
            return None
        return int(groups.spread_rows[order[sizes[: order.size].argmax()]])

    @property
    def variations_are_finite(self) -> bool:
        return self._variations.are_finite

    def finish(self, scale: float = 1.0) -> tuple[Floats, float]:
        """The flat vector of sums and the largest group, with all weights times `scale`."""
        basis = self._basis
        fields = Fields.of(basis, self._variation_count)
        change = legendre_from_chebyshev(basis.moments, basis.segments)
        vector = np.empty(fields.width)
        with np.errstate(over="ignore", invalid="ignore"):
            first = self._first + self._lone[:, 0].ravel()
            means = kernels.transform_rows(change, first[:, None].copy()) * scale
            half = kernels.transform_rows(change, self._all_products())
            products = kernels.transform_rows(change, half.T.copy())
            vector[fields.norms] = self._norms.scaled(scale)
            vector[fields.first] = means[:, 0]
            vector[fields.products] = products[upper(basis.size)] * scale * scale
            vector[fields.bins] = self._histogram[0] * scale
            vector[fields.bin_squares] = self._histogram[1] * scale * scale
            if self._variation_count:
                vector[fields.variations] = self._variations.moments().ravel() * scale
        return vector, refuse_unsquarable(vector, self._norms.largest, scale)

    def _all_products(self) -> Floats:
        """Sum Y_j Y_k in Chebyshev polynomials, over spread and one-point groups."""
        products = np.where(upper(len(self._products)), self._products, self._products.T)
        depth = self._lone.shape[2]
        k = np.arange(depth)
        for index, (_, squares, neighbours) in enumerate(self._lone):
            # Half of sum w^2 T_l, from T_2k = 2 T_k^2 - 1 and T_(2k+1) = 2 T_k T_(k+1) - T_1.
            halves = np.column_stack([squares - squares[0] / 2, neighbours - neighbours[0] / 2])
            own = slice(index * depth, (index + 1) * depth)
            products[own, own] += (
                halves.ravel()[k[:, None] + k] + halves.ravel()[abs(k[:, None] - k)]
            )
        return products


def accumulate(
    basis: AnyBasis,
    x: ArrayLike,
    weight: ArrayLike | None = None,
    group: ArrayLike | None = None,
    trials: int | None = None,
    variations: Mapping[str, ArrayLike] | None = None,
) -> Sums[AnyBasis]:
    """Sum the moments of rows at `x`; for a `Basis2D`, at a pair of arrays `(x, y)`.

    Consecutive rows with one value of `group` are an event and its counter-events. `trials`
    counts every trial, also those that left no row; it defaults to the number of groups.
    `variations` are alternative weights by name, and all of them enter the envelope.
    """
    return _accumulate(basis, _values(basis, x), weight, group, trials, variations)


def _accumulate(
    basis: Any,
    values: Sequence[Floats],
    weight: ArrayLike | None,
    group: ArrayLike | None,
    trials: int | None,
    variations: Mapping[str, ArrayLike] | None,
) -> Sums[Any]:
    axes, size = len(values), values[0].size
    varied = dict(sorted((variations or {}).items()))
    names = [*"xy"[:axes], "weight", *(f"variation {name!r}" for name in varied)]
    weights = [1.0 if weight is None else weight, *varied.values()]
    columns = [*values, *(_column(n, w, size) for n, w in zip(names[axes:], weights, strict=True))]
    accumulator, blocker = accumulator_for(basis, len(varied)), Blocker()
    rows = groups = 0
    for blocks in (blocker.push(columns, _group_ids(group, size)), blocker.finish()):
        for block in blocks:
            own, others = block.columns[: axes + 1], block.columns[axes + 1 :]
            if isinstance(accumulator, Accumulator):
                # Checked afterwards, when the rows are in the cache.
                accumulator.add(own[0], own[1], block.starts, others)
                if not kernels.are_finite(*own):
                    _refuse_non_numbers(names, block.columns, rows)
            else:
                _refuse_non_numbers(names, block.columns, rows)
                accumulator.add(own[:2], own[2], block.starts, others)
            rows, groups = rows + own[0].size, groups + block.groups
    if isinstance(accumulator, Accumulator) and not accumulator.variations_are_finite:
        _refuse_non_numbers(names, columns, 0)  # otherwise spared a pass over each
    vector, largest = accumulator.finish()
    count = _trial_count(trials, groups)
    origin = Origin.of_rows(values, columns[axes], count, f"sums on {span_text(basis)}")
    exact, kept = ExactSum.of(vector[None]), tuple(varied)
    return Sums(basis, count, exact, largest, kept, kept, origin)


def accumulator_for(basis: Basis | Basis2D, variations: int) -> Accumulator | Accumulator2D:
    if isinstance(basis, Basis2D):
        return Accumulator2D(basis, variations)
    return Accumulator(basis, variations)


def _values(basis: object, values: Any) -> list[Floats]:
    if isinstance(basis, Basis):
        return [_column("x", values, None)]
    if not isinstance(basis, Basis2D):
        raise UsageError(f"expected a Basis or a Basis2D, not {basis!r:.60}")
    if not hasattr(values, "__len__") or np.isscalar(values) or len(values) != 2:
        raise UsageError("a Basis2D needs a pair of arrays, as in accumulate(basis, (x, y))")
    x, y = values
    first = _column("x", x, None)
    return [first, _column("y", y, first.size)]


def _column(name: str, values: ArrayLike, rows: int | None) -> Floats:
    if np.ma.is_masked(values) or np.iscomplexobj(values):
        raise UsageError(f"{name} must hold plain real numbers, not masked or complex ones")
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must hold numbers: {error}") from None
    if array.ndim == 0:
        return np.broadcast_to(array, 1 if rows is None else rows)
    _check_shape(name, array, array.size if rows is None else rows)
    return array


def _group_ids(group: ArrayLike | None, rows: int) -> NDArray[Any] | None:
    if group is None:
        return None
    ids = np.asarray(group)
    _check_shape("group", ids, rows)
    if ids.dtype.kind == "f" and np.isnan(ids).any():
        raise DataError(f"group is nan at index {np.isnan(ids).argmax()}")
    return ids


def _check_shape(name: str, array: NDArray[Any], rows: int) -> None:
    if array.shape != (rows,):
        raise UsageError(f"{name} must have one value for each of {rows} rows, not {array.shape}")


def _refuse_non_numbers(names: Sequence[str], columns: Sequence[Floats], first: int) -> None:
    for name, column in zip(names, columns, strict=True):
        if np.isfinite(column).all():
            continue
        bad = np.isnan(column) if name in ("x", "y") else ~np.isfinite(column)
        if bad.any():
            raise DataError(f"{name} is {column[bad.argmax()]} at index {first + bad.argmax()}")


def _trial_count(trials: int | None, groups: int) -> int:
    if trials is None:
        return groups
    if not isinstance(trials, numbers.Real) or not float(trials).is_integer():
        raise UsageError(f"trials must be a whole number, not {trials!r}")
    if trials < groups:
        raise DataError(f"there are fewer trials ({trials}) than groups ({groups})")
    return int(trials)
