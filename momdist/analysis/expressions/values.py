"""What an expression gives for each row: numbers, or conditions in three-valued logic.

An array here is either as long as the rows or, for a constant, has no dimension at all.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momdist.arrays import Bools, Ints
from momdist.errors import DataError

FALSE, ABSENT, TRUE = np.int8(0), np.int8(1), np.int8(2)


class RowError(DataError):
    """A fault in one row of a batch. The evaluator adds where that row is in the shard."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def refuse_rows(faulty: Bools, cause: str, rows: Ints | None = None) -> None:
    """Raise for the first faulty entry; `rows` gives each entry's row if it is not itself one."""
    if faulty.any():
        first = int(faulty.argmax())
        raise RowError(first if rows is None else int(rows[first]), cause)


@dataclass(frozen=True)
class Scalars:
    """Numbers or text. `absent` marks rows that lack an object; their data mean nothing."""

    data: NDArray[Any]
    absent: Bools | None = None

    @property
    def is_text(self) -> bool:
        return self.data.dtype.kind in "OUST"

    def take(self, rows: Ints) -> "Scalars":
        absent = None if self.absent is None else _take(self.absent, rows)
        return Scalars(_take(self.data, rows), absent)


@dataclass(frozen=True)
class Truth:
    """The least and the greatest that a condition can be, on the scale FALSE < ABSENT < TRUE.

    They differ only where a NaN leaves it open. On this scale `and` is the minimum, `or` the
    maximum and `not` the mirror image, so that one rule covers both NaN and absent objects.
    """

    least: NDArray[np.int8]
    greatest: NDArray[np.int8]

    @classmethod
    def of(cls, holds: Any, unknown: Bools | None = None, absent: Bools | None = None) -> "Truth":
        least = greatest = np.asarray(holds).view(np.int8) * TRUE
        if unknown is not None:
            least, greatest = np.where(unknown, FALSE, least), np.where(unknown, TRUE, least)
        if absent is not None:
            least, greatest = np.where(absent, ABSENT, least), np.where(absent, ABSENT, greatest)
        return cls(least, greatest)

    def combined(self, other: "Truth", pick: np.ufunc) -> "Truth":
        least = pick(self.least, other.least)
        if self.least is self.greatest and other.least is other.greatest:
            return Truth(least, least)
        return Truth(least, pick(self.greatest, other.greatest))

    def negated(self) -> "Truth":
        least = TRUE - self.greatest
        return Truth(least, least if self.least is self.greatest else TRUE - self.least)

    def passes(self) -> Bools:
        return np.asarray(self.least == TRUE)

    def undecided(self) -> Bools | None:
        """Where a NaN keeps it open whether the row passes."""
        if self.least is self.greatest:
            return None
        return np.asarray((self.greatest == TRUE) & (self.least != TRUE))

    def as_numbers(self) -> Scalars:
        data = np.where(self.least == self.greatest, self.least / 2.0, np.nan)
        return Scalars(data, np.asarray(data == 0.5))

    def take(self, rows: Ints) -> "Truth":
        return Truth(_take(self.least, rows), _take(self.greatest, rows))


def _take(array: NDArray[Any], rows: Ints) -> NDArray[Any]:
    return array[rows] if array.ndim else array


def either(masks: Iterable[Bools | None]) -> Bools | None:
    present = [mask for mask in masks if mask is not None]
    return reduce(np.logical_or, present) if present else None


def unknown_in(data: NDArray[Any]) -> Bools | None:
    """Where the data are NaN or null; None, found quickly, if nowhere."""
    if data.dtype.kind == "O":
        return np.asarray(np.equal(data, np.array(None)) | (data != data))
    if data.dtype.kind == "f" and data.size and np.isnan(data.min()):
        return np.asarray(np.isnan(data))
    return None
