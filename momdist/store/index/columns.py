"""Ledger entries as columns of numbers."""

import base64
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from momdist.store.admitting.twins import MARKS
from momdist.store.entries import SUMMARY_FIELDS, VARIED, Key, Shard, row_of_shard
from momdist.store.layouts import CROSS_SECTION, Layout
from momdist.store.nodes import to_json

Column = NDArray[Any]
NUMBERS = ("trials", "groups", "cpu_seconds", "header_xsec", "integration_error")
NO_SEED, HUGE_SEED = -1, -2
_DIGITS = re.compile(r"([0-9]{1,18})")


class Kind(NamedTuple):
    """What many shards have in common."""

    part: str
    rule: str
    weight_unit: str
    normalization: str
    overruled: bool
    generator: str
    warnings: tuple[str, ...]
    facts: tuple[str, ...]
    """Their names."""
    variations: int
    """How many sums the fact `varied` holds."""
    layouts: tuple[Layout, ...]

    @classmethod
    def of(cls, s: Shard) -> "Kind":
        varied = len(s.facts.get(VARIED, "").rstrip("=")) * 6 // 64
        named = s.part, s.rule, s.weight_unit, s.normalization, s.overruled, s.generator
        layouts = tuple([piece.layout for piece in s.pieces])
        return cls(*named, tuple(s.warnings), tuple(s.facts), varied, layouts)

    def has(self, block: str) -> bool:
        return any(block in layout.places for layout in self.layouts)


def has_later_rows(kinds: Iterable[Kind]) -> bool:
    """Only then was a shard listed again."""
    return any(kind.layouts[1:] for kind in kinds)


def key_hash(key: Key) -> int:
    """As long as an identity, so it may stand for the key."""
    return xxhash.xxh3_128_intdigest("\0".join(key).encode("utf-8", "surrogatepass"))


def mark_hash(mark: str) -> int:
    """0 for no mark. Shards that are found by it are compared by the mark itself."""
    return xxhash.xxh3_64_intdigest(mark.encode("utf-8", "surrogatepass")) | 1 if mark else 0


def halves(hashes: Iterable[int]) -> Column:
    """An array (hash, 2), the low half first."""
    data = b"".join([number.to_bytes(16, "little") for number in hashes])
    return np.frombuffer(data, "<u8").reshape(-1, 2)


def entry_hashes(texts: Iterable[bytes]) -> Column:
    return halves(map(xxhash.xxh3_128_intdigest, texts))


def summary_fields(block: str) -> int:
    """The cross section has neither a first moment nor a largest group."""
    return 2 if block == CROSS_SECTION else SUMMARY_FIELDS


def _seed_number(seed: str | None) -> int:
    if not (seed and seed.isdecimal()):
        return NO_SEED
    return int(seed) if len(seed) <= 18 else HUGE_SEED


def _split_names(shards: Iterable[Shard]) -> dict[str, Column]:
    """A hash of each name less its numbers, how many those are, and all of them in a row."""
    forms, lengths, numbers = [], [], list[int]()
    for shard in shards:
        pieces = _DIGITS.split(shard.name)
        forms.append(mark_hash("0".join(pieces[::2])))
        lengths.append(len(pieces) // 2)
        numbers += map(int, pieces[1::2])
    return {
        "name form": np.array(forms, "<u8"),
        "name length": np.array(lengths, "<u4"),
        "name numbers": np.array(numbers, "<i8"),
    }


class Entries:
    """Entries that are at hand. Each column is made when it is asked for."""

    def __init__(self, shards: Sequence[Shard]) -> None:
        self._shards, numbers = shards, dict[Kind, int]()
        self._kind = [numbers.setdefault(Kind.of(shard), len(numbers)) for shard in shards]
        self.kinds, self.count = list(numbers), len(shards)
        self._summaries: dict[str, Column] = {}
        self._name_columns: dict[str, Column] = {}

    @property
    def names(self) -> list[str]:
        """Those of all columns but "entry"."""
        blocks = {b for kind in self.kinds for layout in kind.layouts for b in layout.places}
        plain = ["kind", "key", "identity", "rank", "varied", *NUMBERS, *MARKS]
        plain += ["seed number", "name form", "name length", "name numbers"]
        plain += ["first entry"] if has_later_rows(self.kinds) else []
        return [*plain, *(f"summary {block}" for block in sorted(blocks))]

    def shard(self, number: int) -> Shard:
        return self._shards[number]

    def column(self, name: str) -> Column:
        shards = self._shards
        if mark := MARKS.get(name):
            return np.array([mark_hash(mark(shard)) for shard in shards], "<u8")
        if name in NUMBERS:  # None becomes NaN
            return np.array([getattr(shard, name) for shard in shards], "<f8")
        match name:
            case "kind":
                return np.array(self._kind, "<u4")
            case "key":
                return halves(key_hash(shard[:2]) for shard in shards)
            case "entry":
                return entry_hashes(to_json(row_of_shard(shard)) for shard in shards)
            case "first entry":
                firsts = (shard._replace(pieces=shard.pieces[:1]) for shard in shards)
                return entry_hashes(to_json(row_of_shard(shard)) for shard in firsts)
            case "identity":  # its start, as a number that sorts alike
                return np.array([shard.identity for shard in shards], "S8").view(">u8")
            case "rank":  # of the name
                order = sorted(range(self.count), key=[s.name for s in shards].__getitem__)
                return np.argsort(np.array(order, int)).astype("<u4")
            case "seed number":
                return np.array([_seed_number(shard.seed) for shard in shards], "<i8")
            case "name form" | "name length" | "name numbers":
                self._name_columns = self._name_columns or _split_names(shards)
                return self._name_columns[name]
            case "varied":
                sums = (base64.b64decode(s.facts[VARIED]) for s in shards if VARIED in s.facts)
                return np.frombuffer(b"".join(sums), "<f8")
        self._summaries = self._summaries or self._all_summaries()
        return self._summaries[name.removeprefix("summary ")]

    def _all_summaries(self) -> dict[str, Column]:
        """For each block an array (field, shard), of the shards that have it."""
        members: dict[Layout, tuple[list[int], list[bytes]]] = defaultdict(lambda: ([], []))
        for number, shard in enumerate(self._shards):
            for piece in shard.pieces:
                numbers, data = members[piece.layout]
                numbers.append(number)
                data.append(base64.b64decode(piece.summary))
        found: dict[str, tuple[list[int], list[Column]]] = defaultdict(lambda: ([], []))
        for layout, (numbers, data) in members.items():
            table = np.frombuffer(b"".join(data), "<f8").reshape(len(data), -1, SUMMARY_FIELDS)
            for block, line in layout.lines.items():
                found[block][0].extend(numbers)
                found[block][1].append(table[:, line, : summary_fields(block)])
        return {b: np.concatenate(rows)[np.argsort(order)].T for b, (order, rows) in found.items()}
