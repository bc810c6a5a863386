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
_MARKED_ROWS = 2048
_FEWEST_MATCHES = 16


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
    unweighted: tuple[int, float] | None = None
    """Of rows with equal weights, which leave no mark: their trials, and that weight."""
    links: Links | None = None
    block: str = ""
    heads: tuple[Floats, ...] = ()
    """The first weights and values, by which a selection of the same rows is known."""

    @staticmethod
    def of_rows(values: Sequence[Floats], weight: Floats, trials: int, name: str) -> Origin:
        heads = [column[:_MARKED_ROWS].copy() for column in (weight, *values)]
        telling = [head for head in heads if head.size > 1 and head.min() < head.max()]
        is_even = weight.size and heads[0].min() == heads[0].max()
        unweighted = (trials, float(weight[0])) if is_even else None
        return Origin(name, frozenset(map(digest, telling)), unweighted, heads=tuple(telling))

    def pooled(self, other: Origin) -> Origin:
        unweighted = None
        if self.unweighted and other.unweighted:
            unweighted = (self.unweighted[0] + other.unweighted[0], self.unweighted[1])
        marks = fewest_marks(self.marks | other.marks)
        return Origin(self.name, marks, unweighted, heads=self.heads or other.heads)

    def overlaps(self, other: Origin) -> bool:
        if self.marks & other.marks or (self.resembles(other) and self.name != other.name):
            return True
        return any(_share_rows(ours, theirs) for ours in self.heads for theirs in other.heads)

    def resembles(self, other: Origin) -> bool:
        """Whether they might be two values of the same unweighted events."""
        return self.unweighted is not None and self.unweighted == other.unweighted

    def unlinked(self) -> Origin:
        return replace(self, links=None)

    def __reduce__(self) -> tuple[Any, ...]:
        # A store does not travel.
        return Origin, (self.name, self.marks, self.unweighted, None, "", self.heads)


def _share_rows(one: Floats, other: Floats) -> bool:
    """Rounded numbers also match by chance, but then not in the same order."""
    _, here, there = np.intersect1d(one, other, return_indices=True)
    in_order = np.diff(there[np.argsort(here)]) > 0
    return here.size >= _FEWEST_MATCHES and bool(in_order.mean() > 0.9)


def fewest_marks(marks: Iterable[str]) -> frozenset[str]:
    """The lowest hashes: two large sets that overlap much still share one of them."""
    return frozenset(sorted(marks)[:_MARKS_KEPT])


def digest(*arrays: Floats) -> str:
    content = b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)
    return hashlib.blake2b(content, digest_size=12).hexdigest()
