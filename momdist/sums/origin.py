"""Which events some sums were made of, so that shared events are never taken as independent."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from momdist.arrays import Floats

BINS = " bins"
"""After the key of a block, it names its plain histogram in place of its moments."""
_MARKS_KEPT = 16
_MARKED_ROWS = 4096


class Links(Protocol):
    """What a store knows of the correlations between the blocks of one part."""

    @property
    def key(self) -> str:
        """Equal for equal sets of shards."""

    def covariance(self, one: str, other: str) -> Floats | None:
        """Between the means of two blocks, if it is stored."""

    def scatter(self, block: str) -> Floats | None:
        """For each shard, its departure from the mean over the root of its trials; zeros for a
        shard without the block. None if the shards cannot be read."""


@dataclass(frozen=True, eq=False)
class Origin:
    name: str = "some sums"
    marks: frozenset[str] = frozenset()
    """Sums with a mark in common share events."""
    unweighted: tuple[int, str] | None = None
    """Of rows with equal weights, which leave no mark: their number, and what was measured."""
    links: Links | None = None
    block: str = ""

    @staticmethod
    def of_rows(values: Sequence[Floats], weight: Floats, name: str) -> Origin:
        heads = [column[:_MARKED_ROWS] for column in (weight, *values)]
        telling = [head.size > 1 and head.min() < head.max() for head in heads]
        marks = frozenset(digest(head) for head, t in zip(heads, telling, strict=True) if t)
        return Origin(name, marks, None if telling[0] else (weight.size, name))

    def pooled(self, other: Origin) -> Origin:
        unweighted = None
        if self.unweighted and other.unweighted:
            unweighted = (self.unweighted[0] + other.unweighted[0], self.unweighted[1])
        return Origin(self.name, fewest_marks(self.marks | other.marks), unweighted)

    def overlaps(self, other: Origin) -> bool:
        ours, theirs = self.unweighted, other.unweighted
        alike = ours and theirs and ours[0] == theirs[0] and ours[1] != theirs[1]
        return bool(self.marks & other.marks or alike)

    def unlinked(self) -> Origin:
        return replace(self, links=None)

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, (self.name, self.marks, self.unweighted)  # a store does not travel


def fewest_marks(marks: Iterable[str]) -> frozenset[str]:
    """The lowest hashes: two large sets that overlap much still share one of them."""
    return frozenset(sorted(marks)[:_MARKS_KEPT])


def digest(*arrays: Floats) -> str:
    content = b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)
    return hashlib.blake2b(content, digest_size=12).hexdigest()
