"""All the sums of one shard, while it is being read."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from momdist.analysis.evaluation import Evaluated
from momdist.analysis.wording import shortened
from momdist.arrays import Floats, Ints
from momdist.errors import DataError
from momdist.sources.normalization import Tally
from momdist.store.entries import SUMMARY_FIELDS
from momdist.store.schema import Schema
from momdist.sums.accumulator import Accumulator, accumulator_for
from momdist.sums.accumulator_2d import JointAccumulator
from momdist.sums.basis import Basis
from momdist.sums.basis_2d import Basis2D, axes_of, moments_of_degree
from momdist.sums.blocks import Block, Blocker, read_only
from momdist.sums.compiled.kernels import group_totals
from momdist.sums.sums import Fields


class _Rows(NamedTuple):
    """A block as one observable sees it."""

    values: Sequence[Floats]
    weight: Floats
    variations: Sequence[Floats]


class RunningSums:
    def __init__(self, schema: Schema, part: str) -> None:
        self._specs = dict(sorted(schema.observables.items()))
        self._variations = len(schema.parts[part].variations)
        self._accumulators = {
            name: accumulator_for(spec.basis, self._variations)
            for name, spec in self._specs.items()
        }
        self._joints = {
            pair: JointAccumulator(*(self._specs[name].basis for name in pair))
            for pair in schema.joints.values()
        }
        self._blocker = Blocker()
        self._groups = 0
        self._largest: dict[str, tuple[int, object] | None] = dict.fromkeys(self._specs)
        self._uncut, self._cut = np.zeros(2), np.zeros(2)
        self.varied = np.zeros(self._variations)
        """The sum of each weight variation, after the cut."""

    def add(self, rows: Evaluated) -> None:
        columns = []
        for name in self._specs:
            x = rows.values[name]
            columns.append(x if rows.keep is None else np.where(rows.keep, x, np.inf))
            if name in rows.y_values:
                y = rows.y_values[name]
                columns.append(y if rows.keep is None else np.where(rows.keep, y, np.inf))
            columns += [rows.factors[name]] if name in rows.factors else []
        columns += [*rows.variations, rows.weight]
        if rows.keep is not None:
            columns += [rows.weight * rows.keep, rows.keep.astype(float)]
        self._add_blocks(self._blocker.push(columns, rows.group))

    def tally(self) -> Tally:
        self._add_blocks(self._blocker.finish())
        return Tally(self._groups, *self._uncut.tolist())

    def finish(self, scale: float) -> tuple[Floats, Floats]:
        """The row of sums, and the few of them that the ledger repeats."""
        with np.errstate(over="ignore"):
            vectors = [self._cut * [scale, scale * scale]]
        summary = np.zeros((1 + len(self._specs) + len(self._joints), SUMMARY_FIELDS))
        summary[0, :2] = vectors[0]
        for line, (name, spec) in zip(summary[1:], self._specs.items(), strict=False):
            vector, line[-1] = self._accumulators[name].finish(scale)
            _summarise(spec.basis, vector, line)
            vectors.append(vector)
        if not np.isfinite(vectors[0]).all():
            raise DataError("its weights are too large to be squared in float64; use another unit")
        vectors += [joint.finish(scale) for joint in self._joints.values()]
        return np.concatenate(vectors), summary

    def largest_trials(self, row_word: str, group_column: str | None) -> list[str | None]:
        """For each block, where its largest group starts, in words."""
        places: list[str | None] = [None]
        for found in self._largest.values():
            place = found and f"{row_word} {found[0] + 1}"
            if found and group_column:
                whole = isinstance(found[1], float) and found[1].is_integer()
                label = f"{found[1]:.0f}" if whole else shortened(str(found[1]))
                place = f"{place}, {group_column} = {label}"
            places.append(place)
        return places + [None] * len(self._joints)

    def _add_blocks(self, blocks: Iterator[Block]) -> None:
        for block in blocks:
            columns = iter(block.columns)
            values, factors = {}, {}
            for name, spec in self._specs.items():
                values[name] = [next(columns) for _ in axes_of(spec.basis)]
                factors[name] = next(columns) if spec.factor else None
            varied = [next(columns) for _ in range(self._variations)]
            weight, *after_cut = columns
            totals = group_totals(weight, block.starts)
            self._groups += block.groups
            self._uncut += totals
            self._cut += group_totals(after_cut[0], block.starts) if after_cut else totals
            self.varied += [np.sum(own * after_cut[1] if after_cut else own) for own in varied]
            seen = {}
            for name, factor in factors.items():
                seen[name] = rows = _scaled(_Rows(values[name], weight, varied), factor)
                if (row := self._add_rows(name, rows, block.starts)) is not None:
                    self._largest[name] = block.first_row + row, block.group_id(row)
            for pair, joint in self._joints.items():
                both = [seen[name] for name in pair]
                joint.add([r.values for r in both], [r.weight for r in both], block.starts)

    def _add_rows(self, name: str, rows: _Rows, starts: Ints) -> int | None:
        accumulator = self._accumulators[name]
        if isinstance(accumulator, Accumulator):
            return accumulator.add(rows.values[0], rows.weight, starts, rows.variations)
        return accumulator.add(rows.values, rows.weight, starts, rows.variations)


def _scaled(rows: _Rows, factor: Floats | None) -> _Rows:
    if factor is None:
        return rows
    with np.errstate(over="ignore"):  # which the shard's last step refuses
        weight, *varied = (read_only(each * factor) for each in (rows.weight, *rows.variations))
    return _Rows(rows.values, weight, varied)


def _summarise(basis: Basis | Basis2D, vector: Floats, line: Floats) -> None:
    """The integral and the first moment, each with the sum of its squares."""
    fields, axes = Fields.of(basis, 0), axes_of(basis)
    area = 2 ** len(axes)
    for k in range(min(2, axes[0].moments)):
        index = moments_of_degree(basis, k)
        low, high = np.minimum.outer(index, index), np.maximum.outer(index, index)
        pairs = low * basis.size - low * (low + 1) // 2 + high
        line[2 * k] = math.sqrt(area) * vector[fields.first][index].sum()
        line[2 * k + 1] = area * vector[fields.products][pairs].sum()
