"""LHEH5: Les Houches events as HDF5 matrices."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from momdist.arrays import Bools, Floats, Ints
from momdist.errors import DataError
from momdist.sources.batch import MAX_PARTICLES_PER_EVENT, Batch, Contents, Ending, Particles
from momdist.sources.lhe.header import Header, header_cross_section
from momdist.sources.lhe.rules import Observed, lhe_ending
from momdist.sources.resonances import outgoing_particles
from momdist.sources.tables import table
from momdist.sources.tables.hdf5_datasets import check_written, column_names
from momdist.sources.trial_counts import are_counts
from momdist.sources.variations import DeclaredWeight, WeightColumns, WeightSet

# The columns of files that do not name them.
_LAYOUTS = {
    "events": "pid nparticles start trials scale fscale rscale aqed aqcd NOMINAL",
    "particles": "id status mother1 mother2 color1 color2 px py pz e m lifetime spin",
    "init": "beamA beamB energyA energyB PDFgroupA PDFgroupB PDFsetA PDFsetB "
    "weightingStrategy numProcesses",
    "procInfo": "procId npLO npNLO xSection error unitWeight",
}
_SCALARS = {"scale": "scale", "alphas": "aqcd", "fscale": "fscale", "rscale": "rscale"}
_NOT_WEIGHTS = {*_LAYOUTS["events"].split()[:-1], "npLO", "npNLO"}
_COLUMNS = ("weight", "process", *_SCALARS)
_BATCH_PARTICLES = 1 << 17


class _Matrix:
    def __init__(self, group: Any, name: str) -> None:
        self.dataset = group.get(name)
        if not getattr(self.dataset, "shape", None):
            raise DataError(
                f"it has no dataset {name!r}: the file is incomplete, or in the layout of "
                "LHEH5 before version 2, which cannot be read"
            )
        self.names = column_names(self.dataset) or _LAYOUTS[name].split()
        if len(self.names) != self.dataset.shape[-1]:
            raise DataError(f"the columns of its dataset {name!r} have no names")

    def read(self, start: int = 0, stop: int | None = None) -> Floats:
        return np.asarray(self.dataset[start:stop], np.float64).reshape(-1, len(self.names))

    def column(self, block: Floats, name: str) -> Floats:
        if name not in self.names:
            raise DataError(f"its dataset {self.dataset.name} has no column {name!r}")
        return block[:, self.names.index(name)].copy()


class Lheh5Source:
    """Each event is a group, and counts the trials that it took."""

    def __init__(self, group: Any) -> None:
        self._events, self._particles = _Matrix(group, "events"), _Matrix(group, "particles")
        check_written(self._events.dataset)
        self._header = _read_header(_Matrix(group, "init"), _Matrix(group, "procInfo"))
        names = self._events.names
        weights = {i: DeclaredWeight(n) for i, n in enumerate(names) if n not in _NOT_WEIGHTS}
        if not weights:
            raise DataError("its dataset 'events' has no column of weights")
        nominal = names.index("NOMINAL") if "NOMINAL" in names else min(weights)
        self._nominal = weights.pop(nominal).id
        self._weights = WeightSet(weights, _COLUMNS)
        self._seen = Observed()
        self._warnings = []
        if "ctevents" in group:
            self._warnings.append(
                "its datasets ctevents and ctparticles are not read: these events are made "
                "to be showered, and their distributions are not those of a fixed order"
            )
        self.contents = Contents(
            format="LHEH5",
            columns=(*_COLUMNS, *self._weights.index_of),
            has_particles=True,
            variations=self._weights.variations,
        )

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        events = self._events
        weights = WeightColumns(self._weights, columns)
        step = min(table.BATCH_ROWS, table.BATCH_BYTES // (8 * len(events.names)) + 1)
        for first in range(0, len(events.dataset), step):
            block = events.read(first, first + step)
            rows = first + 1 + np.arange(len(block))
            # pylhe writes NaN where the file that it converted counted no trials.
            trials = np.nan_to_num(events.column(block, "trials"), nan=0.0)
            self._seen.trials += int(_counts(trials, rows, "trials").sum())
            # A row with neither particles nor weight is padding, or carries trials alone.
            filled = (events.column(block, "nparticles") != 0) | (
                events.column(block, self._nominal) != 0
            )
            if filled.any():
                yield from self._pieces(block[filled], rows[filled], weights, particles)
        self._seen.groups = self._seen.filled_groups = self._seen.rows
        self._seen.states_trials = self._seen.trials > 0
        self._warnings += weights.warnings()

    def ending(self) -> Ending:
        return lhe_ending(self._header, self._seen, list(self._warnings))

    def _pieces(
        self, block: Floats, rows: Ints, weights: WeightColumns, particles: bool
    ) -> Iterator[Batch]:
        """Halve the events until their particles lie close enough to be read at once."""
        events = self._events
        start, count = (_counts(events.column(block, n), rows, n) for n in ("start", "nparticles"))
        if count.max() > MAX_PARTICLES_PER_EVENT:
            raise DataError(
                f"row {rows[count.argmax()]}: an event may hold at most "
                f"{MAX_PARTICLES_PER_EVENT:,} particles"
            )
        end = start + count
        if end.max() > len(self._particles.dataset):
            raise DataError(f"row {rows[end.argmax()]}: the file is cut off before its particles")
        if len(block) > 1 and max(end.max() - start.min(), count.sum()) > _BATCH_PARTICLES:
            for half in (slice(len(block) // 2), slice(len(block) // 2, None)):
                yield from self._pieces(block[half], rows[half], weights, particles)
            return
        weight = events.column(block, self._nominal)
        if (blank := self._only_counts_trials(weight, start, end)).any():
            if not blank.all():
                yield from self._pieces(block[~blank], rows[~blank], weights, particles)
            return
        self._seen.add(weight)
        columns = {
            "weight": weight,
            "process": _integers(events.column(block, "pid")),
            **{name: events.column(block, column) for name, column in _SCALARS.items()},
            **weights.take(weight, block[:, list(weights.indices)], lambda i: f"row {rows[i]}"),
        }
        yield Batch(len(block), columns, self._outgoing(start, count, rows) if particles else None)

    def _only_counts_trials(self, weight: Floats, start: Ints, end: Ints) -> Bools:
        """Sherpa records trials that left no event as a row of no weight and blank particles."""
        blank: Bools = weight == 0
        if blank.any():
            matrix, low = self._particles, int(start.min())
            ids = np.nan_to_num(matrix.column(matrix.read(low, int(end.max())), "id"))
            written = np.append(0, np.cumsum(ids != 0))
            blank &= written[end - low] == written[start - low]
        return blank

    def _outgoing(self, start: Ints, count: Ints, rows: Ints) -> Particles:
        matrix, low = self._particles, int(start.min())
        event = np.repeat(np.arange(len(count)), count)
        position = np.arange(len(event)) - (np.cumsum(count) - count)[event]
        block = matrix.read(low, int((start + count).max()))[start[event] - low + position]
        pdg, status, mother = (
            _integers(matrix.column(block, n)) for n in ("id", "status", "mother1")
        )
        momenta = np.column_stack([matrix.column(block, name) for name in table.MOMENTUM])
        if not (sound := np.isfinite(momenta).all(axis=1) & (pdg != 0)).all():
            raise DataError(
                f"row {rows[event[sound.argmin()]]}: a particle was never written, "
                "or its momentum is not finite"
            )
        keep = (status == 1) | (status == 2)
        offsets = np.searchsorted(event[keep], np.arange(len(count) + 1))
        record = np.column_stack([pdg, status == 1, mother, position + 1])
        return outgoing_particles(offsets, record[keep], momenta[keep])


def _integers(values: Floats) -> Ints:
    return np.nan_to_num(values).clip(-(2**53), 2**53).astype(np.int64)


def _counts(values: Floats, rows: Ints, name: str) -> Ints:
    if not (valid := are_counts(values)).all():
        bad = valid.argmin()
        raise DataError(f"row {rows[bad]}: {name} is {values[bad]:g}, not a whole number from 0 up")
    return values.astype(np.int64)


def _read_header(init: _Matrix, processes: _Matrix) -> Header:
    lines = processes.read()
    values, errors = (processes.column(lines, name).tolist() for name in ("xSection", "error"))
    xsec, error = header_cross_section(list(zip(values, errors, strict=True)))
    strategy = _integers(init.column(init.read(), "weightingStrategy"))
    return Header(strategy=abs(int(strategy[0])), processes=len(lines), xsec=xsec, error=error)
