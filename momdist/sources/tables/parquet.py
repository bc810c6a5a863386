"""Parquet tables, read a page at a time on one thread."""

import io
import json
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from momdist.errors import DataError
from momdist.sources.batch import Batch, Ending, Particles
from momdist.sources.tables import arrow, table

_READ_BYTES = 1 << 18
_EVENT_BYTES = 512
_COLUMNS_AT_ONCE = 16
"""Of those that nobody asked for: each takes a whole page of memory for its opening rows."""


class ParquetSource:
    def __init__(self, file: BinaryIO) -> None:
        size = file.seek(0, io.SEEK_END)
        file.seek(max(size - 4, 0))
        if file.read(4) != b"PAR1":
            raise DataError(f"the Parquet file is cut off at byte {size}: it has no footer")
        # Without a buffer size, or with pre-buffering, Arrow holds whole row groups in memory.
        self._file = pq.ParquetFile(
            file, buffer_size=_READ_BYTES, pre_buffer=False, page_checksum_verification=True
        )
        schema = self._file.schema_arrow
        lists = [field.name for field in schema if _is_list_of_numbers(field.type)]
        self._particle_columns = table.particle_lists(lists)
        self.contents = table.table_contents(
            "Parquet",
            (field.name for field in schema if arrow.is_scalar(field.type)),
            has_particles=bool(self._particle_columns),
        )
        stated = _statements(self._file.metadata.metadata or {})
        self._ending = table.table_ending(stated, [*self.contents.columns, *stated])

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        names = [name for name in self.contents.columns if name in columns]
        lists = self._particle_columns if particles else []
        opening = self._opening([name for name in self.contents.columns if name not in columns])
        done = 0
        for records in self._read(names + lists, self._batch_rows(len(names), bool(lists))):
            # The opening rows are a batch of their own, so that little else need be decoded.
            cut = max(table.SAMPLE_ROWS - done, 0) if opening else 0
            for piece in filter(
                len, (records.slice(0, cut), records.slice(min(cut, len(records))))
            ):
                values = {name: arrow.to_numpy(_whole(piece, name, done)) for name in names}
                if done < table.SAMPLE_ROWS:
                    values |= {n: rows[done : done + len(piece)] for n, rows in opening.items()}
                yield Batch(len(piece), values, self._particles(piece, done) if lists else None)
                done += len(piece)
        if done != self._file.metadata.num_rows:
            raise DataError(
                f"the Parquet file is damaged: its footer counts {self._file.metadata.num_rows} "
                f"rows, and its pages hold {done}"
            )

    def ending(self) -> Ending:
        return self._ending

    def _read(self, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        if self._file.metadata.num_row_groups:
            yield from self._file.iter_batches(rows, columns=names, use_threads=False)

    def _opening(self, names: list[str]) -> dict[str, NDArray[Any]]:
        opening: dict[str, NDArray[Any]] = {}
        for start in range(0, len(names), _COLUMNS_AT_ONCE):
            some, pieces = names[start : start + _COLUMNS_AT_ONCE], []
            for records in self._read(some, table.SAMPLE_ROWS):
                pieces.append(records)
                if sum(map(len, pieces)) >= table.SAMPLE_ROWS:
                    break
            for name in some if pieces else ():
                opening[name] = np.concatenate([arrow.to_numpy(p.column(name)) for p in pieces])
        return opening

    def _batch_rows(self, columns: int, with_particles: bool) -> int:
        """As many rows as fit a batch's bytes."""
        row_bytes = 8 * max(columns, 1)
        if with_particles and self._file.metadata.num_row_groups:
            # Not from the columns' own counts: where those are damaged, asking aborts Python.
            group = self._file.metadata.row_group(0)
            row_bytes = max(_EVENT_BYTES, group.total_byte_size // max(group.num_rows, 1))
        return max(1, min(table.BATCH_ROWS, table.BATCH_BYTES // row_bytes))

    def _particles(self, records: pa.RecordBatch, done: int) -> Particles:
        flat, counts = [], None
        for name in self._particle_columns:
            column = _whole(records, name, done)
            if pa.types.is_fixed_size_list(column.type):
                offsets = (column.offset + np.arange(len(column) + 1)) * column.type.list_size
            else:
                offsets = arrow.to_numpy(column.offsets)
            values = column.values.slice(offsets[0], offsets[-1] - offsets[0])
            numbers = arrow.to_numpy(values)
            flat.append(
                np.where(arrow.nulls(values), np.nan, numbers) if values.null_count else numbers
            )
            if counts is not None and (differs := counts != np.diff(offsets)).any():
                raise DataError(
                    f"row {done + differs.argmax() + 1}: the lists {self._particle_columns[0]} "
                    f"and {name} differ in length"
                )
            counts = np.diff(offsets)
        assert counts is not None
        return table.particles_of(counts, flat[:4], done, pdg=flat[4] if flat[4:] else None)


def _whole(records: pa.RecordBatch, name: str, done: int) -> pa.Array:
    column = records.column(name)
    if column.null_count:
        row = done + int(arrow.nulls(column).argmax()) + 1
        raise DataError(f"row {row}: column {name!r} has no value (null, or NaN saved by pandas)")
    return column


def _is_list_of_numbers(kind: pa.DataType) -> bool:
    lists = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
    return isinstance(kind, lists) and arrow.is_number(kind.value_type)


def _statements(metadata: dict[bytes, bytes]) -> dict[str, str]:
    """The file's metadata, with the `attrs` of a pandas data frame or an Awkward array."""
    stated: dict[str, str] = {}
    for key in (b"PANDAS_ATTRS", b"AWKWARD_ATTRS"):
        stated |= {name: str(value) for name, value in json.loads(metadata.get(key, "{}")).items()}
    for key, value in metadata.items():
        stated[key.decode(errors="replace")] = value.decode(errors="replace")
    return stated
