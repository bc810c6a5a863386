"""Knowing a shard by its content: by the values it holds, not by its name or its bytes."""

from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from momdist.analysis.evaluation import Evaluated
from momdist.arrays import Floats
from momdist.sources.batch import OPENING_ROWS, Batch
from momdist.store.admitting.twins import LEVEL_LENGTH, LEVELS

_MARK_ROWS = 32


class Fingerprint:
    """Hashes that do not depend on how the shard is cut into batches.

    The opening is that of the file, whatever the analysis reads of it: the momenta of events,
    and all numeric columns of tables. Two parts that share a file are then seen to do so.
    """

    def __init__(self, columns: Collection[str], is_table: bool) -> None:
        self._columns, self._is_table = sorted(columns), is_table
        self._streams: dict[str, xxhash.xxh3_128] = defaultdict(xxhash.xxh3_128)
        self._opening: list[bytes] = []
        self._previous_row: Floats | None = None
        self._weights: list[float] = []
        self._values: list[float] = []
        self._rows = 0

    def add(self, batch: Batch, rows: Evaluated) -> None:
        if not batch.rows:
            return
        for name in self._columns:
            self._streams[f"column {name}"].update(_bytes(batch.columns[name]))
        if (particles := batch.particles) is not None:
            for name in ("px", "py", "pz", "e"):
                self._streams[name].update(_bytes(getattr(particles, name)))
        if self._rows < OPENING_ROWS and len(self._opening) < LEVELS[-1]:
            count = min(OPENING_ROWS - self._rows, batch.rows)
            self._opening += self._telling_rows(batch, count)
        if len(self._values) < _MARK_ROWS:
            values = rows.values[min(rows.values)]
            chosen = np.flatnonzero((rows.weight != 0) & np.isfinite(values))
            chosen = chosen[: _MARK_ROWS - len(self._values)]
            self._weights += rows.weight[chosen].tolist()
            self._values += values[chosen].tolist()
        self._rows += batch.rows

    def identity(self, *facts: object) -> str:
        streams = [(name, stream.hexdigest()) for name, stream in sorted(self._streams.items())]
        return xxhash.xxh3_128_hexdigest(ascii((streams, self.openings, facts)).encode())

    @property
    def openings(self) -> str:
        starts = (b"".join(self._opening[:n]) for n in LEVELS if n <= len(self._opening))
        return "".join(xxhash.xxh3_64_hexdigest(start)[:LEVEL_LENGTH] for start in starts)

    @property
    def marks(self) -> tuple[str, str]:
        """Of the first events and of their points alone, rounded to outlast a change of format.

        A grid, or a few values repeated, says nothing about which events these are.
        """
        distinct = sorted(set(self._values))
        steps = np.diff(distinct)
        if len(self._values) < _MARK_ROWS or len(distinct) < 6 or np.ptp(steps) < 0.5 * steps.min():
            return "", ""
        if all(map(float.is_integer, distinct)):
            return "", ""
        return _mark(self._values + self._weights), _mark(self._values)

    def _telling_rows(self, batch: Batch, count: int) -> list[bytes]:
        """Rows that failed a generator's cuts are often blank, and so alike in every seed."""
        if (particles := batch.particles) is not None and not self._is_table:
            ends, parts = particles.offsets[: count + 1], (particles.px, particles.py, particles.pz)
            momenta = np.column_stack([part[: ends[-1]] for part in parts]) + 0.0
            return [momenta[a:b].tobytes() for a, b in pairwise(ends.tolist()) if b > a]
        numeric = [c[:count] for _, c in sorted(batch.columns.items()) if c.dtype.kind in "fiub"]
        table = np.nan_to_num(np.column_stack([np.zeros(count), *numeric])) + 0.0
        first = np.zeros(table.shape[1]) if self._previous_row is None else self._previous_row
        before, self._previous_row = np.vstack([first, table[:-1]]), table[-1]
        changed = (table != before) & (table != before + 1)  # and not just by counting
        return [row.tobytes() for row in table[changed.any(axis=1)][: LEVELS[-1]]]


def _mark(numbers: list[float]) -> str:
    return xxhash.xxh3_64_hexdigest(" ".join(f"{number:.4e}" for number in numbers).encode())


def _bytes(values: NDArray[Any]) -> Any:
    if values.dtype.kind in "fiub":
        return np.ascontiguousarray(values, "<f8")
    return ("\0".join(map(str, values.tolist())) + "\0").encode(errors="replace")
