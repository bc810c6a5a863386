"""Knowing a shard by its content: by the values it holds, not by its name or its bytes."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from momdist.core.arrays import Floats
from momdist.sources.batch import OPENING_ROWS, Batch

_LEVELS = (1, 4, 16, 64)
_DISTINCT_WEIGHTS = 16  # fewer say nothing about which events these are


class Fingerprint:
    """Hashes that do not depend on how the shard is cut into batches.

    Events are told by their momenta and tables by all their numeric columns, so that two parts
    which read different columns of one file are still seen to share it.
    """

    def __init__(self, columns: Collection[str], is_table: bool) -> None:
        self._columns, self._is_table = sorted(columns), is_table
        self._streams: dict[str, xxhash.xxh3_128] = defaultdict(xxhash.xxh3_128)
        self._opening: list[bytes] = []
        self._weights: list[float] = []
        self._rows = 0

    def add(self, batch: Batch, weight: Floats) -> None:
        if not batch.rows:
            return
        for name in self._columns:
            self._streams[f"column {name}"].update(_bytes(batch.columns[name]))
        if (particles := batch.particles) is not None:
            for name in ("px", "py", "pz", "e"):
                self._streams[name].update(_bytes(getattr(particles, name)))
        if self._rows < OPENING_ROWS:
            self._add_opening(batch, weight[: OPENING_ROWS - self._rows])
        self._rows += batch.rows

    def identity(self, *facts: object) -> str:
        streams = [(name, stream.hexdigest()) for name, stream in sorted(self._streams.items())]
        return xxhash.xxh3_128_hexdigest(ascii((streams, self.openings, facts)).encode())

    @property
    def openings(self) -> str:
        rows = self._opening
        return "".join(
            xxhash.xxh3_64_hexdigest(b"".join(rows[:n])) for n in _LEVELS if n <= len(rows)
        )

    @property
    def weights_opening(self) -> str:
        if len(set(self._weights)) < _DISTINCT_WEIGHTS:
            return ""
        return xxhash.xxh3_64_hexdigest(" ".join(f"{w:.4e}" for w in self._weights).encode())

    def _add_opening(self, batch: Batch, weight: Floats) -> None:
        # Rows without weight are often all zeros, and so alike in every seed.
        rows = np.flatnonzero(weight)[: _LEVELS[-1] - len(self._opening)]
        self._weights += weight[rows].tolist()
        particles = batch.particles
        if particles is None or self._is_table:
            numeric = [c[rows] for _, c in sorted(batch.columns.items()) if c.dtype.kind in "fiub"]
            table = np.nan_to_num(np.column_stack([np.zeros(rows.size), *numeric])) + 0.0
            opening = [row.tobytes() for row in table]
        else:
            opening = [b""] * rows.size
        if particles is not None:
            for index, row in enumerate(rows.tolist()):
                own = slice(particles.offsets[row], particles.offsets[row + 1])
                momenta = np.array([particles.px[own], particles.py[own], particles.pz[own]])
                opening[index] += (momenta + 0.0).tobytes()
        self._opening += opening


def _bytes(values: NDArray[Any]) -> Any:
    if values.dtype.kind in "fiub":
        return np.ascontiguousarray(values, "<f8")
    return ("\0".join(map(str, values.tolist())) + "\0").encode(errors="replace")
