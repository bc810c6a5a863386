"""Which shards the inputs of a run hold, in few enough bytes for a million."""

import numpy as np

from momdist.arrays import Bools
from momdist.store.index.columns import Column, key_hash
from momdist.store.ledger import Key


class Presence:
    def __init__(self) -> None:
        self._places: dict[int, str | None] = {}  # None for several

    def __contains__(self, key: Key) -> bool:
        return key_hash(key) in self._places

    def note(self, key: Key, location: str) -> None:
        self._note(key_hash(key), location)

    def update(self, other: "Presence") -> None:
        for hashed, location in other._places.items():
            self._note(hashed, location)

    def is_elsewhere(self, key: Key, location: str) -> bool:
        return self._places.get(key_hash(key), location) != location

    def has(self, keys: Column) -> Bools:
        """For a roster's column "key"."""
        high = np.fromiter((hashed >> 64 for hashed in self._places), np.uint64)
        found = np.isin(keys[:, 1], high)
        found[found] = [
            int(b) << 64 | int(a) in self._places for a, b in zip(*keys[found].T, strict=True)
        ]
        return found

    def _note(self, hashed: int, location: str | None) -> None:
        if self._places.setdefault(hashed, location) != location:
            self._places[hashed] = None
