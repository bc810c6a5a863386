"""A Python function as a shard: one seed, run in a process of its own (docs/generators.md)."""

import dataclasses
import json
import pickle
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from momdist.errors import DataError, MomdistError
from momdist.sources.batch import Batch, Contents, Ending, Source
from momdist.sources.byte_streams import stream_of
from momdist.sources.generators.child import Job
from momdist.sources.generators.process import Child, run_child

# The child gets this process's import path, to which Dask may have added uploaded files.
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv.pop()); "
    "from momdist.sources.generators.child import main; main()"
)


@contextmanager
def open_generator(
    target: str,
    seed: int,
    *,
    folder: Path,
    trials: int | None,
    options: Mapping[str, Any],
    time_limit: float | None,
    group: str | None = None,
) -> Iterator[Source]:
    """Call "module:function". `group` is the column that groups rows, if not "group"."""
    job = Job(target, seed, str(folder.absolute()), trials, dict(options), group or "group")
    path = json.dumps([str(Path(entry).absolute()) for entry in sys.path])
    with ExitStack() as stack:
        request = stack.enter_context(tempfile.TemporaryFile())
        pickle.dump(job, request)
        request.seek(0)
        child = stack.enter_context(
            run_child(
                [sys.executable, "-P", "-u", "-X", "faulthandler", "-c", _START, path],
                name=f"the generator {target}",
                # On a worker that shares no file system, the module is on the import path.
                folder=folder if folder.is_dir() else Path.cwd(),
                time_limit=time_limit,
                stdin=request,
            )
        )
        yield _GeneratorSource(child, target)


class _GeneratorSource:
    """Reads the child's `Contents`, then its batches, then its `Ending`."""

    def __init__(self, child: Child, target: str) -> None:
        self._child = child
        self._target = target
        self._messages = stream_of(child.output())
        self._ending = Ending()
        with child.explaining():
            self.contents: Contents = self._receive()

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        with self._child.explaining():
            while isinstance(message := self._receive(), Batch):
                yield message
            self._messages.read()  # Waits for the exit status.
        self._ending = dataclasses.replace(message, cpu_seconds=self._child.cpu_seconds)

    def ending(self) -> Ending:
        return self._ending

    def _receive(self) -> Any:
        size = self._messages.read(8)
        data = self._messages.read(int.from_bytes(size, "little"))
        if len(size) < 8 or len(data) < int.from_bytes(size, "little"):
            raise DataError(f"the generator {self._target} exited before it had finished")
        message = pickle.loads(data)  # From our own child, through a pipe of its own.
        if isinstance(message, MomdistError):
            raise message
        return message
