"""An observable's table in a file of measurements, and how well an order describes it."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from momdist.arrays import Bools, Floats
from momdist.errors import DataError, MomdistWarning, UsageError
from momdist.results.result import ObservableInfo
from momdist.sources.histograms.contents import EDGE_TOLERANCE
from momdist.sources.measurements.measurement import Entry, Measurement
from momdist.sources.measurements.opening import read_measurements

_BARNS = {"ab": 1e-6, "fb": 1e-3, "pb": 1.0, "nb": 1e3, "mub": 1e6, "ub": 1e6, "mb": 1e9}
_ENERGIES = {"mev": 1e-3, "gev": 1.0, "tev": 1e3}
_UNIT = re.compile(r"(?:([a-z]+)|1)(?:/([a-z]+)|\*([a-z]+)\^?-1)?|([a-z]+)\^?-1")
_LISTED_TABLES = 12


class Chi2(NamedTuple):
    value: float
    dof: int

    @property
    def probability(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.dof, self.value))


@dataclass(frozen=True, eq=False)
class Measured:
    """A measurement within an observable's range. Gaps between its bins are bins of NaN."""

    name: str
    edges: Floats
    values: Floats
    down: Floats
    up: Floats

    @property
    def filled(self) -> Bools:
        return np.isfinite(self.values)

    @property
    def integral(self) -> float:
        return float(np.nansum(self.values * np.diff(self.edges)))

    def times(self, factor: float | Floats) -> "Measured":
        return replace(
            self, values=factor * self.values, down=factor * self.down, up=factor * self.up
        )

    def chi2(self, values: Floats, covariance: Floats, shape_only: bool = False) -> Chi2 | None:
        """Of a prediction in the same bins. The data's errors are taken as uncorrelated, each on
        the side that faces the prediction. `shape_only` fits the prediction's normalisation."""
        errors = np.where(values > self.values, self.up, self.down)
        used = self.filled & (errors > 0)
        noise = covariance[np.ix_(used, used)] + np.diag(errors[used] ** 2)
        if used.sum() <= shape_only or not np.isfinite(noise).all():
            return None
        sizes = np.sqrt(np.diag(noise))
        root = np.linalg.cholesky(noise / np.outer(sizes, sizes) + 1e-13 * np.eye(sizes.size))
        data, model = (np.linalg.solve(root, y[used] / sizes) for y in (self.values, values))
        if shape_only and model.any():
            model = model * (model @ data) / (model @ model)
        return Chi2(float(np.sum((data - model) ** 2)), int(used.sum()) - shape_only)


class MeasurementFile:
    def __init__(self, path: str, wanted: Mapping[str, Sequence[str]], chosen: Mapping[str, str]):
        """`wanted` has the observables with the names that their tables may have, and `chosen`
        the tables that the user named."""
        self.path, self._entries = path, read_measurements(path)
        self._candidates: dict[str, list[Entry]] = {}
        for observable, names in wanted.items():
            found = self._named([chosen[observable]] if observable in chosen else names)
            if observable in chosen and not found:
                raise UsageError(f"{path} has no table {chosen[observable]!r}; {self.choice()}")
            if found or len(wanted) == 1:
                self._candidates[observable] = found or self._entries
        if not self._candidates:
            raise UsageError(f"{path}: no table is named like an observable; {self.choice()}")

    def __contains__(self, observable: str) -> bool:
        return observable in self._candidates

    def edges(self, observable: str, info: ObservableInfo) -> list[float]:
        """Here tables that have the same bins need not be told apart."""
        entries = self._candidates[observable]
        if entries[1:]:
            try:
                tables = [entry.read() for entry in entries]
            except DataError:
                tables = []
            if len({(*table.low, *table.high) for table in tables}) != 1:
                self._only(observable)
        table = self._read(entries[0])
        every_bin = replace(table, values=np.zeros_like(table.values))
        return list(self._in_range(entries[0], every_bin, observable, info).edges)

    def measured(self, observable: str, info: ObservableInfo, weight_unit: str | None) -> Measured:
        """As a density in the prediction's units, where both sides state theirs.

        `weight_unit` is None where only the shape matters.
        """
        table = self._read(entry := self._only(observable))
        found = self._in_range(entry, table, observable, info)
        above, below = _unit_words(table.unit)
        if above in _BARNS and not below and _unit_words(table.x_unit)[0] in _ENERGIES:
            _warn(f"{entry.name} is in {table.unit}, so each value is divided by its bin's width")
            found = found.times(1 / np.diff(found.edges))
        elif below in _ENERGIES or not below:
            found = found.times(1 / _energy_ratio(below or table.x_unit, info.unit))
        if weight_unit is None or not table.unit:
            return found
        if above in _BARNS and (own := _unit_words(weight_unit)[0]) in _BARNS:
            return found.times(_BARNS[above] / _BARNS[own])
        advice = "check it" if weight_unit else "--weight-unit states that of the weights"
        _warn(f"{entry.name} is in {table.unit}, and is not converted: {advice}")
        return found

    def _named(self, names: Sequence[str]) -> list[Entry]:
        folded = {name.casefold() for name in names}
        return [entry for entry in self._entries if entry.name in names] or [
            entry
            for entry in self._entries
            if folded & {name.casefold() for name in (entry.name, *entry.aliases)}
        ]

    def _only(self, observable: str) -> Entry:
        first, *others = entries = self._candidates[observable]
        if others:
            raise UsageError(
                f"{self.path} has {len(entries)} tables that could be {observable}; "
                + self.choice(observable, entries)
            )
        return first

    def choice(self, observable: str = "OBSERVABLE", entries: Sequence[Entry] = ()) -> str:
        entries = entries or self._entries
        lines = [f"{e.name}  {e.description}".rstrip() for e in entries[:_LISTED_TABLES]]
        lines += [f"and {len(entries) - len(lines)} more"] * (len(entries) > len(lines))
        return "\n  ".join([f"choose with --table {observable}=NAME among", *lines])

    def _read(self, entry: Entry) -> Measurement:
        try:
            return entry.read()
        except DataError as error:
            raise DataError(f"{self.path}: table {entry.name}: {error}") from None

    def _in_range(
        self, entry: Entry, table: Measurement, observable: str, info: ObservableInfo
    ) -> Measured:
        stretch, start, end = (
            _energy_ratio(table.x_unit, info.unit),
            info.shown.low,
            info.shown.high,
        )
        low, high, filled = stretch * table.low, stretch * table.high, np.isfinite(table.values)
        slack = EDGE_TOLERANCE * np.minimum(high - low, end - start)
        inside = filled & (low >= start - slack) & (high <= end + slack)
        span = f"the range of {observable}, {start:g} to {end:g}"
        if not inside.any():
            raise DataError(
                f"{self.path}: table {entry.name}: none of its values, from {low[0]:g} to "
                f"{high[-1]:g}, has its bin within {span}"
            )
        if outside := int(np.sum(filled & ~inside)):
            _warn(f"{entry.name}: left out {outside} of {filled.sum()} bins, as beyond {span}")
        low, high = (np.clip(ends[inside], start, end) for ends in (low, high))
        edges = np.union1d(low, high)
        columns = np.full((3, edges.size - 1), np.nan)
        columns[:, np.searchsorted(edges, low)] = np.array([table.values, table.down, table.up])[
            :, inside
        ]
        return Measured(entry.name, edges, columns[0], columns[1], columns[2])


def _unit_words(unit: str) -> tuple[str, str]:
    """The numerator and denominator of units such as MUB/(GEV/c) or $\\mathrm{fb\\,GeV^{-1}}$."""
    text = re.sub(r"\\mu|micro|[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "mu", unit.lower())
    text = re.sub(r"\\(mathrm|text|rm)|/ ?c(\^\{?2|\*\*2)?\b", "", text).replace("**", "^")
    text = re.sub(r"(?<=b)(\\[,; ]|[\s~])+(?=[a-z])", "*", re.sub(r"[${}()\[\]]", "", text))
    match = _UNIT.fullmatch(re.sub(r"\\[,; ]|[\s~]", "", text))
    return (match[1] or "", match[2] or match[3] or match[4] or "") if match else ("", "")


def _energy_ratio(theirs: str, ours: str) -> float:
    """One of their units in ours, if both are energies, and else 1."""
    sizes = [_ENERGIES.get(_unit_words(unit)[0], math.nan) for unit in (theirs, ours)]
    return 1.0 if math.isnan(sizes[0] / sizes[1]) else sizes[0] / sizes[1]


def _warn(message: str) -> None:
    warnings.warn(message, MomdistWarning, stacklevel=3)
