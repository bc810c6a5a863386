"""Checking every byte of a store, and mending what can be mended."""

import contextlib
import itertools
import time
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from momdist.errors import StoreError
from momdist.store import nodes
from momdist.store.backends.folder import TEMPORARY
from momdist.store.backends.protocol import store_errors
from momdist.store.commits import COMMITS
from momdist.store.entries import Shard
from momdist.store.index import upkeep
from momdist.store.index.segment import INDEX
from momdist.store.ledger import Changes, Ledger
from momdist.store.locations import Location
from momdist.store.nodes import METADATA, Damage
from momdist.store.packs import PACKS, TOTALS, by_pack, rows_of, salvage_rows
from momdist.store.store import CACHE, REPAIR, Draft, Store
from momdist.sums.exact import ExactSum

_SHARDS_AT_ONCE = 20_000
_ABANDONED_SECONDS = 24 * 3600  # younger files may belong to a writer that is still at work


@dataclass
class Verification:
    shards: int = 0
    """Those whose sums are whole."""
    problems: list[str] = field(default_factory=list)
    lost: list[Shard] = field(default_factory=list)
    damaged_packs: set[str] = field(default_factory=set)


def verify(location: Location, *, repair: bool = False) -> Verification:
    """Check every checksum, and rebuild the totals from the shards to compare them.

    A repair withdraws the stored results, which the final step then writes anew.
    """
    found = Verification()
    try:
        store = Store(location)
    except StoreError as error:
        store = Store(location, salvage=True)
        found.problems.append(str(error))
    with store_errors(store.location, "verify"):
        _replay_what_is_whole(store, found)
        _check_packs(store, found)
        _check_derived(store, found)
        if found.problems and store.overtaken():
            return verify(location, repair=repair)
        faulty = [] if found.problems else _check_index(store)
        if repair:
            if found.problems and not _rebuild(store, found):
                return verify(location, repair=repair)
            for key in faulty:
                store.backend.delete(key)
            store.write_index()
            _sweep(store)
    found.problems += [
        f"{key} fails its checksum; it is derived, and is not used" for key in faulty
    ]
    return found


def _check_index(store: Store) -> list[str]:
    ledger = store.ledger
    first = ledger.shelf.segments[0].first if ledger.shelf else ledger.first_held
    return list(upkeep.faulty_files(store.commits, first, ledger.number))


def _batches(shards: Iterable[Shard]) -> Iterator[list[Shard]]:
    rest = iter(shards)
    while batch := list(itertools.islice(rest, _SHARDS_AT_ONCE)):
        yield batch


@contextlib.contextmanager
def _noting_damage(found: Verification) -> Iterator[None]:
    try:
        yield
    except Damage as damage:
        found.problems.append(f"{damage.key} {damage.cause}")


def _replay_what_is_whole(store: Store, found: Verification) -> None:
    with _noting_damage(found):
        store.root = store.read_root()
    head, commits = max([store.root.get("commit", 0), *store.commits.numbers()]), []
    if not head and not found.problems:
        raise store.absent()
    with contextlib.suppress(Damage):  # the stored index has no say here
        store.ledger = upkeep.caught_up(Ledger(), store.commits, head)
        with _noting_damage(found):
            store.check_lineage()
        return
    for number in range(head, 0, -1):
        try:
            commits.append(store.commits.parsed(number, store.commits.data(number)))
        except Damage as damage:
            lost = "the shards that it added" + ("" if commits else ", and any retraction it made")
            found.problems.append(f"{damage.key} {damage.cause}: lost are {lost}")
            continue
        if commits[-1]["from_scratch"]:
            break
    for commit in reversed(commits):
        store.ledger.replay(commit)
    store.ledger.number = head


def _check_packs(store: Store, found: Verification) -> None:
    packs: dict[str, list[Shard]] = {}
    for batch in _batches(store.ledger.shards.values()):
        for name, rows in by_pack(rows_of(batch)).items():
            packs.setdefault(name, []).extend(salvage_rows(store.backend, rows)[1])
    for name, broken in packs.items():
        shape = store.ledger.packs.get(name)  # None if the commit that added it is lost
        fault = shape and nodes.check_matrix(store.backend, f"{PACKS}/{name}", shape, "float64")
        found.lost += broken
        if fault or broken or not shape:
            found.damaged_packs.add(name)
            if fault or broken:
                found.problems.append(" ".join(fault or (f"{PACKS}/{name}", "fails its checksum")))
            found.problems += [f"the sums of {s.name} (part {s.part}) are lost" for s in broken]
    found.shards = store.ledger.counts.total() - len({shard.key for shard in found.lost})


def _check_derived(store: Store, found: Verification) -> None:
    ledger, comparable = store.ledger, not found.problems
    for group in (COMMITS, PACKS, TOTALS):
        try:
            if store.backend.read(f"{group}/{METADATA}") != nodes.PLAIN_GROUP:
                found.problems.append(f"{group}/{METADATA} has been altered")
        except FileNotFoundError:
            found.problems.append(f"{group}/{METADATA} is missing")
    for (part, layout), entry in ledger.totals.items():
        key, shape = f"{TOTALS}/{entry.name}", (entry.limbs, layout.width)
        batches = _batches(ledger.active(part, layout))
        sums = (store.sum_of(layout, rows_of(batch, layout)) for batch in batches)
        if fault := nodes.check_matrix(store.backend, key, shape, "int32"):
            found.problems.append(" ".join(fault))
        elif comparable and sum(sums, ExactSum.zeros(layout.width)).digest() != entry.digest:
            found.problems.append(f"{key} is not the sum of the shards of part {part}")
    kept = {f"{CACHE}/{name}" for name in store.backend.children(CACHE)}
    found.problems += [
        f"{key} is missing or fails its checksum"
        for key in store.stale_result_files()
        if key in kept or not key.startswith(f"{CACHE}/")  # the cache may be deleted
    ]


def _rebuild(store: Store, found: Verification) -> bool:
    """Commit a ledger of what is whole. It lists everything, so no damaged commit is needed."""
    old = store.ledger
    if old.schema is None:
        raise StoreError(f"{store.location}: no commit is whole; remove the store and run again")
    store.ledger = Ledger(old.number, old.schema, retractions=old.retractions, history=old.history)
    draft = Draft(store.ledger, Changes(failures=list(old.failures.values())), from_scratch=True)
    moved = {}
    for name, rows in by_pack(rows_of(old.shards.values())).items():
        if name not in found.damaged_packs:
            draft.changes.packs[name] = old.packs[name]
            moved.update({piece[-2:]: piece for _, piece in rows})
            continue
        matrix, broken = salvage_rows(store.backend, rows)
        lost, name = {shard.key for shard in broken}, uuid.uuid4().hex
        whole = [piece for shard, piece in rows if shard.key not in lost]
        moved.update({p[-2:]: p._replace(pack=name, row=row) for row, p in enumerate(whole)})
        if whole:
            nodes.write_matrix(store.backend, f"{PACKS}/{name}", matrix)
            draft.changes.packs[name] = len(matrix), matrix.shape[1]
    store.ledger.packs.update(draft.changes.packs)
    for shard in old.shards.values():
        # A shard that has lost only observables which it gained later counts for the others.
        if shard.pieces[0][-2:] in moved:
            pieces = [moved[piece[-2:]] for piece in shard.pieces if piece[-2:] in moved]
            draft.add(shard._replace(pieces=pieces))
    lost = {shard.key for shard in found.lost}
    draft.changes.inputs = [
        entry
        for entry in old.inputs.values()
        if all((p, i) in store.ledger.shards and (p, i) not in lost for p, i in entry.shards)
    ]
    store.ledger.held_inputs.update({entry[:2]: entry for entry in draft.changes.inputs})
    store.backend.delete(INDEX)
    store.write_root()
    for group in (COMMITS, PACKS, TOTALS):
        store.backend.write(f"{group}/{METADATA}", nodes.PLAIN_GROUP)
    if not store.commit(REPAIR, draft):
        return False
    for name in found.damaged_packs:
        store.backend.delete(f"{PACKS}/{name}")
    for entry in old.totals.values():
        store.backend.delete(f"{TOTALS}/{entry.name}")
    return True


def _sweep(store: Store) -> None:
    """Remove what killed writers left behind."""
    backend, ledger = store.backend, store.ledger
    used = {METADATA, *ledger.packs, *(entry.name for entry in ledger.totals.values())}
    for group in (PACKS, TOTALS, COMMITS, INDEX):
        for name in backend.children(group):
            key = f"{group}/{name}"
            if name.startswith(TEMPORARY) or (group in (PACKS, TOTALS) and name not in used):
                files = [f"{key}/{child}" for child in _children(store, key)] or [key]
                if time.time() - max(map(backend.modified, files)) > _ABANDONED_SECONDS:
                    backend.delete(key)
    backend.flush()


def _children(store: Store, key: str) -> list[str]:
    try:
        return store.backend.children(key)
    except NotADirectoryError:
        return []
