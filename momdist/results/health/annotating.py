"""What only the store can add to a curve's verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from momdist.curves.curve import Curve
from momdist.curves.surfaces.surface import Surface
from momdist.curves.verdict import Finding
from momdist.results.health.doubts import ADVICE, NOT_ONE_INTEGRAL
from momdist.results.health.seed_findings import moot_findings, seed_findings, wild_seeds
from momdist.results.parts.part_numbers import PartNumbers

Shape = TypeVar("Shape", Curve, Surface)


def annotated(curve: Shape, numbers: PartNumbers, parts: Sequence[str], observable: str) -> Shape:
    findings = list(_store_findings(numbers, parts, observable))
    of_events = [part for part in parts if not numbers.infos[part].binned]
    moot = moot_findings(findings, has_events=bool(of_events))
    for finding in (found for found in curve.verdict.findings if found.code not in moot):
        if finding.code == "dominant-groups" and not numbers.is_robust:
            place = _largest_group(numbers, of_events, observable)
            finding = replace(finding, message=f"{finding.message} {place}")
        findings.append(finding)
    return replace(curve, verdict=replace(curve.verdict, findings=tuple(findings)))


def _largest_group(numbers: PartNumbers, parts: Sequence[str], observable: str) -> str:
    """Where the group is that adds most to the variance. Format 1 does not record its trial."""
    found = []
    for part in parts:
        pooled, block = numbers.holdings.pooled[part], numbers.schema.block(part, observable)
        size, shard = pooled.largest_group(block)
        trial = next(p.largest_trial(block) for p in shard.pieces if block in p.layout.places)
        place = f"It is in {shard.name} of part {part}" + (f", at {trial}." if trial else ".")
        found.append((size / pooled.trials[block], place))
    return max(found, key=lambda pair: pair[0])[1]


def _store_findings(
    numbers: PartNumbers, parts: Sequence[str], observable: str
) -> Iterator[Finding]:
    holdings, infos = numbers.holdings, {part: numbers.infos[part] for part in parts}
    for part in parts:
        if doubt := numbers.doubts.get(part):
            yield Finding(NOT_ONE_INTEGRAL, f"Part {part}: {doubt.text}.", ADVICE)
    if binned := [part for part in parts if infos[part].binned]:
        counts = {part: infos[part].observable_shards[observable] for part in binned}
        yield from seed_findings(counts, holdings.combiner)
        if not numbers.is_robust:
            key = "gain", observable, *binned
            yield from wild_seeds(
                numbers.noted(
                    key, lambda: holdings.comparer.gain(binned, observable, {}), observable
                )
            )
    having = sum(info.observable_shards[observable] for info in infos.values())
    if having < (shards := sum(info.shards for info in infos.values())):
        yield Finding(
            "some-shards",
            f"It counts {having:,} of the order's {shards:,} shards.",
            "The others were read without this observable. That widens its errors, and lets "
            "its integral differ from the cross section within them.",
        )
