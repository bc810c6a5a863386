"""Text in any encoding and with any line ends, as blocks of whole UTF-8 lines."""

import codecs
from collections.abc import Iterator
from typing import BinaryIO

from momdist.errors import DataError, UsageError
from momdist.sources.batch import MAX_LINE_BYTES

BLOCK_BYTES = 2 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes show it."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:64:2], head[1:64:2]
    for text, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        is_text = all(byte >= 32 or byte in b"\t\r\n" for byte in text)
        if len(text) > 2 and is_text and not any(zeros):
            return encoding
    return None


class LineBlocks:
    """Iterates over (number of the first line, lines), each line ending in one line feed."""

    def __init__(self, stream: BinaryIO, encoding: str | None) -> None:
        self._stream = stream
        self._encoding = encoding
        self.lines = 0
        self.unfinished_line: str | None = None
        """The last line, once reached, if no line end follows it."""

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        rest = b""
        for chunk in self._chunks():
            data = rest + chunk
            held = b"\r" if data.endswith(b"\r") else b""  # Perhaps the first half of a line end.
            if b"\r" in data:
                data = data.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            end = data.rfind(b"\n") + 1
            if (data.find(b"\n") if end else len(data)) > MAX_LINE_BYTES:
                raise DataError(
                    f"line {self.lines + 1} is longer than the limit of {MAX_LINE_BYTES} bytes"
                )
            rest = data[end:] + held
            if end:
                yield self._numbered(data[:end])
        rest = rest.rstrip(b"\x1a")  # DOS marks the end of a file.
        if rest:
            if not rest.endswith(b"\r"):
                self.unfinished_line = rest.decode(errors="surrogateescape")
            yield self._numbered(rest.removesuffix(b"\r") + b"\n")

    def _numbered(self, block: bytes) -> tuple[int, bytes]:
        first = self.lines + 1
        if (zero := block.find(b"\0")) >= 0:
            line = first + block.count(b"\n", 0, zero)
            raise DataError(f"line {line} holds zero bytes: the file is damaged, or is not text")
        self.lines += block.count(b"\n")
        return first, block

    def _chunks(self) -> Iterator[bytes]:
        data = self._stream.read(max(BLOCK_BYTES, 64))
        encoding = encoding_of(data) or self._encoding
        if data.startswith(codecs.BOM_UTF8):
            data, encoding = data.removeprefix(codecs.BOM_UTF8), None
        decoder = _decoder(encoding) if encoding else None
        try:
            while data:
                yield decoder.decode(data).encode() if decoder else data
                data = self._stream.read(BLOCK_BYTES)
            if decoder:
                yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            raise DataError(
                f"after line {self.lines}, the text is cut off or is not {encoding}: {error}"
            ) from None


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        "a".encode(encoding)  # Also refuses codecs that are not for text.
    except LookupError:
        raise UsageError(f"encoding = {encoding!r} is unknown; try 'cp1252' or 'utf-16'") from None
    return codecs.getincrementaldecoder(encoding)()
