"""Taking shards out of a store's sums, and putting them back."""

import fnmatch
import re
from collections.abc import Callable, Iterator

from momdist.errors import DataError, UsageError
from momdist.store.admitting.twins import TwinIndex, plain_seed
from momdist.store.delivery import Offer
from momdist.store.entries import Key, Retraction, Shard
from momdist.store.ledger import Ledger
from momdist.store.locations import absolute
from momdist.store.store import Draft, Store

_SHORTEST_IDENTITY = 8


def retract(store: Store, names: list[str], reason: str, part: str | None = None) -> list[Shard]:
    """Subtract the named shards exactly. They stay out of later runs and merges."""

    def decide(draft: Draft) -> list[Shard]:
        shards = [s for s in select(draft.ledger, names, part) if draft.ledger.is_active(s.key)]
        for shard in shards:
            draft.retract(shard.key, reason)
        return shards

    return store.change("retract", decide)


def restore(store: Store, names: list[str], part: str | None = None) -> list[Shard]:
    """Undo `retract`, unless a shard would then count beside its replacement."""

    def decide(draft: Draft) -> list[Shard]:
        ledger, index = draft.ledger, TwinIndex().following(draft.ledger)
        out = [s for s in select(ledger, names, part) if not ledger.is_active(s.key)]
        # A path names its older versions too, and those are meant only if nothing else is.
        shards = [s for s in out if not any(r.successor for r in ledger.standing(s.key))] or out
        for shard in shards:
            for other in index.rivals(shard):
                raise DataError(
                    f"{shard.name} ({shard.identity[:12]}) conflicts with {other.name} "
                    f"({other.identity[:12]}), which counts now; retract that one first"
                )
            draft.restore(shard.key)
        return shards

    return store.change("restore", decide)


def follow(
    draft: Draft, offer: Offer, index: TwinIndex, replace: bool, warnings: list[str]
) -> Iterator[str]:
    """Take over another store's retractions and their undoing; yield why some cannot be."""
    ledger = draft.ledger
    were_active = {theirs.key: ledger.is_active(theirs.key) for theirs in offer.retractions}
    for theirs in offer.retractions:
        if not theirs.undone and not ledger.retraction(theirs.key, theirs.id):
            if not (opposite := _opposite(ledger, theirs, offer)) or replace:
                draft.set_retraction(theirs)
                for overruled in opposite:
                    draft.set_retraction(overruled._replace(undone=True))
            else:
                yield (
                    f"it has {_named(ledger, theirs.key)} {theirs.reason}, and this store the "
                    "other way round. --replace follows it"
                )
    for theirs in offer.retractions:
        ours = ledger.retraction(theirs.key, theirs.id)
        if theirs.undone and not (ours and ours.undone):
            shard = ledger.shards.get(theirs.key)
            if ours and shard and (rivals := index.rivals(shard)):
                yield (
                    f"it has restored {shard.name}, whose place {rivals[0].name} has taken "
                    "here; retract one of the two"
                )
            else:
                draft.set_retraction(theirs)
    for key, was_active in were_active.items():
        if ledger.is_active(key) != was_active:
            deed = f"{'retracts' if was_active else 'restores'} {_named(ledger, key)}"
            reasons = "".join(f": {entry.reason}" for entry in ledger.standing(key)[:1])
            warnings.append(f"{offer.location} {deed}{reasons}")


def _opposite(ledger: Ledger, theirs: Retraction, offer: Offer) -> list[Retraction]:
    """Our replacements that go the other way: following both would leave neither shard."""
    undone = {entry.id for entry in offer.retractions if entry.undone}
    standing = ledger.standing((theirs.part, theirs.successor))
    return [
        ours for ours in standing if ours.successor == theirs.identity and ours.id not in undone
    ]


def _named(ledger: Ledger, key: Key) -> str:
    return ledger.shards[key].name if key in ledger.shards else f"the shard {key[1][:12]}"


def select(ledger: Ledger, names: list[str], part: str | None) -> list[Shard]:
    """Shards by path, the end of a path, glob, seed, identity, or the partial they came in."""
    chosen = {}
    could_match, identities = _sieve(names), tuple(names)
    known = []
    for shard in ledger.listed(part):
        seeds = [plain_seed(shard.seed)] if shard.seed else []
        seeds += [shard.facts["number"]] if "number" in shard.facts else []
        is_named = shard.identity.startswith(identities)
        own = shard.name, *(f"seed {seed}" for seed in seeds)
        known += [(name, shard) for name in own if is_named or could_match(name)]
    for entry in ledger.inputs.values():
        if could_match(entry.location):
            known += [(entry.location, ledger.shards[p, identity]) for p, identity in entry.shards]
    known = [(name, shard) for name, shard in known if part in (None, shard.part)]
    for wanted in names:
        found = _matches(wanted, known)
        if not found:
            where = "" if part is None else f" of part {part!r}"
            raise UsageError(
                f"no shard{where} matches {wanted!r}; `momdist status --shards` lists them"
            )
        chosen.update({shard.key: shard for shard in found})
    return list(chosen.values())


def _sieve(names: list[str]) -> Callable[[str], bool]:
    """Passes every name that `_matches` might take, so that no other entry is held."""
    exact = {text for n in names for text in (n, absolute(n), f"seed {plain_seed(n)}")}
    endings = tuple(f"/{name}" for name in names)
    patterns = [
        p for n in names for p in (n, absolute(n), f"*/{n}") if {*n, *absolute(n)} & {*"*?["}
    ]
    glob = re.compile("|".join(map(fnmatch.translate, patterns)) or "(?!)")
    return lambda name: (
        name in exact or name.endswith(endings) or "*" in name or bool(glob.match(name))
    )


def _matches(wanted: str, known: list[tuple[str, Shard]]) -> list[Shard]:
    path = absolute(wanted)
    by_identity = len(wanted) >= _SHORTEST_IDENTITY
    exact = (wanted, path, f"seed {plain_seed(wanted)}")
    found = (
        [(name, shard) for name, shard in known if name in exact]
        or [(name, shard) for name, shard in known if name.endswith(f"/{wanted}")]
        or [("", shard) for _, shard in known if by_identity and shard.identity.startswith(wanted)]
    )
    if not found:
        patterns = (wanted, path, f"*/{wanted}")
        matching = [s for name, s in known if any(fnmatch.fnmatchcase(name, p) for p in patterns)]
        # A seed of several files has a star in its name.
        return matching or [
            s for name, s in known if "*" in name and fnmatch.fnmatchcase(path, name)
        ]
    # One file may feed several parts; any other ambiguity could take out the wrong shard.
    places = {f"{n} of part {s.part}" if n.startswith("seed ") else n for n, s in found}
    jobs = {shard.identity for name, shard in found if name == shard.name and not shard.exclusive}
    if len(jobs) > 1:
        raise UsageError(
            f"{wanted!r} names {len(jobs)} jobs' files; give a partial store or identity"
        )
    if len(places) > 1:
        raise UsageError(
            f"{wanted!r} could be {' or '.join(sorted(places)[:3])}; give more of its path, "
            "--part, or its identity"
        )
    return [shard for _, shard in found]
