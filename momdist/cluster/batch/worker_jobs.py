"""Keeping as many batch jobs as the work can use, and noticing those that end."""

import contextlib
import ipaddress
import math
import shutil
import socket
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from momdist.cluster.batch.cluster_file import ClusterFile
from momdist.cluster.batch.system import CREDENTIALS, START_SCRIPT, BatchSystem, Refused
from momdist.cluster.preflight import Needs, log, scheduler_address
from momdist.errors import MomdistError, UsageError

if TYPE_CHECKING:
    from distributed import Client

_SUBMITTING_SECONDS = 3.0  # at a stretch, so that results are committed meanwhile
_POLL_SECONDS = 2.0, 60.0  # between looks at the queue: short at first, then a tenth of the time
_SURPLUS_SECONDS = 60.0  # a place in the queue is not given up for a short lull
_REFUSAL_SECONDS = 60.0
_TRIES = 3


@dataclass
class _BatchJob:
    number: str
    joined: bool = False


class WorkerJobs:
    """Dask's adaptive scaling does not see a job that dies before it joins, and waits for ever."""

    def __init__(self, system: BatchSystem, client: "Client") -> None:
        self._system, self._client, self._file = system, client, system.file
        self._address = scheduler_address(client)
        self._jobs: dict[str, _BatchJob] = {}  # by the name of their workers
        self._submitted = self._tasks = 0
        self._false_starts: list[str] = []  # since a job last joined
        self._fruitless = 0  # needed jobs that ended since a task last did
        self._began = self._polled = self._needed = time.monotonic()
        self._refused_until = 0.0
        self._has_warned = False
        self.lost_jobs = False
        """Whether any ended by itself, so that its log may be wanted."""

    @property
    def awaited(self) -> str:
        return f"{len(self._jobs)} queued or starting, with logs in {self._system.folder}"

    def tend(self, needs: Needs, tasks: int) -> None:
        """Follow the number of tasks that are left."""
        if tasks != self._tasks:
            self._tasks, self._fruitless = tasks, 0
        workers: dict[str, dict[str, bool]] = self._client.run_on_scheduler(_workers_by_job)
        for name in workers.keys() & self._jobs.keys():
            if not self._jobs[name].joined:
                self._jobs[name].joined, self._false_starts = True, []
        wanted = min(self._file.jobs, max(1, math.ceil(tasks / self._file.cores)))
        self._drop_ended(self._jobs.keys() - workers.keys(), wanted)
        if wanted >= len(self._jobs):
            self._needed = time.monotonic()
            self._grow(needs, wanted)
        elif time.monotonic() - self._needed > _SURPLUS_SECONDS:
            self._shrink(wanted, workers)

    def disband(self) -> None:
        self._cancel(list(self._jobs))

    def _drop_ended(self, absent: set[str], wanted: int) -> None:
        now, (shortest, longest) = time.monotonic(), _POLL_SECONDS
        if not absent or now - self._polled < max(shortest, min((now - self._began) / 10, longest)):
            return
        self._polled, alive = now, self._system.alive()
        if alive is None:
            log.warning("the batch system does not list its jobs; ended ones are not replaced yet")
            return
        ended = sorted(n for n in absent if self._jobs[n].number not in alive)
        for job in map(self._jobs.__getitem__, ended):
            if job.joined:
                self._fruitless += len(self._jobs) <= wanted
                self._false_starts = []
                continue
            self._false_starts.append(job.number)
            if not self._has_warned:
                words = self._system.last_words(job.number)
                log.warning("job %s ended before its workers joined: %s", job.number, words)
            self._has_warned = True
        self.lost_jobs |= bool(ended)
        self._cancel(ended)  # HTCondor keeps a held job in its queue

    def _grow(self, needs: Needs, wanted: int) -> None:
        if self._fruitless >= _TRIES * wanted:
            raise MomdistError(
                f"{self._fruitless} worker jobs ended without finishing a shard. Does one take "
                f"longer than `walltime`, or more than `memory`? See {self._system.folder}"
            )
        if len(self._false_starts) >= _TRIES:
            if self._jobs:
                return
            raise MomdistError(
                f"{len(self._false_starts)} worker jobs ended before their workers joined. "
                f"The last: {self._system.last_words(self._false_starts[-1])}"
            )
        start = time.monotonic()
        if wanted == len(self._jobs) or (self._jobs and start < self._refused_until):
            return
        self._system.require(needs.to_json())
        while len(self._jobs) < wanted and time.monotonic() - start < _SUBMITTING_SECONDS:
            self._submitted += 1
            name = f"job{self._submitted}"
            try:
                self._jobs[name] = _BatchJob(self._system.submit(self._address, name))
            except Refused as refusal:
                if not self._jobs:
                    raise
                if not self._refused_until:
                    log.warning("going on with %d jobs for now: %s", len(self._jobs), refusal)
                self._refused_until = time.monotonic() + _REFUSAL_SECONDS
                return

    def _shrink(self, wanted: int, workers: dict[str, dict[str, bool]]) -> None:
        idle = [name for name in self._jobs if not any(workers.get(name, {}).values())]
        leaving = sorted(idle, key=workers.__contains__)[: len(self._jobs) - wanted]
        if addresses := [address for name in leaving for address in workers.get(name, ())]:
            self._client.retire_workers(addresses)  # moves their results to the others
        self._cancel(leaving)

    def _cancel(self, names: list[str]) -> None:
        self._system.cancel([self._jobs.pop(name).number for name in names])


def _workers_by_job(dask_scheduler: Any) -> dict[str, dict[str, bool]]:
    """For each job, its workers' addresses and whether they are busy."""
    jobs: dict[str, dict[str, bool]] = defaultdict(dict)
    for address, worker in dask_scheduler.workers.items():
        jobs[str(worker.name).partition("-")[0]][address] = bool(worker.processing)
    return dict(jobs)


@contextlib.contextmanager
def run_folder(file: ClusterFile) -> Iterator[Path]:
    """A private folder for one run. The credentials always go; logs stay if they may be needed."""
    parent = Path(file.folder)
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=parent))
    except OSError as error:
        raise UsageError(f"cannot make the jobs' folder in {parent}: {error.strerror}") from None
    try:
        yield folder
    finally:
        for name in (CREDENTIALS, START_SCRIPT, "check.py", "needs.json"):
            (folder / name).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            folder.rmdir()


@contextlib.contextmanager
def submitted_workers(system: BatchSystem, client: "Client") -> Iterator[WorkerJobs]:
    worker_jobs = WorkerJobs(system, client)
    try:
        yield worker_jobs
    finally:
        worker_jobs.disband()
    if not worker_jobs.lost_jobs:
        shutil.rmtree(system.folder, ignore_errors=True)


def scheduler_host(file: ClusterFile) -> str:
    """The one address at which the scheduler listens, and the workers call it."""

    up = {name for name, status in psutil.net_if_stats().items() if status.isup}
    addresses = {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in reversed(entries)
        if name in up and entry.family == socket.AF_INET
    }
    if file.host:
        return file.host
    if file.interface:
        if file.interface not in addresses:
            known = ", ".join(addresses)
            raise UsageError(f"no interface {file.interface!r} has an address here; {known} do")
        return str(addresses[file.interface])
    outward: list[str] = [a for a in addresses.values() if not ipaddress.ip_address(a).is_loopback]
    if len(outward) > 1:
        with contextlib.suppress(OSError):
            if (named := socket.gethostbyname(socket.gethostname())) in outward:
                return named
    return outward[0] if outward else "127.0.0.1"
