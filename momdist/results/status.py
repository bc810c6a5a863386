"""The health of each part: what is missing, what failed, and which shards stand out."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from momdist.results.consistency import Consistency, consistency
from momdist.results.part_info import PartInfo
from momdist.store.ledger import Ledger, Shard, summaries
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


def part_statuses(ledger: Ledger, parts: Mapping[str, PartInfo]) -> dict[str, PartStatus]:
    schema = ledger.schema
    assert schema is not None
    repeats: dict[str, int] = defaultdict(int)
    for entry in ledger.inputs.values():
        if entry.repeats:
            repeats[entry.shards[0][0]] += entry.repeats
    statuses = {}
    for part, spec in schema.parts.items():
        shards = list(ledger.active(part))
        checks = _checks(shards, sorted(schema.observables)) if shards else {}
        overall = next(iter(checks.values()), None)
        statuses[part] = PartStatus(
            shards=len(shards),
            trials=sum(shard.trials for shard in shards),
            failures={f.location: f.cause for f in ledger.failures.values() if f.part == part},
            duplicates=repeats[part],
            missing_seeds=_missing(
                [s for s in ledger.shards.values() if s.part == part], spec.seed_list
            ),
            variance_shares=_variance_shares(part, schema.all_orders, parts),
            chi2=overall[0].chi2 if overall else 0.0,
            dof=overall[0].dof if overall else 0,
            listing=_listing(shards, overall[0]) if overall else (),
            outliers=_outliers(shards, checks),
            retracted=tuple(
                RetractedShard(ledger.shards[key].name, key[1], entry.reason, entry.time)
                for key in ledger.retractions
                if key[0] == part and key in ledger.shards
                for entry in ledger.standing(key)[-1:]
            ),
        )
    return statuses


def _checks(shards: list[Shard], observables: list[str]) -> dict[str, tuple[Consistency, float]]:
    """For each quantity, the comparison and the pooled error without the flagged shards."""
    table = summaries(shards)
    trials = np.array([shard.trials for shard in shards], np.float64)
    relative = np.array([(s.integration_error or 0) / abs(s.header_xsec or 1) for s in shards])
    quantities = {"the cross section": table[:, 0, 0:2]}
    for column, name in enumerate(observables, 1):
        quantities[f"the integral of {name}"] = table[:, column, 0:2]
        quantities[f"the first moment of {name}"] = table[:, column, 2:4]
    checks = {}
    for quantity, (sums, squares) in ((q, values.T) for q, values in quantities.items()):
        outside = relative * np.abs(sums) / trials
        check = consistency(trials, sums, squares, outside)
        rest = ~check.flagged
        variances = np.maximum(squares - sums**2 / trials, 0) + (outside * trials) ** 2
        checks[quantity] = check, math.sqrt(variances[rest].sum()) / max(trials[rest].sum(), 1)
    return checks


def _listing(shards: list[Shard], check: Consistency) -> tuple[ListedShard, ...]:
    rows = zip(shards, summaries(shards)[:, 0, 0].tolist(), check.scores.tolist(), strict=True)
    listed = (ListedShard(s.name, s.identity, s.trials, w / s.trials, z) for s, w, z in rows)
    return tuple(sorted(listed, key=lambda entry: (len(entry.shard), entry.shard)))


def _outliers(
    shards: list[Shard], checks: dict[str, tuple[Consistency, float]]
) -> tuple[Outlier, ...]:
    worst: dict[int, Outlier] = {}
    for quantity, (check, error) in checks.items():
        for index in np.flatnonzero(check.flagged).tolist():
            shard, score, shift = shards[index], check.scores[index], float(check.shifts[index])
            # An earlier quantity is easier to read, so a later one must be clearly worse.
            if index not in worst or abs(score) > 2 * abs(worst[index].score):
                in_errors = shift / error if error else math.copysign(math.inf, shift)
                worst[index] = Outlier(
                    shard.name, shard.identity, quantity, float(score), shift, in_errors
                )
    return tuple(sorted(worst.values(), key=lambda outlier: -abs(outlier.score)))


def _variance_shares(
    part: str, orders: Mapping[str, tuple[str, ...]], parts: Mapping[str, PartInfo]
) -> dict[str, float]:
    errors = {
        name: math.hypot(info.cross_section.error, info.integration_error or 0)
        for name, info in parts.items()
    }
    shares = {}
    for order, members in orders.items():
        if part in members and all(member in errors for member in members):
            total = math.hypot(*(errors[member] for member in members))
            if total > 0:
                shares[order] = (errors[part] / total) ** 2
    return shares


def _missing(shards: list[Shard], asked: list[int]) -> tuple[tuple[int, int], ...]:
    seeds = {int(shard.seed) for shard in shards if shard.seed and shard.seed.isdecimal()}
    if asked:
        return spans_of(seed for seed in asked if seed not in seeds)
    numbers = seeds or _file_numbers([shard.name for shard in shards])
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
