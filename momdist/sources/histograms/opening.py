"""Recognises a histogram file by its content."""

import io
import re

from momdist.errors import DataError, UsageError
from momdist.sources.byte_streams import compression_of, decompress, describe, open_bytes
from momdist.sources.histograms import hwu, mcfm, nnlojet, root, top, yoda
from momdist.sources.histograms.contents import FileContents
from momdist.sources.histograms.paths import Piece
from momdist.sources.histograms.text import Text

MAX_FILE_BYTES = 1 << 30
_HEAD_BYTES = 1 << 16
_TOPDRAWER = re.compile(r"^\s*(set limits|title top|new ?plot|join)\b", re.MULTILINE | re.I)
_EXPORTED = re.compile(r"momdist \S+, digest ")
GRID_PLOT = "it is a topdrawer plot, such as that of an integration grid, and no histogram file"


def load(location: str, limit: int) -> bytes:
    """The content, or its beginning if there is more than the limit."""
    with open_bytes(location) as file:
        try:
            data = file.read(_HEAD_BYTES)
            if not (compression := compression_of(data)):
                more = len(data) == _HEAD_BYTES and limit > _HEAD_BYTES
                chunks = iter(lambda: file.read(1 << 22), b"") if more else iter(())
            else:
                rest = file.read(max(limit, 1 << 20))  # bzip2 yields nothing before 900 kB.
                chunks, data = decompress(io.BytesIO(data + rest), compression), b""
            pieces, size = [data], len(data)
            for chunk in chunks:
                pieces.append(chunk)
                if (size := size + len(chunk)) >= limit:
                    break
        except (DataError, UsageError):
            raise
        except Exception as error:  # Each remote file system has exceptions of its own.
            raise DataError(f"cannot be read: {describe(error)}") from None
    return b"".join(pieces)


def head_of(location: str) -> Text:
    """The first lines of a text file."""
    return Text(io.BytesIO(load(location, _HEAD_BYTES)[:_HEAD_BYTES]))


def _text_format(text: Text) -> str | None:
    marks = (("NNLOJET", nnlojet), ("HwU", hwu), ("YODA", yoda), ("POWHEG", top), ("MCFM", mcfm))
    return next((name for name, module in marks if module.MARK.search(text.head)), None)


def histogram_format(location: str) -> str | None:
    """The format of a file of histograms. None for anything else, such as a file of events."""
    try:
        head = load(location, _HEAD_BYTES)[:_HEAD_BYTES]
        if head.startswith(root.MARK):
            return "ROOT" if root.holds_only_histograms(location) else None
        return _text_format(Text(io.BytesIO(head)))
    except DataError:
        return None


def read_file(location: str, piece: Piece) -> FileContents:
    """Errors give the place in the file. The caller adds its name."""
    data = load(location, MAX_FILE_BYTES)
    if len(data) >= MAX_FILE_BYTES:
        raise DataError(f"it has more than {MAX_FILE_BYTES:,} bytes, too many for histograms")
    if data.startswith(root.MARK):
        return root.read(data)
    text = Text(io.BytesIO(data))
    match _text_format(text):
        case "NNLOJET":
            contents = nnlojet.read(text, piece.observable)
        case "HwU":
            contents = hwu.read(text, is_job=bool(piece.channel))
        case "YODA":
            contents = yoda.read(text)
        case "POWHEG":
            contents = top.read(text)
        case "MCFM":
            contents = mcfm.read(text)
        case _:
            raise DataError(_unknown(text))
    if not contents.histograms:
        raise DataError("it holds no one-dimensional histogram")
    if "momdist" in text.head and _EXPORTED.search(text.head):
        contents.merged = "momdist exported it"
    return contents


def _unknown(text: Text) -> str:
    if not text.head.strip():
        return "the file is empty"
    if _TOPDRAWER.search(text.head):
        return GRID_PLOT
    return (
        "it is cut off in its first lines, or is no histogram file of POWHEG, NNLOJET, YODA, "
        "MadGraph (HwU), MCFM or ROOT"
    )
