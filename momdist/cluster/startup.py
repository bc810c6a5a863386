"""Starting a cluster, or reaching one, only once there is work for it."""

import contextlib
import logging
import sys
import types
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from momdist.cluster.options import ClusterOptions
from momdist.cluster.paused import PauseWatch
from momdist.cluster.preflight import ONE_THREAD, Needs, Preflight, check_scheduler
from momdist.cluster.tls import client_security, throwaway_security
from momdist.errors import MomdistError, UsageError
from momdist.shards.jobs import Job

if TYPE_CHECKING:
    from distributed import Client

Tend = Callable[[int], Collection[str]]
"""Called every few seconds with the number of tasks left. Returns the keys of tasks that will never
start where they are, and raises if the cluster cannot go on."""

_WORKER_WAIT = "10 minutes"
_OWN_SCHEDULER: dict[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
_WORKER_PRELOAD = """
import atexit, os, signal
# Ctrl-C reaches every process of the terminal; the driver alone decides how to stop.
signal.signal(signal.SIGINT, lambda *_: None)
# The driver waits for its closed workers, and unloading their modules takes most of a second.
atexit.register(os._exit, 0)
"""


@dataclass(frozen=True)
class Connection:
    client: "Client"
    capacity: int = 0
    """The number of threads that the cluster may grow to."""
    prepare: Callable[[Sequence[Job]], Tend] = lambda jobs: lambda tasks: ()
    """Checks that the cluster can do these jobs."""


def check_files(options: ClusterOptions) -> None:
    """Report a bad file now, though there may be no work for a long time."""
    if options.cluster_file is not None:
        from momdist.cluster.batch.cluster_file import load_cluster_file

        load_cluster_file(options.cluster_file)
    elif options.scheduler is not None:
        client_security(options.scheduler, options.tls_ca, options.tls_cert, options.tls_key)


@contextlib.contextmanager
def connect(options: ClusterOptions, jobs: Sequence[Job]) -> Iterator[Connection]:
    if options.client is not None:
        yield _foreign(options.client)
    elif options.scheduler is not None:
        with _client_of(options.scheduler, options) as client:
            yield _foreign(client)
    elif options.cluster_file is not None:
        with _batch_cluster(options.cluster_file) as connection:
            yield connection
    else:
        from dask.system import CPU_COUNT

        with _local_client(options.workers or max(1, min(CPU_COUNT, len(jobs)))) as client:
            yield Connection(client)


def _foreign(client: "Client") -> Connection:
    """Work is submitted even without workers, since an adaptive cluster starts them only then."""
    import dask.config
    from dask.utils import parse_timedelta

    # A cluster object has asked for its workers, and a batch queue may hold them for days.
    wait = dask.config.get("momdist.worker-wait", None if client.cluster else _WORKER_WAIT)
    try:
        patience = parse_timedelta(wait)
    except (ValueError, KeyError, IndexError):
        raise UsageError(f"DASK_MOMDIST__WORKER_WAIT is a time such as 2h, not {wait!r}") from None

    def prepare(jobs: Sequence[Job]) -> Tend:
        if client.status != "running":
            raise UsageError(f"the Dask client is {client.status}")
        check_scheduler(client)
        preflight, pauses = Preflight(client, Needs(jobs), patience), PauseWatch(client)

        def tend(tasks: int) -> Collection[str]:
            preflight.check_workers()
            return pauses.stranded_tasks()

        return tend

    return Connection(client, prepare=prepare)


@contextlib.contextmanager
def _client_of(scheduler: str, options: ClusterOptions) -> Iterator["Client"]:
    from distributed import Client

    address, security = client_security(
        scheduler, options.tls_ca, options.tls_cert, options.tls_key
    )
    with _dask_quiet():
        try:
            client = Client(address, timeout=10, security=security, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            hint = "; does it trust your certificate?" if security.require_encryption else ""
            message = f"cannot reach the Dask scheduler at {address}: {error}{hint}"
            raise MomdistError(message) from None
        with client:
            yield client


@contextlib.contextmanager
def _batch_cluster(path: Path) -> Iterator[Connection]:
    from momdist.cluster.batch.cluster_file import load_cluster_file
    from momdist.cluster.batch.system import CREDENTIALS, BatchSystem
    from momdist.cluster.batch.worker_jobs import run_folder, scheduler_host, submitted_workers

    file = load_cluster_file(path)
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(run_folder(file))
        system, host = BatchSystem(file, folder), scheduler_host(file)
        security = throwaway_security(folder / CREDENTIALS) if file.tls else None
        options = {"scheduler_port": file.port, "security": security, "n_workers": 0}
        try:
            client = stack.enter_context(_own_client({}, host=host, **options))
        except (OSError, RuntimeError) as error:
            cause = error.__cause__ or error
            raise UsageError(f"{path}: cannot listen on {host}:{file.port}: {cause}") from None
        worker_jobs = stack.enter_context(submitted_workers(system, client))

        def prepare(jobs: Sequence[Job]) -> Tend:
            needs = Needs(jobs)
            preflight, pauses = Preflight(client, needs, None), PauseWatch(client)

            def tend(tasks: int) -> Collection[str]:
                worker_jobs.tend(needs, tasks)
                preflight.check_workers(worker_jobs.awaited)
                return pauses.stranded_tasks()

            return tend

        yield Connection(client, file.jobs * file.cores, prepare)


@contextlib.contextmanager
def _local_client(workers: int) -> Iterator["Client"]:
    settings = {
        "distributed.scheduler.allowed-failures": 1,
        "distributed.worker.memory.pause": False,  # see paused.py
        "distributed.nanny.pre-spawn-environ": ONE_THREAD,
    }
    options = {"n_workers": workers, "threads_per_worker": 1, "preload": _WORKER_PRELOAD}
    with _main_module_hidden(), _own_client(settings, host="127.0.0.1", **options) as client:
        yield client


@contextlib.contextmanager
def _own_client(settings: dict[str, Any], **options: Any) -> Iterator["Client"]:
    """With a scheduler in this process."""
    import dask.config
    from distributed import Client, LocalCluster

    with (
        contextlib.ExitStack() as afterwards,
        dask.config.set(_OWN_SCHEDULER | settings),
        _dask_quiet(),
        LocalCluster(
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        afterwards.callback(_release_closed_servers)
        yield client


def _release_closed_servers() -> None:
    """Dask caches its servers' bound methods for ever, and a service starts thousands of them."""
    from distributed import core

    for member in vars(core).values():
        if hasattr(member, "cache_clear"):
            member.cache_clear()


@contextlib.contextmanager
def _dask_quiet() -> Iterator[None]:
    """Dask logs a traceback for each lost connection; what matters of that is raised."""
    names = "distributed", "distributed.client", "tornado", "asyncio"
    loggers = [logging.getLogger(name) for name in names]
    handlers = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        yield
    finally:
        for logger, earlier in zip(loggers, handlers, strict=True):
            logger.handlers, logger.propagate = earlier


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Workers would otherwise run the user's script again, unless it has a `__main__` guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
