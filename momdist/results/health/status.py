"""The health of each part: what is missing, what failed, and which shards stand out."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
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
from momdist.store.index.roster import Roster
from momdist.store.ledger import Ledger, Shard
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
    every = quantities(schema, part, shards)
    checks = [
        _check(q) for q in (every if shards[MIN_SHARDS_FOR_OUTLIERS - 1 :] else [next(every)])
    ]
    return Agreement(checks[0].found.chi2, checks[0].found.dof, _outliers(shards, checks))


def part_statuses(
    ledger: Ledger,
    parts: Mapping[str, PartInfo],
    active: Mapping[str, Roster],
    agreements: Mapping[str, Agreement],
) -> dict[str, PartStatus]:
    schema = ledger.schema
    assert schema is not None
    repeats: dict[str, int] = defaultdict(int)
    for entry in ledger.repeated_inputs:
        repeats[entry.shards[0][0]] += entry.repeats
    statuses, shares = {}, _variance_shares(schema.all_orders, parts)
    for part, spec in schema.parts.items():
        shards, agreement = active.get(part), agreements.get(part, Agreement())
        listing = _listing(shards, _check(next(quantities(schema, part, shards)))) if shards else ()
        if spec.rule == "added":
            listing = tuple(replace(entry, score=0.0) for entry in listing)
        statuses[part] = PartStatus(
            shards=len(shards or ()),
            trials=shards.total("trials") if shards else 0,
            failures={f.location: f.cause for f in ledger.failures.values() if f.part == part},
            duplicates=repeats[part],
            missing_seeds=_missing(ledger.listed(part), spec.seed_list),
            variance_shares=shares[part],
            chi2=agreement.chi2,
            dof=agreement.dof,
            listing=listing,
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
    """The pooled error without the flagged shards."""


def _check(q: Quantity) -> _Check:
    found = consistency(q.trials, q.sums, q.squares, q.outside, q.largest, q.least_index)
    rest = ~found.flagged
    error = math.sqrt(((q.errors * q.trials)[rest] ** 2).sum()) / max(q.trials[rest].sum(), 1)
    return _Check(q, found, error)


def _listing(shards: Roster, check: _Check) -> tuple[ListedShard, ...]:
    rows = zip(shards, check.quantity.means.tolist(), check.found.scores.tolist(), strict=True)
    listed = (ListedShard(s.name, s.identity, s.trials, w, z) for s, w, z in rows)
    return tuple(sorted(listed, key=lambda entry: (len(entry.shard), entry.shard)))


def _outliers(shards: Roster, checks: list[_Check]) -> tuple[Outlier, ...]:
    worst: dict[int, Outlier] = {}
    for quantity, check, error in checks:
        for place in np.flatnonzero(check.flagged).tolist():
            index = int(quantity.members[place])
            shard, score, shift = shards[index], check.scores[place], float(check.shifts[place])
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


def _missing(shards: Iterable[Shard], asked: list[int]) -> tuple[tuple[int, int], ...]:
    named = [(shard.name, shard.seed) for shard in shards]
    seeds = {int(seed) for _, seed in named if seed and seed.isdecimal()}
    if asked:
        return spans_of(seed for seed in asked if seed not in seeds)
    numbers = seeds or _file_numbers([name for name, _ in named])
    # Seeds that are scattered widely were never meant to be consecutive.
    if not numbers or max(numbers) - min(numbers) >= 2 * len(numbers):
        return ()
    return spans_of(set(range(min(numbers), max(numbers))) - numbers)


def _file_numbers(names: list[str]) -> set[int]:
    """The number that counts the files, if their names differ in nothing else."""
    pieces = [re.split(r"([0-9]{1,18})", name) for name in names]
    if len({tuple(piece[::2]) for piece in pieces}) != 1:
        return set()
    columns = {tuple(map(int, column)) for column in zip(*(p[1::2] for p in pieces), strict=True)}
    varying = [column for column in columns if len(set(column)) > 1]
    return set(varying[0]) if len(varying) == 1 else set()
