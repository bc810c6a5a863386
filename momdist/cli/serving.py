"""The command that runs the service, and its log."""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Iterator
from typing import Annotated

from typer import Option

from momdist.cli import options
from momdist.cli.terminal import StopRequest, say
from momdist.cluster.options import ClusterOptions

_SYSLOG_PRIORITIES = {logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


@options.with_cluster
def serve(
    analysis: options.AnalysisFile,
    output: options.Output,
    partials: Annotated[
        list[str] | None,
        Option(metavar="GLOB_OR_FOLDER", help="Where partial stores land; may be repeated."),
    ] = None,
    host: Annotated[str, Option(metavar="ADDRESS", help="Where the page listens.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0: any free one.")] = 8642,
    interval: Annotated[
        float, Option(min=0.01, metavar="SECONDS", help="Time between looks for inputs.")
    ] = 5,
    settle: Annotated[
        float, Option(min=0, metavar="SECONDS", help="How long a file must be unchanged.")
    ] = 15,
    combine: options.Combine = "mean",
    *,
    cluster: ClusterOptions,
) -> None:
    """Keep a store up to date as files land, and serve its status.

    The pages are /, /status.json, /healthz and /metrics. SIGTERM or Ctrl-C stops it.
    """
    with contextlib.ExitStack() as stack:
        stop = StopRequest()
        stack.callback(stop.release)
        stack.enter_context(contextlib.suppress(KeyboardInterrupt))
        log = stack.enter_context(_service_log())

        from momdist.cluster.waves import Control
        from momdist.runs.writer import Settings
        from momdist.service.loop import Service
        from momdist.service.publishing import Publisher
        from momdist.service.web import StatusServer

        settings = Settings(cluster, control=Control(stop.event), combine=combine)
        server = stack.enter_context(StatusServer(host, port))
        service = Service(analysis, output, partials or [], settings, settle)
        publisher = Publisher(service.location, service.activity, combine)
        stack.enter_context(server.serving(publisher))
        log.info("serving %s on %s", service.location, server.url)
        if not server.is_private:
            log.warning("anyone who can reach that address can read the results")
        threading.Thread(target=publisher.run, args=(stop.event, interval), daemon=True).start()
        service.run(interval)
        log.info("stopped")


class _LineHandler(logging.Handler):
    """One line for each event. The journal adds the time itself, and reads a priority."""

    def emit(self, record: logging.LogRecord) -> None:
        if _writes_to_journal():
            start = f"<{_SYSLOG_PRIORITIES.get(record.levelno, 6)}>"
        else:
            start = f"{time.strftime('%Y-%m-%dT%H:%M:%S%z')} {record.levelname.lower()}: "
        with contextlib.suppress(OSError):  # a closed log must not stop the work
            say(start + " ".join(line.strip() for line in record.getMessage().splitlines()))


def _writes_to_journal() -> bool:
    status = os.fstat(2)
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


@contextlib.contextmanager
def _service_log() -> Iterator[logging.Logger]:
    log, handler = logging.getLogger("momdist"), _LineHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield log
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


COMMANDS = (serve,)
