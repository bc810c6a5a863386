"""How a store's schema takes in an analysis file, or the schema of another store."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from momdist.store.schema import (
    Mismatch,
    PartSpec,
    Schema,
    observable_differences,
    part_differences,
)


def updated(ours: Schema | None, filled: Collection[str], analysis: Schema) -> Schema:
    """The analysis has the last word on all but the meaning of the `filled` parts' sums."""
    if ours is None or not filled:
        return analysis
    differences = list(observable_differences(ours, analysis))
    parts = dict(analysis.parts)
    for name in filled:
        mine = ours.parts[name]
        if (asked := parts.get(name)) is None:
            parts[name] = mine
            continue
        parts[name] = replace(asked, variations=mine.variations, envelope=mine.envelope)
        differences += part_differences(name, mine, parts[name])
        if asked.requested_variations != mine.requested_variations:
            differences.append(
                f"part {name!r}: variations is {asked.requested_variations or 'not set'}, "
                f"but {mine.requested_variations or 'not set'} in the store"
            )
    _refuse(differences)
    # Orders that came from elsewhere, over parts that this analysis does not know, live on.
    foreign = {
        name: members
        for name, members in ours.orders.items()
        if {*members} - {*analysis.parts} and {*members} <= {*parts}
    }
    orders = {**analysis.orders, **{n: m for n, m in foreign.items() if n not in analysis.orders}}
    return replace(analysis, parts=parts, orders=orders)


def merged(
    ours: Schema | None, filled: Collection[str], theirs: Schema, arriving: Collection[str]
) -> Schema:
    """The union of two schemas, as shards of the `arriving` parts join the `filled` ones."""
    if ours is None:
        return theirs
    differences = list(observable_differences(ours, theirs))
    parts = {**ours.parts}
    for name, spec in theirs.parts.items():
        mine = parts.get(name, spec)
        if name in arriving and name in filled:
            differences += part_differences(name, mine, spec)
        chosen = spec if name in arriving and name not in filled else mine
        parts[name] = with_seeds(chosen, (*mine.seeds, *spec.seeds))
    orders = {**ours.orders}
    for name, members in theirs.orders.items():
        known = orders.setdefault(name, members)
        if {*members} > {*known}:
            orders[name] = members
        elif not {*members} <= {*known}:
            differences.append(f"order {name!r} is {list(members)}, but {list(known)} in the store")
    _refuse(differences)
    observables = {
        name: replace(
            mine,
            label=mine.label or theirs.observables[name].label,
            unit=mine.unit or theirs.observables[name].unit,
        )
        for name, mine in ours.observables.items()
    }
    return Schema(observables, parts, orders, ours.reference or theirs.reference, ours.text)


def spans_of(numbers: Iterable[int]) -> tuple[tuple[int, int], ...]:
    return _joined((number, number) for number in numbers)


def with_seeds(spec: PartSpec, spans: Iterable[tuple[int, int]]) -> PartSpec:
    """The part with further spans of seeds."""
    return replace(spec, seeds=_joined((*spec.seeds, *spans)))


def _joined(spans: Iterable[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    joined: list[tuple[int, int]] = []
    for first, last in sorted(spans):
        if joined and first <= joined[-1][1] + 1:
            joined[-1] = (joined[-1][0], max(last, joined[-1][1]))
        else:
            joined.append((first, last))
    return tuple(joined)


def _refuse(differences: list[str]) -> None:
    if differences:
        raise Mismatch("; ".join(differences))
