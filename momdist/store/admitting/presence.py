"""Which shards the inputs of a run hold, in few enough bytes for a million."""

import numpy as np

from momdist.arrays import Bools
from momdist.store.entries import Key
from momdist.store.index.columns import Column, key_hash, mark_hash

_RECENT = 1 << 15
_SEVERAL = 0


class Presence:
    """Hashes of keys and of their locations: the latest in a dict, the others in sorted arrays."""

    def __init__(self) -> None:
        self._recent: dict[bytes, int] = {}
        self._keys, self._places = np.zeros(0, "S16"), np.zeros(0, np.uint64)

    def __contains__(self, key: Key) -> bool:
        return self._place(_hashed(key)) is not None

    def note(self, key: Key, location: str = "") -> None:
        self._note(_hashed(key), mark_hash(location))

    def update(self, other: "Presence") -> None:
        other._settle()
        for hashed, place in zip(other._keys, other._places, strict=True):
            self._note(bytes(hashed), int(place))

    def is_elsewhere(self, key: Key, location: str) -> bool:
        return self._place(_hashed(key)) not in (None, mark_hash(location))

    def has(self, keys: Column) -> Bools:
        """For a roster's column "key"."""
        self._settle()
        wanted = np.ascontiguousarray(keys).view("S16").ravel()
        return self._keys.searchsorted(wanted) < self._keys.searchsorted(wanted, "right")

    def _row(self, hashed: bytes) -> int | None:
        row = int(self._keys.searchsorted(hashed)) if len(self._keys) else 0
        return row if row < len(self._keys) and self._keys[row] == hashed else None

    def _place(self, hashed: bytes) -> int | None:
        if hashed in self._recent or (row := self._row(hashed)) is None:
            return self._recent.get(hashed)
        return int(self._places[row])

    def _note(self, hashed: bytes, place: int) -> None:
        if hashed not in self._recent and (row := self._row(hashed)) is not None:
            if int(self._places[row]) != place:
                self._places[row] = _SEVERAL
        elif self._recent.setdefault(hashed, place) != place:
            self._recent[hashed] = _SEVERAL
        if len(self._recent) >= _RECENT:
            self._settle()

    def _settle(self) -> None:
        keys = sorted(self._recent)
        rows = self._keys.searchsorted(new := np.array(keys, "S16"))
        places = np.array([self._recent[key] for key in keys], np.uint64)
        self._keys = np.insert(self._keys, rows, new)
        self._places, self._recent = np.insert(self._places, rows, places), {}


def _hashed(key: Key) -> bytes:
    """As NumPy gives back a string of bytes: without the zeros at its end."""
    return key_hash(key).to_bytes(16, "little").rstrip(b"\0")
