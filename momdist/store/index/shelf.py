"""The entries that a ledger leaves in their commits, and finds there through the index."""

import bisect
import itertools
import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from momdist.arrays import Bools, Ints
from momdist.store.admitting.twins import MARKS
from momdist.store.entries import Input, Key, Shard, shard_from_row
from momdist.store.index.columns import Column, Kind, has_later_rows, key_hash, mark_hash
from momdist.store.index.segment import Segment, read_page

_KEPT_PAGES, _KEPT_ENTRIES = 256, 1024
_LOW = (1 << 64) - 1
_SCANS = 64  # so many searches of a column cost as much as sorting it


class Shelf:
    """Entries are numbered through the segments. Of those with one key, the last holds."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self.segments = list(segments)
        self._rows = rows = _Rows(self.segments)
        self._shards = _List(rows, "", lambda segment, row: shard_from_row(row, segment.layouts))
        self._inputs = _List(rows, "input ", lambda _, row: Input._make(row))
        self._marks: dict[str, _Finder] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Shelf, (self.segments,)

    @cached_property
    def _kinds(self) -> tuple[list[Kind], Column]:
        numbers: dict[Kind, int] = {}
        columns = []
        for segment in self.segments:
            own = [numbers.setdefault(kind, len(numbers)) for kind in segment.kinds]
            columns.append(np.array(own, np.int32)[segment.column("kind")])
        return list(numbers), np.concatenate(columns)

    @cached_property
    def _holds(self) -> Bools:
        kinds, column = self._kinds
        if not has_later_rows(kinds):
            return np.ones(len(column), bool)
        return _is_last(self._shards.keys)

    def kinds(self) -> dict[Kind, int]:
        """With the number of shards of each."""
        kinds, column = self._kinds
        counts = np.bincount(column[self._holds], minlength=len(kinds)).tolist()
        return +Counter(dict(zip(kinds, counts, strict=True)))

    def chosen(self, wanted: Callable[[Kind], bool]) -> Bools:
        """For each entry, whether it holds and is of a wanted kind."""
        kinds, column = self._kinds
        found: Bools = np.array([wanted(kind) for kind in kinds], bool)[column] & self._holds
        return found

    def shards(self, wanted: Callable[[Kind], bool] = lambda _: True) -> Iterator[Shard]:
        return map(self.shard_at, map(int, np.flatnonzero(self.chosen(wanted))))

    def inputs(self, repeated: bool = False) -> Iterator[Input]:
        """With `repeated`, only those with shards that had come before."""
        chosen = self._rows.joined("input repeats") if repeated else np.True_
        numbers = np.flatnonzero(chosen & _is_last(self._inputs.keys)) if chosen.any() else ()
        return (self._inputs.at(int(number)) for number in numbers)

    def shard_at(self, number: int) -> Shard:
        shard: Shard = self._shards.at(number)
        return shard

    def number_of(self, key: Key) -> int | None:
        return self._shards.number_of(key)

    def shard(self, key: Key) -> Shard | None:
        return None if (number := self.number_of(key)) is None else self.shard_at(number)

    def input(self, key: Key) -> Input | None:
        number = self._inputs.number_of(key)
        return None if number is None else self._inputs.at(number)

    def marked(self, name: str, mark: str) -> list[Shard]:
        """The shards that have this one of the `MARKS`."""
        if name not in self._marks:
            self._marks[name] = _Finder(self._rows.joined(name))
        numbers = self._marks[name].find(mark_hash(mark))
        found = (self.shard_at(number) for number in numbers if self._holds[number])
        return [shard for shard in found if MARKS[name](shard) == mark]


class _Rows:
    """Reads entries as their commits have them. It does not lead back to the shelf, which would
    then outlive its use, with all its columns, until Python next looks for cycles."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self.segments = segments
        self._pages: dict[tuple[int, int], bytes] = {}
        self._columns: dict[tuple[int, str], Column] = {}

    def joined(self, name: str) -> Column:
        return np.concatenate([segment.column(name) for segment in self.segments])

    def row(self, which: int, places: str, number: int) -> Any:
        page, start, end = self._column(which, places)[number].tolist()
        if (data := self._pages.pop((which, page), None)) is None:
            commits = self.segments[which].commits
            data = read_page(commits, self._column(which, "pages")[page].tolist())
            for oldest in list(self._pages)[:-_KEPT_PAGES]:
                self._pages.pop(oldest, None)
        self._pages[which, page] = data
        return json.loads(data[start:end].decode())

    def _column(self, which: int, name: str) -> Column:
        if (which, name) not in self._columns:
            self._columns[which, name] = self.segments[which].column(name)
        return self._columns[which, name]


class _List:
    """The shards, or the inputs. Admission asks for one key many times, so answers are kept."""

    def __init__(self, rows: _Rows, prefix: str, entry: Callable[[Segment, Any], Any]) -> None:
        self._rows, self._prefix, self._entry = rows, prefix, entry
        counts = (segment.length(f"{prefix}key") for segment in rows.segments)
        self._starts = [0, *itertools.accumulate(counts)]
        self._numbers: dict[Key, int | None] = {}
        self._entries: dict[int, Any] = {}

    @cached_property
    def keys(self) -> Column:
        return self._rows.joined(f"{self._prefix}key")

    @cached_property
    def _finder(self) -> "_Finder":
        return _Finder(self.keys[:, 1])

    def number_of(self, key: Key) -> int | None:
        if (number := self._numbers.get(key, -1)) == -1:
            if len(self._numbers) > _KEPT_ENTRIES:
                self._numbers.clear()
            hashed = key_hash(key)
            found = [n for n in self._finder.find(hashed >> 64) if self.keys[n, 0] == hashed & _LOW]
            number = self._numbers[key] = found[-1] if found else None
        return number

    def at(self, number: int) -> Any:
        if (entry := self._entries.get(number)) is None:
            if len(self._entries) > _KEPT_ENTRIES:
                self._entries.clear()
            which = bisect.bisect_right(self._starts, number) - 1
            row = self._rows.row(which, f"{self._prefix}place", number - self._starts[which])
            entry = self._entries[number] = self._entry(self._rows.segments[which], row)
        return entry


class _Finder:
    """The places of a hash in a column, rising. It sorts only once that pays."""

    def __init__(self, hashes: Column) -> None:
        self._hashes, self._scans = hashes, 0
        self._low = (1 << len(hashes).bit_length()) - 1

    @cached_property
    def _sorted(self) -> memoryview:
        """Each hash's low bits give way to its place, which spares a slow `argsort`."""
        places = np.arange(len(self._hashes), dtype=np.uint64)
        return np.sort(self._hashes & np.uint64(_LOW ^ self._low) | places).data

    def find(self, hashed: int) -> list[int]:
        self._scans += 1
        if self._scans <= _SCANS:
            scanned: list[int] = np.flatnonzero(self._hashes == np.uint64(hashed)).tolist()
            return scanned
        table, low, found = self._sorted, self._low, []
        at = bisect.bisect_left(table, hashed & ~low)
        while at < len(table) and table[at] <= hashed | low:
            if self._hashes[place := table[at] & low] == hashed:
                found.append(place)
            at += 1
        return found


def repeated(hashes: Column) -> Ints:
    """The places of the hashes, other than 0, that occur more than once."""
    rising = np.sort(hashes[hashes != 0])
    twice = rising[1:][rising[1:] == rising[:-1]]
    return np.flatnonzero(np.isin(hashes, twice)) if twice.size else np.zeros(0, np.int64)


def _is_last(keys: Column) -> Bools:
    places = repeated(keys[:, 1] | np.uint64(1))
    places = places[np.lexsort(keys[places].T)]  # which is stable
    found = np.ones(len(keys), bool)
    found[places[:-1][(keys[places[1:]] == keys[places[:-1]]).all(axis=1)]] = False
    return found
