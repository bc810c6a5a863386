"""What a format's reader finds in one file, still in the file's own conventions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.histograms.seed import Kind, Rule

_T = TypeVar("_T")
EDGE_TOLERANCE = 1e-3
"""Of a bin's width. Edges are printed with as few as seven digits."""


@dataclass(eq=False)
class Bins:
    place: str
    edges: Floats
    table: Floats
    """The nominal values, and below them a row for each of `labels`."""
    errors: Floats | None
    divided: bool = False
    labels: tuple[str, ...] = ()
    outside: Floats | None = None
    """A number for each row of the table. It is never divided."""
    outside_error: float | None = None
    kind: Kind = "bins"


@dataclass(eq=False)
class FileContents:
    format: str
    histograms: Mapping[str, Callable[[], Bins]]
    """Parsed only when called, so a bad one that nobody asks for does no harm."""
    rule: Rule
    reason: str
    """For the rule: the first half of a sentence."""
    unit: str = "pb"
    points: int | None = None
    merged: str = ""
    doubts: Mapping[str, str] = field(default_factory=dict)
    """By the field of `Conventions` that settles each."""


def by_name(entries: Iterable[tuple[str, _T]]) -> dict[str, _T]:
    """A name that comes again gets a number."""
    named: dict[str, _T] = {}
    for name, entry in entries:
        unique, number = name, 1
        while unique in named:
            number += 1
            unique = f"{name} #{number}"
        named[unique] = entry
    return named


def edges_of(low: Floats, high: Floats, place: Callable[[int], str]) -> Floats:
    """Those of bins that follow one another. `place` says where a row is."""
    widths = high - low
    if widths.min() <= 0:
        row = int(np.argmax(widths <= 0))
        raise DataError(f"{place(row)}: the bin from {low[row]:g} to {high[row]:g} has no width")
    steps = low[1:] - high[:-1]
    if steps.any():
        wrong = np.abs(steps) > EDGE_TOLERANCE * np.minimum(widths[1:], widths[:-1])
        if wrong.any():
            row = int(np.argmax(wrong))
            raise DataError(
                f"{place(row + 1)}: {'a gap' if steps[row] > 0 else 'an overlap'} in the bins: "
                f"one ends at {high[row]:.8g}, and the next starts at {low[row + 1]:.8g}"
            )
    return np.concatenate((low, high[-1:]))
