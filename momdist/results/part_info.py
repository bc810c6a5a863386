"""What a part's shards add up to, and what about them deserves a look."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from momdist.analysis.wording import listing
from momdist.curves.value import Value
from momdist.results.pooled import Pooled
from momdist.sources.histograms.checks import missing_splits
from momdist.store.layouts import CROSS_SECTION
from momdist.store.ledger import Shard, Summaries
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


def part_infos(schema: Schema, parts: Mapping[str, Pooled]) -> dict[str, PartInfo]:
    infos = {}
    shared_points = _shared_points(schema, [s for own in parts.values() for s in own.shards])
    lacking_scales = _lacking_scales(schema)
    for part, pooled in parts.items():
        shards, total, trials = (
            pooled.shards,
            pooled.total(CROSS_SECTION),
            pooled.trials[CROSS_SECTION],
        )
        blocks = {name: schema.block(part, name) for name in schema.observables}
        mean, variance = mean_and_variance(total[0:1], total[1:2], trials)
        units = {shard.weight_unit for shard in shards}
        seconds = [shard.cpu_seconds for shard in shards if shard.cpu_seconds is not None]
        infos[part] = PartInfo(
            shards=len(shards),
            trials=trials,
            groups=sum(shard.groups for shard in shards),
            cross_section=Value(mean[0], math.sqrt(variance[0])),
            integration_error=_integration_error(shards, trials),
            cpu_seconds=math.fsum(seconds) if len(seconds) == len(shards) else None,
            weight_unit=units.pop() if len(units) == 1 else "",
            variations=schema.parts[part].variations,
            rules=dict(Counter(shard.rule for shard in shards)),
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


def _lost_jobs(shards: list[Shard]) -> Iterator[str]:
    jobs = ((s.facts["channel"], s.facts["split"]) for s in shards if "channel" in s.facts)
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


def _integration_error(shards: list[Shard], trials: int) -> float | None:
    """Shards that state the very same cross section share one integration, and its error."""
    if not any(shard.integration_error for shard in shards):
        return None
    integrations: dict[tuple[float | None, float | None], float] = defaultdict(float)
    for shard, total in zip(shards, Summaries(shards).of()[1][:, 0], strict=True):
        if shard.integration_error and shard.header_xsec:
            relative = shard.integration_error / abs(shard.header_xsec)
            integrations[shard.header_xsec, shard.integration_error] += relative * total / trials
    return math.hypot(*integrations.values())


def _gathered_warnings(shards: list[Shard], most: int = 5) -> tuple[str, ...]:
    names: dict[str, list[str]] = defaultdict(list)
    for shard in shards:
        for warning in shard.warnings:
            names[warning].append(shard.name)
    lines = [
        f"{min(who)}{f' and {len(who) - 1} more' if who[1:] else ''}: {warning}"
        for warning, who in sorted(names.items(), key=lambda item: (-len(item[1]), item[0]))
    ]
    rest = [f"and {len(lines) - most} more warnings of single shards"] if lines[most:] else []
    generators = sorted({shard.generator for shard in shards} - {""})
    if len(generators) > 1:
        rest.append(f"it pools seeds of unlike generators, {listing(generators)}: one integral?")
    return (*lines[:most], *rest)
