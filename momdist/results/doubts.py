"""Reasons to think that a part's pooled number is not that of any integral."""

from collections.abc import Iterator, Sequence

import numpy as np

from momdist.analysis.wording import listing
from momdist.results.consistency import plainly_off, quantities
from momdist.store.ledger import Shard
from momdist.store.normalizations import departs
from momdist.store.schema import Schema
from momdist.store.twins import plain_seed

NOT_ONE_INTEGRAL = "not-one-integral"
ADVICE = (
    "Channels and multiplicities must be added: give each a part of its own. Retract a faulty "
    "shard; `momdist status --shards` lists them. If they are meant to be averaged, set "
    "allow_inconsistent = true in the part."
)
_ONE_JOB = " (if one job wrote both, set allow_shared_seeds = true)"


def doubt_about(schema: Schema, part: str, shards: Sequence[Shard]) -> str | None:
    return next(_doubts(schema, part, shards), None)


def _doubts(schema: Schema, part: str, shards: Sequence[Shard]) -> Iterator[str]:
    wanted, rules = schema.parts[part].normalization, {s.normalization for s in shards}
    if len(rules) > 1 and any(shard.overruled for shard in shards):
        yield f"its shards were normalised by unlike rules, {listing(sorted(rules))}"
    if odd := [s for s in shards if departs(wanted, s.normalization, s.overruled)]:
        yield (
            f"{len(odd):,} of its shards were made with the normalization "
            f"{odd[0].normalization!r}, which the analysis no longer asks for"
        )
    seeds: dict[str, Shard] = {}
    for shard in () if schema.parts[part].allow_shared_seeds else shards:
        if shard.seed and (other := seeds.setdefault(plain_seed(shard.seed), shard)) is not shard:
            yield f"{other.name} and {shard.name} both state the seed {shard.seed}" + _ONE_JOB
    for quantity in quantities(schema, part, shards) if shards[1:] else ():
        off, centre = plainly_off(quantity)
        if off.any():
            means, errors = quantity.means, quantity.errors
            worst = int(np.argmax(np.abs(means - means[centre]) * off))
            one, another = (
                f"{means[n]:.5g} +- {errors[n]:.2g} in {shards[quantity.members[n]].name}"
                for n in (worst, centre)
            )
            yield (
                f"its shards are not samples of one integral, yet they are averaged: "
                f"{quantity.name} is {one}, but {another} ({off.sum():,} of {off.size:,} shards "
                "disagree with the latter)"
            )
