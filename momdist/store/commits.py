"""The files of the ledger: finding and reading commits, each checked."""

import json
from typing import Any, NamedTuple

from momdist._version import __version__
from momdist.errors import StoreError
from momdist.store import nodes
from momdist.store.backends.protocol import Backend
from momdist.store.nodes import METADATA, Damage
from momdist.store.schema import UnknownKey, schema_from_text

FORMAT_VERSION = 2
COMMITS = "commits"
_SEAL_BYTES = 35

_scan = json.JSONDecoder().raw_decode


class Listing(NamedTuple):
    """The entries of one list of a commit."""

    rows: list[Any]
    starts: list[int]
    """Where each lies in the file, and last where a further one would."""


class Seal(NamedTuple):
    """The end of a commit's file. It tells that commit from any other store's."""

    place: int
    text: str

    @classmethod
    def of(cls, data: bytes) -> "Seal":
        return cls(len(data) - _SEAL_BYTES, data[-_SEAL_BYTES:].decode())


class Commits:
    def __init__(self, backend: Backend, location: str) -> None:
        self.backend, self.location = backend, location

    def numbers(self) -> list[int]:
        names = self.backend.children(COMMITS)
        return sorted(int(name) for name in names if len(name) == 8 and name.isdecimal())

    def data(self, number: int) -> bytes:
        try:
            data = self.backend.read(commit_key(number))
        except FileNotFoundError:
            raise self.damage(number, "is missing") from None
        if not nodes.is_sealed(data):
            raise self.damage(number)
        return data

    def has(self, number: int, seal: Seal) -> bool:
        try:
            found = self.backend.read(commit_key(number), seal.place, _SEAL_BYTES)
        except FileNotFoundError:
            return False
        return found == seal.text.encode()

    def parsed(self, number: int, data: bytes) -> dict[str, Any]:
        return self.checked(number, nodes.group_content(data))

    def checked(self, number: int, commit: dict[str, Any] | None) -> dict[str, Any]:
        check_version(self.location, commit)
        if commit is None or commit["number"] != number:
            raise self.damage(number)
        totals = commit["totals"]
        entries = totals.values() if isinstance(totals, dict) else (row[-1] for row in totals)
        names = [*commit["packs"], *(entry[0] for entry in entries)]
        if not all(map(str.isalnum, names)):  # a repair would delete whatever these lead to
            raise self.damage(number, "names files outside the store")
        try:
            schema_from_text(commit["analysis"])
        except UnknownKey as unknown:
            raise StoreError(
                f"{self.location}: its analysis has the key {str(unknown)!r}, which momdist "
                f"{__version__} does not know. Use a newer momdist"
            ) from None
        return commit

    def split(self, number: int, data: bytes) -> tuple[dict[str, Any], Listing, Listing]:
        """A commit less its shards and inputs, and those two lists."""
        text = data.decode("ascii")
        shards = _listing(text, '"shards":[', 0)
        inputs = _listing(text, '"inputs":[', shards.starts[-1] - 1)
        cuts = [0, shards.starts[0], _end(shards), inputs.starts[0], _end(inputs), len(data)]
        rest = b"".join(data[a:b] for a, b in zip(cuts[::2], cuts[1::2], strict=True))
        return self.parsed(number, rest), shards, inputs

    def damage(self, number: int, cause: str = "fails its checksum") -> Damage:
        return Damage(self.location, commit_key(number), cause)

    def replaced(self) -> StoreError:
        return StoreError(f"{self.location} was removed or replaced while in use")


def _listing(text: str, opening: str, after: int) -> Listing:
    found = Listing([], [place := text.index(opening, after) + len(opening)])
    while text[place] != "]":
        row, place = _scan(text, found.starts[-1])
        found.rows.append(row)
        found.starts.append(place + 1)
    return found


def _end(listing: Listing) -> int:
    return listing.starts[-1] - bool(listing.rows)


def is_from_scratch(data: bytes) -> bool:
    """Without parsing it. Within a string, the quotes would be escaped."""
    return data.rfind(b'"from_scratch":true') >= 0


def commit_key(number: int) -> str:
    return f"{COMMITS}/{number:08d}/{METADATA}"


def check_version(location: str, content: dict[str, Any] | None) -> None:
    version = (content or {}).get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StoreError(
            f"{location}: {METADATA} states store format version {version}, but momdist "
            f"{__version__} reads up to version {FORMAT_VERSION}. Use a newer momdist"
        )
