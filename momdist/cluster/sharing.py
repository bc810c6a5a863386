"""Tasks that the driver can also do itself, so that no fault of a cluster can fail them."""

import contextlib
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

from momdist.cluster.preflight import sealed

if TYPE_CHECKING:
    from distributed import Client

Value = TypeVar("Value")
_POLL_SECONDS, _COUNT_SECONDS = 0.02, 2.0


class Workers:
    def __init__(self, connect: Callable[[], "Client"]) -> None:
        """`connect` is called only once there is work."""
        self._connect = connect

    @cached_property
    def _client(self) -> "Client":
        return self._connect()

    @property
    def threads(self) -> int:
        with contextlib.suppress(OSError, RuntimeError):
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        return 0

    @contextlib.contextmanager
    def started(
        self, tasks: Sequence[Callable[[], Value]]
    ) -> Iterator[Callable[[float], Iterator[Value]]]:
        """Gives a function that yields what the tasks return within so many seconds."""
        futures: list[Any] = []
        with contextlib.suppress(Exception):  # a closed client raises a plain Exception
            for task in tasks:
                key = f"finalize-{uuid.uuid4().hex}"
                futures.append(self._client.submit(sealed(task), {"inputs": []}, key=key))
        try:
            yield partial(self._answers, futures)
        finally:
            if futures and self._client.status == "running":
                with contextlib.suppress(OSError):
                    self._client.cancel(futures)

    def _answers(self, futures: list[Any], seconds: float) -> Iterator[Any]:
        """Takes those that are done off the list."""
        end = (counted := time.monotonic()) + seconds
        while futures and (now := time.monotonic()) < end:
            if now - counted > _COUNT_SECONDS:
                if not self.threads:
                    return
                counted = now
            for future in [future for future in futures if future.done()]:
                futures.remove(future)
                # If the fault is the task's own, the driver will meet it too.
                with contextlib.suppress(Exception, CancelledError):
                    yield future.result(timeout=end - now)
            time.sleep(_POLL_SECONDS)
