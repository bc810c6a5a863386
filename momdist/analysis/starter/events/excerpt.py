"""The rows that `init` keeps of a file, and the sum of the weights of all that it read."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from momdist.analysis.starter.events.columns import id_names, is_group, weight_names
from momdist.sources.batch import Batch, Contents
from momdist.sources.normalization import Tally

_PARTICLES_PER_ROW = 25
_CELLS_PER_ROW = 500
_MOST_THINNING = 50
_GOLDEN = 0.6180339887498949  # Its multiples fall evenly, and in step with no period of the rows.


class Excerpt:
    """Of particles it keeps the first rows. A table of numbers is cheap to read and may be sorted
    or stratified, so it keeps whole groups from all over it."""

    def __init__(self, contents: Contents, names: list[str], weight: str | None, rows: int) -> None:
        self.contents, self.names, self._wanted = contents, names, rows
        self.weight_name, self.group_name = weight, contents.group
        self.batches: list[Batch] = []
        """All with particles, else only the first."""
        self.rows_read = self._particles = 0
        self.kept_share = 1.0
        self.faulty: set[str] = set()
        """The columns that have a NaN, and the weight if it is ever infinite."""
        self._kept: list[list[NDArray[Any]]] = []
        self._last_id: object = None
        self._group_sums: list[NDArray[Any]] = []
        self._groups = 0

    @property
    def is_full(self) -> bool:
        if self.contents.has_particles:
            return max(self.rows_read, self._particles / _PARTICLES_PER_ROW) > self._wanted
        thinning = min(_MOST_THINNING, _CELLS_PER_ROW / max(len(self.names), 1))
        return self.rows_read > thinning * self._wanted

    def add(self, batch: Batch) -> None:
        if not self.batches:
            self._guess_names(batch)
        if not self.batches or batch.particles:
            self.batches.append(batch)
        self.rows_read += batch.rows
        self._particles += batch.particles.pdg.size if batch.particles else 0
        columns = [batch.columns[name] for name in self.names]
        self.faulty |= {n for n, x in zip(self.names, columns, strict=True) if (x != x).any()}

        weights = np.ones(batch.rows)
        if self.weight_name:
            weights = batch.columns[self.weight_name].astype(float)
            self.faulty |= set() if np.isfinite(weights).all() else {self.weight_name}
            weights = np.nan_to_num(weights, posinf=0, neginf=0)
        starts = np.ones(batch.rows, bool)
        if self.group_name:
            ids = batch.columns[self.group_name]
            starts, self._last_id = np.append(ids[0] != self._last_id, ids[1:] != ids[:-1]), ids[-1]
        numbers = np.cumsum(starts)
        sums = np.bincount(numbers, weights)
        if self._group_sums:
            self._group_sums[-1][-1] += sums[0]
        self._group_sums += [sums[1:]] if sums.size > 1 else []
        self._kept.append(self._thinned([self._groups - 1 + numbers, weights, *columns]))
        self._groups += sums.size - 1
        if not batch.particles and sum(kept[0].size for kept in self._kept) > 2 * self._wanted:
            self.kept_share /= 2
            self._kept = list(map(self._thinned, self._kept))

    @property
    def tally(self) -> Tally:
        sums = np.concatenate([np.empty(0), *self._group_sums])
        return Tally(sums.size, float(sums.sum()), float(sums @ sums))

    def arrays(self) -> list[NDArray[Any]]:
        """Of the rows kept: the group's number, the weight, and then the named columns."""
        if not self._kept:
            return [np.empty(0, np.int64), *[np.empty(0)] * (1 + len(self.names))]
        return list(map(np.concatenate, zip(*self._kept, strict=True)))

    def _thinned(self, arrays: list[NDArray[Any]]) -> list[NDArray[Any]]:
        keep = arrays[0] * _GOLDEN % 1 < self.kept_share
        return [array[keep] for array in arrays]

    def _guess_names(self, batch: Batch) -> None:
        read = {name: batch.columns[name] for name in self.names}
        weights = (
            n for n in weight_names(self.contents) if n in read and read[n].dtype.kind in "fi"
        )
        self.weight_name = self.weight_name or next(weights, None)
        groups = (n for n in id_names(self.contents) if n in read and is_group(read[n]))
        self.group_name = self.group_name or next(groups, None)
