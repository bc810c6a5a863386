"""Results that the final step has kept in a store, each under a hash of all that it follows from.

Nothing here is ever withdrawn: what is out of date has a key that nobody asks for.
"""

import contextlib
import dataclasses
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from momdist._version import __version__
from momdist.errors import MomdistError
from momdist.results.packing import Outside, Unpacker
from momdist.store.backends.protocol import Backend
from momdist.store.nodes import checksum
from momdist.store.store import CACHE

Item = TypeVar("Item")

SUMMARY = f"{CACHE}/summary"
PARTS, FITS, SERIES, DATASET = KINDS = ("parts", "fits", "series", "dataset")
"""The files of an observable: its parts' estimates; the default method's curves, and surfaces;
the other methods' curves; and what the final step makes of those."""

# These layers lie above this one, so no result can depend on them.
_ABOVE = {"cli", "cluster", "demo", "output", "runs", "service", "shards"}
_FAULTS = (ArithmeticError, ImportError, LookupError, RecursionError, TypeError, ValueError)


def _sources(folder: str, skipped: set[str]) -> Iterator[str]:
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")) and entry.is_file():
            with open(entry.path, "rb") as file:
                yield entry.name + checksum(file.read())
        elif entry.is_dir() and entry.name not in {"__pycache__", *skipped}:
            yield from _sources(entry.path, set())


def _code() -> str:
    """A checkout changes while its version number stays."""
    package = os.path.dirname(os.path.dirname(__file__))
    files = _sources(package, _ABOVE) if os.path.isdir(package) else ()
    return checksum(" ".join([__version__, *files]).encode())


CODE = _code()
"""Taken on import, since an upgrade may replace the files under a running service."""


def stamp(*items: Any) -> str:
    """A hash of plain data and dataclasses, with every field and every digit."""
    return checksum(json.dumps(items, default=_fields, check_circular=False).encode())


def _fields(item: Any) -> list[Any]:
    return [type(item).__name__, *(getattr(item, f.name) for f in dataclasses.fields(item))]


def file_of(observable: str, kind: str) -> str:
    return f"{CACHE}/{stamp(observable)[:16]}.{kind}"


class Cache:
    """Reads each file once at most. One that is missing or damaged holds nothing."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._files: dict[str, Unpacker | None] = {}
        self.used: dict[str, dict[str, Any]] = defaultdict(dict)
        """By file and key, what has been found or computed."""

    def take(self, file: str, data: bytes) -> None:
        """In place of the store's."""
        self._files[file] = Unpacker(data)

    def find(self, file: str, key: str, outside: Outside) -> Any:
        """Raises KeyError."""
        if file not in self._files:
            self._files[file] = None
            with contextlib.suppress(OSError, MomdistError, *_FAULTS):
                self._files[file] = Unpacker(self._backend.read(file))
        if unpacker := self._files[file]:
            with contextlib.suppress(*_FAULTS):
                return unpacker.entry(key, outside)
        raise KeyError(key)

    def reused(self, file: str, key: str, compute: Callable[[], Item], outside: Outside) -> Item:
        used = self.used[file]
        if key not in used:
            with contextlib.suppress(KeyError):
                used[key] = self.find(file, key, outside)
        if key not in used:
            used[key] = compute()
        found: Item = used[key]
        return found

    def release(self, observable: str) -> None:
        for kind in KINDS:
            self._files.pop(file := file_of(observable, kind), None)
            self.used.pop(file, None)
