"""The one shape in which every format hands over a seed's histograms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from momdist.arrays import Floats
from momdist.errors import UsageError
from momdist.sources.batch import Variation

PICOBARNS = {"ab": 1e-6, "fb": 1e-3, "pb": 1.0, "nb": 1e3, "ub": 1e6, "mb": 1e9}

Rule = Literal["averaged", "weighted", "added"]
"""Seeds are averaged equally, averaged with their points as weights, or added."""

Kind = Literal["bins", "total", "cumulant", "categories"]
"""A total has the edges 0 and 1 unless its file gives others. A cumulant's values belong to its
upper edges, and are taken as densities, which is how results are shown. Categories are
numbered from 0."""

_RULES = {
    "averaged": "the seeds are averaged with equal weights",
    "weighted": "the seeds are averaged with their numbers of points as weights",
    "added": "the files are added",
}


def rule_sentence(rule: Rule, reason: str) -> str:
    return f"{reason}, so {_RULES[rule]}."


@dataclass(frozen=True)
class Conventions:
    """What a user says of the files, in place of what their format implies."""

    rule: Rule | None = None
    unit: str | None = None
    """Of the cross sections in the files: pb, fb, ..."""
    divided: bool | None = None
    """Whether the files' values are divided by the bin's width."""
    variation_names: tuple[str, ...] = ()
    """For the variations in the files' order, without the nominal: `muR=2,muF=2`, ..."""

    def __post_init__(self) -> None:
        for key, value, known in (
            ("rule", self.rule, get_args(Rule)),
            ("unit", self.unit, PICOBARNS),
        ):
            if value is not None and value not in known:
                raise UsageError(f"the {key} {value!r} is unknown: use one of {', '.join(known)}")


@dataclass(frozen=True, eq=False)
class Histogram:
    """Cross sections per bin in pb, not divided by the width. All numbers are finite."""

    edges: Floats
    values: Floats
    errors: Floats | None
    """One sigma of `values`, if the file states it."""
    varied: Floats
    """A row of values for each of the seed's `variations`."""
    outside: Floats | None
    """Underflow plus overflow, if stated: the nominal value, then each variation's."""
    outside_error: float | None
    kind: Kind
    place: str
    """The file, and the line at which the histogram starts."""


@dataclass(frozen=True, eq=False)
class Seed:
    """The histograms of one job."""

    name: str
    format: str
    histograms: Mapping[str, Histogram]
    variations: tuple[Variation, ...]
    """Sorted by name."""
    rule: Rule
    sentence: str
    """States the rule and its reason."""
    points: int | None
    number: int | None
    """The seed in the files' names; for MadGraph, the split."""
    channel: str
    """Among files that are added, those of one channel have the same expectation."""
    merged: str
    """Why this is a merged result and no single job. Empty if nothing in the files says so."""
    doubts: tuple[str, ...]
    """What had to be assumed. It is the same for all seeds of a run."""
    faults: Mapping[str, str]
    """By name, why a histogram was left out. Only a tolerant reading leaves any out."""

    @property
    def weight(self) -> int:
        """Against the other seeds of its part."""
        return self.points if self.rule == "weighted" and self.points else 1

    @property
    def envelope(self) -> tuple[str, ...]:
        """The variations that, with the nominal values, form the scale envelope."""
        return tuple(variation.name for variation in self.variations if variation.in_envelope)
