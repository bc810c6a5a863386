"""One shard, from an open source to its row of sums and its ledger entry."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from momdist.analysis.evaluation import Evaluated, Evaluator
from momdist.analysis.model import Analysis
from momdist.analysis.variations import choose_variations
from momdist.analysis.wording import shortened
from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.shards.fingerprint import Fingerprint
from momdist.sources.batch import Batch, Source
from momdist.sources.normalization import Tally, normalize
from momdist.sources.tables.grouping_hint import looks_grouped
from momdist.store.ledger import SUMMARY_FIELDS, VARIED, Piece, Shard, encode_summary
from momdist.store.normalizations import rule_text
from momdist.store.packs import row_checksum
from momdist.store.schema import Schema
from momdist.store.twins import SURE_OPENING
from momdist.sums.accumulator import Accumulator
from momdist.sums.blocks import Block, Blocker
from momdist.sums.kernels import group_totals, tiled
from momdist.sums.sums import Fields


@dataclass(frozen=True)
class Naming:
    name: str
    exclusive: bool
    when_empty: str
    """What stands in for the content of a shard that has no events and states no seed."""
    seed: str | None = None
    generator: str = ""


def read_shard(
    source: Source, analysis: Analysis, schema: Schema, part: str, naming: Naming
) -> tuple[Schema, Shard, Floats]:
    """The schema comes back with the variations that this shard has."""
    settings, contents = analysis.parts[part], source.contents
    variations, envelope = choose_variations(settings, contents)
    spec = schema.parts[part]
    if (spec.variations, spec.envelope) != (variations, envelope):
        schema = schema.with_part(part, replace(spec, variations=variations, envelope=envelope))
    evaluator = Evaluator(analysis, part, contents, variations)
    particles = evaluator.needs_particles or (contents.has_particles and not contents.is_table)
    fingerprint, sums = Fingerprint(evaluator.columns, contents.is_table), _ShardSums(schema, part)
    rows, warnings = 0, []
    for batch in source.batches(evaluator.columns, particles):
        evaluated = evaluator.evaluate(batch, rows)
        if contents.is_table and batch.rows and not rows and settings.group is not False:
            warnings += _grouping_warnings(batch, evaluated)
        fingerprint.add(batch, evaluated)
        sums.add(evaluated)
        rows += batch.rows
    tally, ending = sums.tally(), source.ending()
    # To a generator `trials` is a request, and what it says that it ran is what counts.
    counted = ending.trials is not None or ending.trials_are_groups
    trials = None if counted and settings.seeds is not None else settings.trials
    norm = normalize(ending, tally, normalization=settings.normalization, trials=trials)
    row, summary = sums.finish(norm.scale)
    # With few events or none, two jobs may have written the very same content.
    seed, empty = naming.seed or ending.seed, not tally.weight_squares
    telling = seed if empty or len(fingerprint.openings) < SURE_OPENING else None
    telling = telling or (naming.when_empty if empty else "")
    events_mark, points_mark = fingerprint.marks
    scaled_to_header = (settings.normalization or ending.rule) == "header"
    in_pb = settings.weight is None and (not contents.is_table or scaled_to_header)
    # An event file's rule for groups may be a mere count, which is nowhere in the file.
    column = evaluator.group if contents.is_table or settings.group else None
    largest = sums.largest_trials("row" if contents.is_table else "event", column)
    shard = Shard(
        part=part,
        identity=fingerprint.identity(rows, norm.trials, f"{norm.scale:.8e}", telling),
        name=naming.name,
        exclusive=naming.exclusive,
        openings=fingerprint.openings,
        events_mark=events_mark,
        points_mark=points_mark,
        seed=seed,
        generator=naming.generator,
        trials=norm.trials,
        groups=tally.groups,
        rows=rows,
        empty=empty,
        cpu_seconds=_finite(ending.cpu_seconds),
        rule=norm.rule,
        weight_unit="pb" if in_pb else "",
        header_xsec=_finite(norm.header_xsec),
        integration_error=_finite(norm.integration_error),
        warnings=[*warnings, *norm.warnings],
        normalization=rule_text(norm.applied),
        overruled=settings.normalization not in (None, ending.rule),
        facts={VARIED: encode_summary(norm.scale * sums.varied)} if variations else {},
        pieces=[Piece(schema.layout(part), encode_summary(summary), largest, row_checksum(row))],
    )
    return schema, shard, row


class _ShardSums:
    def __init__(self, schema: Schema, part: str) -> None:
        self._bases = {name: spec.basis for name, spec in sorted(schema.observables.items())}
        self._variations = len(schema.parts[part].variations)
        self._accumulators = [Accumulator(b, self._variations) for b in self._bases.values()]
        self._blocker = Blocker()
        self._groups = 0
        self._largest: list[tuple[int, object] | None] = [None] * len(self._bases)
        self._uncut, self._cut = np.zeros(2), np.zeros(2)
        self.varied = np.zeros(self._variations)
        """The sum of each weight variation, after the cut."""

    def add(self, rows: Evaluated) -> None:
        values = [rows.values[name] for name in self._bases]
        columns = [*values, *rows.variations, rows.weight]
        if rows.keep is not None:
            columns[: len(values)] = [np.where(rows.keep, value, np.inf) for value in values]
            columns += [rows.weight * rows.keep, rows.keep.astype(float)]
        self._add_blocks(self._blocker.push(columns, rows.group))

    def tally(self) -> Tally:
        self._add_blocks(self._blocker.finish())
        return Tally(self._groups, *self._uncut.tolist())

    def finish(self, scale: float) -> tuple[Floats, Floats]:
        """The row of sums, and the few of them that the ledger repeats."""
        with np.errstate(over="ignore"):
            vectors = [self._cut * [scale, scale * scale]]
        summary = np.zeros((len(self._bases) + 1, SUMMARY_FIELDS))
        summary[0, :2] = vectors[0]
        for line, basis, accumulator in zip(
            summary[1:], self._bases.values(), self._accumulators, strict=True
        ):
            vector, line[-1] = accumulator.finish(scale)
            fields = Fields.of(basis, self._variations)
            for k in range(min(2, basis.moments)):
                index = np.arange(k, basis.size, basis.moments)
                low, high = np.minimum.outer(index, index), np.maximum.outer(index, index)
                pairs = low * basis.size - low * (low + 1) // 2 + high
                line[2 * k] = math.sqrt(2) * vector[fields.first][index].sum()
                line[2 * k + 1] = 2 * vector[fields.products][pairs].sum()
            vectors.append(vector)
        if not np.isfinite(vectors[0]).all():
            raise DataError("its weights are too large to be squared in float64; use another unit")
        return np.concatenate(vectors), summary

    def largest_trials(self, row_word: str, group_column: str | None) -> list[str | None]:
        """For each block, where its largest group starts, in words."""
        places: list[str | None] = [None]
        for found in self._largest:
            place = found and f"{row_word} {found[0] + 1}"
            if found and group_column:
                whole = isinstance(found[1], float) and found[1].is_integer()
                label = f"{found[1]:.0f}" if whole else shortened(str(found[1]))
                place = f"{place}, {group_column} = {label}"
            places.append(place)
        return places

    def _add_blocks(self, blocks: Iterator[Block]) -> None:
        count = len(self._accumulators)
        for block in blocks:
            varied = block.columns[count : count + self._variations]
            weight, *after_cut = block.columns[count + self._variations :]
            totals = group_totals(weight, block.starts)
            self._groups += block.groups
            self._uncut += totals
            self._cut += group_totals(after_cut[0], block.starts) if after_cut else totals
            self.varied += [np.sum(own * after_cut[1] if after_cut else own) for own in varied]
            tiles = tiled(varied)
            for index, accumulator in enumerate(self._accumulators):
                row = accumulator.add(block.columns[index], weight, block.starts, tiles)
                if row is not None:
                    self._largest[index] = block.first_row + row, block.group_id(row)


def _grouping_warnings(batch: Batch, rows: Evaluated) -> list[str]:
    if rows.group is None:
        hint = looks_grouped(batch, rows.weight)
        return [hint] if hint else []
    ids = rows.group[:256]
    runs = ids[np.r_[True, ids[1:] != ids[:-1]]]
    if len(set(runs.tolist())) < runs.size:
        return [
            "a group id comes back after other ids. Only consecutive rows form a group: if the "
            "table was sorted or shuffled, its errors are wrong"
        ]
    return []


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
