"""The list of what a store holds, built up by replaying its commits."""

import base64
import copy
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from momdist.arrays import Floats
from momdist.errors import MomdistError
from momdist.store.schema import Schema, schema_from_text

Key = tuple[str, str]
"""A part, and a shard's identity or an input's location."""

SUMMARY_FIELDS = 5  # for each observable: sums and squares of Y_0 and Y_1, and the largest group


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
    summary: str
    checksum: str
    pack: str = ""
    row: int = 0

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


@dataclass
class Changes:
    """What one commit adds to the lists that grow with the number of shards."""

    shards: list[Shard] = field(default_factory=list)
    packs: dict[str, tuple[int, int]] = field(default_factory=dict)
    inputs: list[Input] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    cleared: list[Key] = field(default_factory=list)


@dataclass
class Ledger:
    number: int = 0
    """That of the last commit."""
    schema: Schema | None = None
    shards: dict[Key, Shard] = field(default_factory=dict)
    """Retracted ones too."""
    packs: dict[str, tuple[int, int]] = field(default_factory=dict)
    inputs: dict[Key, Input] = field(default_factory=dict)
    failures: dict[Key, Failure] = field(default_factory=dict)
    retractions: dict[Key, tuple[Retraction, ...]] = field(default_factory=dict)
    totals: dict[str, TotalsEntry] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    """Shards in each part, retracted ones too."""

    @property
    def filled_parts(self) -> list[str]:
        return [part for part, count in self.counts.items() if count]

    @property
    def all_retractions(self) -> list[Retraction]:
        return [entry for entries in self.retractions.values() for entry in entries]

    def standing(self, key: Key) -> list[Retraction]:
        return [entry for entry in self.retractions.get(key, ()) if not entry.undone]

    def retraction(self, key: Key, id: str) -> Retraction | None:
        return next((entry for entry in self.retractions.get(key, ()) if entry.id == id), None)

    def set_retraction(self, new: Retraction) -> None:
        others = (entry for entry in self.retractions.get(new.key, ()) if entry.id != new.id)
        self.retractions[new.key] = (*others, new)

    def is_active(self, key: Key) -> bool:
        return key in self.shards and not (key in self.retractions and self.standing(key))

    def active(self, part: str | None = None) -> Iterator[Shard]:
        out = {key for key in self.retractions if self.standing(key)}
        return (s for key, s in self.shards.items() if key not in out and part in (None, key[0]))

    def snapshot(self) -> "Ledger":
        """A copy that later commits leave alone."""
        return Ledger(**{name: copy.copy(value) for name, value in vars(self).items()})

    def add(self, shard: Shard) -> None:
        self.shards[shard.key] = shard
        self.counts[shard.part] += 1

    def replay(self, commit: dict[str, Any]) -> None:
        self.number = commit["number"]
        self.history.append(commit["provenance"])
        # The small state is whole in every commit, so that losing one loses little.
        self.schema = schema_from_text(commit["analysis"])
        self.retractions = {}
        for row in commit["retractions"]:
            self.set_retraction(Retraction._make(row))
        self.totals = {part: TotalsEntry._make(entry) for part, entry in commit["totals"].items()}
        self.shards.update({(row[0], row[1]): Shard._make(row) for row in commit["shards"]})
        self.counts.update(row[0] for row in commit["shards"])
        self.packs.update({name: (rows, width) for name, (rows, width) in commit["packs"].items()})
        self.inputs.update({(row[0], row[1]): Input._make(row) for row in commit["inputs"]})
        for part, location in commit["cleared"]:
            self.failures.pop((part, location), None)
        self.failures.update({(row[0], row[1]): Failure._make(row) for row in commit["failures"]})

    def commit_content(self, changes: Changes, provenance: dict[str, Any]) -> dict[str, Any]:
        assert self.schema is not None
        return {
            "number": self.number + 1,
            "provenance": provenance,
            "analysis": self.schema.to_text(),
            "retractions": self.all_retractions,
            "totals": self.totals,
            **vars(changes),
        }


def encode_summary(summary: Floats) -> str:
    return base64.b64encode(summary.astype("<f8").tobytes()).decode()


def summaries(shards: list[Shard]) -> Floats:
    """An array (shard, quantity, field): the cross section, then each observable by name."""
    data = b"".join(base64.b64decode(shard.summary) for shard in shards)
    return np.frombuffer(data, "<f8").reshape(len(shards), -1, SUMMARY_FIELDS)
