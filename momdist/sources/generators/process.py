"""A child process whose output is streamed, under a time limit, and which never outlives us."""

import math
import os
import selectors
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from momdist.errors import DataError
from momdist.sources.byte_streams import CHUNK_BYTES, describe, widen_pipe
from momdist.sources.generators.reaper import kill_family

_TAIL_BYTES = 8000
_TAIL_LINES = 40
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 1.0


class Child:
    def __init__(self, process: subprocess.Popen[bytes], name: str, limit: float | None) -> None:
        assert process.stdout is not None
        assert process.stderr is not None
        self._process = process
        self._name = name
        self._limit = math.inf if limit is None else limit
        self._deadline = time.monotonic() + self._limit
        self._output = process.stdout.fileno()
        self._pipes = selectors.PollSelector()
        self._pipes.register(self._output, selectors.EVENT_READ)
        self._pipes.register(process.stderr.fileno(), selectors.EVENT_READ)
        self._tail = b""
        self.cpu_seconds: float | None = None
        """Known once the process has ended; it includes the children that it waited for."""
        self.left_output_open = False
        """Whether a background process still held the output when the child had ended."""
        widen_pipe(self._output)

    def output(self) -> Iterator[bytes]:
        """Its standard output, which ends without an error only if the process succeeds."""
        last_heard = time.monotonic()
        while self._output in self._pipes.get_map():
            if data := self._poll(_POLL_SECONDS):
                yield data
                last_heard = time.monotonic()
            elif not self._has_ended():
                last_heard = time.monotonic()
            elif time.monotonic() > last_heard + _GRACE_SECONDS:
                self.left_output_open = True
                break
            self._check_time()
        pause = 0.001
        while not self._has_ended():
            self._poll(pause)
            pause = min(2 * pause, _POLL_SECONDS)
            self._check_time()
        self._check_status()

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Add what the process said last to any `DataError`."""
        try:
            yield
        except DataError as error:
            raise self._explain(error) from None

    def _explain(self, error: DataError) -> DataError:
        give_up = time.monotonic() + _POLL_SECONDS
        while time.monotonic() < give_up and self._pipes.select(0):
            self._poll(0)
        lines = self._tail.decode(errors="replace").strip().splitlines()[-_TAIL_LINES:]
        if not lines:
            return DataError(str(error))
        shown = ("".join(c if c.isprintable() else " " for c in line).rstrip() for line in lines)
        return DataError("\n  | ".join([f"{error}. Its last messages:", *shown]))

    def _poll(self, seconds: float) -> bytes:
        output = b""
        for key, _ in self._pipes.select(seconds):
            data = os.read(key.fd, CHUNK_BYTES)
            if not data:
                self._pipes.unregister(key.fd)
            elif key.fd == self._output:
                output = data
            else:
                self._tail = (self._tail + data)[-_TAIL_BYTES:]
        return output

    def _has_ended(self) -> bool:
        if self._process.returncode is None:
            pid, status, usage = os.wait4(self._process.pid, os.WNOHANG)
            if pid:
                self._process.returncode = os.waitstatus_to_exitcode(status)
                self.cpu_seconds = usage.ru_utime + usage.ru_stime
        return self._process.returncode is not None

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline and not self._has_ended():
            raise DataError(f"{self._name} was stopped at its time limit of {self._limit:g} s")
        if time.monotonic() > self._deadline + 60 * _GRACE_SECONDS:
            raise DataError(f"{self._name} has ended, but its output goes on past its time limit")

    def _check_status(self) -> None:
        status = self._process.returncode
        if status > 0:
            raise DataError(f"{self._name} failed with exit status {status}")
        if status < 0:
            cause = f"signal {-status} ({signal.strsignal(-status)})"
            hint = ", as when memory runs out" if -status == signal.SIGKILL else ""
            raise DataError(f"{self._name} was killed by {cause}{hint}")


@contextmanager
def run_child(
    arguments: Sequence[str],
    *,
    name: str,
    folder: Path,
    time_limit: float | None,
    stdin: IO[bytes] | int = subprocess.DEVNULL,
) -> Iterator[Child]:
    """Start a process in a session of its own. All its processes die when the context ends."""
    with ExitStack() as stack:
        try:
            reaper = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-I", "-S", Path(__file__).with_name("reaper.py")],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
            )
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            raise DataError(f"{name} cannot be started in {folder}: {describe(error)}") from None
        stack.enter_context(process)
        stack.callback(reaper.kill)  # By then its work is done, by the next line.
        stack.callback(kill_family, process.pid)
        assert reaper.stdin is not None
        reaper.stdin.write(b"%d" % process.pid)
        yield Child(process, name, time_limit)
