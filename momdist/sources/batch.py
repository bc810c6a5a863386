"""The one shape in which every format and generator hands over its events.

A source raises `DataError` with the place and the cause ("line 12: ..."). Whoever opened it
adds the shard's name.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from numpy.typing import NDArray

from momdist.arrays import Floats, Ints
from momdist.errors import DataError

OPENING_ROWS = 256
"""Batches that hold any of a shard's first rows carry every scalar column, asked for or not:
a shard is recognised by how it opens, whatever the analysis reads of it."""

MAX_PARTICLES_PER_EVENT = 1_000_000
MAX_LINE_BYTES = 4 << 20
MAX_COLUMNS = 10_000

Rule = Literal["mean", "sum", "header"]
"""The cross section is the mean weight per trial, the sum of weights, or the header's value."""


class KeyNeededError(DataError):
    """A file that can be read once its part sets `key`. The likeliest choice comes first."""

    def __init__(self, message: str, key: str = "", choices: Sequence[object] = ()) -> None:
        super().__init__(message)
        self.key, self.choices = key, tuple(choices)


@dataclass(frozen=True)
class Particles:
    """Each row's outgoing particles in GeV; row i owns `offsets[i]:offsets[i + 1]`, from 0."""

    offsets: Ints
    pdg: Ints
    final: NDArray[Any]
    """True in the final state; False for a decayed resonance, which is listed once."""
    px: Floats
    py: Floats
    pz: Floats
    e: Floats


@dataclass(frozen=True)
class Batch:
    """Consecutive rows, each an event or a counter-event. A group may go on in the next batch.

    Columns are one-dimensional: float64, int64, bool or text. The arrays are never reused.
    """

    rows: int
    columns: Mapping[str, NDArray[Any]]
    particles: Particles | None = None
    lines: Ints | None = None
    """For text formats, the line on which each row starts, counted from 1."""


@dataclass(frozen=True)
class Variation:
    """An alternative weight that the file declares. Auxiliary weights are not among them."""

    name: str
    """Its column. A pure scale variation is named like `muR=2,muF=0.5` in every format."""
    aliases: tuple[str, ...] = ()
    """What the file calls it."""
    in_envelope: bool = False


@dataclass(frozen=True)
class Contents:
    """What a source holds, known as soon as it is open."""

    format: str
    columns: tuple[str, ...]
    has_particles: bool = False
    weight: str = "weight"
    """The column of the nominal weight, unless the analysis names another."""
    group: str | None = None
    """The column that groups rows by the format's rule; for a table, one named `group`."""
    variations: tuple[Variation, ...] = ()
    is_table: bool = False
    """True where the format itself knows nothing of groups, so that the user must say."""
    central_weight: str | None = None
    """The column against which the variations were computed, if not the nominal weight."""
    is_blank: bool = False
    """True for a shard that has no rows and does not say which columns they would have."""


@dataclass(frozen=True)
class Ending:
    """What a source knows of its normalisation once it has been read to a proper end."""

    rule: Rule | None = "mean"
    """None where the file does not tell."""
    reason: str = ""
    """Why this rule, or why none: a few words, the same for all files of one kind."""
    trials: int | None = None
    """The file's own count; None where it has none."""
    groups: int | None = None
    """The file's own groups, where the format defines them as its trials."""
    unread_count: str | None = None
    """The name of something in the file that looks like a count of trials, and is not read."""
    header_xsec: float | None = None
    header_error: float | None = None
    seed: str | None = None
    """The seed, if the file states one. It tells apart shards that have no rows."""
    cpu_seconds: float | None = None
    """What generating the events cost, where that is known."""
    warnings: tuple[str, ...] = ()
    unweighted: bool = False
    """True where all weights have one size, whatever their signs."""
    weight_sum: float | None = None
    """Of the file's own nominal weight, which is what the header's cross section refers to."""
    header_was_femtobarns: bool = False
    """True where the header's values have been converted to pb."""

    @property
    def trials_are_groups(self) -> bool:
        return self.groups is not None


@dataclass(frozen=True)
class ReadOptions:
    """What an analysis may say about a part's files where they cannot speak for themselves."""

    tree: str | None = None
    """The ROOT tree, or the HDF5 group or dataset."""
    allow_unclosed: bool = False
    """Admit Les Houches files that are written without a closing tag."""
    column_names: tuple[str, ...] | None = None
    """For tables and arrays without a header."""
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None


class Source(Protocol):
    """One open shard, read once from start to end in bounded memory."""

    @property
    def contents(self) -> Contents: ...

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        """Yield at least `columns`, and the particles if asked. A cut-off input raises."""

    def ending(self) -> Ending:
        """Valid once `batches` is exhausted. Before that it is a forecast, or raises."""
