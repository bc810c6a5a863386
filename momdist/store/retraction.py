"""Taking shards out of a store's sums, and putting them back."""

import fnmatch

from momdist.errors import DataError, UsageError
from momdist.store.admission import Openings
from momdist.store.ledger import Ledger, Shard
from momdist.store.locations import absolute
from momdist.store.store import Draft, Store

_SHORTEST_IDENTITY = 8


def retract(store: Store, names: list[str], reason: str, part: str | None = None) -> list[Shard]:
    """Subtract the named shards exactly. They stay out of later runs and merges."""

    def decide(draft: Draft) -> list[Shard]:
        shards = [s for s in select(draft.ledger, names, part) if draft.ledger.is_active(s.key)]
        for shard in shards:
            draft.retract(shard.key, True, reason)
        return shards

    return store.change("retract", decide)


def restore(store: Store, names: list[str], reason: str, part: str | None = None) -> list[Shard]:
    """Undo `retract`, unless a shard would then count beside its replacement."""

    def decide(draft: Draft) -> list[Shard]:
        ledger, openings = draft.ledger, Openings()
        shards = [s for s in select(ledger, names, part) if not ledger.is_active(s.key)]
        for shard in ledger.shards.values():
            openings.add(shard)
        for shard in shards:
            namesakes = (s for s in ledger.active() if s.exclusive and s.name == shard.name)
            for other in [*openings.twins(shard), *namesakes]:
                if other.part == shard.part and ledger.is_active(other.key):
                    raise DataError(
                        f"{shard.name} ({shard.identity[:12]}) conflicts with {other.name} "
                        f"({other.identity[:12]}), which counts now; retract that one first"
                    )
            draft.retract(shard.key, False, reason)
        return shards

    return store.change("restore", decide)


def select(ledger: Ledger, names: list[str], part: str | None) -> list[Shard]:
    """Shards by path, the end of a path, glob, seed, identity, or the partial they came in."""
    chosen = {}
    known = [(shard.name, shard) for shard in ledger.shards.values()]
    for entry in ledger.inputs.values():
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


def _matches(wanted: str, known: list[tuple[str, Shard]]) -> list[Shard]:
    path = absolute(wanted)
    by_identity = len(wanted) >= _SHORTEST_IDENTITY
    found = (
        [(name, shard) for name, shard in known if name in (wanted, path, f"seed {wanted}")]
        or [(name, shard) for name, shard in known if name.endswith(f"/{wanted}")]
        or [("", shard) for _, shard in known if by_identity and shard.identity.startswith(wanted)]
    )
    if not found:
        patterns = (wanted, path, f"*/{wanted}")
        return [s for name, s in known if any(fnmatch.fnmatchcase(name, p) for p in patterns)]
    # One file may feed several parts; any other ambiguity could take out the wrong shard.
    places = {f"{n} of part {s.part}" if n.startswith("seed ") else n for n, s in found}
    if len(places) > 1:
        raise UsageError(
            f"{wanted!r} could be {' or '.join(sorted(places)[:3])}; give more of its path, "
            "--part, or its identity"
        )
    return [shard for _, shard in found]
