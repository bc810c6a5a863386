"""Finding the stored shards that hold the same events as another, or bear its name."""

from collections.abc import Callable, Iterable, Iterator

from momdist.store.entries import Shard
from momdist.store.ledger import Ledger

LEVELS = (1, 2, 3, 4, 8, 16, 32, 64)  # the numbers of rows that `Shard.openings` hashes
LEVEL_LENGTH = 12
_FULL = len(LEVELS) * LEVEL_LENGTH
SURE_OPENING = (LEVELS.index(16) + 1) * LEVEL_LENGTH
"""Fewer rows than this may agree by chance, when the values are discrete."""


def _name(shard: Shard, exclusive: bool | None = None) -> str:
    return f"{shard.part}\0{shard.name}\0{shard.exclusive if exclusive is None else exclusive:d}"


def _size(shard: Shard) -> str:
    """Shards with no opening are many and alike, so their seed or name narrows the search."""
    mark = shard.openings or (shard.name if shard.seed is None else plain_seed(shard.seed))
    return f"{shard.part}\0{mark}\0{shard.rows}\0{shard.trials}"


def _start(length: int) -> Callable[[Shard], str]:
    return lambda shard: shard.openings[:length] if len(shard.openings) >= length else ""


MARKS: dict[str, Callable[[Shard], str]] = {
    "name": _name,
    "size": _size,
    "seed": lambda shard: "" if shard.seed is None else f"{shard.part}\0{plain_seed(shard.seed)}",
    "opening": lambda shard: shard.openings,
    "events": lambda shard: shard.events_mark,
    "points": lambda shard: shard.points_mark,
    **{f"start {level}": _start(level * LEVEL_LENGTH) for level in range(1, len(LEVELS))},
}
"""What a shard is looked up by; empty if it has none. The index holds their hashes."""
TWIN_MARKS = "start 1", "events"
"""Twins have one of these in common."""


class TwinIndex:
    def __init__(self) -> None:
        self._shards: list[Shard] = []
        self._by: dict[str, dict[str, list[Shard]]] = {}
        self._ledger: Ledger | None = None
        self._followed: object = None

    def add(self, shard: Shard) -> None:
        self._shards.append(shard)
        for name in self._by:
            self._enter(name, [shard])

    def following(self, ledger: Ledger) -> "TwinIndex":
        """The look-ups for a ledger as it is now. It only grows, until it is loaded or shelved."""
        held = ledger.held_shards
        index = self if self._followed is held else TwinIndex()
        index._ledger, index._followed = ledger, held
        if new := len(held) - len(index._shards):
            for _, shard in zip(range(new), reversed(held.values()), strict=False):
                index.add(shard)
        return index

    def _enter(self, name: str, shards: Iterable[Shard]) -> None:
        table, mark_of = self._by.setdefault(name, {}), MARKS[name]
        for shard in shards:
            if mark := mark_of(shard):
                table.setdefault(mark, []).append(shard)

    def _marked(self, name: str, mark: str) -> list[Shard]:
        if name not in self._by:
            self._enter(name, self._shards)
        found, ledger = self._by[name].get(mark, []), self._ledger
        if mark and ledger and ledger.shelf:
            shelved = ledger.shelf.marked(name, mark)
            return [shard for shard in shelved if shard.key not in ledger.held_shards] + found
        return found

    def twins(self, shard: Shard) -> Iterator[Shard]:
        """Shards of any part that open with the same events, however short either is."""
        length = len(shard.openings)
        starts = (shard.openings[:end] for end in range(LEVEL_LENGTH, length + 1, LEVEL_LENGTH))
        found = [other for start in starts for other in self._marked("opening", start)]
        if 0 < length < _FULL:
            alike = self._marked(f"start {length // LEVEL_LENGTH}", shard.openings)
            found += (other for other in alike if len(other.openings) > length)
        for other in found:
            seeds_differ = None not in (shard.seed, other.seed) and shard.seed != other.seed
            if not (seeds_differ and min(length, len(other.openings)) < SURE_OPENING):
                yield other
        yield from self._marked("events", shard.events_mark)

    def namesakes(self, shard: Shard) -> list[Shard]:
        """Batch jobs often share a scratch path, so between two of theirs a name means nothing."""
        kinds = (True, False) if shard.exclusive else (True,)
        return [other for kind in kinds for other in self._marked("name", _name(shard, kind))]

    def lookalikes(self, shard: Shard) -> list[Shard]:
        """Shards of its part with its opening and its size."""
        return self._marked("size", _size(shard))

    def of_one_seed(self, shard: Shard) -> list[Shard]:
        """Shards of its part that state its seed, unless there one job may write several."""
        assert self._ledger is not None and self._ledger.schema is not None
        if shard.seed is None or self._ledger.schema.parts[shard.part].allow_shared_seeds:
            return []
        return self._marked("seed", MARKS["seed"](shard))

    def rivals(self, shard: Shard) -> list[Shard]:
        """The active shards of the followed ledger beside which this one must not count."""
        assert self._ledger is not None
        alike = [*self.twins(shard), *self.namesakes(shard), *self.of_one_seed(shard)]
        others = (other for other in alike if other.part == shard.part and other.key != shard.key)
        return [other for other in others if self._ledger.is_active(other.key)]


def plain_seed(seed: str) -> str:
    """0007 is 7."""
    return seed.lstrip("0") or "0" if seed.isdecimal() else seed


def correlation_message(order: str, part: str, other: str, shard: str) -> str:
    return (
        f"the parts {part!r} and {other!r} of order {order!r} both read the events of {shard}, so "
        "their errors are correlated and cannot be added. Write them as one part, whose `where` "
        "keeps the rows of both and whose `weight` is their sum, and use that part in the order"
    )
