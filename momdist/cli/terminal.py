"""Standard error and signals: messages, progress, and stopping when asked."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import TextIO

from momdist.output.wording import readable

_LOG_SECONDS = 10.0


def say(message: str) -> None:
    print(readable(message), file=sys.stderr)


def complain(kind: str, message: str) -> None:
    say(f"{kind}: {message}")


def show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    complain("warning", str(message))


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; in a log, a line now and then."""
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() - last > _LOG_SECONDS:
                say(f"{done:,} of {total:,} inputs read")
                last = time.monotonic()

        yield log
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("reading"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


class StopRequest:
    """The first Ctrl-C or SIGTERM sets `event`; a second Ctrl-C interrupts at once."""

    def __init__(self, *, at_once: bool = False) -> None:
        """`at_once` is for work in this process, which may not see the event for hours."""
        self.event = threading.Event()
        self.exit_code = 128 + signal.SIGINT
        self._at_once = at_once
        numbers = (signal.SIGINT, signal.SIGTERM)
        self._earlier = {number: signal.signal(number, self._handle) for number in numbers}

    def release(self) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        repeated, self.exit_code = self.event.is_set() and number == signal.SIGINT, 128 + number
        self.event.set()
        if repeated or self._at_once:
            raise KeyboardInterrupt
