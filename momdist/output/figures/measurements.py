"""A measurement on a plot of the orders, and the chi-squared of each."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from momdist.errors import DataError, MomdistWarning
from momdist.output import charts
from momdist.output.panels import Panel, Points, divisor
from momdist.output.tables import Grid, Table, View, tabulate
from momdist.output.terminal.console import Printer
from momdist.results.measured import Chi2, Measured, MeasurementFile
from momdist.results.result import Result

_SUSPECT_FACTOR = 5.0


@dataclass(frozen=True, eq=False)
class Overlaid:
    observable: str
    measured: Measured
    chi2: Mapping[str, Chi2 | None]
    x_log: bool

    @property
    def grid(self) -> Grid:
        return Grid(self.measured.edges, binned=True)

    @property
    def points(self) -> Points:
        data, low, high = self.measured, self.measured.edges[:-1], self.measured.edges[1:]
        centres = np.sqrt(low * high) if self.x_log else (low + high) / 2
        return Points(centres, data.values, "black", "data", data.down, data.up, (low, high))

    def over(self, table: Table) -> Points:
        return self.points.over(divisor(table.values, table.errors))

    def ratio_panel(self, above: Panel) -> Panel:
        heights = np.where(self.measured.values == 0, np.nan, self.measured.values)
        lines = [line.over(np.repeat(heights, 2)) for line in above.lines]
        return charts.ratio_panel(above, lines, [self.points.over(heights)])

    def legend_note(self, order: str) -> str:
        chi2 = self.chi2[order]
        return "" if chi2 is None else rf"  ($\chi^2/n$ = {chi2.value:.1f}/{chi2.dof})"


@dataclass(frozen=True)
class DataSource:
    file: MeasurementFile
    scale: float = 1.0

    def overlaid(
        self, result: Result, orders: Sequence[str], observable: str, view: View
    ) -> tuple[Result, Overlaid]:
        """To compare shapes, the result comes back cut down to the span of the data."""
        info = result.observables[observable]
        data = self.file.measured(observable, info, None if view.normalized else view.weight_unit)
        data, span = data.times(self.scale), (data.edges[0], data.edges[-1])
        if view.normalized:
            if not (data.filled.all() and data.integral > 0):
                raise DataError(
                    f"{self.file.path}: table {data.name} cannot be normalised: it has gaps, or "
                    "no positive integral"
                )
            data = data.times(1 / data.integral)
            if span != (info.shown.low, info.shown.high):
                result = result.adjusted(observable, restrict=span)
        grid, chi2 = Grid(data.edges, binned=True), {}
        for order in orders:
            table = tabulate(result, order, observable, view, grid, covariance=True)
            chi2[order] = data.chi2(table.values, table.total_covariance, view.normalized)
        _check_sizes(data, table)
        return result, Overlaid(observable, data, chi2, info.basis.map == "log")


def print_agreement(found: Sequence[Overlaid], shape_only: bool) -> None:
    rows = [
        (
            own.observable,
            own.measured.name,
            order,
            f"{chi2.value:.4g}",
            f"{chi2.dof}",
            f"{chi2.probability:.2g}",
        )
        for own in found
        for order, chi2 in own.chi2.items()
        if chi2
    ]
    out = Printer()
    if rows:
        out.table(("observable", "table", "order", "chi2", "dof", "probability"), rows, "<<<>>>")
        out.paragraph(
            "The data's errors are added in quadrature and taken as uncorrelated between bins. The "
            "Monte-Carlo covariance is included, and scale and PDF uncertainties are not."
            + " The normalisation is fitted."
            * shape_only,
            style="dim",
        )
    for own in found:
        if None in own.chi2.values():
            out.paragraph(f"{own.observable}: too few bins have errors for a chi-squared.")


def _check_sizes(data: Measured, table: Table) -> None:
    predicted = replace(data, values=np.where(data.filled, table.values, np.nan)).integral
    ratio = data.integral / predicted if predicted else 1.0
    looks_normalised = abs(data.integral - 1) < 0.02 and abs(ratio - 1) > 0.3
    if looks_normalised or not 1 / _SUSPECT_FACTOR < ratio < _SUSPECT_FACTOR:
        warnings.warn(
            f"{data.name} integrates to {data.integral:.4g}, and {table.order} to {predicted:.4g}. "
            "--normalized compares their shapes, and --data-scale converts a unit",
            MomdistWarning,
            stacklevel=3,
        )
