"""momdist's binary stream, as `momdist.h` and `momdist.f90` write it (docs/generators.md)."""

import math
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from momdist.arrays import Ints
from momdist.errors import DataError
from momdist.sources.batch import MAX_PARTICLES_PER_EVENT, OPENING_ROWS, Batch, Ending, Particles
from momdist.sources.tables import table

MAGIC = b"\x89momdist"
VERSION = 1
MAX_FRAME_WORDS = 1 << 21

_HEADER, _ROWS, _PARTICLES, _END = (
    b"\x01header\x01",
    b"\x02rows..\x02",
    b"\x03parts.\x03",
    b"\x04end...\x04",
)
_PARTICLE_WORDS = 5
_MAX_WAITING_PARTICLES = 4 * MAX_PARTICLES_PER_EVENT
_TEXT = re.compile(rb"[ -~]{6,}(?=\r?\n)|[ -~]{24,}")


def foreign_bytes(found: bytes, place: str) -> DataError:
    """The error for bytes that are not the stream's, quoting any text among them."""
    text = max(_TEXT.findall(found), key=len, default=found if found.isascii() else b"")
    words = text.decode().strip()[:80]
    quote = f" (the text {words!r})" if words.isprintable() and words else ""
    return DataError(
        f"foreign or damaged bytes {place}{quote}. Does the program print to the same output? "
        "Send messages to standard error, call momdist_open before anything is printed, or "
        "give the stream a descriptor of its own"
    )


class StreamSource:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._position = 0
        self._rows = 0
        self._waiting = np.empty((0, _PARTICLE_WORDS), np.int64)
        self._ending: Ending | None = None
        self._read(len(MAGIC))
        tag, words = self._frame()
        if tag != _HEADER or len(words) < 3:
            raise DataError("the stream does not start with its header")
        if words[0] != VERSION:
            raise DataError(f"the stream has version {words[0]}, and this momdist reads {VERSION}")
        self._names = words[2:].tobytes().rstrip(b"\0").decode(errors="replace").split()
        self.contents = table.table_contents(
            "momdist stream", ["group", *self._names], has_particles=bool(words[1])
        )

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        width = 2 + len(self._names)
        while True:
            tag, words = self._frame()
            if tag == _END:
                self._finish(words)
                return
            if tag == _PARTICLES and self.contents.has_particles:
                self._waiting = np.concatenate(
                    [self._waiting, self._records(words, _PARTICLE_WORDS)]
                )
                if len(self._waiting) > _MAX_WAITING_PARTICLES:
                    raise self._malformed(f"over {_MAX_WAITING_PARTICLES} particles without a row")
            elif tag != _ROWS:
                raise self._malformed("a second header, or particles that the header denies")
            elif len(words):
                yield self._batch(self._records(words, width), columns, particles)

    def ending(self) -> Ending:
        if self._ending is None:
            raise DataError("the stream's end marker has not been read")
        return self._ending

    def _batch(self, rows: Ints, wanted: frozenset[str], with_particles: bool) -> Batch:
        columns = {"group": rows[:, 0].copy()}
        for index, name in enumerate(self._names, start=2):
            if name in wanted or self._rows < OPENING_ROWS:
                columns[name] = rows[:, index].copy().view(np.float64)
        particles = self._take_particles(rows[:, 1], with_particles)
        self._rows += len(rows)
        return Batch(len(rows), columns, particles)

    def _take_particles(self, counts: Ints, decode: bool) -> Particles | None:
        available = len(self._waiting)
        if counts.min() < 0 or counts.max() > available or counts.sum() > available:
            raise self._malformed("rows that count more particles than were written")
        taken, self._waiting = np.split(self._waiting, [counts.sum()])
        if not (decode and self.contents.has_particles):
            return None
        return table.particles_of(counts, taken[:, 1:].view(np.float64).T, self._rows, taken[:, 0])

    def _finish(self, words: Ints) -> None:
        if len(words) != 5:
            raise self._malformed("an end marker of the wrong length")
        trials, rows, has_seed, seed, seconds = struct.unpack("=4qd", words.tobytes())
        if rows != self._rows:
            raise self._malformed(f"an end marker that counts {rows} rows, after {self._rows}")
        if len(self._waiting):
            raise self._malformed("particles after the last row (they go before their row)")
        if trials < 0:
            raise self._malformed(f"an end marker that counts {trials} trials")
        if rest := self._stream.read(256):
            if rest.startswith(MAGIC):
                raise self._malformed("a second stream after the end marker; each is one shard")
            raise foreign_bytes(rest, "after the end marker")
        self._ending = Ending(
            reason="the stream's weights and trial count",
            trials=trials,
            seed=str(seed) if has_seed else None,
            cpu_seconds=seconds if 0 <= seconds < math.inf else None,
        )

    def _frame(self) -> tuple[bytes, Ints]:
        place = f"at byte {self._position}, after row {self._rows}"
        start = self._stream.read(16)
        self._position += len(start)
        tag = start[:8]
        if not any(known.startswith(tag) for known in (_HEADER, _ROWS, _PARTICLES, _END)):
            raise foreign_bytes(start + self._stream.read(256), place)
        start += self._read(16 - len(start))
        length = int.from_bytes(start[8:], "little")
        if length > MAX_FRAME_WORDS:
            raise foreign_bytes(start + self._stream.read(256), place)
        frame = self._read(8 * (length + 1))
        words = np.frombuffer(frame, "<i8")
        if np.bitwise_xor.reduce(words) != int.from_bytes(tag, "little") ^ length:
            raise foreign_bytes(frame, f"in the frame {place}")
        return tag, words[:-1].astype(np.int64, copy=False)

    def _records(self, words: Ints, width: int) -> Ints:
        if len(words) % width:
            raise self._malformed(f"a frame of {len(words)} words for records of {width}")
        return words.reshape(-1, width)

    def _read(self, size: int) -> bytes:
        data = self._stream.read(size)
        self._position += len(data)
        if len(data) < size:
            raise DataError(
                f"the stream is cut off at byte {self._position}, after row {self._rows}: it has "
                "no end marker. The program was stopped, or did not call momdist_close"
            )
        return data

    def _malformed(self, what: str) -> DataError:
        return DataError(f"before byte {self._position}, the stream has {what}")
