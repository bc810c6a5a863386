"""Starting a cluster, or reaching one, only once there is work for it."""

import contextlib
import logging
import sys
import types
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from momdist.cluster.jobs import Job
from momdist.errors import MomdistError, UsageError

if TYPE_CHECKING:
    from distributed import Client

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Ctrl-C reaches every process of the terminal; the driver alone decides how to stop.
_WORKER_PRELOAD = "import signal\nsignal.signal(signal.SIGINT, lambda *_: None)\n"


@dataclass(frozen=True)
class ClusterOptions:
    """Where to run. With nothing set: a local cluster, with a worker for each core."""

    workers: int | None = None
    """0 runs in this process."""
    scheduler: str | None = None
    cluster_file: Path | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    client: "Client | None" = None

    def __post_init__(self) -> None:
        places = (self.workers, self.scheduler, self.cluster_file, self.client)
        if sum(option is not None for option in places) > 1:
            raise UsageError("choose one of workers, a scheduler and a cluster")
        if self.workers is not None and self.workers < 0:
            raise UsageError(f"workers cannot be {self.workers}")

    @property
    def is_default(self) -> bool:
        return self == ClusterOptions()


@dataclass(frozen=True)
class Connection:
    client: "Client"
    capacity: int = 0
    """The number of threads that the cluster may grow to."""


@contextlib.contextmanager
def connect(options: ClusterOptions, jobs: Sequence[Job]) -> Iterator[Connection]:
    if options.client is not None:
        yield Connection(options.client)
    elif options.scheduler is not None:
        with _client_of(options.scheduler) as client:
            yield Connection(client)
    else:
        from dask.system import CPU_COUNT

        with _local_client(options.workers or max(1, min(CPU_COUNT, len(jobs)))) as client:
            yield Connection(client)


@contextlib.contextmanager
def _client_of(address: str) -> Iterator["Client"]:
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise MomdistError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        yield client


@contextlib.contextmanager
def _local_client(workers: int) -> Iterator["Client"]:
    import dask.config
    from distributed import Client, LocalCluster

    settings: dict[str, Any] = {
        "distributed.scheduler.allowed-failures": 1,
        "distributed.worker.profile.enabled": False,
        "distributed.admin.large-graph-warning-threshold": "1GB",
        "distributed.nanny.pre-spawn-environ": _ONE_THREAD,
    }
    with (
        dask.config.set(settings),
        _main_module_hidden(),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            preload=_WORKER_PRELOAD,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Workers would otherwise run the user's script again, unless it has a `__main__` guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
