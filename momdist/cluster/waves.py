"""Cutting jobs into leaves, and committing their deliveries in waves."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from momdist.cluster.leaves import read_leaf
from momdist.errors import MomdistError
from momdist.shards.jobs import Job, shards_in
from momdist.store.admitting.admission import Admission
from momdist.store.backends.protocol import store_errors
from momdist.store.backends.remote import RemoteBackend
from momdist.store.delivery import Delivery, Destination, combine
from momdist.store.outcome import Outcome

_LEAF_BYTES, _LEAF_JOBS = 32 << 20, 256
_WAVE_SHARDS, _WAVE_LEAVES = 20_000, 64
_MERGE_THREADS = 2
_WAVE_SECONDS = 0.5, 30.0  # short at first, then a tenth of the time so far


class Stopped(MomdistError):
    """The run was asked to stop, and has committed what was finished."""


@dataclass
class Control:
    """How the caller follows a run, and stops it."""

    stop: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[int, int], None] = lambda done, total: None
    """Called with the jobs done and the jobs in all."""
    finished: Callable[[], None] = lambda: None
    """Called when no more will be read or committed."""


def pack_leaves(jobs: Sequence[Job], threads: int) -> Iterator[list[Job]]:
    """A task costs milliseconds, so small inputs share one; but every thread gets several."""
    most = max(1, min(_LEAF_JOBS, len(jobs) // (4 * threads)))
    leaf: list[Job] = []
    size = 0
    for job in jobs:
        weight = _LEAF_BYTES if job.size is None else job.size
        if leaf and (len(leaf) >= most or size + weight > _LEAF_BYTES):
            yield leaf
            leaf, size = [], 0
        leaf.append(job)
        size += weight
    if leaf:
        yield leaf


class WaveCommitter:
    """Commits deliveries, often enough that a kill loses little, and counts the jobs done."""

    def __init__(self, admission: Admission, control: Control, fan_in: int) -> None:
        self.outcome = Outcome()
        self._admission, self.control, self.fan_in = admission, control, fan_in
        self.destination = Destination(admission.store.location, uuid.uuid4().hex)
        self._began = self._last_wave = time.monotonic()
        self._commit_seconds = 0.0
        self._done = self._total = 0

    def commit(self, delivery: Delivery) -> None:
        start = time.monotonic()
        self.outcome += self._admission.commit(delivery)
        self._commit_seconds = time.monotonic() - start

    def run_here(self, jobs: Sequence[Job]) -> None:
        """Without a cluster."""
        self.start(jobs)
        wave: list[Delivery] = []
        held = 0
        try:
            for leaf, delivery in self._deliveries(jobs):
                wave.append(delivery)
                held += shards_in(leaf)
                self.advance(len(leaf))
                if self.control.stop.is_set():
                    break
                if self.wave_is_due(held) or len(wave) >= _WAVE_LEAVES:
                    due, wave, held = wave, [], 0
                    self.commit_here(due)
        finally:
            self.commit_here(wave)
        self.check_finished()

    def _deliveries(self, jobs: Sequence[Job]) -> Iterator[tuple[list[Job], Delivery]]:
        leaves = pack_leaves(jobs, 1)
        if any(job.part for job in jobs):  # events are read where a signal can interrupt them
            yield from ((leaf, read_leaf(leaf, self.destination)) for leaf in leaves)
            return
        # A merge is mostly copying, adding and flushing, none of which holds the interpreter.
        with ThreadPoolExecutor(_MERGE_THREADS) as pool:
            started: deque[tuple[list[Job], Future[Delivery]]] = deque()
            for leaf in leaves:
                started.append((leaf, pool.submit(read_leaf, leaf, self.destination)))
                if len(started) > _MERGE_THREADS:
                    done, future = started.popleft()
                    yield done, future.result()
            yield from ((done, future.result()) for done, future in started)

    def start(self, jobs: Sequence[Job]) -> None:
        store = self._admission.store
        if isinstance(store.backend, RemoteBackend):  # now, and not after hours of work
            with store_errors(store.location, "write to"):
                store.backend.check_exclusive()
        self._total += len(jobs)
        self.begin_wave()
        self.advance(0)

    def advance(self, jobs: int) -> None:
        self._done += jobs
        self.control.progress(self._done, self._total)

    def check_finished(self) -> None:
        if self.control.stop.is_set():
            raise Stopped(
                f"stopped after {self.outcome.added} new shards, which are safe in "
                f"{self.destination.location}. Run the same command again to go on"
            )

    def wave_is_due(self, shards: int) -> bool:
        now, (shortest, longest) = time.monotonic(), _WAVE_SECONDS
        interval = max(shortest, min((now - self._began) / 10, longest), 10 * self._commit_seconds)
        return shards >= _WAVE_SHARDS or now - self._last_wave >= interval

    def begin_wave(self) -> None:
        self._last_wave = time.monotonic()

    def commit_here(self, deliveries: list[Delivery]) -> None:
        if deliveries:
            self.commit(combine(deliveries, self.destination, last=True))
            self.begin_wave()
