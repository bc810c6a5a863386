"""The tree reduction on Dask: leaves accumulate, nodes merge, and the driver commits roots."""

import contextlib
import queue
import time
import uuid
from collections import deque
from collections.abc import Collection, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from momdist.cluster.leaves import read_leaf
from momdist.cluster.paused import AllPaused
from momdist.cluster.preflight import sealed
from momdist.cluster.startup import Connection, Tend
from momdist.cluster.waves import WaveCommitter, pack_leaves
from momdist.errors import MomdistError, UsageError
from momdist.shards.jobs import Job, shards_in
from momdist.store.delivery import Delivery, combine
from momdist.store.entries import Failure

if TYPE_CHECKING:
    from distributed import Future

    Task = Future[Delivery]

_STUCK_SECONDS = 10.0
_TREE_PRIORITY = 10
_OPENING_TRIES = 5


class ClusterLost(MomdistError):
    pass


@dataclass(frozen=True)
class _Leaf:
    jobs: Sequence[Job]
    strikes: int = 0
    """Dask blames every task on a worker that dies: so one strike splits a leaf into single
    jobs, a second makes a job run alone, and only a third leaves it out."""

    @property
    def is_control(self) -> bool:
        """Before that, the task runs once with no job, in case any task would kill the workers."""
        return self.strikes == 3


@dataclass
class _Wave:
    root: "Task"
    leaves: list[tuple["Task", _Leaf]]
    started: float = field(default_factory=time.monotonic)


def run_on(connection: Connection, committer: WaveCommitter, jobs: list[Job]) -> None:
    """Empties `jobs`, so that the room of those that are done serves the growing ledger."""
    committer.start(jobs)
    reduction = _Reduction(committer, connection, connection.prepare(jobs))
    try:
        reduction.run(jobs)
    finally:
        reduction.cancel()
    committer.check_finished()


class _Reduction:
    """The driver's side of one run on Dask. It sees roots only, never a leaf's sums."""

    def __init__(self, committer: WaveCommitter, connection: Connection, tend: Tend) -> None:
        self._committer, self._tend = committer, tend
        self._client, self._capacity = connection.client, connection.capacity
        self._waiting: deque[_Leaf] = deque()
        self._suspects: deque[_Leaf] = deque()
        self._running: dict[Task, _Leaf] = {}
        self._finished: list[tuple[Task, _Leaf]] = []
        self._waves: list[_Wave] = []
        self._news: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted = 1, 0.0
        self._stranded: Collection[str] = ()
        self._unopened = 0  # fetches in a row that failed though their tasks had finished

    def run(self, jobs: list[Job]) -> None:
        committer = self._committer
        self._count_threads()
        self._waiting.extend(map(_Leaf, pack_leaves(jobs, self._threads)))
        jobs.clear()
        self._tend_cluster()
        try:
            while self._has_work() and not committer.control.stop.is_set():
                self._submit_leaves()
                with contextlib.suppress(queue.Empty):
                    self._news.get(timeout=0.1)
                    while True:  # a future that is left here would keep its task and its result
                        self._news.get_nowait()
                if self._count_threads():
                    self._tend_cluster()
                    self._take_back_stranded()
                self._collect_leaves()
                idle = not (self._running or self._waiting)
                held = sum(shards_in(leaf.jobs) for _, leaf in self._finished)
                if self._finished and (idle or committer.wave_is_due(held)):
                    self._submit_wave()
                self._collect_waves()
        except (KeyboardInterrupt, AllPaused):
            self._rescue()
            raise
        self._rescue()

    def cancel(self) -> None:
        futures = [*self._running, *(wave.root for wave in self._waves)]
        if futures and self._client.status == "running":
            with contextlib.suppress(OSError):
                self._client.cancel(futures)

    def _has_work(self) -> bool:
        return any((self._waiting, self._suspects, self._running, self._finished, self._waves))

    def _count_threads(self) -> bool:
        """Every few seconds; returns whether it was time."""
        if due := time.monotonic() - self._counted > 2:
            try:
                if self._client.status != "running":
                    raise OSError("the connection is closed")
                threads = sum(self._client.nthreads().values())
            except (OSError, RuntimeError) as error:
                raise self._lost(error) from None
            self._threads, self._counted = max(threads, self._capacity, 1), time.monotonic()
        return due

    def _tend_cluster(self) -> None:
        try:
            tasks = len(self._waiting) + len(self._running) + len(self._suspects)
            self._stranded = self._tend(tasks)
        except (OSError, RuntimeError) as error:
            raise self._lost(error) from None

    def _take_back_stranded(self) -> None:
        """Dask gives a paused worker nothing new, but leaves it what it has."""
        for future in [f for f in self._running if f.key in self._stranded and not f.done()]:
            leaf = self._running.pop(future)
            (self._suspects if leaf.strikes >= 2 else self._waiting).appendleft(leaf)
            future.release()

    def _lost(self, error: object) -> ClusterLost:
        return ClusterLost(
            f"lost the Dask scheduler ({error}). What was committed is safe; run the same "
            "command again to go on"
        )

    def _submit(self, work: partial[Delivery], *inputs: Any, priority: int = 0) -> "Task":
        key = f"{work.func.__name__}-{uuid.uuid4().hex}"
        try:
            task = sealed(work), {"inputs": list(inputs)}
            future: Task = self._client.submit(*task, key=key, priority=priority)
        except Exception as error:  # a closed client raises a plain Exception
            if self._client.status == "running":
                raise
            raise self._lost(error) from None
        future.add_done_callback(self._news.put)
        return future

    def _submit_leaves(self) -> None:
        busy = self._waiting or self._running or self._finished or self._waves
        chosen = [self._suspects.popleft()] if self._suspects and not busy else []
        while self._waiting and len(self._running) + len(chosen) < 2 * self._threads + 1:
            chosen.append(self._waiting.popleft())
        for leaf in chosen:
            jobs = () if leaf.is_control else leaf.jobs
            work = partial(read_leaf, jobs, self._committer.destination)
            self._running[self._submit(work)] = leaf

    def _collect_leaves(self) -> None:
        for future in [future for future in self._running if future.done()]:
            leaf = self._running.pop(future)
            if future.status not in ("finished", "lost"):
                self._check_cause(future)
                self._strike(leaf)
            elif leaf.is_control:
                self._leave_out(leaf)
            else:
                self._finished.append((future, leaf))
                self._committer.advance(len(leaf.jobs))

    def _check_cause(self, future: "Task") -> None:
        """Return if a task failed because its worker died; raise any other cause."""
        from distributed import KilledWorker

        if future.status == "cancelled":
            raise self._lost("its tasks were cancelled")
        self._tend_cluster()  # an unfit worker that has just joined would be the real cause
        error = future.exception()
        if error is not None and not isinstance(error, KilledWorker):
            raise error

    def _strike(self, leaf: _Leaf) -> None:
        if leaf.strikes == 0 and len(leaf.jobs) > 1:
            self._waiting.extend(_Leaf([job], 1) for job in leaf.jobs)
        elif leaf.strikes < 2:
            self._suspects.append(_Leaf(leaf.jobs, 2))
        elif not leaf.is_control:
            self._suspects.appendleft(_Leaf(leaf.jobs, 3))
        else:
            raise UsageError(
                "the workers die even of a task that reads nothing, so no input is at fault. See "
                "their logs: do they have this Python and Dask, and memory enough to start?"
            )

    def _leave_out(self, leaf: _Leaf) -> None:
        cause = "it killed its worker each time it ran: a crash, or too little memory"
        failures = [Failure(job.part, job.location, cause) for job in leaf.jobs]
        self._committer.commit(Delivery(failures=failures))
        self._committer.advance(len(leaf.jobs))

    def _submit_wave(self) -> None:
        committer, level = self._committer, [future for future, _ in self._finished]
        while True:
            nodes = [
                level[i : i + committer.fan_in] for i in range(0, len(level), committer.fan_in)
            ]
            last = len(nodes) == 1
            work = partial(combine, destination=committer.destination, last=last)
            level = [self._submit(work, node, priority=_TREE_PRIORITY) for node in nodes]
            if last:
                break
        self._waves.append(_Wave(level[0], self._finished))
        self._finished = []
        committer.begin_wave()

    def _collect_waves(self) -> None:
        for wave in list(self._waves):
            if wave.root.status == "finished":
                deliveries = self._fetch([wave.root], timeout=60)
            elif wave.root.status in ("error", "cancelled"):
                self._check_cause(wave.root)
                self._waves.remove(wave)
                for future, leaf in wave.leaves:
                    if future.status == "finished":
                        self._finished.append((future, leaf))
                    else:
                        self._committer.advance(-len(leaf.jobs))
                        self._strike(leaf)
                continue
            elif time.monotonic() - wave.started > _STUCK_SECONDS:
                # Every thread is in a long leaf, and finished work should not wait for those.
                deliveries = self._fetch([future for future, _ in wave.leaves], timeout=10)
                wave.started = time.monotonic()
            else:
                continue
            if any(delivery.failures for delivery in deliveries):
                self._tend_cluster()  # so that no input is blamed for what a worker lacks
            if deliveries:
                self._waves.remove(wave)
                self._committer.commit_here(deliveries)

    def _fetch(self, futures: list["Task"], timeout: float) -> list[Delivery]:
        """All of them, or none if one has to be computed again."""
        if any(future.status != "finished" for future in futures):
            return []
        try:
            gathering = self._client.sync(self._client._gather, futures, callback_timeout=timeout)
        except (OSError, CancelledError):  # the futures' states tell the cause on the next round
            return []
        except Exception as error:
            self._unopened += all(future.status == "finished" for future in futures)
            if self._unopened < _OPENING_TRIES or self._client.status != "running":
                return []
            raise UsageError(
                f"cannot open what the workers send ({error!r}). Do they run the very same "
                "momdist and libraries as this process? What was committed is safe"
            ) from None
        self._unopened = 0
        return list(gathering)

    def _rescue(self) -> None:
        """On a stop, commit what is finished without waiting for a free thread."""
        done = [future for future, _ in self._finished] + list(self._running)
        for wave in self._waves:
            leaves = [future for future, _ in wave.leaves]
            done += [wave.root] if wave.root.status == "finished" else leaves
        finished = [future for future in done if future.status == "finished"]
        if finished:
            self._committer.commit_here(self._fetch(finished, timeout=10))
