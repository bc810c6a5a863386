"""The shards that count, as columns: what is asked of them all, without reading each entry."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import overload

import numpy as np

from momdist.arrays import Bools, Floats, Ints
from momdist.store.entries import Shard
from momdist.store.index.columns import HUGE_SEED, Column, Entries, Kind, summary_fields
from momdist.store.index.segment import Segment
from momdist.store.index.shelf import repeated
from momdist.store.layouts import CROSS_SECTION, Layout
from momdist.store.ledger import Ledger

_EXACT = 2.0**53


class _Census:
    """All entries of a ledger as it is now: the shelved ones, and then those that it holds."""

    def __init__(self, ledger: Ledger, retracted: bool) -> None:
        self._shelf = shelf = ledger.shelf
        held, out = ledger.held_shards, () if retracted else ledger.retracted
        self._held = Entries([shard for key, shard in held.items() if key not in out])
        self.tables: list[Segment | Entries] = [*(shelf.segments if shelf else ()), self._held]
        self.starts = np.cumsum([0, *(table.count for table in self.tables)])
        self.counts = np.ones(self.starts[-1], bool)
        if shelf:
            self.counts[: self.starts[-2]] = shelf.chosen(lambda _: True)
            for key in [*out, *(key for key, shard in held.items() if shard.pieces[1:])]:
                if (number := shelf.number_of(key)) is not None:
                    self.counts[number] = False
        numbers: dict[Kind, int] = {}
        own = [[numbers.setdefault(k, len(numbers)) for k in t.kinds] for t in self.tables]
        pairs = zip(own, self.tables, strict=True)
        self.kind = np.concatenate([np.array(n, np.int32)[t.column("kind")] for n, t in pairs])
        self.kinds = list(numbers)
        self._columns: dict[str, Column] = {}
        self._places: dict[str, Column | None] = {}

    def shard(self, number: int) -> Shard:
        if self._shelf and number < self.starts[-2]:
            return self._shelf.shard_at(number)
        return self._held.shard(number - int(self.starts[-2]))

    def column(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = np.concatenate([table.column(name) for table in self.tables])
        return self._columns[name]

    def per_kind(self, value: Callable[[Kind], int]) -> Column:
        return np.array([value(kind) for kind in self.kinds], np.int32)

    def places(self, block: str) -> Column | None:
        """Each entry's in `summary`, or -1; None if all have the block."""
        if block not in self._places:
            has = (self.per_kind(lambda kind: kind.has(block)) > 0)[self.kind]
            self._places[block] = None if has.all() else has * has.cumsum(dtype=np.int32) - 1
        return self._places[block]

    def summary(self, block: str) -> Floats:
        """An array (field, entry), of the entries that have the block."""
        if (name := f"summary {block}") not in self._columns:
            tables = [t for t in self.tables if any(kind.has(block) for kind in t.kinds)]
            pieces = [np.zeros((summary_fields(block), 0)), *(t.column(name) for t in tables)]
            self._columns[name] = np.ascontiguousarray(np.concatenate(pieces, axis=1))
            self._columns[name].flags.writeable = False
        return self._columns[name]


class Roster(Sequence[Shard]):
    """Active shards, as they were when it was made. Only indexing and iterating read entries."""

    def __init__(self, census: _Census, numbers: Ints) -> None:
        self._census, self._numbers = census, numbers
        self._columns: dict[str, Column] = {}

    @classmethod
    def of(cls, ledger: Ledger, *, retracted: bool = False) -> "Roster":
        """With `retracted`, those too."""
        census = _Census(ledger, retracted)
        return cls(census, np.flatnonzero(census.counts))

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> Shard: ...

    @overload
    def __getitem__(self, index: slice | Ints | Bools) -> "Roster": ...

    def __getitem__(self, index: int | slice | Ints | Bools) -> "Shard | Roster":
        if isinstance(index, slice | np.ndarray):
            return Roster(self._census, self._numbers[index])
        return self._census.shard(int(self._numbers[index]))

    def __iter__(self) -> Iterator[Shard]:
        return map(self._census.shard, self._numbers.tolist())

    def in_batches(self, size: int) -> Iterator[list[tuple[int, Shard]]]:
        """Each with its index, in the order in which they are quickest to read."""
        order = np.argsort(self._numbers, kind="stable")
        for start in range(0, len(order), size):
            indices = order[start : start + size]
            yield list(zip(indices.tolist(), self[indices], strict=True))

    @cached_property
    def _kind(self) -> Column:
        return self._own(self._census.kind)

    @cached_property
    def kinds(self) -> Counter[Kind]:
        """How many shards there are of each."""
        kinds = self._census.kinds
        counts = np.bincount(self._kind, minlength=len(kinds))
        return Counter({kinds[n]: int(counts[n]) for n in np.flatnonzero(counts)})

    def where(self, wanted: Callable[[Kind], object]) -> "Roster":
        chosen = {kind for kind in self.kinds if wanted(kind)}
        if len(chosen) in (0, len(self.kinds)):
            return self if chosen else self[:0]
        return self[self._census.per_kind(chosen.__contains__)[self._kind] > 0]

    def of_part(self, *parts: str) -> "Roster":
        return self.where(lambda kind: kind.part in parts)

    def having(self, block: str) -> "Roster":
        """Those with trials and this block, in an order that their content fixes."""
        members = self.by_identity.where(lambda kind: kind.has(block))
        tried = members.column("trials") > 0
        return members if tried.all() else members[tried]

    def holds(self, some: "Roster") -> Bools:
        """Which of these are in a selection from them."""
        return np.isin(self._numbers, some._numbers)

    def with_layout(self, layout: Layout) -> "Roster":
        return self.where(lambda kind: layout in kind.layouts)

    def column(self, name: str) -> Column:
        """One of `NUMBERS`, with NaN for None; or "key", the halves of each `key_hash`."""
        if name not in self._columns:
            self._columns[name] = self._own(self._census.column(name))
        return self._columns[name]

    def total(self, name: str) -> int:
        """Of "trials" or "groups", exactly."""
        rough = self.column(name).sum()
        return int(rough) if rough < _EXACT else sum(getattr(shard, name) for shard in self)

    def summary(self, block: str = CROSS_SECTION) -> tuple[Ints, Floats]:
        """The indices of the shards that have the block, rising, and an array (shard, field).

        It lies field by field in memory, or NumPy's inner loops would be very short.
        """
        table, places = self._census.summary(block), self._census.places(block)
        if places is None:
            own = table if self._is_everything else table.take(self._numbers, axis=1)
            return np.arange(len(self)), own.T
        members = np.flatnonzero((places := places[self._numbers]) >= 0)
        return members, table.take(places[members], axis=1).T

    def varied(self, count: int) -> Floats | None:
        """Each shard's sum of each variation; None unless all have that many."""
        if any(kind.variations != count for kind in self.kinds):
            return None
        ends = np.cumsum(self._census.per_kind(lambda kind: kind.variations)[self._census.kind])
        return self._census.column("varied")[self._own(ends)[:, None] + np.arange(-count, 0)]

    def seeds(self) -> set[int]:
        """Those that are whole numbers."""
        numbers = self.column("seed number")
        huge = {int(shard.seed or 0) for shard in self[numbers == HUGE_SEED]}
        return huge.union(numbers[numbers >= 0].tolist())

    def numbers_in_names(self) -> Ints | None:
        """A row for each shard; None unless the names differ in nothing else."""
        forms = self.column("name form")
        if not len(self) or (forms != forms[0]).any():
            return None
        count, numbers = int(self.column("name length")[0]), self._census.column("name numbers")
        if self._is_everything:
            return numbers.reshape(len(self), count)
        ends = np.cumsum(self._census.column("name length"), dtype=np.int64)
        return numbers[self._own(ends)[:, None] + np.arange(-count, 0)]

    def fingerprint(self, of: str = "entry") -> str:
        """A hash of each "entry", "key", or "first entry" before later rows, in any order."""
        hashes = self._own(self._census.column(of)) if self else np.zeros((0, 2), np.uint64)
        return "{:016x}{:016x}".format(*(int(half.sum()) for half in hashes.T))

    def sharing(self, *marks: str) -> "Roster":
        """Those that have one of these `MARKS` in common with another here; rarely a few more."""
        found = [repeated(self._own(self._census.column(mark))) for mark in marks]
        return self[np.unique(np.concatenate(found))]

    def first_by_name(self) -> Shard:
        """There must be one."""
        ranks = self.column("rank")
        tables = np.searchsorted(self._census.starts, self._numbers, "right")
        groups = (np.flatnonzero(tables == table) for table in np.flatnonzero(np.bincount(tables)))
        firsts: Iterable[Shard] = (self[int(own[np.argmin(ranks[own])])] for own in groups)
        return min(firsts, key=lambda shard: shard.name)

    @cached_property
    def by_identity(self) -> "Roster":
        """In an order that their content fixes."""
        starts = self.column("identity").astype(np.uint64)
        order = np.argsort(starts)
        ties = np.diff(starts[order]) == 0
        places = np.flatnonzero(np.r_[ties, False] | np.r_[False, ties])
        order[places] = sorted(order[places].tolist(), key=lambda n: self[int(n)].identity)
        ordered = self[order]
        vars(ordered)["kinds"] = self.kinds
        return ordered

    def _own(self, column: Column) -> Column:
        own = column if self._is_everything else column.take(self._numbers, axis=0)
        own.flags.writeable = False
        return own

    @cached_property
    def _is_everything(self) -> bool:
        numbers = self._numbers
        return len(numbers) == len(self._census.kind) and bool((numbers[1:] > numbers[:-1]).all())
