"""Running a leaf of the tree, and telling a bad input from a bad installation."""

import platform
from collections.abc import Sequence
from typing import Any

from momdist.errors import failed_import
from momdist.shards.jobs import Collected, Job, run_leaf
from momdist.store.delivery import Delivery, Destination
from momdist.store.ledger import Failure


class LibraryFault(Failure):
    """An input that could not be looked at. It is not recorded, and `--skip-bad` is no excuse."""


def read_leaf(jobs: Sequence[Job], destination: Destination) -> Delivery:
    """`run_leaf`, with a `LibraryFault` in the place of each failure that a library caused."""
    causes: dict[tuple[str, str], str] = {}
    watched: list[Any] = [_Watched(job, causes) for job in jobs]
    delivery = run_leaf(watched, destination)
    for index, failure in enumerate(delivery.failures):
        if cause := causes.get((failure.part, failure.location)):
            delivery.failures[index] = LibraryFault(failure.part, failure.location, cause)
    return delivery


class _Watched:
    def __init__(self, job: Job, causes: dict[tuple[str, str], str]) -> None:
        self._job, self._causes = job, causes

    def __getattr__(self, name: str) -> Any:
        return getattr(self._job, name)

    def collect(self) -> Collected:
        try:
            return self._job.collect()
        except Exception as error:
            if fault := failed_import(error):
                self._causes[self.part, self.location] = f"on {platform.node()}: {fault}"
            raise
