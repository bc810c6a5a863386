"""The records that a commit lists, and how they are written as rows of JSON."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from momdist.arrays import Floats
from momdist.errors import MomdistError
from momdist.store.layouts import Layout

Key = tuple[str, str]
"""A part, and a shard's identity or an input's location."""

Stack = tuple[str, Layout]
"""A part and a layout: the rows that can be added as they are."""

SUMMARY_FIELDS = 5  # for each block: sums and squares of Y_0 and Y_1, and the largest group
VARIED = "varied"
"""Among a shard's facts: its sum of each weight variation, encoded as a summary is."""
PIPED = "the input piped to "


class Piece(NamedTuple):
    """One row of a shard's sums. The order of the fields is part of the store format."""

    layout: Layout
    summary: str
    """The few sums of each block that are needed without reading the row."""
    largest_trials: Sequence[str | None]
    """For each block, where its largest group is in the shard. Empty if that is not known."""
    checksum: str
    pack: str = ""
    row: int = 0

    @property
    def summary_lines(self) -> Floats:
        return np.frombuffer(base64.b64decode(self.summary), "<f8").reshape(-1, SUMMARY_FIELDS)

    def largest_trial(self, block: str) -> str | None:
        return self.largest_trials[self.layout.lines[block]] if self.largest_trials else None


class Shard(NamedTuple):
    """One shard's entry. The order of the fields is part of the store format."""

    part: str
    identity: str
    name: str
    exclusive: bool
    """True if other content under this name is a conflict: a path that `run` read, or a seed."""
    openings: str
    """Hashes of the first rows, at each of several lengths that the shard reaches."""
    events_mark: str
    """A hash of the first points and weights, which outlasts a change of file format."""
    points_mark: str
    """The same of the points alone."""
    seed: str | None
    generator: str
    """The function with its options, or the command, if momdist ran it."""
    trials: int
    groups: int
    rows: int
    empty: bool
    """True if no group has weight."""
    cpu_seconds: float | None
    rule: str
    weight_unit: str
    """Empty unless the format fixes it."""
    header_xsec: float | None
    integration_error: float | None
    warnings: list[str]
    normalization: str
    """The rule for programs: mean, sum, header, or a cross section."""
    overruled: bool
    """True if the analysis set that rule, and the file's own may be another."""
    facts: dict[str, Any]
    """Whatever else its kind of part records."""
    pieces: Sequence[Piece]
    """The row that it came with, and one for each time it gained observables. No two have a
    block in common."""

    def piece_with(self, block: str) -> Piece | None:
        for piece in self.pieces:
            if block in piece.layout.places:
                return piece
        return None

    @property
    def blocks(self) -> set[str]:
        return {block for piece in self.pieces for block in piece.layout.places}

    @property
    def key(self) -> Key:
        return self.part, self.identity

    @property
    def is_blank(self) -> bool:
        """Nothing in it tells it from another job's: no event that counts, and no seed."""
        return self.empty and self.seed is None


class Input(NamedTuple):
    """A file, seed or partial store that has been read, so that it need not be read again."""

    part: str
    """Empty for a partial store."""
    location: str
    stamp: str
    shards: list[list[str]]
    repeats: int
    """How many of its shards had come from elsewhere before."""


class Retraction(NamedTuple):
    """A shard is out while any of its retractions stands. Undoing cancels only those it has seen,
    so stores can be merged in any order."""

    part: str
    identity: str
    id: str
    reason: str
    time: str
    successor: str
    """The identity of the shard that replaced it, if one did."""
    undone: bool = False

    @property
    def key(self) -> Key:
        return self.part, self.identity


class Failure(NamedTuple):
    """An input that was left out."""

    part: str
    location: str
    cause: str

    @classmethod
    def of(cls, part: str, location: str, error: Exception) -> "Failure":
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, MomdistError):
            cause = str(error).removeprefix(f"{location}: ")
            cause = f"it{cause[len(location) :]}" if cause.startswith(f"{location} ") else cause
        elif isinstance(error, OSError) and error.strerror:
            cause = error.strerror
        return cls(part, location, cause)

    def __str__(self) -> str:
        name = "standard input" if self.location == "-" else self.location
        return f"{name}{f' (part {self.part})' if self.part else ''}: {self.cause}"


class TotalsEntry(NamedTuple):
    name: str
    limbs: int
    exponent: int
    digest: str


def layouts_of(commit: dict[str, Any]) -> dict[str, Layout]:
    return {name: Layout.of(blocks) for name, blocks in commit["layouts"].items()}


def row_of_shard(shard: Shard) -> tuple[Any, ...]:
    return *shard[:-1], [(piece.layout.name, *piece[1:]) for piece in shard.pieces]


def shard_from_row(row: list[Any], layouts: Mapping[str, Layout]) -> Shard:
    row[-1] = [Piece(layouts[piece[0]], *piece[1:]) for piece in row[-1]]
    return Shard._make(row)


def encode_summary(summary: Floats) -> str:
    return base64.b64encode(summary.astype("<f8").tobytes()).decode()
