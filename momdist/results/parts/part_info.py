"""What a part's shards add up to, and what about them deserves a look."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from momdist.analysis.wording import listing
from momdist.curves.arithmetic.value import Value
from momdist.results.parts.pooled import Pooled
from momdist.sources.histograms.checks import missing_splits
from momdist.store.entries import Shard
from momdist.store.index.roster import Roster
from momdist.store.layouts import CROSS_SECTION
from momdist.store.schema import Schema
from momdist.sums.sums import mean_and_variance


@dataclass(frozen=True)
class PartInfo:
    shards: int
    trials: int
    groups: int
    cross_section: Value
    """After the part's cut, whatever the observables' ranges; with the sample's error."""
    integration_error: float | None
    """The generator's own error on the cross section, where the events cannot show it."""
    cpu_seconds: float | None
    """What generating the events cost, if that is known for every shard."""
    weight_unit: str
    """That of the cross section, where the format of every shard fixes it; else empty."""
    variations: tuple[str, ...]
    rules: Mapping[str, int]
    """Each normalisation rule that was applied, with its number of shards."""
    warnings: tuple[str, ...]
    observable_shards: Mapping[str, int] = field(default_factory=dict)
    """How many shards have each observable: all, unless it was added after some were read."""
    observable_trials: Mapping[str, int] = field(default_factory=dict)
    binned: bool = False
    """True if its shards are seeds' histograms. Without a count of points, each is one trial."""


def part_infos(
    schema: Schema, parts: Mapping[str, Pooled], everything: Roster
) -> dict[str, PartInfo]:
    infos = {}
    alike = everything.sharing("points")
    shared_points = _shared_points(schema, [s for part in parts for s in alike.of_part(part)])
    lacking_scales = _lacking_scales(schema)
    for part, pooled in parts.items():
        shards, total, trials = (
            pooled.shards,
            pooled.total(CROSS_SECTION),
            pooled.trials[CROSS_SECTION],
        )
        blocks = {name: schema.block(part, name) for name in schema.observables}
        mean, variance = mean_and_variance(total[0:1], total[1:2], trials)
        units, seconds = {kind.weight_unit for kind in shards.kinds}, shards.column("cpu_seconds")
        rules: Counter[str] = Counter()
        for kind, count in shards.kinds.items():
            rules[kind.rule] += count
        infos[part] = PartInfo(
            shards=len(shards),
            trials=trials,
            groups=shards.total("groups"),
            cross_section=Value(mean[0], math.sqrt(variance[0])),
            integration_error=_integration_error(shards, trials),
            cpu_seconds=None if np.isnan(seconds).any() else math.fsum(seconds.tolist()),
            weight_unit=units.pop() if len(units) == 1 else "",
            variations=schema.parts[part].variations,
            rules=dict(rules),
            warnings=(
                *_gathered_warnings(shards),
                *shared_points.get(part, ()),
                *lacking_scales.get(part, ()),
                *_in_no_order(schema, part),
                *_lost_jobs(shards),
            ),
            binned=schema.parts[part].binned,
            observable_shards={name: pooled.counts[block] for name, block in blocks.items()},
            observable_trials={name: pooled.trials[block] for name, block in blocks.items()},
        )
    return infos


def _shared_points(schema: Schema, shards: list[Shard]) -> dict[str, list[str]]:
    """For each part, the first shard whose points are another's that it is pooled or added to.

    Their weights differ, or they would have been refused; so this may be intended.
    """
    found: dict[str, list[str]] = {}
    seen: dict[str, dict[str, Shard]] = defaultdict(dict)
    orders = [set(parts) for parts in schema.all_orders.values()]
    for shard in (shard for shard in shards if shard.points_mark):
        for other in seen[shard.points_mark].values():
            if other.part == shard.part or any({other.part, shard.part} <= o for o in orders):
                message = (
                    f"{shard.name} opens with the same points as {other.name} of part "
                    f"{other.part}. If they share their random numbers, the errors are wrong"
                )
                found.setdefault(shard.part, [message])
        seen[shard.points_mark][shard.part] = shard
    return found


def _lost_jobs(shards: Roster) -> Iterator[str]:
    jobs = (
        (s.facts["channel"], s.facts["split"])
        for s in shards.where(lambda kind: "channel" in kind.facts)
    )
    if lost := missing_splits(jobs):
        yield f"its files are added, and the sum falls short without the jobs {listing(lost)}"


def _in_no_order(schema: Schema, part: str) -> Iterator[str]:
    if schema.parts[part].dropped:
        yield (
            "it is not in the store's analysis, so it is in no order. Its sums are kept: to use "
            "them, name it in the analysis (or in a part's renamed_from), and give that to `run` "
            "or --analysis"
        )
    elif not any(part in parts for parts in schema.all_orders.values()):
        yield "it is in no order, so no result includes it; see [orders]"


def _lacking_scales(schema: Schema) -> dict[str, list[str]]:
    """For each part, in the first order where it does."""
    found: dict[str, list[str]] = {}
    for order, parts in schema.all_orders.items():
        scales = {name for other in parts for name in schema.parts[other].envelope}
        for part in parts:
            if lacking := sorted(scales - {*schema.parts[part].envelope}):
                text = f"it lacks the variations {listing(lacking)}"
                found.setdefault(part, [f"{text}, so {order} has no scale envelope"])
    return found


def _integration_error(shards: Roster, trials: int) -> float | None:
    """Shards that state the very same cross section share one integration, and its error."""
    errors = shards.column("integration_error")
    if not (stated := np.abs(errors) > 0).any():
        return None
    columns = errors, np.nan_to_num(shards.column("header_xsec")), shards.summary()[1][:, 0]
    integrations: dict[tuple[float, float], float] = defaultdict(float)
    for error, header, total in zip(*(own[stated].tolist() for own in columns), strict=True):
        if header:
            integrations[header, error] += error / abs(header) * total / trials
    return math.hypot(*integrations.values())


def _gathered_warnings(shards: Roster, most: int = 5) -> tuple[str, ...]:
    counts: Counter[str] = Counter()
    for kind, count in shards.kinds.items():
        counts.update(dict.fromkeys(kind.warnings, count))

    def line(warning: str) -> str:
        first = shards.where(lambda kind: warning in kind.warnings).first_by_name().name
        return (
            f"{first}{f' and {counts[warning] - 1} more' if counts[warning] > 1 else ''}: {warning}"
        )

    warnings = sorted(counts, key=lambda warning: (-counts[warning], warning))
    rest = [f"and {len(counts) - most} more warnings of single shards"] if warnings[most:] else []
    generators = sorted({kind.generator for kind in shards.kinds} - {""})
    if len(generators) > 1:
        rest.append(f"it pools seeds of unlike generators, {listing(generators)}: one integral?")
    return (*map(line, warnings[:most]), *rest)
