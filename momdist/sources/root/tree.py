"""A TTree or an RNTuple, read in batches."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momdist.errors import DataError, import_extra
from momdist.sources.batch import OPENING_ROWS, Batch, Particles
from momdist.sources.tables import table

_NUMBER = r"(?:std::)?(?:bool|float|double|u?int\d+_t|Float16_t|Double32_t)"
_SCALAR = re.compile(rf"{_NUMBER}|char\*|std::string|TString")
_LIST = re.compile(rf"{_NUMBER}\[\d*\]|[\w:]*(?:vector|RVec|array)<{_NUMBER}(?:, ?\d+)?>")


class Tree:
    def __init__(self, tree: Any) -> None:
        self._awkward = import_extra("awkward", "root", "Reading ROOT files")
        self._tree = tree
        self._is_rntuple = "RNTuple" in tree.classname
        types = {name: branch.typename for name, branch in tree.items(recursive=False)}
        self.scalars = [name for name, kind in types.items() if _SCALAR.fullmatch(kind)]
        lists = [name for name, kind in types.items() if _LIST.fullmatch(kind)]
        self.particle_branches = table.particle_lists(lists)

    def read(
        self, scalars: list[str], particles: bool, start: int = 0, stop: int | None = None
    ) -> Iterator[Batch]:
        stop = self._tree.num_entries if stop is None else min(stop, self._tree.num_entries)
        if start >= stop:
            return
        lists = self.particle_branches if particles else []
        for rows, records in self._records({*scalars, *lists}, start, stop):
            columns = {name: self._column(records[name]) for name in scalars}
            yield Batch(rows, columns, self._particles(records, start) if lists else None)
            start += rows
        if start != stop:
            raise DataError(f"the tree is damaged: it counts {stop} entries and holds {start}")

    def _records(self, names: set[str], start: int, stop: int) -> Iterator[tuple[int, Any]]:
        tree = self._tree
        step = min(table.BATCH_ROWS, max(OPENING_ROWS, table.BATCH_BYTES // (8 * len(names) + 1)))
        if not names:
            yield from ((min(step, stop - first), None) for first in range(start, stop, step))
        elif self._is_rntuple:
            # A cluster is decoded whole, however little of it is asked for.
            for cluster in tree.cluster_summaries:
                low = max(start, cluster.num_first_entry)
                high = min(stop, cluster.num_first_entry + cluster.num_entries)
                if low < high:
                    records = tree.arrays(sorted(names), entry_start=low, entry_stop=high)
                    for first in range(0, len(records), step):
                        piece = records[first : first + step]
                        yield len(piece), piece
        else:
            size = sum(tree[name].uncompressed_bytes for name in names) / tree.num_entries
            for records in tree.iterate(
                filter_branch=lambda branch: branch.name in names and branch.top_level,
                entry_start=start,
                entry_stop=stop,
                step_size=max(OPENING_ROWS, min(step, int(table.BATCH_BYTES / (size + 1)))),
                how=dict,
            ):
                yield len(records[min(names)]), records

    def _column(self, values: Any) -> NDArray[Any]:
        return table.as_column(self._awkward.to_numpy(values, allow_missing=False))

    def _particles(self, records: Any, rows_before: int) -> Particles:
        awkward, names = self._awkward, self.particle_branches
        counts = [np.asarray(awkward.num(records[name])) for name in names]
        for name, count in zip(names, counts, strict=True):
            if (differs := count != counts[0]).any():
                raise DataError(
                    f"row {rows_before + differs.argmax() + 1}: "
                    f"the branches {names[0]} and {name} differ in length"
                )
        flat = [np.asarray(awkward.flatten(records[name])) for name in names]
        return table.particles_of(counts[0], flat[:4], rows_before, *flat[4:])
