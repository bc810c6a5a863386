"""Open a shard, and tell its compression and format from its content."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import BinaryIO

from momdist.errors import DataError, MomdistError
from momdist.sources import byte_streams
from momdist.sources.batch import Batch, Contents, Ending, ReadOptions, Source
from momdist.sources.byte_streams import CHUNK_BYTES, chunks_of, stream_of
from momdist.sources.generators.stream import MAGIC, StreamSource, foreign_bytes
from momdist.sources.tables.numpy_file import NumpySource
from momdist.sources.tables.text.reader import TextSource
from momdist.sources.text_lines import LineBlocks, encoding_of
from momdist.sources.variations import lopsided

_HEAD_BYTES = 1 << 16
_MAX_COMPRESSION_LAYERS = 3
_DEFAULTS = ReadOptions()

_BINARY_FORMATS = {
    "momdist stream": re.compile(re.escape(MAGIC)),
    "Parquet": re.compile(rb"PAR1[\x00-\x1f]"),
    "ROOT": re.compile(rb"root\x00"),
    "HDF5": re.compile(rb"(.{512}|.{1024}|.{2048}|.{4096})?\x89HDF\r\n\x1a\n", re.DOTALL),
    "NumPy": re.compile(rb"\x93NUMPY|PK\x03\x04|PK\x05\x06"),
}
_SEEKING_FORMATS = ("Parquet", "ROOT", "HDF5", "NumPy")
_TEXT_FORMATS = {
    "Les Houches": re.compile(r"<LesHouchesEvents"),
    "HepMC": re.compile(r"^[ \t]*HepMC::(Version|\w+-START_EVENT_LISTING)", re.MULTILINE),
}
_NOT_EVENTS = {
    rb"\A.{257}ustar[\x00 ]": "a tar archive: unpack it, and name the files in it",
    rb"\A\x80[\x02-\x05]": "a Python pickle, which is never loaded: save Parquet or .npz",
    rb"\AARROW1": "an Arrow (Feather) file: save it as Parquet",
    rb"\A\xd0\xcf\x11\xe0": "a spreadsheet: save it as CSV",
    rb"\Aversion https://git-lfs": "a Git LFS pointer: fetch the file with `git lfs pull`",
    rb"\A\s*<(?i:!doctype html|html)": "a web page, not events",
    rb"^#(neval|nx): *\d|^(# )?BEGIN YODA_|^<histogram> |^# \S.{0,200} index +\d+\r?$": (
        "a histogram file: name it under `histograms` in the part, in place of `files`"
    ),
}


@contextmanager
def open_source(location: str, options: ReadOptions = _DEFAULTS) -> Iterator[Source]:
    """Open a local path, an fsspec URL, a named pipe, or standard input for "-"."""
    with byte_streams.open_bytes(location) as file, read_source(file, options) as source:
        yield source


@contextmanager
def read_source(file: BinaryIO, options: ReadOptions) -> Iterator[Source]:
    """Read events from an open file or pipe."""
    with ExitStack() as stack:
        with _as_data_error("the file"):
            head, file = _unwrap(file)
            format_name = _recognise(head, options)
            if format_name in _SEEKING_FORMATS and not file.seekable():
                file = _spool(file, stack)
            if format_name in _TEXT_FORMATS and _is_recoded(head):
                file = stream_of(block for _, block in LineBlocks(file, None))
        with _as_data_error(f"the {format_name} file"):
            source = _open_format(format_name, file, options, stack)
        yield _Guarded(source, format_name, file)


def _unwrap(file: BinaryIO) -> tuple[bytes, BinaryIO]:
    """The first bytes of the content, and the content from its start."""
    for _ in range(_MAX_COMPRESSION_LAYERS + 1):
        start = file.tell() if file.seekable() else None
        head = file.read(_HEAD_BYTES)
        if start == 0:
            file.seek(0)
        else:
            file = stream_of(chunks_of(file, head))
        compression = byte_streams.compression_of(head)
        if compression is None:
            return head, file
        file = stream_of(byte_streams.decompress(file, compression))
    raise DataError(f"the file is compressed more than {_MAX_COMPRESSION_LAYERS} times over")


def _is_recoded(head: bytes) -> bool:
    """Whether an editor has saved the text as UTF-16 or UTF-32, or with CR alone as line end."""
    return encoding_of(head) is not None or head.count(b"\r") > 2 * head.count(b"\n")


def _recognise(head: bytes, options: ReadOptions) -> str:
    if not head:
        raise DataError("it is empty (0 bytes)")
    for name, magic in _BINARY_FORMATS.items():
        if magic.match(head):
            return name
    is_archive = head[257:262] == b"ustar"
    if not is_archive:
        if MAGIC in head:
            raise foreign_bytes(head[: head.index(MAGIC)], "before the stream's start")
        text = head.decode(encoding_of(head) or "utf-8-sig", "replace").replace("\r", "\n")
        for name, mark in _TEXT_FORMATS.items():
            if mark.search(text):
                return name
    for pattern, what in _NOT_EVENTS.items():
        if re.search(pattern, head[:8192], re.MULTILINE | re.DOTALL):
            raise DataError(f"this is {what}")
    is_binary = re.search(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]", head[:1024])
    if is_binary and not (options.encoding or encoding_of(head)):
        raise DataError(
            f"it is in no format that momdist reads (it starts with the bytes {head[:8].hex(' ')})"
            ". Known: text tables, Parquet, NumPy, Les Houches, HepMC, ROOT, HDF5, momdist's stream"
        )
    return "text"


def _spool(stream: BinaryIO, stack: ExitStack) -> BinaryIO:
    try:
        copy = stack.enter_context(tempfile.TemporaryFile(prefix="momdist-"))  # noqa: SIM115
        shutil.copyfileobj(stream, copy, CHUNK_BYTES)
        copy.seek(0)
    except OSError as error:
        raise DataError(
            "this format is read from a temporary copy when compressed or piped, and copying "
            f"failed: {byte_streams.describe(error)}. TMPDIR chooses the folder"
        ) from None
    return copy


def _open_format(name: str, file: BinaryIO, options: ReadOptions, stack: ExitStack) -> Source:
    if name == "momdist stream":
        return StreamSource(file)
    if name == "Parquet":
        from momdist.sources.tables.parquet import ParquetSource

        return ParquetSource(file)
    if name == "NumPy":
        return NumpySource(file, options)
    if name == "ROOT":
        from momdist.sources.root.reader import open_root

        return stack.enter_context(open_root(file, options))
    if name == "HDF5":
        from momdist.sources.tables.hdf5 import open_hdf5

        return stack.enter_context(open_hdf5(file, options))
    if name == "Les Houches":
        from momdist.sources.lhe.reader import LheSource

        return LheSource(file, options)
    if name == "HepMC":
        from momdist.sources.hepmc.reader import HepmcSource

        return HepmcSource(file, options)

    return TextSource(file, options)


@contextmanager
def _as_data_error(what: str) -> Iterator[None]:
    """Libraries and file systems report a damaged file with every kind of exception."""
    try:
        yield
    except MomdistError:
        raise
    except Exception as error:
        raise DataError(f"{what} cannot be read: {byte_streams.describe(error)}") from error


class _Guarded:
    """A source whose failures are all `DataError`, and whose input is read to the last byte.

    It also warns of a lopsided scale band, which any format may have.
    """

    def __init__(self, source: Source, format_name: str, file: BinaryIO) -> None:
        self._source = source
        self._format_name = format_name
        self._file = file
        self._warnings: list[str] = []

    @property
    def contents(self) -> Contents:
        return self._source.contents

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        scales = {variation.name for variation in self.contents.variations if variation.in_envelope}
        self._warnings = lopsided(scales & columns)
        batches, rows = None, 0
        while True:
            place = f" after row {rows}" if rows else ""
            with _as_data_error(f"the {self._format_name} file{place}"):
                batches = batches or iter(self._source.batches(columns, particles))
                batch = next(batches, None)
                if batch is None:
                    # A compressed file's checksum and a command's exit status come last.
                    while not self._file.seekable() and self._file.read(CHUNK_BYTES):
                        pass
                    return
            rows += batch.rows
            yield batch

    def ending(self) -> Ending:
        with _as_data_error(f"the {self._format_name} file"):
            ending = self._source.ending()
        return replace(ending, warnings=(*ending.warnings, *self._warnings))
