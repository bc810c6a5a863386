"""Opening a store, and changing it one atomic commit at a time."""

import datetime
import os
import platform
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeVar

from momdist._version import __version__
from momdist.errors import StoreError, UsageError
from momdist.store import nodes, packs
from momdist.store.backends.folder import TEMPORARY
from momdist.store.backends.opening import is_zip, open_backend
from momdist.store.backends.protocol import Backend, store_errors
from momdist.store.commits import COMMITS, FORMAT_VERSION, Commits, check_version, commit_key
from momdist.store.entries import Key, Retraction, Shard, Stack
from momdist.store.index import upkeep
from momdist.store.index.segment import INDEX
from momdist.store.layouts import Layout
from momdist.store.ledger import Changes, Ledger
from momdist.store.locations import Location, absolute, file_state
from momdist.store.nodes import METADATA, Damage
from momdist.store.schema import Schema
from momdist.sums.exact import ExactSum

RESULTS, CACHE = "results", "cache"
REPAIR = "repair"
_FOREIGN = "not a momdist store, and is left as it is"
_FEW_SHARDS = 8  # up to here a part's totals would take more room than its shards

Decision = TypeVar("Decision")


class NotAStore(UsageError):
    pass


@dataclass
class Draft:
    """A commit in the making. It changes the ledger as it goes; a lost race reloads that."""

    ledger: Ledger
    changes: Changes = field(default_factory=Changes)
    arriving: dict[Stack, ExactSum] = field(default_factory=dict)
    """The sum of the rows in the packs that this commit adds, where it is known."""
    counted: dict[Key, int] = field(default_factory=dict)
    """For each shard that this draft touches, how many of its pieces counted before."""
    from_scratch: bool = False
    """True if the commit lists everything, so that earlier ones are not needed."""

    def _touch(self, key: Key) -> None:
        ledger = self.ledger
        self.counted.setdefault(key, len(ledger.shards[key].pieces) if ledger.is_active(key) else 0)

    def add(self, shard: Shard) -> None:
        self._touch(shard.key)
        self.ledger.add(shard)
        self.changes.shards[shard.key] = None

    def set_retraction(self, retraction: Retraction) -> None:
        self._touch(retraction.key)
        self.ledger.set_retraction(retraction)

    def rename_parts(self, names: Mapping[str, str]) -> None:
        """Before any other change. No row is rewritten, but the whole ledger is."""
        self.ledger = ledger = self.ledger.renamed(names)
        inputs, failures = list(ledger.inputs.values()), list(ledger.failures.values())
        self.changes = Changes(dict.fromkeys(ledger.shards), dict(ledger.packs), inputs, failures)
        self.from_scratch = True

    def retract(self, key: Key, reason: str, successor: str = "") -> None:
        self.set_retraction(Retraction(*key, uuid.uuid4().hex, reason, _now(), successor))

    def restore(self, key: Key) -> None:
        for retraction in self.ledger.standing(key):
            self.set_retraction(retraction._replace(undone=True))

    def clear_failure(self, key: Key) -> None:
        if self.ledger.failures.pop(key, None):
            self.changes.cleared.append(key)


class Store:
    def __init__(self, location: Location, *, salvage: bool = False) -> None:
        """Use `open` or `open_or_new`, which also read the ledger."""
        self.location = absolute(location)
        self.ledger = Ledger()
        self.root: dict[str, Any] = {}
        if os.path.isfile(self.location) and not is_zip(self.location):
            raise NotAStore(f"{self.location} is {_FOREIGN}: a store is a folder or a .zip file")
        with store_errors(self.location, "read"):
            self.backend: Backend = open_backend(self.location, salvage=salvage)
        self.commits = Commits(self.backend, self.location)

    @classmethod
    def open(cls, location: Location) -> "Store":
        store = cls(location)
        store.refresh()
        if not store.ledger.number:
            raise store.absent()
        return store

    @classmethod
    def open_or_new(cls, location: Location) -> "Store":
        """A store to write to. Nothing is created until then, and nothing foreign is touched."""
        try:
            store = cls(location)
        except StoreError as error:
            raise StoreError(f"{error}. It is left as it is; remove it or choose another") from None
        store.refresh()
        return store

    def absent(self) -> Exception:
        if self.root:
            return StoreError(f"{self.location} holds nothing yet: no shard has been committed")
        try:
            file_state(self.location)
        except OSError:
            return NotAStore(f"{self.location}: no such store")
        return NotAStore(f"{self.location} is empty, not a momdist store")

    @property
    def schema(self) -> Schema:
        assert self.ledger.schema is not None
        return self.ledger.schema

    def refresh(self) -> None:
        """Catch up with the commits of other writers."""
        with store_errors(self.location, "read"):
            self.backend.refresh()
            names = self.backend.children("")
            self.root = self.read_root(names)
            numbers = self.commits.numbers()
            head = max([self.root.get("commit", 0), *numbers])
            if head < self.ledger.number:
                raise self.commits.replaced()
            indexed = set(numbers) if INDEX in names else ()
            self.ledger = upkeep.caught_up(self.ledger, self.commits, head, indexed)
        self.check_lineage()

    def check_lineage(self) -> None:
        """Files of two stores may each be whole, and give one's sums with the other's trials."""
        history = self.ledger.history
        for age, (later, earlier) in enumerate(pairwise(reversed(history))):
            if later["action"] == REPAIR:  # before which commits may have been lost
                break
            if later.get("follows", earlier["id"]) != earlier["id"]:
                raise StoreError(
                    f"{self.location}: {commit_key(self.ledger.number - age)} belongs to another "
                    "store than the commit before it. Was one store copied over another? Copy it "
                    "again, into an empty folder"
                )
        if (named := self.root.get("id")) and all(entry["id"] != named for entry in history):
            raise Damage(self.location, METADATA, "is that of another store")

    def write_index(self, least: int | None = None) -> None:
        """For the next command, once a writer has committed all that it had."""
        with store_errors(self.location, "read"):
            upkeep.write_index(self.ledger, self.commits, least or upkeep.WORTH_INDEXING)

    def read_root(self, children: list[str] | None = None) -> dict[str, Any]:
        children = self.backend.children("") if children is None else children
        names = [name for name in children if not name.startswith(TEMPORARY)]
        if not names:
            return {}
        try:
            data = self.backend.read(METADATA)
        except FileNotFoundError:
            data = b""
        root = nodes.group_content(data)
        check_version(self.location, root)
        if root is not None and nodes.is_sealed(data):
            return root
        if root is None and not self.commits.numbers():
            raise NotAStore(f"{self.location} is {_FOREIGN}")
        raise Damage(self.location, METADATA, "fails its checksum" if data else "is missing")

    def sum_of(self, layout: Layout, rows: Iterable[packs.Row]) -> ExactSum:
        with store_errors(self.location, "read"):
            matrices = packs.read_rows(self.backend, self.location, rows)
            return sum((ExactSum.of(m) for _, m in matrices), ExactSum.zeros(layout.width))

    def totals(self, part: str, active: Iterable[Shard] | None = None) -> dict[Layout, ExactSum]:
        """The exact sums of a part's active shards, which a caller may have at hand."""
        totals = {}
        for layout in (layout for owner, layout in self.ledger.stacks if owner == part):
            if (part, layout) in self.ledger.totals:
                totals[layout] = self._stored_total((part, layout))
            else:
                few = active if isinstance(active, list) else self.ledger.active(part, layout)
                totals[layout] = self.sum_of(layout, packs.rows_of(few, layout))
        return totals

    def _stored_total(self, stack: Stack) -> ExactSum:
        with store_errors(self.location, "read"):
            entry = self.ledger.totals[stack]
            return packs.read_totals(self.backend, self.location, entry, stack[1].width)

    def overtaken(self) -> bool:
        """Whether there is a newer commit, whose writer may have cleared away old totals."""
        self.backend.refresh()
        return max(self.commits.numbers(), default=0) > self.ledger.number

    def create(self) -> None:
        """Make the root, so that workers can tell that they see this store."""
        with store_errors(self.location, "write to"):
            if not self.root:
                self.root = self.read_root()
            if not self.root:
                self.write_root()
            for group in (COMMITS, packs.PACKS, packs.TOTALS):
                try:
                    self.backend.read(f"{group}/{METADATA}")
                except FileNotFoundError:
                    self.backend.write(f"{group}/{METADATA}", nodes.PLAIN_GROUP)

    def stale_result_files(self) -> list[str]:
        """The listed files of the results that are missing or altered."""
        stale = []
        for key, expected in (self.root.get("results") or {}).get("checksums", {}).items():
            try:
                if nodes.checksum(self.backend.read(key)) != expected:
                    stale.append(key)
            except FileNotFoundError:
                stale.append(key)
        return stale

    def write_root(
        self,
        commit: tuple[int, str] | None = None,
        results: dict[str, Any] | None = None,
        consolidated: dict[str, Any] | None = None,
    ) -> None:
        """The root names the last commit, so that its loss is noticed, and lists the results."""
        number, id = commit or (self.ledger.number, self.ledger.last_id)
        # A store of version 1 stays one until something is committed to it.
        version = self.ledger.version or FORMAT_VERSION
        self.root = {"format_version": version, "commit": number, "id": id, "results": results}
        listed = {**self._listed_arrays(), **(consolidated or {})}
        self.backend.write(METADATA, nodes.sealed_group(self.root, listed))

    def _listed_arrays(self) -> dict[str, Any]:
        """zarr sees only what the root's consolidated metadata lists."""
        ledger, listed = self.ledger, dict[str, Any]()
        totals = {e.name: (e.limbs, layout.width) for (_, layout), e in ledger.totals.items()}
        for group, shapes, dtype in (
            (packs.PACKS, ledger.packs, "float64"),
            (packs.TOTALS, totals, "int32"),
        ):
            listed[group] = {"zarr_format": 3, "node_type": "group"}
            for name, shape in shapes.items():
                listed[f"{group}/{name}"] = nodes.matrix_metadata(name, shape, dtype)
        return listed

    def change(self, action: str, decide: Callable[[Draft], Decision]) -> Decision:
        """Commit what `decide` drafts, asking it again whenever another writer gets in first."""
        while True:
            self.refresh()
            draft, before = Draft(self.ledger), self._schema_text()
            try:
                decision = decide(draft)
                self.ledger = draft.ledger
                idle = not (draft.counted or any(vars(draft.changes).values()))
                if (idle and before == self._schema_text()) or self.commit(action, draft):
                    break
            except BaseException as error:
                retry = isinstance(error, Damage) and self.overtaken()
                self.ledger = Ledger()
                if not retry:
                    raise
            self.ledger = Ledger()
        self.write_index(upkeep.MOST_HELD)
        return decision

    def commit(self, action: str, draft: Draft) -> bool:
        ledger, old_totals = self.ledger, set(self.ledger.totals.values())
        provenance: dict[str, Any] = {
            "action": action,
            "time": _now(),
            "momdist": __version__,
            "host": platform.node(),
            "id": uuid.uuid4().hex,
            "follows": ledger.last_id,
        }
        with store_errors(self.location, "write to"):
            self.create()
            self._update_totals(draft)
            content = ledger.commit_content(draft.changes, provenance)
            content.update(format_version=FORMAT_VERSION, from_scratch=draft.from_scratch)
            if draft.from_scratch:
                content["history"] = ledger.history
            number = ledger.number + 1
            # The results are withdrawn first, so that no reader takes old ones for current.
            if is_zip(self.location):  # where all of this becomes visible at once
                ledger.version = FORMAT_VERSION
                self.write_root((number, provenance["id"]))
            elif self.root.get("results"):
                self.write_root()
            self.backend.delete(RESULTS)
            data = nodes.sealed_group(content)
            published = self.backend.publish(commit_key(number), data)
            new_totals = set(ledger.totals.values())
            for entry in old_totals - new_totals if published else new_totals - old_totals:
                self.backend.delete(f"{packs.TOTALS}/{entry.name}")
            if published:
                ledger.advance(number, FORMAT_VERSION, data)
                ledger.history.append(provenance)
                if not is_zip(self.location):
                    self.write_root()
        return published

    def _update_totals(self, draft: Draft) -> None:
        """Add what became active and subtract what ceased to be, reading as few rows as can be."""
        ledger = self.ledger
        gained: dict[Stack, list[packs.Row]] = defaultdict(list)
        lost: dict[Stack, list[packs.Row]] = defaultdict(list)
        touched: set[Stack] = set()
        for key, counted in draft.counted.items():
            shard, is_active = ledger.shards.get(key), ledger.is_active(key)
            for number, piece in enumerate(shard.pieces if shard else ()):
                assert shard is not None
                touched.add(stack := (shard.part, piece.layout))
                is_summed = stack in draft.arriving and piece.pack in draft.changes.packs
                if is_active != (number < counted or is_summed):
                    (gained if is_active else lost)[stack].append((shard, piece))
        for stack in touched:
            part, layout = stack
            if ledger.stacks[stack] <= _FEW_SHARDS:
                continue
            if stack in ledger.totals:
                total = self._stored_total(stack)
            else:
                before = [
                    (shard, piece)
                    for shard in ledger.listed(part, layout)
                    if shard.key in draft.counted or ledger.is_active(shard.key)
                    for piece in shard.pieces[: draft.counted.get(shard.key)]
                    if piece.layout == layout
                ]
                total = self.sum_of(layout, before)
            total += draft.arriving.get(stack, ExactSum.zeros(layout.width))
            total += self.sum_of(layout, gained[stack]) - self.sum_of(layout, lost[stack])
            ledger.totals[stack] = packs.write_totals(self.backend, total)

    def _schema_text(self) -> str:
        return "" if self.ledger.schema is None else self.ledger.schema.as_text


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
