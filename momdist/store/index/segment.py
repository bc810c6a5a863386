"""One file of the index: the columns of a run of commits, and where their entries lie."""

import contextlib
import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import xxhash

from momdist.store.backends.protocol import store_errors
from momdist.store.commits import Commits, Listing, Seal, commit_key
from momdist.store.entries import Key, Shard, layouts_of, shard_from_row
from momdist.store.index.columns import Column, Entries, Kind, entry_hashes, halves, key_hash
from momdist.store.layouts import Layout
from momdist.store.nodes import checksum, to_json

INDEX = "index"
_VERSION = 2  # raise it with any change to a file's bytes, or `verify` takes old ones for damaged
_PREFIX = 48  # the head's length in 16 decimal digits, and its checksum
_PAGE_BYTES = 128 << 10

Page = tuple[int, int, int, int]
"""Some entries in a row: their commit, their start and length in it, and their hash."""


class Unusable(Exception):
    """A file of the index that is lost or damaged."""


class Segment:
    """Its columns are read when they are needed, or computed anew if they cannot be."""

    def __init__(
        self, commits: Commits, head: dict[str, Any], start: int, data: bytes | None = None
    ) -> None:
        self.commits, self._head, self._start = commits, head, start
        self.unsaved = data
        """The whole file, while the store is not known to have it."""
        self.first: int = head["first"]
        self.last: int = head["commit"]["number"]
        self.seal = Seal(*head["seal"])
        self.size: int = head["bytes"]
        """That of its commits."""
        self.count: int = head["shards"]
        self.layouts = layouts = layouts_of(head["commit"])
        self.kinds = [
            Kind._make(
                (*named, tuple(warnings), tuple(facts), varied, tuple(map(layouts.get, own)))
            )
            for *named, warnings, facts, varied, own in head["kinds"]
        ]

    @property
    def commit(self) -> dict[str, Any]:
        """One that does what its commits do, but lists no shards or inputs."""
        commit: dict[str, Any] = self._head["commit"]
        return commit

    @property
    def name(self) -> str:
        return f"{self.first:08d}-{self.last:08d}"

    @classmethod
    def stored(cls, commits: Commits, name: str) -> "Segment | None":
        """None if it is of another momdist or of other commits. Raises `Unusable`."""
        backend, key = commits.backend, f"{INDEX}/{name}"
        try:
            prefix = backend.read(key, 0, _PREFIX)
            text = backend.read(key, _PREFIX, min(int(prefix[:16]), 1 << 30))
        except (OSError, ValueError):
            raise Unusable from None
        if prefix != _prefix(text):
            raise Unusable
        if (head := json.loads(text))["version"] != _VERSION:
            return None
        segment = cls(commits, head, _PREFIX + len(text))
        if segment.name == name and commits.has(segment.last, segment.seal):
            commits.checked(segment.last, segment.commit)
            return segment
        return None

    @classmethod
    def built(cls, commits: Commits, first: int, last: int) -> "Segment":
        head, columns = _tabulated(commits, first, last)
        head["columns"], pieces, place = {}, [], 0
        for name, column in columns:
            pieces.append(data := column.tobytes())
            head["columns"][name] = place, len(data), checksum(data), column.dtype.str, column.shape
            place += len(data)
        text = to_json(head)
        data = b"".join([_prefix(text), text, *pieces])
        return cls(commits, json.loads(text), _PREFIX + len(text), data)

    def save(self) -> None:
        self.commits.backend.write(f"{INDEX}/{self.name}", self.unsaved or self._rebuilt())
        self.unsaved = None

    def length(self, column: str) -> int:
        return int(self._head["columns"][column][-1][0])

    def column(self, name: str) -> Column:
        if name == "first entry" and name not in self._head["columns"]:
            name = "entry"
        place, length, expected, dtype, shape = self._head["columns"][name]
        start, data = self._start + place, b""
        if self.unsaved is None and length:
            with contextlib.suppress(OSError):
                data = self.commits.backend.read(f"{INDEX}/{self.name}", start, length)
        if checksum(data) != expected:
            self.unsaved = self.unsaved or self._rebuilt()
            data = self.unsaved[start : start + length]
        return np.frombuffer(data, dtype).reshape(shape)

    def _rebuilt(self) -> bytes:
        with store_errors(self.commits.location, "read"):
            again = self.built(self.commits, self.first, self.last)
        if again._head != self._head or again.unsaved is None:
            raise self.commits.replaced()
        return again.unsaved


def read_page(commits: Commits, page: Page) -> bytes:
    number, start, length, expected = page
    with store_errors(commits.location, "read"):
        try:
            data = commits.backend.read(commit_key(number), start, length)
        except FileNotFoundError:
            raise commits.damage(number, "is missing") from None
    if xxhash.xxh3_64_intdigest(data) != expected:
        raise commits.damage(number)
    return data


def _prefix(head: bytes) -> bytes:
    return f"{len(head):016d}{checksum(head)}".encode()


def _tabulated(
    commits: Commits, first: int, last: int
) -> tuple[dict[str, Any], Iterator[tuple[str, Column]]]:
    shards: list[Shard] = []
    inputs: list[Any] = []
    pages: list[Page] = []
    places: tuple[list[Column], list[Column]] = [], []
    parts, hashes, size = [], [], 0
    for number in range(first, last + 1):
        data = commits.data(number)
        commit, *listings = commits.split(number, data)
        layouts = layouts_of(commit)
        shards += [shard_from_row(row, layouts) for row in listings[0].rows]
        hashes.append(entry_hashes(data[a : b - 1] for a, b in pairwise(listings[0].starts)))
        inputs += listings[1].rows
        for own, listing in zip(places, listings, strict=True):
            own.append(_paged(number, data, listing, pages))
        parts.append({**commit, "analysis": "", "retractions": []} if number < last else commit)
        size += len(data)
    entries = Entries(shards)
    head = {
        "version": _VERSION,
        "first": first,
        "seal": Seal.of(data),
        "bytes": size,
        "shards": len(shards),
        "kinds": [(*kind[:-1], _names(kind.layouts)) for kind in entries.kinds],
        "commit": _as_one(parts),
    }

    def columns() -> Iterator[tuple[str, Column]]:
        yield from ((name, entries.column(name)) for name in entries.names)
        yield "entry", np.concatenate(hashes)
        yield "pages", np.array(pages, "<u8").reshape(-1, 4)
        yield "place", np.concatenate(places[0])
        yield "input place", np.concatenate(places[1])
        yield "input key", halves(key_hash(row[:2]) for row in inputs)
        yield "input repeats", np.array([row[4] > 0 for row in inputs], bool)

    return head, columns()


def _names(layouts: tuple[Layout, ...]) -> list[str]:
    return [layout.name for layout in layouts]


def _paged(number: int, data: bytes, listing: Listing, pages: list[Page]) -> Column:
    """Add the pages of a list, and return each entry's page, with its start and end there."""
    starts, places, first = np.array(listing.starts), np.zeros((len(listing.rows), 3), "<u4"), 0
    while first < len(places):
        last = min(int(np.searchsorted(starts, starts[first] + _PAGE_BYTES)), len(places))
        own = starts[first : last + 1] - starts[first]
        places[first:last] = np.column_stack(
            [np.full(last - first, len(pages)), own[:-1], own[1:] - 1]
        )
        page = data[starts[first] : starts[last]]
        pages.append((number, int(starts[first]), len(page), xxhash.xxh3_64_intdigest(page)))
        first = last
    return places


def _as_one(commits: list[dict[str, Any]]) -> dict[str, Any]:
    history, packs, layouts = [], dict[str, Any](), dict[str, Any]()
    cleared: dict[Key, None] = {}
    failures: dict[Key, Any] = {}
    for commit in commits:
        history += [*commit.get("history", ()), commit["provenance"]]
        packs |= commit["packs"]
        layouts |= commit["layouts"]
        for part, location in commit["cleared"]:
            cleared[part, location] = None
            failures.pop((part, location), None)
        failures |= {(row[0], row[1]): row for row in commit["failures"]}
    return {
        **commits[-1],
        "from_scratch": commits[0]["from_scratch"],
        "history": history[:-1],
        "packs": packs,
        "layouts": layouts,
        "cleared": list(cleared),
        "failures": list(failures.values()),
    }
