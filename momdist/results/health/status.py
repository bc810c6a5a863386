"""The health of each part: what is missing, what failed, and which shards stand out."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from momdist.results.health.consistency import (
    MIN_SHARDS_FOR_OUTLIERS,
    Consistency,
    Quantity,
    consistency,
    quantities,
)
from momdist.results.parts.part_info import PartInfo
from momdist.store.admitting.twins import TwinIndex
from momdist.store.index.roster import Roster
from momdist.store.ledger import Ledger
from momdist.store.schema import Schema
from momdist.store.schema_merging import spans_of


@dataclass(frozen=True)
class Outlier:
    shard: str
    identity: str
    quantity: str
    """That in which it stands out most."""
    score: float
    shift: float
    """How far it moves that quantity's pooled value."""
    shift_in_errors: float
    """The same, in the error that the other shards give."""


@dataclass(frozen=True)
class ListedShard:
    shard: str
    identity: str
    trials: int
    cross_section: float
    score: float
    """Its cross section less the median, in the errors of a typical shard."""


@dataclass(frozen=True)
class RetractedShard:
    shard: str
    identity: str
    reason: str
    time: str


@dataclass(frozen=True)
class PartStatus:
    shards: int
    trials: int
    failures: Mapping[str, str]
    """The inputs that were left out, with the cause."""
    duplicates: int
    missing_seeds: tuple[tuple[int, int], ...]
    """Spans of seeds that the analysis asks for, or of gaps in the numbers of the files."""
    variance_shares: Mapping[str, float]
    """Its share of the variance of each order's cross section."""
    chi2: float
    """Of the shards' cross sections about the pooled one."""
    dof: int
    listing: tuple[ListedShard, ...]
    outliers: tuple[Outlier, ...]
    retracted: tuple[RetractedShard, ...]


class Agreement(NamedTuple):
    """Of a part's shards with each other."""

    chi2: float = 0.0
    dof: int = 0
    outliers: tuple[Outlier, ...] = ()


def agreement_of(schema: Schema, part: str, shards: Roster) -> Agreement:
    if schema.parts[part].rule == "added":  # Pieces of one integral need not agree.
        return Agreement()
    checks = map(_check, quantities(schema, part, shards := shards.by_identity))
    first, rest = next(checks), checks if len(shards) >= MIN_SHARDS_FOR_OUTLIERS else ()
    return Agreement(first.found.chi2, first.found.dof, _outliers(shards, chain([first], rest)))


def part_statuses(
    ledger: Ledger,
    parts: Mapping[str, PartInfo],
    active: Roster,
    agreements: Mapping[str, Agreement],
) -> dict[str, PartStatus]:
    """Without their listings, for which every entry must be read."""
    schema = ledger.schema
    assert schema is not None
    repeats: dict[str, int] = defaultdict(int)
    for entry in ledger.repeated_inputs:
        repeats[entry.shards[0][0]] += entry.repeats
    statuses, shares = {}, _variance_shares(schema.all_orders, parts)
    listed = Roster.of(ledger, retracted=True) if ledger.retractions else active
    for part, spec in schema.parts.items():
        shards, agreement = active.of_part(part), agreements.get(part, Agreement())
        statuses[part] = PartStatus(
            shards=len(shards),
            trials=shards.total("trials"),
            failures={f.location: f.cause for f in ledger.failures.values() if f.part == part},
            duplicates=repeats[part],
            missing_seeds=_missing(listed.of_part(part), spec.seed_list),
            variance_shares=shares[part],
            chi2=agreement.chi2,
            dof=agreement.dof,
            listing=(),
            outliers=agreement.outliers,
            retracted=tuple(
                RetractedShard(ledger.shards[key].name, key[1], entry.reason, entry.time)
                for key in ledger.retractions
                if key[0] == part and key in ledger.shards
                for entry in ledger.standing(key)[-1:]
            ),
        )
    return statuses


class _Check(NamedTuple):
    quantity: Quantity
    found: Consistency
    error: float
    """The pooled error without the flagged shards, if there are any."""


def _check(q: Quantity) -> _Check:
    found = consistency(q.trials, q.sums, q.squares, q.outside, q.largest, q.least_index)
    if not found.flagged.any():
        return _Check(q, found, 0.0)
    rest = ~found.flagged
    error = math.sqrt(((q.errors * q.trials)[rest] ** 2).sum()) / max(q.trials[rest].sum(), 1)
    return _Check(q, found, error)


def listing_of(schema: Schema, part: str, shards: Roster) -> tuple[ListedShard, ...]:
    quantity, found, _ = _check(next(quantities(schema, part, shards)))
    scores = np.zeros(len(shards)) if schema.parts[part].rule == "added" else found.scores
    rows = zip(shards, quantity.means.tolist(), scores.tolist(), strict=True)
    listed = (ListedShard(s.name, s.identity, s.trials, w, z) for s, w, z in rows)
    return tuple(sorted(listed, key=lambda entry: (len(entry.shard), entry.shard)))


def with_namesakes(ledger: Ledger, part: str, outliers: Iterable[Outlier]) -> Iterator[Outlier]:
    """Those whose name another shard that counts has too."""
    index = TwinIndex()
    for outlier in outliers:
        shard, index = ledger.shards[part, outlier.identity], index.following(ledger)
        others = index.namesakes(shard._replace(exclusive=True))
        if any(other.key != shard.key and ledger.is_active(other.key) for other in others):
            yield outlier


def _outliers(shards: Roster, checks: Iterable[_Check]) -> tuple[Outlier, ...]:
    worst: dict[int, Outlier] = {}
    for quantity, check, error in checks:
        for place, shift in zip(np.flatnonzero(check.flagged), check.shifts.tolist(), strict=True):
            index = int(quantity.members[place])
            shard, score = shards[index], check.scores[place]
            # An earlier quantity is easier to read, so a later one must be clearly worse.
            if index not in worst or abs(score) > 2 * abs(worst[index].score):
                in_errors = shift / error if error else math.copysign(math.inf, shift)
                worst[index] = Outlier(
                    shard.name, shard.identity, quantity.name, float(score), shift, in_errors
                )
    return tuple(sorted(worst.values(), key=lambda outlier: -abs(outlier.score)))


def _variance_shares(
    orders: Mapping[str, tuple[str, ...]], parts: Mapping[str, PartInfo]
) -> dict[str, dict[str, float]]:
    """By part and order."""
    errors = {
        name: math.hypot(info.cross_section.error, info.integration_error or 0)
        for name, info in parts.items()
    }
    shares: dict[str, dict[str, float]] = defaultdict(dict)
    for order, members in orders.items():
        if all(member in errors for member in members):
            total = math.hypot(*(errors[member] for member in members))
            for part in members if total > 0 else ():
                shares[part][order] = (errors[part] / total) ** 2
    return shares


def _missing(shards: Roster, asked: list[int]) -> tuple[tuple[int, int], ...]:
    seeds = shards.seeds()
    if asked:
        return spans_of(seed for seed in asked if seed not in seeds)
    numbers = seeds or _file_numbers(shards)
    # Seeds that are scattered widely were never meant to be consecutive.
    if not numbers or max(numbers) - min(numbers) >= 2 * len(numbers):
        return ()
    return spans_of(n for n in range(min(numbers), max(numbers)) if n not in numbers)


def _file_numbers(shards: Roster) -> set[int]:
    """The number that counts the files, if their names differ in nothing else."""
    table = shards.numbers_in_names()
    varying = [] if table is None else [own for own in table.T if (own != own[0]).any()]
    is_one = varying and all(np.array_equal(own, varying[0]) for own in varying[1:])
    return set(varying[0].tolist()) if is_one else set()
