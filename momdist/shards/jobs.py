"""The units of work: each reads one input on a worker, and offers its shards to the store."""

import time
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.batch import Source
from momdist.sources.generators.command import open_command
from momdist.sources.generators.function import open_generator
from momdist.sources.opening import open_source
from momdist.store.delivery import Delivery, Destination, Offer
from momdist.store.ledger import Failure, Shard
from momdist.store.locations import FileState, file_state, is_url
from momdist.store.packs import PACK_BYTES, read_rows
from momdist.store.schema import Schema
from momdist.store.store import Store

if TYPE_CHECKING:
    from momdist.analysis.model import Analysis

Collected = tuple[Offer, Sequence[Floats]]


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
class FileJob:
    analysis: "Analysis"
    schema: Schema
    part: str
    location: str
    size: int | None
    file_stamp: str
    """Empty for a pipe."""
    stamp: str | None
    exclusive: bool
    when_empty: str

    def collect(self) -> Collected:
        from momdist.shards.reading import Naming, read_shard

        name = self.location if self.file_stamp else f"the input piped to {self.when_empty}"
        naming = Naming(name, self.exclusive, self.when_empty)
        with open_source(self.location, self.analysis.parts[self.part].read_options) as source:
            schema, shard, row = read_shard(source, self.analysis, self.schema, self.part, naming)
        # A table has no end marker, so a growing file is the only sign of a writer at work.
        if self.file_stamp and not is_url(name) and file_state(name).stamp != self.file_stamp:
            raise DataError("it changed while it was being read; is it still being written?")
        return Offer(self.part, self.location, self.stamp, schema, [shard]), [row]


@dataclass(frozen=True)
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


@dataclass(frozen=True)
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
        shards, rows = _rows_of(store, store.schema, list(ledger.shards.values()))
        retractions = ledger.all_retractions
        return Offer("", self.location, self.state.stamp, store.schema, shards, retractions), rows


@dataclass(frozen=True)
class CopyJob:
    """Some shards of a large store, whose ledger the driver has read."""

    location: str
    schema: Schema
    shards: list[Shard]
    part: str = ""

    @property
    def size(self) -> int:
        return sum(8 * self.schema.width(shard.part) for shard in self.shards)

    def collect(self) -> Collected:
        shards, rows = _rows_of(Store(self.location), self.schema, self.shards)
        return Offer("", self.location, None, self.schema, shards), rows


def _rows_of(store: Store, schema: Schema, wanted: list[Shard]) -> tuple[list[Shard], list[Floats]]:
    shards, rows = [], []
    for part in {shard.part: None for shard in wanted}:
        members = (shard for shard in wanted if shard.part == part)
        for found, matrix in read_rows(store.backend, store.location, members, schema.width(part)):
            shards += found
            rows += list(matrix)
    return shards, rows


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
