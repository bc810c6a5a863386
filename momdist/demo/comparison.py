"""The toy's results beside its exact answer."""

import tomllib
from dataclasses import dataclass, replace
from importlib import resources
from typing import Any

import numpy as np

from momdist.arrays import Floats
from momdist.demo.model import true_density
from momdist.output import charts, panels
from momdist.output.figures import drawing, labels
from momdist.output.tables import Grid, View, tabulate
from momdist.output.terminal.console import Printer
from momdist.results.result import Result

# Settings that change how well the answer is known, but not the answer.
_HARMLESS = {"seeds", "trials", "moments", "bins", "splits", "label", "unit", "variations", "plot"}


def packaged_analysis() -> str:
    return resources.files("momdist.demo").joinpath("analysis.toml").read_text(encoding="utf-8")


def truth_applies(analysis: str) -> bool:
    """Whether an analysis file still asks for what the toy's answer is the answer to."""

    def essence(text: str) -> list[Any]:
        settings = tomllib.loads(text.removeprefix("\ufeff"))
        tables = [
            {
                name: {key: value for key, value in entry.items() if key not in _HARMLESS}
                for name, entry in settings.pop(section, {}).items()
            }
            for section in ("observables", "parts")
        ]
        return [*tables, {**settings, "reference": None, "plot": None}]

    return essence(analysis) == essence(packaged_analysis())


@dataclass(frozen=True)
class Deviation:
    """Root-mean-square relative differences from the truth, over the plain histogram's bins."""

    histogram: float
    moments: float
    largest_pull: float
    """The curve's largest difference from the truth in any bin, in its own errors."""


def deviation(result: Result, order: str, observable: str) -> Deviation:
    curve = result.curve(order, observable)
    (plain,) = charts.plain_histogram(curve)
    bins = curve.histogram(curve.basis.bins)
    truth = _true_bins(observable, order, bins.edges)
    histogram, moments = (np.sqrt(np.mean((y / truth - 1) ** 2)) for y in (plain.y, bins.values))
    return Deviation(histogram, moments, np.max(np.abs(bins.values - truth) / bins.errors))


def print_comparison(result: Result) -> None:
    rows = []
    for name, info in result.observables.items():
        for order in result.orders if info.basis.bins else ():
            off = deviation(result, order, name)
            gain, pull = f"{off.histogram / off.moments:.1f}", f"{off.largest_pull:.1f}"
            rows.append((name, order, f"{off.histogram:.2%}", f"{off.moments:.2%}", gain, pull))
    if not rows:
        return
    out = Printer()
    out.line("")
    out.line("Against the toy's exact answer", style="bold")
    out.table(
        ("observable", "order", "histogram", "moments", "gain", "largest pull"), rows, "<<>>>>"
    )
    out.paragraph(
        "The RMS relative error of each, from the same events and in the same bins. A pull is the "
        "curve's difference from the truth in a bin, over its stated error.",
        style="dim",
    )


def draw_comparison(result: Result, path: str) -> None:
    """The highest order of each observable, and its ratio to the truth."""
    order = list(result.orders)[-1]
    plots = [_plot(result, order, observable) for observable in result.observables]
    drawing.save(plots, path, "png", dpi=130)


def _plot(result: Result, order: str, observable: str) -> panels.Chart:
    curve = result.curve(order, observable)
    grid = Grid.for_drawing(curve.basis)
    table = tabulate(result, order, observable, View(weight_unit="pb"), grid)
    line = panels.Line(grid.x, table.values, panels.colour(2), "moments", table.errors)
    truth = panels.Line(
        grid.x, true_density(observable, order, grid.x), "black", "truth", dashed=True
    )
    points = charts.plain_histogram(curve, label="histogram, same events")
    above = charts.distribution_panel([line, truth], points, x_log=False)
    heights = np.where(truth.y > 0, truth.y, np.nan)
    ratios = [p.over(_true_bins(observable, order, np.array(curve.basis.bins))) for p in points]
    below = charts.ratio_panel(above, [line.over(heights), truth.over(heights)], ratios)
    reach = max(abs(end - 1) for end in below.y_range)
    below = replace(below, y_range=(1 - reach, 1 + reach), level=None)
    stack = [(labels.y_label(table), above), ("ratio to truth", below)]
    return panels.Chart(labels.x_label(table), stack, f"Toy model of weak-boson fusion, {order}")


def _true_bins(observable: str, order: str, edges: Floats) -> Floats:
    nodes, weights = np.polynomial.legendre.leggauss(8)
    x = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    return np.asarray(true_density(observable, order, x) @ weights / 2)
