"""Workers that Dask has paused for want of memory.

A paused worker starts no task until its memory falls. What a user's module has loaded, such as a
grid, never goes, and so the worker and the tasks that it was given would wait for ever.
"""

import time
from typing import TYPE_CHECKING, Any

from momdist.cluster.preflight import log, worker_name, workers_of
from momdist.errors import MomdistError

if TYPE_CHECKING:
    from distributed import Client

_PATIENCE_SECONDS = 30.0  # time enough to spill results to disk, which may free the memory


class AllPaused(MomdistError):
    """No worker is left that would start a task."""


class PauseWatch:
    """momdist starts its own workers with pausing turned off, but others are not its to change."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._reported: set[str] = set()
        self._hopeful = time.monotonic()

    def stranded_tasks(self) -> set[str]:
        """The keys of tasks that wait on an idle, paused worker while another could run them."""
        client = self._client
        assert client.scheduler is not None
        running, present = client.sync(client.scheduler.ncores_running), client.nthreads()
        workers = workers_of(client) if len(running) < len(present) else {}
        stuck = {address: worker for address, worker in workers.items() if _is_stuck(worker)}
        states = {address: _state(address, worker) for address, worker in stuck.items()}
        for address in sorted(stuck.keys() - self._reported):
            log.warning("%s, and takes no more work", states[address])
        self._reported.update(stuck)
        if not stuck or len(stuck) < len(workers):
            self._hopeful = time.monotonic()
        elif time.monotonic() - self._hopeful > _PATIENCE_SECONDS:
            raise AllPaused(
                f"Dask has paused every worker: {states[min(states)]}. Restart them "
                "with a higher --memory-limit, or with DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE="
                "False. What was committed is safe; run the same command again to go on"
            )
        if not (stuck and running):
            return set()
        given = client.sync(client.scheduler.processing, workers=None)
        return {key for address in stuck for key in given.get(address, ())}


def _is_stuck(worker: dict[str, Any]) -> bool:
    """One that still runs a task may get its memory back when that ends."""
    counts = worker["metrics"].get("task_counts", {})
    busy = counts.get("executing") or counts.get("long-running")
    return worker["status"] == "paused" and not busy


def _state(address: str, worker: dict[str, Any]) -> str:
    used, limit = worker["metrics"].get("memory", 0) / 1e9, (worker["memory_limit"] or 0) / 1e9
    return f"{worker_name(address, worker)} is paused at {used:.2f} of its {limit:.2f} GB of memory"
