"""Finding the stored shards that hold the same events as another, or bear its name."""

from collections import defaultdict
from collections.abc import Iterator

from momdist.store.ledger import Key, Ledger, Shard

LEVELS = (1, 2, 3, 4, 8, 16, 32, 64)  # the numbers of rows that `Shard.openings` hashes
LEVEL_LENGTH = 12
_FULL = len(LEVELS) * LEVEL_LENGTH
SURE_OPENING = (LEVELS.index(16) + 1) * LEVEL_LENGTH
"""Fewer rows than this may agree by chance, when the values are discrete."""


class TwinIndex:
    def __init__(self) -> None:
        self._shards: list[Shard] = []
        self._by_opening: dict[str, list[Shard]] = defaultdict(list)
        self._by_start: dict[int, dict[str, list[Shard]]] = {}
        self._by_name: dict[tuple[Key, bool], list[Shard]] = defaultdict(list)
        self._by_seed: dict[Key, list[Shard]] = defaultdict(list)
        self._by_size: dict[tuple[str, str, int, int], list[Shard]] = defaultdict(list)
        self._ledger: Ledger | None = None

    def add(self, shard: Shard) -> None:
        self._shards.append(shard)
        self._by_name[(shard.part, shard.name), shard.exclusive].append(shard)
        self._by_size[_size(shard)].append(shard)
        if shard.seed is not None:
            self._by_seed[shard.part, plain_seed(shard.seed)].append(shard)
        for mark in (shard.openings, shard.events_mark):
            if mark:
                self._by_opening[mark].append(shard)
        for length, index in self._by_start.items():
            index[shard.openings[:length]].append(shard)

    def following(self, ledger: Ledger) -> "TwinIndex":
        """The look-ups for a ledger as it is now. It only grows, until it is loaded anew."""
        index = self if self._ledger is ledger else TwinIndex()
        index._ledger, new = ledger, len(ledger.shards) - len(index._shards)
        for _, shard in zip(range(new), reversed(ledger.shards.values()), strict=False):
            index.add(shard)
        return index

    def twins(self, shard: Shard) -> Iterator[Shard]:
        """Shards of any part that open with the same events, however short either is."""
        length = len(shard.openings)
        starts = (shard.openings[:end] for end in range(LEVEL_LENGTH, length + 1, LEVEL_LENGTH))
        found = [other for start in starts for other in self._by_opening.get(start, ())]
        if 0 < length < _FULL:
            found += (o for o in self._starts(length)[shard.openings] if len(o.openings) > length)
        for other in found:
            seeds_differ = None not in (shard.seed, other.seed) and shard.seed != other.seed
            if not (seeds_differ and min(length, len(other.openings)) < SURE_OPENING):
                yield other
        yield from self._by_opening.get(shard.events_mark, ())

    def namesakes(self, shard: Shard) -> list[Shard]:
        """Batch jobs often share a scratch path, so between two of theirs a name means nothing."""
        kinds = (True, False) if shard.exclusive else (True,)
        place = shard.part, shard.name
        return [other for kind in kinds for other in self._by_name.get((place, kind), ())]

    def lookalikes(self, shard: Shard) -> list[Shard]:
        """Shards of its part with its opening and its size."""
        return self._by_size.get(_size(shard), [])

    def of_one_seed(self, shard: Shard) -> list[Shard]:
        """Shards of its part that state its seed, unless there one job may write several."""
        assert self._ledger is not None and self._ledger.schema is not None
        if shard.seed is None or self._ledger.schema.parts[shard.part].allow_shared_seeds:
            return []
        return self._by_seed.get((shard.part, plain_seed(shard.seed)), [])

    def rivals(self, shard: Shard) -> list[Shard]:
        """The active shards of the followed ledger beside which this one must not count."""
        assert self._ledger is not None
        alike = [*self.twins(shard), *self.namesakes(shard), *self.of_one_seed(shard)]
        others = (other for other in alike if other.part == shard.part and other.key != shard.key)
        return [other for other in others if self._ledger.is_active(other.key)]

    def _starts(self, length: int) -> dict[str, list[Shard]]:
        if length not in self._by_start:
            index = self._by_start.setdefault(length, defaultdict(list))
            for shard in self._shards:
                index[shard.openings[:length]].append(shard)
        return self._by_start[length]


def _size(shard: Shard) -> tuple[str, str, int, int]:
    """Shards with no opening are many and alike, so their seed or name narrows the search."""
    mark = shard.openings or (shard.name if shard.seed is None else plain_seed(shard.seed))
    return shard.part, mark, shard.rows, shard.trials


def plain_seed(seed: str) -> str:
    """0007 is 7."""
    return seed.lstrip("0") or "0" if seed.isdecimal() else seed


def correlation_message(order: str, part: str, other: str, shard: str) -> str:
    return (
        f"the parts {part!r} and {other!r} of order {order!r} both read the events of {shard}, so "
        "their errors are correlated and cannot be added. Write them as one part, whose `where` "
        "keeps the rows of both and whose `weight` is their sum, and use that part in the order"
    )
