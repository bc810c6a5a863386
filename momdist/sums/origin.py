"""Which events some sums were made of, so that shared events are never taken as independent."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, Protocol

import numpy as np

from momdist.arrays import Floats, Ints

BINS = " bins"
"""After the key of a block, it names its plain histogram in place of its moments."""
_MARKS_KEPT = 16
_MARKED_ROWS = 4096
_FEWEST_MATCHES = _LONGEST_CYCLE = 16
_FEWEST_COMPARED = 1000
_DEPENDENT = 50.0  # a chi-squared that 9 degrees of freedom pass once in ten million times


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
    heads: tuple[Floats, ...] = field(default=(), compare=False)
    """The first weights and values, which betray a selection or a function of the same rows."""
    whole: bool = False
    """Whether each trial has one row, so that rows of the same events would line up."""

    @staticmethod
    def of_rows(values: Sequence[Floats], weight: Floats, trials: int, name: str) -> Origin:
        weights, *others = (column[:_MARKED_ROWS].copy() for column in (weight, *values))
        heads = tuple(head for head in (weights, *others) if not _repeats(head))
        unweighted = (trials, float(weights[0])) if weights.size and _repeats(weights) else None
        marks = frozenset(map(digest, heads))
        return Origin(name, marks, unweighted, heads=heads, whole=trials == weight.size)

    def pooled(self, other: Origin) -> Origin:
        unweighted = None
        if self.unweighted and other.unweighted:
            unweighted = (self.unweighted[0] + other.unweighted[0], self.unweighted[1])
        marks, first = fewest_marks(self.marks | other.marks), self if self.heads else other
        return Origin(self.name, marks, unweighted, heads=first.heads, whole=first.whole)

    def overlaps(self, other: Origin) -> bool:
        if self.marks & other.marks or (self._is_alike(other) and self.name != other.name):
            return True
        pairs = product(self._columns, other._columns)
        return any(a.shares_rows(b) or a.depends_on(b) for a, b in pairs)

    def resembles(self, other: Origin) -> bool:
        """Whether they might be of the same unweighted events, and their rows cannot tell."""
        shuffled = any(column.is_shuffled for column in (*self._columns, *other._columns))
        return self._is_alike(other) and not (self.whole and other.whole and shuffled)

    def unlinked(self) -> Origin:
        return replace(self, links=None)

    def _is_alike(self, other: Origin) -> bool:
        return self.unweighted is not None and self.unweighted == other.unweighted

    @cached_property
    def _columns(self) -> list[_Column]:
        return [_Column(head) for head in self.heads]

    def __reduce__(self) -> tuple[Any, ...]:
        # A store does not travel.
        return Origin, (self.name, self.marks, self.unweighted, None, "", self.heads, self.whole)


class _Column:
    def __init__(self, head: Floats) -> None:
        self._distinct, self._places = np.unique(head, return_index=True)
        ordered = np.sort(head)
        self._quarters = np.searchsorted(ordered[np.arange(1, 4) * head.size // 4], head)
        self._ties = head.size - self._distinct.size
        lagged = (_are_dependent(self._quarters, self._quarters[lag:]) for lag in (1, 2, 3))
        self.is_shuffled = head.size >= _FEWEST_COMPARED and not any(lagged)

    def shares_rows(self, other: _Column) -> bool:
        """Rounded numbers also match by chance, but in the same order only if they are sorted."""
        common, here, there = np.intersect1d(
            self._distinct, other._distinct, assume_unique=True, return_indices=True
        )
        if common.size < _FEWEST_MATCHES:
            return False
        order = np.argsort(self._places[here])
        is_sorted = abs(np.mean(np.diff(order) > 0) - 0.5) > 0.4
        if is_sorted and common.size < 10 * (self._ties + other._ties):
            return False
        return bool(np.mean(np.diff(other._places[there][order]) > 0) > 0.9)

    def depends_on(self, other: _Column) -> bool:
        """Row by row. Two columns that both follow a pattern would seem to, and are not judged."""
        judged = self.is_shuffled or other.is_shuffled
        return judged and _are_dependent(self._quarters, other._quarters)


def _repeats(head: Floats) -> bool:
    """A constant or a short cycle, which any other sample might have too."""
    periods = np.flatnonzero(head[1 : min(_LONGEST_CYCLE, head.size // 2) + 1] == head[:1]) + 1
    return head.size < 2 or any(np.array_equal(head[n:], head[:-n]) for n in periods)


def _are_dependent(one: Ints, other: Ints) -> bool:
    """By Pearson's test on their quarters."""
    rows = min(one.size, other.size)
    table = np.bincount(4 * one[:rows] + other[:rows], minlength=16).reshape(4, 4)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / max(rows, 1)
    telling = expected >= 10
    return bool(np.sum((table - expected)[telling] ** 2 / expected[telling]) > _DEPENDENT)


def fewest_marks(marks: Iterable[str]) -> frozenset[str]:
    """The lowest hashes: two large sets that overlap much still share one of them."""
    return frozenset(sorted(marks)[:_MARKS_KEPT])


def digest(*arrays: Floats) -> str:
    content = b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)
    return hashlib.blake2b(content, digest_size=12).hexdigest()
