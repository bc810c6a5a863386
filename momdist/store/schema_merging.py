"""How a store's schema takes in an analysis file, or the schema of another store."""

import contextlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from momdist.analysis.patterns import (
    as_renamed,
    is_skipped,
    pattern_of,
    resolved,
    with_channels_sorted,
)
from momdist.analysis.wording import listing
from momdist.errors import UsageError
from momdist.store.ledger import Ledger
from momdist.store.schema import (
    Mismatch,
    PartSpec,
    Schema,
    observable_differences,
    part_differences,
)

_GIVE_ANALYSIS = "`--analysis FILE` gives the store another analysis"


def part_names(ours: Schema | None, theirs: Schema) -> dict[str, str]:
    """Our names for those of their parts that either side has renamed."""
    if ours is None:
        return {}
    heirs = {old: name for name, spec in ours.parts.items() for old in spec.former_names}
    heirs |= {name: name for name in ours.parts}
    former_patterns = {old: p for p, spec in ours.patterns.items() for old in spec.former_names}
    names = {}
    for name, spec in theirs.parts.items():
        found = (heirs[old] for old in (name, *spec.former_names) if old in heirs)
        known = next(found, None) or as_renamed(name, former_patterns)
        if known != name:
            names[name] = known
    return names


def updated(
    ledger: Ledger, analysis: Schema, former_observables: Mapping[str, str]
) -> tuple[Schema, dict[str, str]]:
    """The analysis has the last word on all but the meaning of the stored sums.

    Returns the new schema, and the new name of each stored part that it renames.
    """
    ours, filled = ledger.schema, ledger.filled_parts
    if ours is None or not filled:
        return analysis, {}
    held = {block for _, layout in ledger.stacks for block in layout.places}
    differences = list(_changed_observables(ours, analysis, held, former_observables))
    parts, names = dict(analysis.parts), {}
    for name, asked in analysis.parts.items():
        if (stored := _predecessor(ours, filled, name, asked)) is None:
            continue
        mine = ours.parts[stored]
        former = {*mine.former_names, *asked.former_names, stored} - {name}
        parts[name] = replace(asked, former_names=tuple(sorted(former)))
        if stored != name:
            names[stored] = name
        if stored in filled:
            parts[name] = replace(parts[name], variations=mine.variations, envelope=mine.envelope)
            if found := [*part_differences(name, mine, parts[name]), *_requests(name, mine, asked)]:
                differences.append(
                    f"{'; '.join(found)}. Sums made with other settings cannot be pooled: give "
                    "the changed part a new name, and it starts afresh"
                )
    _refuse(differences)
    for name in filled:
        if name not in names and name not in parts:
            parts[name] = replace(ours.parts[name], dropped=True)
    observables = {
        name: replace(spec, basis=ours.definitions.get(spec.key, spec).basis)
        for name, spec in analysis.observables.items()
    }
    gone = held - analysis.definitions.keys()
    retired = tuple(dict.fromkeys(s for key, s in ours.definitions.items() if key in gone))
    return replace(analysis, observables=observables, parts=parts, retired=retired), names


def _changed_observables(
    ours: Schema, analysis: Schema, held: Collection[str], former: Mapping[str, str]
) -> Iterator[str]:
    for name, asked in analysis.observables.items():
        stored = name if name in ours.observables else former.get(name, "")
        mine = ours.observables.get(stored)
        keys = mine.keys[: len(asked.keys)] if mine else ()
        if mine and any(key in held and key not in analysis.definitions for key in keys):
            yield (
                f"{'; '.join(observable_differences(name, mine, asked))}. Sums made with other "
                f"settings cannot be pooled, so make it a new observable: give it a new name, such "
                f"as {name + '_2'!r}, with no renamed_from, and keep or remove {stored!r}"
            )


def _predecessor(ours: Schema, filled: Collection[str], name: str, asked: PartSpec) -> str | None:
    """The stored part that a part of the analysis continues."""
    known = [each for each in (name, *asked.former_names) if each in ours.parts]
    if len(both := [each for each in known if each in filled]) > 1:
        raise Mismatch(
            f"the parts {listing(both)} both hold shards. To join them, merge the store into a new "
            "one with --analysis; or else remove renamed_from"
        )
    for heir, spec in ours.parts.items():
        if name in spec.former_names and heir not in known:
            raise Mismatch(
                f"the part {name!r} was renamed to {heir!r}, and older partials still use that "
                f'name. Choose another, or rename it back with renamed_from = "{heir}"'
            )
    return next(iter(both or known), None)


def _requests(name: str, ours: PartSpec, theirs: PartSpec) -> Iterator[str]:
    if theirs.requested_variations != ours.requested_variations:
        yield (
            f"part {name!r}: variations is {theirs.requested_variations or 'not set'}, "
            f"but {ours.requested_variations or 'not set'} in the store"
        )


class Merged(NamedTuple):
    schema: Schema
    names: dict[str, str]
    """See `part_names`."""
    warnings: list[str]


def merged(
    ours: Schema | None, filled: Collection[str], theirs: Schema, arriving: Collection[str]
) -> Merged:
    """Our schema, once shards of their `arriving` parts have joined our `filled` ones.

    They bring sums. No order or label that we have is changed; and only a store that was never
    given an analysis takes on further observables and orders.
    """
    if ours is None:
        return Merged(theirs, {}, [])
    names = part_names(ours, theirs)
    schema, warnings = _with_observables(ours, theirs)
    if not ours.is_own:
        schema = _with_orders(schema, theirs, names)
    parts, differences = dict(schema.parts), list[str]()
    # Stores of analyses with no part in common are the parts of one total.
    is_complement = not (ours.is_own or ours.orders) and not (
        {names.get(name, name) for name in theirs.parts} & {*ours.parts}
    )
    for own, spec in theirs.parts.items():
        name = names.get(own, own)
        mine = parts.get(name) or _from_pattern(schema, name, {own, *spec.former_names})
        is_awaited = is_complement or (mine is not None and not ours.is_own)
        if not (name in parts or own in arriving or is_awaited):
            continue
        if mine is None:
            mine = replace(spec, dropped=spec.dropped or not is_complement)
        elif own in arriving and name not in filled:
            if not mine.rule:
                mine = replace(mine, total=mine.total or spec.total, rule=spec.rule)
            if not mine.variations:
                mine = replace(mine, variations=spec.variations, envelope=spec.envelope)
            if bool(mine.requested_variations) != bool(spec.requested_variations):
                differences += _requests(name, mine, spec)
        if own in arriving:
            differences += part_differences(name, mine, spec)
        parts[name] = with_seeds(mine, spec.seeds) if spec.seeds else mine
    _refuse(differences)
    schema = replace(schema, parts=parts)
    if schema.patterns and parts.keys() != ours.parts.keys():
        schema = _resolved(schema)
    for order, members in theirs.orders.items() if not ours.is_own else ():
        same_rules = theirs.order_rules.get(order) == schema.order_rules.get(order)
        if not same_rules and {names.get(m, m) for m in members} != {*schema.orders.get(order, ())}:
            warnings.append(
                f"some stores have the order {order!r} as {listing(members)}, but here it stays "
                f"{listing(schema.orders.get(order, ())) if order in schema.orders else 'absent'}; "
                + _GIVE_ANALYSIS
            )
    return Merged(schema, names, warnings)


def _with_observables(ours: Schema, theirs: Schema) -> tuple[Schema, list[str]]:
    observables, retired = dict(ours.observables), list(ours.retired)
    differences, warnings = list[str](), []
    for name, spec in theirs.observables.items():
        mine = observables.get(name)
        if all(key in ours.definitions for key in spec.keys[: len(mine.keys) if mine else 2]):
            if mine and mine.key == spec.key and not ours.is_own:
                label, unit = mine.label or spec.label, mine.unit or spec.unit
                if (label, unit) != (mine.label, mine.unit):
                    observables[name] = replace(mine, label=label, unit=unit)
        elif mine:
            differences += observable_differences(name, mine, spec)
        elif ours.is_own:
            retired.append(spec)
            warnings.append(
                f"the observable {name!r} is not in the store's analysis. Its sums are kept, but "
                f"not shown; {_GIVE_ANALYSIS}"
            )
        else:
            observables[name] = spec
    _refuse(differences)
    if not ours.definitions.keys() & theirs.definitions.keys():
        raise Mismatch(
            f"it has the observables {listing(theirs.observables)}, and none of the store's "
            f"{listing(ours.observables)}; {_GIVE_ANALYSIS}"
        )
    retired += [spec for spec in theirs.retired if spec.key not in ours.definitions]
    return replace(ours, observables=observables, retired=tuple(retired)), warnings


def _with_orders(ours: Schema, theirs: Schema, names: Mapping[str, str]) -> Schema:
    """With their further orders and the parts of those, unless that would change one of ours."""
    further = [order for order in theirs.orders if order not in ours.orders]
    if not further:
        return ours
    parts = dict(ours.parts)
    for own in (member for order in further for member in theirs.orders[order]):
        name = names.get(own, own)
        parts[name] = replace(parts.get(name, theirs.parts[own]), dropped=False)
    rules = {o: tuple(names.get(m, m) for m in theirs.order_rules[o]) for o in further}
    schema = replace(
        ours,
        parts=parts,
        order_rules={**ours.order_rules, **rules},
        patterns={**theirs.patterns, **ours.patterns},
        reference=ours.reference or theirs.reference,
    )
    with contextlib.suppress(UsageError):
        schema = _resolved(schema)
        if all(schema.orders[order] == members for order, members in ours.orders.items()):
            return schema
    return ours


def _from_pattern(ours: Schema, name: str, aliases: set[str]) -> PartSpec | None:
    pattern = pattern_of(name, ours.patterns)
    if pattern is None or is_skipped(pattern, name, ours.patterns[pattern].skip):
        return None
    return replace(ours.patterns[pattern], skip=(), former_names=tuple(sorted(aliases - {name})))


def _resolved(schema: Schema) -> Schema:
    """With the orders that its rules give, now that it has other parts."""
    live = [n for n, spec in schema.parts.items() if not spec.dropped and n not in schema.patterns]
    live = with_channels_sorted(live, schema.patterns)
    names, orders = resolved(schema.order_rules, live, schema.patterns)
    awaited = {name: pattern_of(name, schema.patterns) or name for name in names}
    parts = {
        name: schema.parts.get(name) or replace(schema.patterns[pattern], former_names=())
        for name, pattern in awaited.items()
    }
    dropped = {name: spec for name, spec in schema.parts.items() if spec.dropped}
    return replace(schema, parts=parts | dropped, orders=orders)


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
