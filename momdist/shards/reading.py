"""One shard, from an open source to its row of sums and its ledger entry."""

import math
from dataclasses import dataclass, replace

import numpy as np

from momdist.analysis.evaluation import Evaluated, Evaluator
from momdist.analysis.model import Analysis
from momdist.analysis.variations import choose_variations
from momdist.arrays import Floats
from momdist.shards.fingerprint import Fingerprint
from momdist.shards.running_sums import RunningSums
from momdist.sources.batch import Batch, Source
from momdist.sources.normalization import normalize
from momdist.sources.tables.grouping_hint import looks_grouped
from momdist.store.admitting.normalizations import rule_text
from momdist.store.admitting.twins import SURE_OPENING
from momdist.store.entries import VARIED, Piece, Shard, encode_summary
from momdist.store.packs import row_checksum
from momdist.store.schema import Schema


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
    fingerprint, sums = Fingerprint(evaluator.columns, contents.is_table), RunningSums(schema, part)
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
