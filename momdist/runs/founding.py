"""What the sums of a merged store mean, where no analysis file says: what most shards say."""

import contextlib
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from momdist.errors import MomdistError
from momdist.runs.writer import Writer
from momdist.store.schema import PartSpec, Schema
from momdist.store.schema_merging import part_names
from momdist.store.store import Draft, Store

_SAMPLE = 64

Choice = TypeVar("Choice", bound=Hashable)


@dataclass(frozen=True)
class _Source:
    schema: Schema
    shards: Counter[tuple[str, str]]
    """By part, and the normalization that was set for them."""
    time: str


def settle_schema(writer: Writer, locations: Sequence[str]) -> None:
    """Before a merge, so that neither an odd store nor the fastest worker decides."""
    ledger = writer.store.ledger
    ours = ledger.schema
    if ours and (ours.is_own or {*ours.parts} <= {*ledger.filled_parts}):
        return
    step = len(locations) // _SAMPLE + 1
    opened = {location: _opened(location) for location in locations[::step]}
    sources = list(filter(None, opened.values()))
    declared = {(n, s, s.normalization) for each in sources for n, s in each.schema.parts.items()}
    if step > 1 and (not sources or len(declared) > len({name for name, *_ in declared})):
        sources = list(filter(None, (opened.get(each) or _opened(each) for each in locations)))

    def decide(draft: Draft) -> None:
        schema = draft.ledger.schema or _founder(sources)
        if not schema.is_own:
            draft.ledger.schema = _with_usual_parts(schema, draft.ledger.filled_parts, sources)

    if sources:
        writer.store.change(writer.action, decide)


def _opened(location: str) -> _Source | None:
    with contextlib.suppress(MomdistError):  # the merge will name the cause
        ledger, counts = Store.open(location).ledger, Counter[tuple[str, str]]()
        for (part, rule, overruled), count in ledger.rules.items():
            counts[part, rule if overruled else ""] += count
        if counts and ledger.schema:
            return _Source(ledger.schema, counts, ledger.history[-1]["time"])
    return None


def _founder(sources: Sequence[_Source]) -> Schema:
    """The observables that most shards can join, then the orders of most; a tie goes to the
    latest store."""
    sources = sorted(sources, key=lambda source: source.time)[::-1]
    sets = [tuple((n, o.key) for n, o in s.schema.observables.items()) for s in sources]
    votes = _votes(sets, sources)
    best = max(votes, key=lambda one: sum(n for other, n in votes.items() if _fit(one, other)))
    sources = [source for source, own in zip(sources, sets, strict=True) if _fit(best, own)]
    rules = [tuple(source.schema.order_rules.items()) for source in sources]
    usual = _votes(rules, sources).most_common(1)[0][0]
    schema = sources[rules.index(usual)].schema
    parts = dict(schema.parts)
    for source in () if schema.orders else sources:  # the order `total` is of all parts
        names = part_names(schema, source.schema)
        for part, _ in source.shards:
            parts.setdefault(names.get(part, part), source.schema.parts[part])
    # The first that has a name defines it, so the usual ones must be there from the start.
    further = next(s for s in sources if tuple(dict(best)) == tuple(s.schema.observables)).schema
    observables = {n: o for n, o in further.observables.items() if o.key not in schema.definitions}
    observables = {**observables, **schema.observables}
    return replace(schema, observables=observables, parts=parts, is_own=False)


def _votes(choices: Sequence[Choice], sources: Sequence[_Source]) -> Counter[Choice]:
    votes: Counter[Choice] = Counter()
    for choice, source in zip(choices, sources, strict=True):
        votes[choice] += source.shards.total()
    return votes


def _fit(one: Sequence[tuple[str, str]], other: Sequence[tuple[str, str]]) -> bool:
    keys = dict(one)
    shared = {*keys.values()} & {key for _, key in other}
    return bool(shared) and all(key in shared or name not in keys for name, key in other)


def _with_usual_parts(schema: Schema, filled: Sequence[str], sources: Sequence[_Source]) -> Schema:
    """Each part that has no shards yet gets the settings of most that are on their way."""
    votes: dict[str, Counter[tuple[PartSpec, str]]] = {}
    for source in sources:
        names = part_names(schema, source.schema)
        for (own, rule), count in source.shards.items():
            if (part := names.get(own, own)) in schema.parts and part not in filled:
                votes.setdefault(part, Counter())[source.schema.parts[own], rule] += count
    parts = dict(schema.parts)
    for part, counts in votes.items():
        # Of two, the one that lacks some variations or overrules its files is the odd one.
        (spec, rule), _ = max(
            counts.items(), key=lambda vote: (vote[1], len(vote[0][0].variations), not vote[0][1])
        )
        mine = parts[part]
        parts[part] = replace(
            spec,
            normalization=rule,
            seeds=mine.seeds,
            former_names=mine.former_names,
            dropped=mine.dropped,
        )
    return replace(schema, parts=parts)
