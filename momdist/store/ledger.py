"""The list of what a store holds, built up by replaying its commits."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

from momdist.store.commits import Seal
from momdist.store.entries import (
    Failure,
    Input,
    Key,
    Retraction,
    Shard,
    Stack,
    TotalsEntry,
    layouts_of,
    row_of_shard,
    shard_from_row,
)
from momdist.store.layouts import Layout
from momdist.store.schema import Schema, schema_from_text
from momdist.store.version_1 import upgraded

if TYPE_CHECKING:
    from momdist.store.index.shelf import Shelf


@dataclass
class Changes:
    """What one commit adds to the lists that grow with the number of shards."""

    shards: dict[Key, None] = field(default_factory=dict)
    """Those that are new, or have further pieces."""
    packs: dict[str, tuple[int, int]] = field(default_factory=dict)
    inputs: list[Input] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    cleared: list[Key] = field(default_factory=list)


Entry = TypeVar("Entry", Shard, Input)


class _Shelved(MutableMapping[Key, Entry]):
    """The entries on a shelf, and over them those that are held."""

    def __init__(
        self,
        find: Callable[[Key], Entry | None],
        walk: Callable[[], Iterator[Entry]],
        held: dict[Key, Entry],
    ) -> None:
        self._find: Callable[[Key], Entry | None] = find
        self._walk: Callable[[], Iterator[Entry]] = walk
        self._held: dict[Key, Entry] = held

    def get(self, key: Key, default: Any = None) -> Any:
        return self._held.get(key) or self._find(key) or default

    def __contains__(self, key: Any) -> bool:
        return self.get(key) is not None

    def __getitem__(self, key: Key) -> Entry:
        entry: Entry | None = self.get(key)
        if entry is None:
            raise KeyError(key)
        return entry

    def __setitem__(self, key: Key, entry: Entry) -> None:
        self._held[key] = entry

    def __delitem__(self, key: Key) -> None:
        raise TypeError("a ledger only grows")

    def __iter__(self) -> Iterator[Key]:
        return (entry[:2] for entry in self.values())

    def __len__(self) -> int:
        return sum(1 for _ in self.values())

    def __bool__(self) -> bool:
        return bool(self._held) or next(self._walk(), None) is not None

    def values(self) -> Iterator[Entry]:  # type: ignore[override]
        return _overlaid(self._walk(), self._held)


def _overlaid(shelved: Iterable[Entry], held: Mapping[Key, Entry]) -> Iterator[Entry]:
    yield from (entry for entry in shelved if entry[:2] not in held)
    yield from held.values()


@dataclass
class Ledger:
    """A large one holds only the entries of its last commits, and finds the others on its shelf."""

    number: int = 0
    """That of the last commit."""
    schema: Schema | None = None
    held_shards: dict[Key, Shard] = field(default_factory=dict)
    packs: dict[str, tuple[int, int]] = field(default_factory=dict)
    held_inputs: dict[Key, Input] = field(default_factory=dict)
    failures: dict[Key, Failure] = field(default_factory=dict)
    retractions: dict[Key, tuple[Retraction, ...]] = field(default_factory=dict)
    totals: dict[Stack, TotalsEntry] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    """Shards in each part, retracted ones too."""
    stacks: Counter[Stack] = field(default_factory=Counter)
    """Rows in each stack, likewise."""
    version: int | None = None
    """The format of the last commit."""
    seal: Seal | None = None
    """That of the last commit, if its file was at hand."""
    rules: Counter[tuple[str, str, bool]] = field(default_factory=Counter)
    """Shards by `part`, `normalization` and `overruled`, retracted ones too."""
    shelf: "Shelf | None" = None
    first_held: int = 0
    """The first commit that is not on the shelf; -1 if one is of version 1, which has no index."""
    held_bytes: int = 0
    """The size of the commits that could be shelved."""

    @classmethod
    def behind(cls, shelf: "Shelf") -> "Ledger":
        """The ledger as of the shelf's last commit."""
        ledger = cls()
        for segment in shelf.segments:
            ledger.replay(segment.commit)
        ledger.seal = shelf.segments[-1].seal
        ledger.shelve(shelf)
        for kind, count in shelf.kinds().items():
            ledger.counts[kind.part] += count
            ledger.rules[kind.part, kind.normalization, kind.overruled] += count
            ledger.stacks.update({(kind.part, layout): count for layout in kind.layouts})
        return ledger

    def shelve(self, shelf: "Shelf") -> None:
        """Let go of the entries. The shelf has them all."""
        self.shelf, self.held_shards, self.held_inputs = shelf, {}, {}
        self.first_held, self.held_bytes = self.number + 1, 0

    @property
    def shards(self) -> MutableMapping[Key, Shard]:
        """Retracted ones too. Looking one up is cheap; for all of them, see `Roster`."""
        shelf = self.shelf
        return _Shelved(shelf.shard, shelf.shards, self.held_shards) if shelf else self.held_shards

    @property
    def inputs(self) -> MutableMapping[Key, Input]:
        shelf = self.shelf
        return _Shelved(shelf.input, shelf.inputs, self.held_inputs) if shelf else self.held_inputs

    @property
    def repeated_inputs(self) -> list[Input]:
        """Those with shards that had come from elsewhere before."""
        shelved = self.shelf.inputs(repeated=True) if self.shelf else ()
        return [entry for entry in _overlaid(shelved, self.held_inputs) if entry.repeats]

    @property
    def last_id(self) -> str | None:
        """The random id of the last commit."""
        return self.history[-1]["id"] if self.history else None

    @property
    def retracted(self) -> set[Key]:
        return {key for key in self.retractions if self.standing(key)}

    @property
    def active_count(self) -> int:
        return self.counts.total() - sum(key in self.shards for key in self.retracted)

    @property
    def filled_parts(self) -> list[str]:
        return [part for part, count in self.counts.items() if count]

    @property
    def all_retractions(self) -> list[Retraction]:
        return [entry for entries in self.retractions.values() for entry in entries]

    def standing(self, key: Key) -> list[Retraction]:
        return [entry for entry in self.retractions.get(key, ()) if not entry.undone]

    def retraction(self, key: Key, id: str) -> Retraction | None:
        return next((entry for entry in self.retractions.get(key, ()) if entry.id == id), None)

    def set_retraction(self, new: Retraction) -> None:
        others = (entry for entry in self.retractions.get(new.key, ()) if entry.id != new.id)
        self.retractions[new.key] = (*others, new)

    def is_active(self, key: Key) -> bool:
        return key in self.shards and not (key in self.retractions and self.standing(key))

    def active(self, part: str | None = None, layout: Layout | None = None) -> Iterator[Shard]:
        out = self.retracted
        return (shard for shard in self.listed(part, layout) if shard[:2] not in out)

    def listed(self, part: str | None = None, layout: Layout | None = None) -> Iterator[Shard]:
        """Retracted ones too. With a layout, those that have a row of it."""
        found: Iterable[Shard] = self.held_shards.values()
        if self.shelf:
            shelved = self.shelf.shards(
                lambda kind: part in (None, kind.part) and layout in (None, *kind.layouts)
            )
            found = _overlaid(shelved, self.held_shards)
        own = (shard for shard in found if part in (None, shard.part))
        return (s for s in own if any(p.layout == layout for p in s.pieces)) if layout else own

    def snapshot(self) -> "Ledger":
        """A copy that later commits leave alone."""
        own = {name: copy.copy(value) for name, value in vars(self).items() if name != "shelf"}
        return Ledger(**own, shelf=self.shelf)

    def add(self, shard: Shard) -> None:
        """A new shard, or a known one with further pieces."""
        known = self.shards.get(key := shard.key)
        self.held_shards[key] = shard
        if known is None:
            self.counts[shard.part] += 1
            self.rules[shard.part, shard.normalization, shard.overruled] += 1
        for piece in shard.pieces[len(known.pieces) if known else 0 :]:
            self.stacks[shard.part, piece.layout] += 1

    def renamed(self, names: Mapping[str, str]) -> "Ledger":
        """The same with other names for some parts."""

        def new(part: str) -> str:
            return names.get(part, part)

        ledger = Ledger(self.number, self.schema, packs=self.packs, history=self.history)
        for shard in self.shards.values():
            ledger.add(shard._replace(part=new(shard.part)))
        for entry in self.inputs.values():
            part, location = entry[:2]
            held = [[new(owner), identity] for owner, identity in entry.shards]
            ledger.inputs[new(part), location] = entry._replace(part=new(part), shards=held)
        for (part, location), failure in self.failures.items():
            ledger.failures[new(part), location] = failure._replace(part=new(part))
        for retraction in self.all_retractions:
            ledger.set_retraction(retraction._replace(part=new(retraction.part)))
        ledger.totals = {(new(part), layout): e for (part, layout), e in self.totals.items()}
        return ledger

    def advance(self, number: int, version: int, data: bytes) -> None:
        """To a commit, with its file if that is at hand."""
        self.number, self.version, self.seal = number, version, Seal.of(data) if data else None
        self.first_held = -1 if version == 1 else self.first_held or number
        self.held_bytes += len(data) if self.first_held > 0 else 0

    def replay(self, commit: dict[str, Any], data: bytes = b"") -> None:
        self.advance(commit["number"], commit["format_version"], data)
        self.history += [*commit.get("history", ()), commit["provenance"]]
        # The small state is whole in every commit, so that losing one loses little.
        self.schema = schema_from_text(commit["analysis"])
        if self.version == 1:
            commit = upgraded(commit, self.schema)
            if any(entry["action"] in ("run", "serve") for entry in self.history):
                self.schema = replace(self.schema, is_own=True)
        layouts = layouts_of(commit)
        self.retractions = {}
        for row in commit["retractions"]:
            self.set_retraction(Retraction._make(row))
        self.totals = {(p, layouts[name]): TotalsEntry._make(e) for p, name, e in commit["totals"]}
        for row in commit["shards"]:
            self.add(shard_from_row(row, layouts))
        self.packs.update({name: (rows, width) for name, (rows, width) in commit["packs"].items()})
        self.held_inputs.update({(row[0], row[1]): Input._make(row) for row in commit["inputs"]})
        for part, location in commit["cleared"]:
            self.failures.pop((part, location), None)
        self.failures.update({(row[0], row[1]): Failure._make(row) for row in commit["failures"]})

    def commit_content(self, changes: Changes, provenance: dict[str, Any]) -> dict[str, Any]:
        assert self.schema is not None
        shards = (self.shards[key] for key in changes.shards)
        return {
            **vars(changes),
            "number": self.number + 1,
            "provenance": provenance,
            "analysis": self.schema.as_text,
            "layouts": {layout.name: layout.blocks for _, layout in [*self.stacks, *self.totals]},
            "retractions": self.all_retractions,
            "totals": [(part, layout.name, e) for (part, layout), e in self.totals.items()],
            "shards": [row_of_shard(shard) for shard in shards],
        }
