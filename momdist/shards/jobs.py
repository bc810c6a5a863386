"""The units of work: each reads one input on a worker, and offers its shards to the store."""

import os
import pickle
import re
import time
import zlib
from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.batch import Source
from momdist.sources.generators.command import open_command
from momdist.sources.generators.function import open_generator
from momdist.sources.opening import open_source
from momdist.store.admitting.sameness import is_same_sample
from momdist.store.delivery import Delivery, Destination, Offer
from momdist.store.entries import PIPED, Failure, Shard
from momdist.store.locations import FileState, file_state, is_url
from momdist.store.packs import PACK_BYTES, read_rows, recut, rows_of
from momdist.store.schema import Schema
from momdist.store.store import Store

if TYPE_CHECKING:
    from momdist.analysis.model import Analysis

Collected = tuple[Offer, Sequence[Floats]]
_ENTRY_BYTES = 4096  # what a shard takes in memory beside its sums


class Job(Protocol):
    @property
    def part(self) -> str:
        """Empty when the input is a store."""

    @property
    def location(self) -> str: ...

    @property
    def size(self) -> int | None:
        """The bytes to read; None for work of unknown length, which gets a task of its own."""

    def collect(self) -> Collected: ...


@dataclass(frozen=True)
class PartFiles:
    """What the jobs of one part's files share, since there may be a million."""

    analysis: "Analysis"
    schema: Schema
    part: str
    recipe: str
    batch_job: str | None
    """The partial store of a job, whose scratch path other jobs may share."""


@dataclass(frozen=True, slots=True)
class FileJob:
    shared: PartFiles
    location: str
    size: int | None
    file_stamp: str
    """Empty for a pipe."""
    stored: Shard | None = None
    """Its shard, if the file is unchanged and is read for the observables that this lacks."""

    @property
    def analysis(self) -> "Analysis":
        return self.shared.analysis

    @property
    def schema(self) -> Schema:
        return self.shared.schema

    @property
    def part(self) -> str:
        return self.shared.part

    @property
    def stamp(self) -> str | None:
        return f"{self.file_stamp}:{self.shared.recipe}" if self.file_stamp else None

    def collect(self) -> Collected:
        if self.stored is not None and (further := self._further_observables(self.stored)):
            return further
        with self._open() as source:
            schema, shard, row = self._read(source, self.analysis, self.schema)
        return Offer(self.part, self.location, self.stamp, schema, [shard]), [row]

    def _further_observables(self, stored: Shard) -> Collected | None:
        """None if these are not the stored events after all."""
        from momdist.analysis.evaluation import Evaluator

        names, unreadable = [], []
        with self._open() as source:
            for name in lacking_observables(self.schema, stored):
                try:
                    Evaluator(_only(self.analysis, [name]), self.part, source.contents)
                    names.append(name)
                except DataError as error:  # as when the column was added to the jobs only later
                    unreadable.append(str(error))
            offer = Offer(self.part, self.location, None, self.schema, [])
            offer = replace(offer, adds_observables=True, unreadable=unreadable)
            wanted = {name: self.schema.observables[name] for name in names}
            schema = replace(self.schema, observables=wanted)
            if not lacking_observables(schema, stored):
                return offer, []
            schema, shard, row = self._read(source, _only(self.analysis, names), schema)
        if shard.identity != stored.identity and not is_same_sample(stored, shard):
            return None
        return replace(offer, schema=schema, shards=[shard._replace(identity=stored.identity)]), [
            row
        ]

    def _open(self) -> AbstractContextManager[Source]:
        return open_source(self.location, self.analysis.parts[self.part].read_options)

    def _read(
        self, source: Source, analysis: "Analysis", schema: Schema
    ) -> tuple[Schema, Shard, Floats]:
        from momdist.shards.reading import Naming, read_shard

        when_empty = self._name_when_empty()
        name = self.location if self.file_stamp else PIPED + when_empty
        naming = Naming(name, self.shared.batch_job is None, when_empty)
        found = read_shard(source, analysis, schema, self.part, naming)
        # A table has no end marker, so a growing file is the only sign of a writer at work.
        if self.file_stamp and not is_url(name) and file_state(name).stamp != self.file_stamp:
            raise DataError("it changed while it was being read; is it still being written?")
        return found

    def _name_when_empty(self) -> str:
        location, stamp, batch_job = self.location, self.file_stamp, self.shared.batch_job
        if batch_job is not None:  # jobs may all use one scratch path, but not at the same instant
            return f"{os.path.realpath(location)} {stamp}" if stamp else batch_job
        # The same when the project is moved, or the file compressed.
        name = location if is_url(location) else os.path.relpath(location, self.analysis.folder)
        return re.sub(r"\.(gz|zst|xz|bz2)$", "", name)


def lacking_observables(schema: Schema, shard: Shard) -> list[str]:
    return lacking_in(schema, shard.part, shard.blocks)


def lacking_in(schema: Schema, part: str, blocks: Collection[str]) -> list[str]:
    """The observables that these blocks lack, with both of each pair whose covariance they lack."""
    joints = {} if schema.parts[part].binned else schema.joints
    paired = {name for key, names in joints.items() if key not in blocks for name in names}
    return [n for n in schema.observables if n in paired or schema.block(part, n) not in blocks]


def _only(analysis: "Analysis", names: Sequence[str]) -> "Analysis":
    return replace(analysis, observables={name: analysis.observables[name] for name in names})


@dataclass(frozen=True, slots=True)
class SeedJob:
    analysis: "Analysis"
    schema: Schema
    part: str
    seed: int
    stamp: str
    generator: str
    size: None = None

    @property
    def location(self) -> str:
        return f"seed {self.seed}"

    def collect(self) -> Collected:
        from momdist.shards.reading import Naming, read_shard

        naming = Naming(self.location, True, self.location, str(self.seed), self.generator)
        start = time.thread_time()
        with self._open() as source:
            schema, shard, row = read_shard(source, self.analysis, self.schema, self.part, naming)
        shard = shard._replace(cpu_seconds=(shard.cpu_seconds or 0) + time.thread_time() - start)
        return Offer(self.part, self.location, self.stamp, schema, [shard]), [row]

    def _open(self) -> AbstractContextManager["Source"]:

        part, folder = self.analysis.parts[self.part], self.analysis.folder
        if part.command:
            return open_command(
                part.command,
                self.seed,
                folder=folder,
                trials=part.trials,
                time_limit=part.time_limit,
                options=part.read_options,
            )
        assert part.generator is not None
        return open_generator(
            part.generator,
            self.seed,
            folder=folder,
            trials=part.trials,
            options=part.options,
            time_limit=part.time_limit,
            group=part.group or None,
        )


@dataclass(frozen=True, slots=True)
class PartialJob:
    """A small store, taken whole."""

    state: FileState
    part: str = ""

    @property
    def location(self) -> str:
        return self.state.location

    @property
    def size(self) -> int:
        return self.state.size

    def collect(self) -> Collected:
        store = Store.open(self.location)
        ledger = store.ledger
        shards, rows = _in_one_piece(store, list(ledger.shards.values()))
        retractions = ledger.all_retractions
        return Offer("", self.location, self.state.stamp, store.schema, shards, retractions), rows


@dataclass(frozen=True, slots=True)
class CopyJob:
    """Some shards of a large store, whose ledger the driver has read."""

    location: str
    schema: Schema
    entries: bytes
    """Packed, or a plan for a million would not fit in memory."""
    count: int
    size: int
    part: str = ""

    @classmethod
    def of(cls, location: str, schema: Schema, shards: list[Shard]) -> "CopyJob":
        size = sum(8 * piece.layout.width + _ENTRY_BYTES for _, piece in rows_of(shards))
        return cls(location, schema, zlib.compress(pickle.dumps(shards), 1), len(shards), size)

    def collect(self) -> Collected:
        wanted = pickle.loads(
            zlib.decompress(self.entries)
        )  # made by `of`, never read from a store
        shards, rows = _in_one_piece(Store(self.location), wanted)
        return Offer("", self.location, None, self.schema, shards), rows


def shards_in(jobs: Sequence[Job]) -> int:
    """As far as is known before they run."""
    return sum(job.count if isinstance(job, CopyJob) else 1 for job in jobs)


def _in_one_piece(store: Store, wanted: list[Shard]) -> tuple[list[Shard], list[Floats]]:
    """The shards, each with a single row of all its sums."""
    sums: dict[tuple[str, int], Floats] = {}
    for members, matrix in read_rows(store.backend, store.location, rows_of(wanted)):
        sums.update({piece[-2:]: row for (_, piece), row in zip(members, matrix, strict=True)})
    joined = [recut([(piece, sums[piece[-2:]]) for piece in shard.pieces]) for shard in wanted]
    shards = [s._replace(pieces=[piece]) for s, (piece, _) in zip(wanted, joined, strict=True)]
    return shards, [row for _, row in joined]


def run_leaf(jobs: Sequence[Job], destination: Destination) -> Delivery:
    """One task. A bad input becomes a failure, and never stops its neighbours."""
    delivery = Delivery()
    for job in jobs:
        try:
            offer, rows = job.collect()
        except Exception as error:
            delivery.failures.append(Failure.of(job.part, job.location, error))
        else:
            delivery.take(offer, rows, destination)
    if delivery.loose_bytes >= PACK_BYTES // 4:
        delivery.pack(destination)
    return delivery
