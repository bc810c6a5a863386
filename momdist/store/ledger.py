"""The list of what a store holds, built up by replaying its commits."""

import base64
import copy
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.errors import MomdistError
from momdist.store.layouts import CROSS_SECTION, Layout
from momdist.store.schema import Schema, schema_from_text
from momdist.store.version_1 import upgraded

if TYPE_CHECKING:
    from momdist.store.index.shelf import Shelf

Key = tuple[str, str]
"""A part, and a shard's identity or an input's location."""

Stack = tuple[str, Layout]
"""A part and a layout: the rows that can be added as they are."""

SUMMARY_FIELDS = 5  # for each block: sums and squares of Y_0 and Y_1, and the largest group
VARIED = "varied"
"""Among a shard's facts: its sum of each weight variation, encoded as a summary is."""
PIPED = "the input piped to "


class Piece(NamedTuple):
    """One row of a shard's sums. The order of the fields is part of the store format."""

    layout: Layout
    summary: str
    """The few sums of each block that are needed without reading the row."""
    largest_trials: Sequence[str | None]
    """For each block, where its largest group is in the shard. Empty if that is not known."""
    checksum: str
    pack: str = ""
    row: int = 0

    @property
    def summary_lines(self) -> Floats:
        return np.frombuffer(base64.b64decode(self.summary), "<f8").reshape(-1, SUMMARY_FIELDS)

    def largest_trial(self, block: str) -> str | None:
        return self.largest_trials[self.layout.lines[block]] if self.largest_trials else None


class Shard(NamedTuple):
    """One shard's entry. The order of the fields is part of the store format."""

    part: str
    identity: str
    name: str
    exclusive: bool
    """True if other content under this name is a conflict: a path that `run` read, or a seed."""
    openings: str
    """Hashes of the first rows, at each of several lengths that the shard reaches."""
    events_mark: str
    """A hash of the first points and weights, which outlasts a change of file format."""
    points_mark: str
    """The same of the points alone."""
    seed: str | None
    generator: str
    """The function with its options, or the command, if momdist ran it."""
    trials: int
    groups: int
    rows: int
    empty: bool
    """True if no group has weight."""
    cpu_seconds: float | None
    rule: str
    weight_unit: str
    """Empty unless the format fixes it."""
    header_xsec: float | None
    integration_error: float | None
    warnings: list[str]
    normalization: str
    """The rule for programs: mean, sum, header, or a cross section."""
    overruled: bool
    """True if the analysis set that rule, and the file's own may be another."""
    facts: dict[str, Any]
    """Whatever else its kind of part records."""
    pieces: Sequence[Piece]
    """The row that it came with, and one for each time it gained observables. No two have a
    block in common."""

    def piece_with(self, block: str) -> Piece | None:
        for piece in self.pieces:
            if block in piece.layout.places:
                return piece
        return None

    @property
    def blocks(self) -> set[str]:
        return {block for piece in self.pieces for block in piece.layout.places}

    @property
    def key(self) -> Key:
        return self.part, self.identity

    @property
    def is_blank(self) -> bool:
        """Nothing in it tells it from another job's: no event that counts, and no seed."""
        return self.empty and self.seed is None


class Input(NamedTuple):
    """A file, seed or partial store that has been read, so that it need not be read again."""

    part: str
    """Empty for a partial store."""
    location: str
    stamp: str
    shards: list[list[str]]
    repeats: int
    """How many of its shards had come from elsewhere before."""


class Retraction(NamedTuple):
    """A shard is out while any of its retractions stands. Undoing cancels only those it has seen,
    so stores can be merged in any order."""

    part: str
    identity: str
    id: str
    reason: str
    time: str
    successor: str
    """The identity of the shard that replaced it, if one did."""
    undone: bool = False

    @property
    def key(self) -> Key:
        return self.part, self.identity


class Failure(NamedTuple):
    """An input that was left out."""

    part: str
    location: str
    cause: str

    @classmethod
    def of(cls, part: str, location: str, error: Exception) -> "Failure":
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, MomdistError):
            cause = str(error).removeprefix(f"{location}: ")
            cause = f"it{cause[len(location) :]}" if cause.startswith(f"{location} ") else cause
        elif isinstance(error, OSError) and error.strerror:
            cause = error.strerror
        return cls(part, location, cause)

    def __str__(self) -> str:
        name = "standard input" if self.location == "-" else self.location
        return f"{name}{f' (part {self.part})' if self.part else ''}: {self.cause}"


class TotalsEntry(NamedTuple):
    name: str
    limbs: int
    exponent: int
    digest: str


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
            ledger.replay(segment.commit, 0)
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

    def advance(self, number: int, version: int, size: int) -> None:
        """To a commit of `size` bytes."""
        self.number, self.version = number, version
        self.first_held = -1 if version == 1 else self.first_held or number
        self.held_bytes += size if self.first_held > 0 else 0

    def replay(self, commit: dict[str, Any], size: int) -> None:
        self.advance(commit["number"], commit["format_version"], size)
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


def layouts_of(commit: dict[str, Any]) -> dict[str, Layout]:
    return {name: Layout.of(blocks) for name, blocks in commit["layouts"].items()}


def row_of_shard(shard: Shard) -> tuple[Any, ...]:
    return *shard[:-1], [(piece.layout.name, *piece[1:]) for piece in shard.pieces]


def shard_from_row(row: list[Any], layouts: Mapping[str, Layout]) -> Shard:
    row[-1] = [Piece(layouts[piece[0]], *piece[1:]) for piece in row[-1]]
    return Shard._make(row)


def encode_summary(summary: Floats) -> str:
    return base64.b64encode(summary.astype("<f8").tobytes()).decode()


class Summaries:
    """The ledger's few sums of some shards, a block at a time."""

    def __init__(self, shards: Iterable[Shard]) -> None:
        members: dict[Layout, tuple[list[int], list[bytes]]] = {}
        for index, shard in enumerate(shards):
            for piece in shard.pieces:
                indices, data = members.setdefault(piece.layout, ([], []))
                indices.append(index)
                data.append(base64.b64decode(piece.summary))
        self._tables = [
            (layout, np.array(indices), np.frombuffer(b"".join(data), "<f8"))
            for layout, (indices, data) in members.items()
        ]

    def of(self, block: str = CROSS_SECTION) -> tuple[Ints, Floats]:
        """The indices of the shards that have the block, rising, and an array (shard, field)."""
        indices, lines = [np.zeros(0, np.int64)], [np.zeros((0, SUMMARY_FIELDS))]
        for layout, members, table in self._tables:
            if block in layout.lines:
                indices.append(members)
                lines.append(
                    table.reshape(len(members), -1, SUMMARY_FIELDS)[:, layout.lines[block]]
                )
        order = np.argsort(found := np.concatenate(indices))
        return found[order], np.concatenate(lines)[order]
