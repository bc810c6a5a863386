"""Running a leaf of the tree, and telling a bad input from a bad installation."""

import contextlib
import os
import platform
from collections.abc import Sequence
from typing import Any

from momdist.errors import LibraryError, library_fault
from momdist.shards.jobs import Collected, FileJob, Job, run_leaf
from momdist.store.delivery import Delivery, Destination
from momdist.store.locations import is_url


def read_leaf(jobs: Sequence[Job], destination: Destination) -> Delivery:
    """`run_leaf`, where a failure that a library caused names the library and the machine."""
    _read_ahead(jobs[1:])
    watched: list[Any] = [_Watched(job) for job in jobs]
    return run_leaf(watched, destination)


def _read_ahead(jobs: Sequence[Job]) -> None:
    """Files that share a task are small, and waiting for each would take longer than its sums."""
    for job in jobs if hasattr(os, "posix_fadvise") else ():
        if isinstance(job, FileJob) and job.size and not is_url(job.location):
            with contextlib.suppress(OSError), open(job.location, "rb", buffering=0) as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)


class _Watched:
    """Readers take whatever a library raises for damage in the file."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __getattr__(self, name: str) -> Any:
        return getattr(self._job, name)

    def collect(self) -> Collected:
        try:
            return self._job.collect()
        except Exception as error:
            if fault := library_fault(error):
                host = platform.node()
                raise LibraryError(f"the fault is in the software on {host}: {fault}") from None
            raise
