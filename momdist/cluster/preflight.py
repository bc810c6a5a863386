"""Checking that a cluster's workers can do the work, before it starts and as they join."""

import functools
import importlib.util
import inspect
import json
import logging
import os
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

from momdist._version import __version__
from momdist.cluster import probe
from momdist.errors import MomdistError, UsageError
from momdist.shards.jobs import FileJob, Job, SeedJob
from momdist.store.locations import is_url, protocol

if TYPE_CHECKING:
    from distributed import Client

Value = TypeVar("Value")

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_EXTRAS = {".root": ("uproot", "root"), ".h5": ("h5py", "hdf5"), ".hdf5": ("h5py", "hdf5")}
_CHECKED_FOLDERS = 100
_LISTED_WORKERS = 10
_ANSWER_SECONDS = 60
_NOTICE_SECONDS = 5.0, 900.0  # the first pause between notices, and the longest
# A builtin and text can be unpickled whatever the worker has installed.
_RUN_PROBE = "(exec(source, scope), scope['problems'](needs))[1]"
_RUN_TASK = "(exec(source, scope), scope['run_task'](payload, inputs, wanted, one_thread))[1]"

log = logging.getLogger("momdist")


class Needs:
    """What some jobs need of a worker."""

    def __init__(self, jobs: Iterable[Job]) -> None:
        self._paths: dict[str, str] = {}  # one for each folder
        self._protocols: set[str] = set()
        self._endings: set[str] = set()
        self._modules: set[tuple[str, str]] = set()
        self._commands: set[tuple[str, str]] = set()
        readers: dict[str, FileJob | SeedJob] = {}
        for job in jobs:
            if isinstance(job, FileJob):
                self._endings.add(os.path.splitext(job.location)[1].lower())
            if isinstance(job, FileJob | SeedJob):
                readers[job.part] = job
            if isinstance(job, SeedJob):
                self._paths[""] = str(job.analysis.folder)
            elif is_url(job.location):
                self._protocols.add(protocol(job.location))
            elif len(self._paths) < _CHECKED_FOLDERS:
                self._paths[os.path.dirname(job.location)] = job.location
        for part, job in readers.items():
            folder, command = str(job.analysis.folder), job.analysis.parts[part].command
            self._modules.update((folder, module) for module in job.analysis.modules)
            if command and "{seed}" not in command[0]:
                self._commands.add((folder, command[0]))

    def to_json(self) -> str:
        """A file that cannot be read here either is a bad input, and no fault of a worker."""
        paths = [path for path in self._paths.values() if os.access(path, os.R_OK)]
        extras = {_EXTRAS[ending] for ending in self._endings & _EXTRAS.keys()}
        lists = {
            "paths": paths,
            "protocols": sorted(self._protocols),
            "extras": sorted(extra for extra in extras if importlib.util.find_spec(extra[0])),
            "modules": sorted(self._modules),
            "commands": sorted(self._commands),
        }
        return json.dumps(versions() | lists)


class Preflight:
    """Follows the workers of one cluster through one set of jobs."""

    def __init__(self, client: "Client", needs: Needs, patience: float | None) -> None:
        """`patience` is the number of seconds for which there may be no worker at all."""
        self._client, self._needs, self._patience = client, needs, patience
        self._fit: set[str] = set()
        self._explained = _died_at_work(client)  # the dead of other runs, and all that answered
        self._reset_wait()

    def check_workers(self, awaited: str = "") -> None:
        """Check those that are new. `awaited` says where workers should come from."""
        present = set(self._client.nthreads())
        self._fit &= present
        if present:
            self._reset_wait()
        else:
            self._wait(awaited or f"the scheduler {scheduler_address(self._client)} has none")
        if new := sorted(present - self._fit):
            answers = self._ask(new)
            self._explained.update(answers)
            self._fit.update(address for address, found in answers.items() if not found)
            if any(answers.values()):
                names = {a: worker_name(a, w) for a, w in workers_of(self._client).items()}
                _refuse({names.get(address, address): found for address, found in answers.items()})

    def _ask(self, workers: list[str]) -> dict[str, list[str]]:
        """A worker that does not answer is leaving or cut off; it is asked again if it stays."""
        client = self._client
        names = {"source": probe_source(), "scope": {}, "needs": self._needs.to_json()}

        async def ask() -> Any:
            return await client.run(eval, _RUN_PROBE, names, workers=workers, on_error="return")

        try:
            answers = client.sync(ask, callback_timeout=_ANSWER_SECONDS)
        except TimeoutError:
            return {}
        return {
            address: [f"fails: {answer!r}"] if isinstance(answer, Exception) else list(answer)
            for address, answer in answers.items()
            if not isinstance(answer, OSError)
        }

    def _reset_wait(self) -> None:
        self._alone_since, self._next_notice = time.monotonic(), _NOTICE_SECONDS[0]

    def _wait(self, awaited: str) -> None:
        waited = time.monotonic() - self._alone_since
        if self._patience is not None and waited > self._patience:
            raise MomdistError(
                f"no worker for {waited:.0f} s: {awaited}{self._deaths()}. Start some with `dask "
                "worker ADDRESS`, or wait longer by setting DASK_MOMDIST__WORKER_WAIT, as in 2h"
            )
        if waited > self._next_notice:
            log.warning("waiting for workers (%.0f s so far): %s", waited, awaited + self._deaths())
            self._next_notice = waited + min(3 * waited, _NOTICE_SECONDS[1])

    def _deaths(self) -> str:
        """A worker of another Dask may die of the scheduler's first task, before it is asked."""
        if dead := _died_at_work(self._client) - self._explained:
            return (
                f"; {len(dead)} left at their first task, such as {min(dead)}. See their logs, "
                f"and whether they have Dask {versions()['dask']}"
            )
        return ""


def _died_at_work(client: "Client") -> set[str]:
    events = (event for _, event in client.get_events("all") if isinstance(event, dict))
    return {event["worker"] for event in events if event.get("processing-tasks")}


def scheduler_address(client: "Client") -> str:
    assert client.scheduler is not None
    return str(client.scheduler.address)


def workers_of(client: "Client") -> dict[str, dict[str, Any]]:
    """All of them, as of now; `scheduler_info` stops at five in some versions of Dask."""
    assert client.scheduler is not None
    return dict(client.sync(client.scheduler.identity)["workers"])


def worker_name(address: str, worker: dict[str, Any]) -> str:
    return f"worker {address}" + ("" if worker["name"] == address else f" ({worker['name']})")


@functools.cache
def probe_source() -> str:
    return inspect.getsource(probe)


def versions() -> dict[str, str]:
    """Those that a worker must share with this process."""
    import distributed

    python = "{}.{}".format(*sys.version_info)
    return {"version": __version__, "python": python, "dask": vars(distributed)["__version__"]}


def check_scheduler(client: "Client") -> None:
    """It takes tasks apart and passes them on, which only the same Dask can do."""
    assert client.scheduler is not None
    theirs = client.sync(client.scheduler.versions)["packages"].get("distributed")
    if theirs not in (None, ours := versions()["dask"]):
        _refuse({f"the scheduler {scheduler_address(client)}": [f"has Dask {theirs}, not {ours}"]})


def sealed(work: Callable[..., Value], version: str = __version__) -> Callable[..., Value]:
    """A task that opens `work` only under our versions. It takes `{"inputs": arguments}`.

    A worker may be given tasks before it is checked. It dies of one that it cannot unpickle, and
    of another Python's bytecode. So the task is a builtin with text, and names nothing of momdist.
    The scheduler then needs no momdist, and Dask does not search the jobs for futures.
    """
    from distributed.protocol.pickle import dumps

    names = {
        "source": probe_source(),
        "scope": {},
        "payload": dumps(work),
        "inputs": (),
        "wanted": versions() | {"version": version},
        "one_thread": ONE_THREAD,
    }
    return functools.partial(eval, _RUN_TASK, names)


def _refuse(findings: dict[str, list[str]]) -> None:
    workers: dict[str, list[str]] = defaultdict(list)
    for name, problems in findings.items():
        for problem in problems:
            workers[problem].append(name)
    lines = []
    for problem, names in workers.items():
        lines += [f"{name} {problem}" for name in names[:_LISTED_WORKERS]]
        if rest := names[_LISTED_WORKERS:]:
            lines.append(f"and the same for {len(rest)} more")
    if lines:
        raise UsageError(
            "\n  ".join(["the cluster cannot do this work:", *lines])
            + "\nEvery worker needs this Python, Dask and momdist, and your code and inputs under "
            "the same paths."
        )
