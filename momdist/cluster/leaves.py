"""Running a leaf of the tree, and telling a bad input from a bad installation."""

import platform
from collections.abc import Sequence
from typing import Any

from momdist.errors import LibraryError, library_fault
from momdist.shards.jobs import Collected, Job, run_leaf
from momdist.store.delivery import Delivery, Destination


def read_leaf(jobs: Sequence[Job], destination: Destination) -> Delivery:
    """`run_leaf`, where a failure that a library caused names the library and the machine."""
    watched: list[Any] = [_Watched(job) for job in jobs]
    return run_leaf(watched, destination)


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
