"""HDF5 files: LHEH5, or a flat table."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from momdist.errors import DataError, import_extra
from momdist.sources.batch import (
    OPENING_ROWS,
    Batch,
    Ending,
    KeyNeededError,
    Particles,
    ReadOptions,
    Source,
)
from momdist.sources.tables import table
from momdist.sources.tables.hdf5_datasets import check_written, column_names, text_of

_MAX_DEPTH = 4


@contextmanager
def open_hdf5(file: BinaryIO, options: ReadOptions) -> Iterator[Source]:
    """Open the group or dataset that the options name, or the only table."""
    h5py = import_extra("h5py", "hdf5", "Reading HDF5 files")
    try:
        top = h5py.File(file, "r")
    except OSError as error:
        cause = "is cut off" if "truncated" in str(error) else "cannot be opened"
        raise DataError(f"the HDF5 file {cause}: {error}") from None
    with top:
        if options.tree is not None and options.tree not in top:
            names = ", ".join(list(top)[:20])
            raise DataError(f"it has no group or dataset {options.tree!r}; at its top are: {names}")
        node = top[options.tree or "/"]
        if _is_lheh5(node) or _is_lheh5(node.parent):
            from momdist.sources.lhe.lheh5 import Lheh5Source

            yield Lheh5Source(node if _is_lheh5(node) else node.parent)
        else:
            yield FlatSource(_find_table(node), options)


def _is_dataset(node: Any) -> bool:
    return hasattr(node, "shape")


def _is_lheh5(node: Any) -> bool:
    return not _is_dataset(node) and "init" in node and "procInfo" in node


def _members(group: Any) -> dict[str, Any]:
    found = {name: group.get(name) for name in group if name not in table.STATEMENTS}
    return {name: member for name, member in found.items() if member is not None}


def _plain_datasets(group: Any) -> dict[str, Any]:
    return {
        name: member
        for name, member in _members(group).items()
        if _is_dataset(member) and member.shape and not member.dtype.names
    }


def _tables(node: Any, depth: int = 0) -> list[Any]:
    """Groups of one-dimensional datasets, and datasets that have columns themselves."""
    if _is_dataset(node):
        return [node] if node.ndim == 2 or (node.ndim == 1 and node.dtype.names) else []
    if "pandas_type" in node.attrs:
        raise DataError("this is pandas' own HDF5 layout: save the data frame as Parquet")
    is_table = any(member.ndim == 1 for member in _plain_datasets(node).values())
    found = [node] if is_table else []
    if depth < _MAX_DEPTH:
        for member in _members(node).values():
            if not (is_table and _is_dataset(member) and not member.dtype.names):
                found += _tables(member, depth + 1)
    return found


def _field_names(node: Any) -> tuple[str, ...]:
    return (node.dtype.names or ()) if _is_dataset(node) else ()


def _find_table(node: Any) -> Any:
    tables = _tables(node)
    if len(tables) == 1 or (tables and tables[0] is node and node.name != "/"):
        return tables[0]
    if not tables:
        raise DataError(f"there is no table in {node.name}: no datasets with one value a row")
    weighted = [found for found in tables if not _is_dataset(found) and "weight" in found]
    weighted += [found for found in tables if "weight" in _field_names(found)]
    if len(weighted) == 1 or (weighted and weighted[0] is node):
        return weighted[0]
    names = [found.name for found in tables]
    advice = f"set the part's `tree` to one of: {', '.join(names[:20])}"
    raise KeyNeededError(f"it holds several tables; {advice}", "tree", names)


def _statements(node: Any) -> dict[str, str]:
    """Attributes or one-value datasets such as `n_trials`; the nearest to the table holds."""
    stated = {} if node.name == "/" else _statements(node.parent)
    for name in table.STATEMENTS:
        if name in node.attrs:
            stated[name] = text_of(node.attrs[name])
        elif not _is_dataset(node) and name in node and _is_dataset(node[name]):
            if node[name].size == 1:
                stated[name] = text_of(node[name][()])
            elif name == "n_trials":
                raise DataError(f"n_trials holds {node[name].size} values; it must be one number")
    return stated


def _other_names(node: Any) -> list[str]:
    members = [] if _is_dataset(node) else list(node)
    return [*node.attrs, *members, *node.file.attrs]


def _kind(dtype: np.dtype[Any], dimensions: int) -> str:
    """Whether each row has a "scalar", a "list" of numbers or something else."""
    element = dtype.metadata.get("vlen") if dtype.metadata else None
    if dimensions == 1 and (dtype.kind in "fiubS" or element in (str, bytes)):
        return "scalar"
    is_ragged = dimensions == 1 and isinstance(element, np.dtype) and element.kind in "fiu"
    return (
        "list" if is_ragged or (dimensions + dtype.ndim == 2 and dtype.base.kind in "fiu") else ""
    )


class FlatSource:
    """A group of equally long datasets, a compound dataset, or a matrix with named columns."""

    def __init__(self, node: Any, options: ReadOptions) -> None:
        self._node = node
        self._matrix_columns: list[str] = []
        if not _is_dataset(node):
            datasets = _plain_datasets(node)
            kinds = {name: _kind(member.dtype, member.ndim) for name, member in datasets.items()}
        elif node.dtype.names:
            kinds = {name: _kind(node.dtype[name], node.ndim) for name in node.dtype.names}
        else:
            self._matrix_columns = list(options.column_names or column_names(node) or ())
            if len(self._matrix_columns) != node.shape[1]:
                raise table.unnamed_columns(
                    f"{node.name} has {node.shape[1]} columns: name them all with `column_names`",
                    node.shape[1],
                )
            kinds = dict.fromkeys(self._matrix_columns, _kind(node.dtype, 1))
        lists = [name for name, kind in kinds.items() if kind == "list"]
        self._lists = table.particle_lists(lists)
        scalars = self._matrix_columns or [name for name, kind in kinds.items() if kind == "scalar"]
        self.contents = table.table_contents("HDF5", scalars, has_particles=bool(self._lists))
        self._ending = table.table_ending(_statements(node), [*scalars, *_other_names(node)])

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        lists = self._lists if particles else []
        rows, names = self._extent([n for n in self.contents.columns if n in columns] + lists)
        start, step = 0, OPENING_ROWS
        while start < rows:
            stop = min(start + step, rows)
            values = self._read(names + lists, start, stop)
            found = _particles([values[name] for name in lists], start) if lists else None
            yield Batch(stop - start, {name: _column(values[name]) for name in names}, found)
            names = [name for name in names if name in columns]
            width = len(self.contents.columns if _is_dataset(self._node) else names) + 1
            width += 5 * len(found.px) // (stop - start) if found else 0
            start, step = stop, min(table.BATCH_ROWS, table.BATCH_BYTES // (8 * width) + 1)

    def ending(self) -> Ending:
        return self._ending

    def _extent(self, wanted: list[str]) -> tuple[int, list[str]]:
        """The rows, and the columns that have them. Bin edges, say, may be stored beside these."""
        node, names = self._node, list(self.contents.columns)
        if _is_dataset(node):
            return _common_length([node]), names
        weight = [name for name in names if name == self.contents.weight]
        rows = _common_length([node[name] for name in weight + wanted or names])
        return rows, [name for name in names if len(node[name]) == rows]

    def _read(self, names: list[str], start: int, stop: int) -> dict[str, NDArray[Any]]:
        if not _is_dataset(self._node):
            return {name: self._node[name][start:stop] for name in names}
        block = self._node[start:stop]
        if self._matrix_columns:
            return dict(zip(self._matrix_columns, block.T, strict=True))
        return {name: block[name] for name in names}


def _common_length(datasets: list[Any]) -> int:
    for dataset in datasets:
        check_written(dataset)
        if len(dataset) != len(datasets[0]):
            raise DataError(
                f"{datasets[0].name} has {len(datasets[0])} rows, and {dataset.name} has "
                f"{len(dataset)}: the file is cut off, or these are not columns of one table"
            )
    return len(datasets[0]) if datasets else 0


def _column(values: NDArray[Any]) -> NDArray[Any]:
    return table.as_column(values.astype(bytes) if values.dtype == object else values)


def _particles(lists: list[NDArray[Any]], rows_before: int) -> Particles:
    counts = [
        np.fromiter(map(len, v), np.int64) if v.ndim == 1 else np.full(len(v), v.shape[1])
        for v in lists
    ]
    if (differs := np.ptp(counts, axis=0) > 0).any():
        raise DataError(f"row {rows_before + differs.argmax() + 1}: its lists differ in length")
    flat = [np.concatenate(list(v)) if v.ndim == 1 else v.ravel() for v in lists]
    return table.particles_of(counts[0], flat[:4], rows_before, *flat[4:])
