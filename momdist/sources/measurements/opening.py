"""Recognises a file of measurements by its content."""

import io
import posixpath
import tarfile
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from momdist.errors import DataError
from momdist.sources.histograms.opening import load
from momdist.sources.histograms.text import Text
from momdist.sources.histograms.yoda import MARK
from momdist.sources.measurements import hepdata, yoda
from momdist.sources.measurements.measurement import Entry

_INDEX = "submission.yaml"
_MOST_BYTES = 256 << 20


def read_measurements(path: str) -> list[Entry]:
    """The tables of a YODA file, a HEPData table, or a submission: folder, zip or tar."""
    try:
        if found := _entries(str(Path(path, _INDEX)) if Path(path).is_dir() else path):
            return found
        raise DataError("it holds no table of HEPData (YAML) or of Rivet (YODA)")
    except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError) as error:
        raise DataError(f"{path}: the archive is cut off or damaged: {error}") from None
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def _entries(path: str) -> list[Entry]:
    data = load(path, _MOST_BYTES)
    if members := _members(data):
        return _archived(members)
    if MARK.search((text := _text(data)).head):
        return yoda.entries(text)
    stem = PurePosixPath(path.removesuffix(".gz")).stem
    folder = posixpath.dirname(path)
    return hepdata.entries(
        text, stem, lambda name: _text(load(posixpath.join(folder, name), _MOST_BYTES))
    )


def _members(data: bytes) -> dict[str, bytes]:
    """The YAML and YODA files of an archive, which is read in memory and never unpacked."""
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as zipped:
            return {n: zipped.open(n).read(_MOST_BYTES) for n in zipped.namelist() if _is_text(n)}
    if data[257:262] != b"ustar":
        return {}
    with tarfile.open(fileobj=io.BytesIO(data)) as tar:
        files = [member for member in tar if member.isfile() and _is_text(member.name)]
    return {m.name: data[m.offset_data : m.offset_data + m.size] for m in files}


def _is_text(name: str) -> bool:
    return name.endswith((".yaml", ".yoda")) and not posixpath.basename(name).startswith(".")


def _archived(members: dict[str, bytes]) -> list[Entry]:
    index = next((name for name in members if posixpath.basename(name) == _INDEX), None)
    if index is None:
        texts = (_text(data) for name, data in members.items() if name.endswith(".yoda"))
        return [entry for text in texts for entry in yoda.entries(text)]

    def beside(name: str) -> Text:
        if (data := members.get(posixpath.join(posixpath.dirname(index), name))) is None:
            raise DataError("the archive lacks it")
        return _text(data)

    return hepdata.entries(_text(members[index]), "", beside)


def _text(data: bytes) -> Text:
    if len(data) >= _MOST_BYTES:
        raise DataError(f"it has more than {_MOST_BYTES >> 20} MB, too much for a measurement")
    return Text(io.BytesIO(data))
