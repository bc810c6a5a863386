"""NumPy's .npy and .npz files, read a slice at a time and never unpickled."""

import ast
import io
import math
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib.format import descr_to_dtype, read_magic
from numpy.typing import NDArray

from momdist.errors import DataError
from momdist.sources.batch import OPENING_ROWS, Batch, Ending, KeyNeededError, ReadOptions
from momdist.sources.tables import table

_MAX_HEADER_BYTES = 1 << 20
_COLUMN_KINDS = "fiubUS"
_PICKLED = "holds Python objects, and momdist never unpickles. Save numbers, or text as dtype=str"


class _Array:
    """One saved array: a plain file, or an entry of an archive."""

    def __init__(self, label: str, opener: Callable[[], IO[bytes]], size: int) -> None:
        self.label = label
        self._opener = opener
        self._streams: dict[int, IO[bytes]] = {}
        stream = opener()
        major, _ = read_magic(stream)
        length = int.from_bytes(stream.read(2 if major == 1 else 4), "little")
        text = stream.read(min(length, _MAX_HEADER_BYTES))
        if len(text) < length:
            raise DataError(f"the header of {label} is cut off, or over {_MAX_HEADER_BYTES} bytes")
        try:
            header = ast.literal_eval(text.decode("utf-8" if major > 2 else "latin-1"))
            self.dtype = descr_to_dtype(header["descr"])
            self.shape = tuple(int(extent) for extent in header["shape"])
            self._by_column = bool(header["fortran_order"]) and len(self.shape) == 2
        except (SyntaxError, ValueError, TypeError, KeyError):
            raise DataError(f"the header of {label} is damaged") from None
        self._start = stream.tell()
        expected = self._start + math.prod(self.shape) * self.dtype.itemsize
        if self.dtype.hasobject:
            return
        if size < expected:
            raise DataError(f"{label} is cut off: it has {size} of {expected} bytes")
        if size > expected:
            raise DataError(
                f"{label} goes on for {size - expected} bytes after its last row. If several "
                "arrays were saved into one file, save each into its own"
            )

    @property
    def is_table(self) -> bool:
        return len(self.shape) == (1 if self.dtype.names else 2)

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * math.prod(self.shape[1:])

    def read(self, start: int, count: int, lane: int = 0) -> NDArray[Any]:
        """Elements in file order. Each lane reads forward, which a compressed entry needs."""
        if lane not in self._streams:
            self._streams[lane] = self._opener()
        stream, position = self._streams[lane], self._start + start * self.dtype.itemsize
        if stream.tell() != position:
            if stream.tell() == 0:
                stream.read(self._start)  # Seeking would switch off an archive's checksum.
            stream.seek(position)
        return np.frombuffer(stream.read(count * self.dtype.itemsize), self.dtype, count)

    def columns(self, keys: list[Any], start: int, rows: int) -> list[NDArray[Any]]:
        """A table's columns, by field name or by position."""
        if self.dtype.names:
            records = self.read(start, rows)
            return [records[key] for key in keys]
        if self._by_column:
            return [self.read(key * self.shape[0] + start, rows, lane=key) for key in keys]
        width = math.prod(self.shape[1:])
        matrix = self.read(start * width, rows * width).reshape(rows, width)
        return [matrix[:, key] for key in keys]


class NumpySource:
    def __init__(self, file: BinaryIO, options: ReadOptions) -> None:
        self._columns: dict[str, tuple[_Array, Any]] = {}
        self._unusable: dict[str, str] = {}
        """Why a name that looks like a column is none; that matters only if it is asked for."""
        stated: dict[str, str] = {}
        arrays: dict[str, _Array] = {}
        if file.read(2) == b"PK":
            arrays = _entries(file)
            stated = {
                key: _statement(arrays.pop(key))
                for key in table.STATEMENTS
                if key in arrays and math.prod(arrays[key].shape) == 1
            }
            self._take_archive(arrays, options)
        else:
            size = file.seek(0, io.SEEK_END)
            self._take_table(_Array("the array", partial(_rewound, file), size), options)
        self.contents = table.table_contents("NumPy", [*self._columns, *self._unusable])
        self._ending = table.table_ending(stated, [*self._columns, *arrays])

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        for name in sorted(columns & self._unusable.keys()):
            raise DataError(f"the entry {name!r} {self._unusable[name]}")
        row_bytes = sum(array.row_bytes for array in {a for a, _ in self._columns.values()})
        step = max(1, min(table.BATCH_ROWS, table.BATCH_BYTES // max(row_bytes, 1)))
        for start in range(0, self._rows, step):
            rows = min(step, self._rows - start)
            wanted: dict[_Array, dict[str, Any]] = {}
            for name, (array, key) in self._columns.items():
                if name in columns or start < OPENING_ROWS:
                    wanted.setdefault(array, {})[name] = key
            values: dict[str, NDArray[Any]] = {}
            for array, keys in wanted.items():
                read = array.columns(list(keys.values()), start, rows)
                values.update(zip(keys, map(table.as_column, read), strict=True))
            yield Batch(rows, values)

    def ending(self) -> Ending:
        return self._ending

    def _take_archive(self, arrays: dict[str, _Array], options: ReadOptions) -> None:
        if options.tree is not None:
            if options.tree not in arrays:
                raise DataError(f"it has no entry {options.tree!r}, only {', '.join(arrays)}")
            return self._take_table(arrays[options.tree], options)
        vectors = {
            name: array
            for name, array in arrays.items()
            if array.shape and math.prod(array.shape[1:]) == 1 and not array.dtype.names
        }
        tables = [name for name, array in arrays.items() if array.is_table and name not in vectors]
        if (
            len(tables) == 1
            and "weight" not in vectors
            and (not vectors or options.column_names or arrays[tables[0]].dtype.names)
        ):
            return self._take_table(arrays[tables[0]], options)
        if not vectors:
            if not tables:
                raise DataError("it holds no array of events")
            message = f"it holds the tables {', '.join(tables)}: choose one with `tree`"
            raise KeyNeededError(message, "tree", tables)
        lengths = Counter(array.shape[0] for array in vectors.values())
        self._rows = (
            vectors["weight"].shape[0] if "weight" in vectors else lengths.most_common(1)[0][0]
        )
        for name, array in vectors.items():
            if array.dtype.hasobject:
                self._unusable[name] = _PICKLED
            elif array.shape[0] != self._rows:
                self._unusable[name] = f"has {array.shape[0]} rows, and others have {self._rows}"
            elif _is_column(array.dtype):
                self._columns[name] = array, 0
        return None

    def _take_table(self, array: _Array, options: ReadOptions) -> None:
        if array.dtype.hasobject:
            raise DataError(f"{array.label} {_PICKLED}")
        if array.dtype.names and array.is_table:
            keys = {name: name for name in array.dtype.names if _is_column(array.dtype[name])}
            self._columns = {name: (array, key) for name, key in keys.items()}
        elif len(array.shape) in (1, 2) and _is_column(array.dtype):
            names, width = options.column_names or (), math.prod(array.shape[1:])
            if len(set(names)) != width:
                raise table.unnamed_columns(
                    f"{array.label} has {array.shape[0]} rows of {width} columns without names: "
                    f"give {width} names in column_names, or save a structured array",
                    width,
                )
            self._columns = {name: (array, position) for position, name in enumerate(names)}
        if not self._columns:
            raise DataError(f"{array.label} is no table: {array.dtype} of shape {array.shape}")
        self._rows = array.shape[0]


def _is_column(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in _COLUMN_KINDS and dtype.itemsize > 0


def _rewound(file: BinaryIO) -> BinaryIO:
    file.seek(0)
    return file


def _entries(file: BinaryIO) -> dict[str, _Array]:
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        raise DataError("the .npz or zip file is cut off or damaged: it has no index") from None
    entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
    if entries:
        return {
            (name := entry.filename.removesuffix(".npy")): _Array(
                f"the entry {name!r}", partial(archive.open, entry), entry.file_size
            )
            for entry in entries
        }
    names = set(archive.namelist())
    if "zarr.json" in names:
        raise DataError("this is a zarr store, not events. `momdist merge` takes stores")
    if names & {"[Content_Types].xml", "mimetype"}:
        raise DataError("this is a spreadsheet or a document: save the table as CSV")
    raise DataError("this is a zip archive without NumPy arrays: unpack it, and name its files")


def _statement(array: _Array) -> str:
    if array.dtype.hasobject:
        raise DataError(f"{array.label} {_PICKLED}")
    return str(table.as_column(array.read(0, 1))[0])
