"""Bytes from files, URLs and pipes, decompressed, with every failure as a `DataError`."""

import bz2
import contextlib
import fcntl
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import zstandard

from momdist.errors import DataError, UsageError

CHUNK_BYTES = 1 << 20
_URL = re.compile(r"([a-z0-9]+::)*[A-Za-z][A-Za-z0-9+.-]*://")
_COMPRESSIONS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
    "xz": re.compile(rb"\xfd7zXZ\x00"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
}


@contextlib.contextmanager
def open_bytes(location: str) -> Iterator[BinaryIO]:
    """Open a local path, an fsspec URL, or standard input for "-"."""
    if location == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise UsageError("'-' reads standard input, but nothing is piped into it")
        with contextlib.suppress(OSError):
            widen_pipe(sys.stdin.fileno())
        yield sys.stdin.buffer
        return
    try:
        file = _open_url(location) if _URL.match(location) else open(location, "rb")  # noqa: SIM115
    except ImportError as error:
        raise UsageError(f"{location} needs a package that is not installed: {error}") from None
    except FileNotFoundError:
        raise DataError("there is no such file") from None
    except Exception as error:  # Each remote file system has exceptions of its own.
        raise DataError(f"cannot be opened: {describe(error)}") from None
    with file:
        yield file


def _open_url(url: str) -> Any:
    from fsspec.core import url_to_fs

    filesystem, path = url_to_fs(url)
    return filesystem.open(path, "rb")


def describe(error: BaseException) -> str:
    """A library's exception in one line."""
    text = getattr(error, "strerror", None) or " ".join(str(error).split())
    return text[:300] or type(error).__name__


def widen_pipe(descriptor: int) -> None:
    """Let a writer run ahead by a whole chunk, where the system allows it."""
    with contextlib.suppress(OSError, AttributeError):
        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, CHUNK_BYTES)


class _Chunks(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._rest:
            chunk = next(self._chunks, None)
            if chunk is None:
                return 0
            self._rest = memoryview(chunk)
        size = min(len(buffer), len(self._rest))
        buffer[:size] = self._rest[:size]
        self._rest = self._rest[size:]
        return size


def stream_of(chunks: Iterator[bytes]) -> BinaryIO:
    """A file whose `read(n)` returns fewer than n bytes only at the end."""
    return io.BufferedReader(_Chunks(chunks), 1 << 16)


def chunks_of(stream: BinaryIO, first: bytes = b"", size: int = CHUNK_BYTES) -> Iterator[bytes]:
    yield first
    while chunk := stream.read(size):
        yield chunk


def compression_of(head: bytes) -> str | None:
    return next((name for name, magic in _COMPRESSIONS.items() if magic.match(head)), None)


def decompress(stream: BinaryIO, compression: str) -> Iterator[bytes]:
    """Yield the content of every member, and insist that the last one ends.

    The libraries' file classes will not do: zstandard's is silent about a cut-off frame, and
    those of xz and bzip2 stop silently at a damaged second member.
    """
    start, damaged = _decompressor(compression)
    # zstandard cannot cap its output, so its input is capped: 2 kB give at most 64 MB.
    size = 2048 if compression == "zstd" else 1 << 17
    member, position = None, 0
    for data in chunks_of(stream, size=size):
        position += len(data)
        while data:
            if member is None:
                data = data.lstrip(b"\0")  # Padding between members.
                if not data:
                    break
                member = start()
            try:
                yield from _expand(member, data, compression)
            except damaged as error:
                raise DataError(
                    f"the {compression} data is damaged before byte {position}: {describe(error)}"
                ) from None
            data = b""
            if member.eof:
                data, member = member.unused_data, None
    if member is not None:
        raise DataError(f"the {compression} data is cut off at byte {position}")


def _decompressor(compression: str) -> tuple[Callable[[], Any], type[Exception]]:
    if compression == "gzip":
        return lambda: zlib.decompressobj(wbits=31), zlib.error
    if compression == "xz":
        return lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ), lzma.LZMAError
    if compression == "bzip2":
        return bz2.BZ2Decompressor, OSError

    return zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj, zstandard.ZstdError


def _expand(member: Any, data: bytes, compression: str) -> Iterator[bytes]:
    if compression == "zstd":
        yield member.decompress(data)
        return
    while True:
        chunk = member.decompress(data, CHUNK_BYTES)
        yield chunk
        if member.eof or len(chunk) < CHUNK_BYTES:
            return
        data = getattr(member, "unconsumed_tail", b"")
