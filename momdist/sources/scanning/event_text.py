"""What the Les Houches and HepMC readers share: a window on the text, and arrays to fill.

A format's compiled scanner keeps its place in a state record, so it can stop after any line.
It stops for more text, or between two events when its arrays are full. Batches therefore do not
depend on how the stream was read.
"""

import codecs
import re
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from momdist.arrays import Bytes, Floats, Ints
from momdist.errors import DataError
from momdist.jit import kernel_step
from momdist.sources.batch import MAX_LINE_BYTES, MAX_PARTICLES_PER_EVENT, Batch
from momdist.sources.resonances import outgoing_particles
from momdist.sources.scanning.fields import State, as_text
from momdist.sources.variations import WeightColumns

MAX_HEADER_BYTES = 32 << 20
_READ_BYTES = 1 << 18
_BATCH_ROWS, _BATCH_PARTICLES, _BATCH_NUMBERS = 1 << 14, 1 << 17, 1 << 20

# What a scanner returns. Each format numbers its own problems from OWN_PROBLEMS.
NEEDS_TEXT, FULL, CLOSED, BAD_EVENT, BAD_PARTICLE, TOO_MANY_PARTICLES, OWN_PROBLEMS = range(7)
GO_ON = -1
_PROBLEMS = {
    BAD_EVENT: "this is not a valid first line of an event",
    BAD_PARTICLE: "this is not a whole particle line with a finite momentum",
    TOO_MANY_PARTICLES: f"an event may hold at most {MAX_PARTICLES_PER_EVENT:,} particles",
}

LINE, GROUP, PROCESS, PARTICLES_END = range(4)
"""The columns of `Arrays.integers`."""
SCALE, ALPHAS, WEIGHT, FIRST_EXTRA = range(4)
"""The columns of `Arrays.numbers`. Further weights follow from `FIRST_EXTRA`."""
COLUMNS = ("weight", "group", "process", "scale", "alphas")


class Arrays(NamedTuple):
    """One batch in the making. Only the pages that get filled take up memory."""

    integers: Ints
    numbers: Floats
    record: Ints
    momenta: Floats


def new_arrays(extra_weights: int) -> Arrays:
    width = FIRST_EXTRA + extra_weights
    rows = min(_BATCH_ROWS, _BATCH_NUMBERS // width + 1)
    particles = _BATCH_PARTICLES + MAX_PARTICLES_PER_EVENT
    return Arrays(
        np.empty((rows, 4), np.int64),
        np.empty((rows, width)),
        np.empty((particles, 4), np.int64),
        np.empty((particles, 4)),
    )


def state_type(integers: str, numbers: str = "") -> np.dtype[np.void]:
    """A state record with the common fields and a format's own."""
    fields = [(name, "i8") for name in f"position line rows particles {integers}".split()]
    return np.dtype(fields + [(name, "f8") for name in numbers.split()])


@kernel_step
def is_full(rows: int, particles: int, capacity: int) -> bool:
    return rows == capacity or particles >= _BATCH_PARTICLES


def make_batch(arrays: Arrays, state: State, weights: WeightColumns, particles: bool) -> Batch:
    """Copy the filled rows out."""
    rows, count = int(state["rows"]), int(state["particles"])
    lines, group, process, ends = arrays.integers[:rows].T.copy()
    scale, alphas, weight = arrays.numbers[:rows, :FIRST_EXTRA].T.copy()
    if not np.isfinite(weight).all():
        line = lines[np.argmin(np.isfinite(weight))]
        raise DataError(f"line {line}: this event's weight is missing or not a finite number")
    columns: dict[str, NDArray[Any]] = {
        **dict(zip(COLUMNS, (weight, group, process, scale, alphas), strict=True)),
        **weights.take(
            weight, arrays.numbers[:rows, FIRST_EXTRA:], lambda row: f"line {lines[row]}"
        ),
    }
    if not particles:
        return Batch(rows, columns, None, lines)
    offsets = np.concatenate([[0], ends])
    outgoing = outgoing_particles(offsets, arrays.record[:count], arrays.momenta[:count])
    return Batch(rows, columns, outgoing, lines)


class TextWindow:
    """Whole lines of a stream, from the first that is still needed."""

    def __init__(self, stream: IO[bytes], state: State) -> None:
        self.text = b""
        self._stream = stream
        self._state = state
        self._partial_line = b""
        self._at_start = True
        self._cut_in_last_line = False
        state["line"] = 1

    def extend(self) -> bool:
        """Drop what lies before the state's position and add lines; False at the end."""
        kept = self.text[self._state["position"] :]
        added = self._read_lines()
        if self._at_start:
            added, self._at_start = added.removeprefix(codecs.BOM_UTF8), False
        self.text, self._state["position"] = kept + added, 0
        if b"\0" in added:
            line = self._line_at(self.text.index(b"\0"))
            raise DataError(f"line {line}: it holds zero bytes: the file is damaged, or not UTF-8")
        return bool(added)

    def search(self, pattern: re.Pattern[bytes], start: int) -> re.Match[bytes] | None:
        """Look ahead for a pattern within one line, as far as a header may reach."""
        while not (match := pattern.search(self.text, start)):
            start = searched = len(self.text)
            if searched > MAX_HEADER_BYTES:
                return None
            while len(self.text) <= 1.25 * searched and self.extend():
                pass
            if len(self.text) == searched:
                return None
        return match

    def skip_to(self, position: int) -> None:
        self._state["line"] = self._line_at(position)
        self._state["position"] = position

    def scan(self, scanner: Callable[[Bytes], int], problems: Mapping[int, str]) -> Iterator[int]:
        """Run a scanner to the end marker or the end of the stream.

        Yields whenever rows are to be taken out; last of all `CLOSED`, or else `NEEDS_TEXT`.
        """
        state = self._state
        while True:
            outcome = scanner(as_text(self.text))
            if outcome > CLOSED:
                raise self._error({**_PROBLEMS, **problems}[outcome])
            if outcome == NEEDS_TEXT:
                if len(self.text) - state["position"] > MAX_LINE_BYTES:
                    raise self._error("this tag is never closed")
                if self.extend():
                    continue
            yield outcome
            if outcome != FULL:
                return
            state["rows"] = state["particles"] = 0

    def refuse_more_events(self, start: re.Pattern[bytes]) -> None:
        """Read past the end marker, which also lets a decompressor verify its checksum."""
        while not (match := start.search(self.text, self._state["position"])):
            self.skip_to(len(self.text))
            if not self.extend():
                return
        raise DataError(
            f"line {self._line_at(match.start())}: more events follow the end marker. Files that "
            "were joined each have their own normalisation: give them as separate shards"
        )

    @property
    def last_line(self) -> int:
        return max(self._line_at(len(self.text)) - 1, 1)

    def _line_at(self, position: int) -> int:
        return int(self._state["line"]) + self.text.count(b"\n", self._state["position"], position)

    def _read_lines(self) -> bytes:
        pieces, length = [self._partial_line], len(self._partial_line)
        while block := self._stream.read(_READ_BYTES):
            first = block.find(b"\n")
            length += len(block) if first < 0 else first
            if length > MAX_LINE_BYTES:
                raise DataError(
                    f"line {self._line_at(len(self.text))}: "
                    f"a line may be at most {MAX_LINE_BYTES >> 20} MiB long"
                )
            if first >= 0:
                end = block.rfind(b"\n") + 1
                self._partial_line = block[end:]
                return b"".join([*pieces, memoryview(block)[:end]])
            pieces.append(block)
        self._partial_line = b""
        if not length:
            return b""
        self._cut_in_last_line = True
        return b"".join([*pieces, b"\n"])

    def _error(self, cause: str) -> DataError:
        position = self._state["position"]
        end = self.text.index(b"\n", position)
        line = self.text[self.text.rfind(b"\n", 0, position) + 1 : end]
        if self._cut_in_last_line and end + 1 == len(self.text):
            cause = "the file is cut off in the middle of this line"
        elif b"***" in line:
            cause += " (Fortran prints ***** for a number too wide for its field)"
        shown = " ".join(line[:1000].decode(errors="replace").split())[:200]
        return DataError(f"line {self._state['line']}: {cause}: {shown!r}")
