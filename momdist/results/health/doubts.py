"""Reasons to think that a part's pooled number is not that of any integral."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from momdist.analysis.wording import listing
from momdist.curves.robust.limits import least_budget
from momdist.results.health.consistency import Quantity, plainly_off, quantities
from momdist.store.admitting.normalizations import departs
from momdist.store.admitting.twins import plain_seed
from momdist.store.entries import Shard
from momdist.store.index.roster import Roster
from momdist.store.schema import Schema

_APART = 20.0
_MANY = 5
NOT_ONE_INTEGRAL = "not-one-integral"
ADVICE = (
    "Channels and multiplicities must be added: give each a part of its own. Retract a faulty "
    "shard; `momdist status --shards` lists them. If they are meant to be averaged, set "
    "allow_inconsistent = true in the part."
)
_ONE_JOB = " (if one job wrote both, set allow_shared_seeds = true)"


class Doubt(NamedTuple):
    text: str
    is_grave: bool
    """False for a lone outlier among many shards, or for as few as the robust rule limits."""


def doubt_about(schema: Schema, part: str, shards: Roster, robust: bool) -> Doubt | None:
    shards = shards.by_identity  # so that the order of their arrival breaks no tie
    if text := next(_grave_doubts(schema, part, shards), None):
        return Doubt(text, True)
    found = () if schema.parts[part].binned else _disagreements(schema, part, shards, robust)
    return max(found, key=lambda doubt: doubt.is_grave, default=None)


def _grave_doubts(schema: Schema, part: str, shards: Roster) -> Iterator[str]:
    kinds, wanted = shards.kinds, schema.parts[part].normalization
    rules = {kind.normalization for kind in kinds}
    if len(rules) > 1 and any(kind.overruled for kind in kinds):
        yield f"its shards were normalised by unlike rules, {listing(sorted(rules))}"
    if odd := shards.where(lambda kind: departs(wanted, kind.normalization, kind.overruled)):
        yield (
            f"{len(odd):,} of its shards were made with the normalization "
            f"{odd[0].normalization!r}, which the analysis no longer asks for"
        )
    seeds: dict[str, Shard] = {}
    for shard in () if schema.parts[part].allow_shared_seeds else shards.sharing("seed"):
        if shard.seed and (other := seeds.setdefault(plain_seed(shard.seed), shard)) is not shard:
            yield f"{other.name} and {shard.name} both state the seed {shard.seed}" + _ONE_JOB
    if schema.parts[part].binned and schema.parts[part].rule != "added":
        yield from _two_populations(next(quantities(schema, part, shards)), shards)


def _disagreements(schema: Schema, part: str, shards: Roster, robust: bool) -> Iterator[Doubt]:
    for quantity in quantities(schema, part, shards) if shards[1:] else ():
        off, centre = plainly_off(quantity)
        if off.any():
            means, errors = quantity.means, quantity.errors
            worst = int(np.argmax(np.abs(means - means[centre]) * off))
            one, another = (
                f"{means[n]:.5g} +- {errors[n]:.2g} in {shards[int(quantity.members[n])].name}"
                for n in (worst, centre)
            )
            text = (
                f"its shards are not samples of one integral, yet they are averaged: "
                f"{quantity.name} is {one}, but {another} ({off.sum():,} of {off.size:,} shards "
                "disagree with the latter)"
            )
            few = min(off.size // _MANY, least_budget(off.size) if robust else 1)
            yield Doubt(text, bool(off.sum() > few))


def _two_populations(totals: Quantity, shards: Roster) -> Iterator[str]:
    """Seeds' errors come from their scatter, so single wild ones are no fault. Two clusters are."""
    order = np.argsort(totals.means)
    gaps, least = np.diff(totals.means[order]), max(2, len(order) // 5)
    if len(order) < 2 * least:
        return
    below = least + int(np.argmax(gaps[least - 1 : len(order) - least]))
    # Seeds that each hold one rare spike form a cluster too, but their own errors say so.
    errors = (np.median(totals.errors[side]) for side in (order[:below], order[below:]))
    usual = max(*errors, np.median(gaps) * len(order))
    if gaps[below - 1] > _APART * usual > 0:
        low, high = (
            f"{totals.means[n]:.5g} in {shards[int(n)].name}" for n in order[below - 1 : below + 1]
        )
        yield (
            f"its seeds are not samples of one integral, yet they are averaged: the cross section "
            f"of {below:,} is at most {low}, and that of the others at least {high}"
        )
