"""A program as a shard: one seed, its standard output read as it is written."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from momdist.errors import DataError, UsageError
from momdist.sources.batch import Batch, Ending, ReadOptions, Source
from momdist.sources.byte_streams import stream_of
from momdist.sources.generators.process import Child, run_child
from momdist.sources.opening import read_source


@contextmanager
def open_command(
    command: Sequence[str],
    seed: int,
    *,
    folder: Path,
    trials: int | None,
    time_limit: float | None,
    options: ReadOptions,
) -> Iterator[Source]:
    """Run `command` in `folder`, without a shell, with `{seed}` and `{trials}` filled in."""
    takes_trials = any("{trials}" in word for word in command)
    if trials is None and takes_trials:
        raise UsageError("the command uses {trials}, so the part must set `trials`")
    arguments = [
        word.replace("{seed}", str(seed)).replace("{trials}", str(trials)) for word in command
    ]
    name = f"the command {arguments[0]}"
    with ExitStack() as stack:
        child = stack.enter_context(
            run_child(arguments, name=name, folder=folder, time_limit=time_limit)
        )
        with child.explaining():
            source = stack.enter_context(read_source(stream_of(_output(child, name)), options))
        yield _CommandSource(source, child, seed, None if takes_trials else trials)


def _output(child: Child, name: str) -> Iterator[bytes]:
    is_empty = True
    for chunk in child.output():
        is_empty = False
        yield chunk
    if is_empty:
        raise DataError(f"{name} ended without writing anything to its standard output")


class _CommandSource:
    def __init__(self, source: Source, child: Child, seed: int, assumed_trials: int | None) -> None:
        self.contents = source.contents
        self._source = source
        self._child = child
        self._seed = seed
        self._assumed_trials = assumed_trials

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        with self._child.explaining():
            yield from self._source.batches(columns, particles)
            if self._child.left_output_open and self.contents.format == "text table":
                raise DataError(
                    "the command has ended, but a background process still holds its output, so "
                    "the table may be incomplete. Wait for that process, or redirect its output"
                )

    def ending(self) -> Ending:
        ending = self._source.ending()
        # Either may miss some: the writer counts only itself, and we only what was waited for.
        seconds = max(ending.cpu_seconds or 0.0, self._child.cpu_seconds or 0.0)
        warnings = ending.warnings
        if self._assumed_trials and ending.trials not in (None, self._assumed_trials):
            warnings += (
                f"`trials` = {self._assumed_trials} is not used: the output counts {ending.trials}",
            )
        return dataclasses.replace(
            ending, seed=str(self._seed), cpu_seconds=seconds, warnings=warnings
        )
