"""Figures of what is no single curve: heat maps, stacked slices, and ratios of observables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.ticker import LogFormatter

from momdist.arrays import Floats
from momdist.output import charts, panels
from momdist.output.figures import labels
from momdist.output.panels import Chart, Line, Panel, Points
from momdist.output.tables import Grid, Table, View, viewed
from momdist.results.result import Result

_CELLS, _POINTS = 60, 151
_SLICES, MOST_SLICES = 4, 8
_DECADES = 5
_CLEARANCE = 20  # the factor between stacked slices
_WORDS = 0.5, 0.08  # the width and height of a slice's name, as shares of its panel


@dataclass(frozen=True, eq=False)
class HeatMap:
    x: Floats
    y: Floats
    """The cells' edges."""
    values: Floats
    errors: Floats
    """Needed only to tell whether negative values are significant."""
    log_axes: tuple[bool, bool]
    labels: tuple[str, str, str] = ("", "", "")
    """Of x, of y and of the colours."""
    title: str = ""
    log: bool | None = None


def heat_map(surface: Any, edges: Sequence[Floats] | None = None) -> HeatMap:
    """In the given bins, or else in cells so fine that it looks smooth."""
    axes = surface.basis.axes
    if edges is None and surface.method == "histogram":
        edges = [np.array(axis.bins) for axis in axes]
    if edges is None:
        x, y = (Grid.of_bins(axis, _CELLS).x for axis in axes)
        centres = np.ix_(*((each[1:] + each[:-1]) / 2 for each in (x, y)))
        values = surface(*centres)
        errors = surface.error(*centres) if (values < 0).any() else 0 * values
        if below := getattr(surface, "denominator", None):
            values = values + 0 * panels.divisor(below(*centres), below.error(*centres))
    else:
        bins = surface.histogram(*edges)
        x, y, values, errors = bins.x_edges, bins.y_edges, bins.values, bins.errors
    return HeatMap(x, y, values, errors, (axes[0].map == "log", axes[1].map == "log"))


def plot_surface(surface: Any, ax: Axes | None, **style: Any) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    draw_heat_map(ax, heat_map(surface), **style)
    return ax


def draw_heat_map(ax: Axes, plot: HeatMap, **style: Any) -> None:
    """Where no event can fall it stays blank."""
    values = np.ma.masked_where(~np.isfinite(plot.values) | (plot.values == 0), plot.values)
    if not style.keys() & {"norm", "vmin", "vmax"}:
        style = _colours(plot, values.compressed()) | style
    mesh = ax.pcolormesh(plot.x, plot.y, values.T, **{"rasterized": True, **style})
    scales = ["log" if is_log else "linear" for is_log in plot.log_axes]
    ax.set(xscale=scales[0], yscale=scales[1], xlabel=plot.labels[0], ylabel=plot.labels[1])
    for axis, edges, is_log in zip(
        (ax.xaxis, ax.yaxis), (plot.x, plot.y), plot.log_axes, strict=True
    ):
        if is_log:
            label_plainly(axis, edges[0], edges[-1])
    ax.set_title(plot.title, fontsize="medium")
    assert ax.figure is not None
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.04, 0, 0.045, 1)), label=plot.labels[2])


def label_plainly(axis: Axis, low: float, high: float) -> None:
    """On a logarithmic axis: 200, not 2 x 10^2."""
    if low >= 1 and high <= 1e4:
        axis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter())


def _colours(plot: HeatMap, shown: Floats) -> dict[str, Any]:
    positive = shown[shown > 0]
    if not plot.log and np.any(
        plot.values < -3 * plot.errors - 0.02 * np.abs(shown).max(initial=0)
    ):
        return {"norm": CenteredNorm(0, np.quantile(np.abs(shown), 0.99)), "cmap": "RdBu_r"}
    falls = positive.size and positive.max() > 30 * np.quantile(positive, 0.15)
    if positive.size and (falls if plot.log is None else plot.log):
        low = max(np.quantile(positive, 0.02), positive.max() / 10**_DECADES)
        return {"norm": LogNorm(min(low, positive.max() / 2), positive.max())}
    return {"norm": Normalize(*np.quantile(shown, [0.005, 1])) if shown.size else Normalize(0, 1)}


def slice_edges(table: Table, chosen: bool) -> Floats:
    """Those that were chosen; or a few of the table's own, so that plain bins can be joined."""
    edges = table.grid.y
    assert edges is not None
    if chosen:
        return edges
    return np.unique(edges[np.linspace(0, edges.size - 1, _SLICES + 1).round().astype(int)])


def slices_chart(
    result: Result,
    tables: Sequence[Table],
    edges: Floats,
    names: Mapping[str, str],
    base: str | None,
    steps: bool,
    log: bool | None,
    histogram: bool,
) -> Chart:
    """The mean over each span of y, a decade or more apart; and for each, the ratios to `base`."""
    first = tables[0]
    x_axis, y_axis = first.info.axes
    grid = Grid(first.grid.x, True) if steps else Grid.of_points(x_axis.basis, _POINTS)
    spans = list(pairwise(edges.tolist()))
    texts = [labels.joined(f"{_number(a)} < ", y_axis.label, f" < {_number(b)}") for a, b in spans]
    shapes = {t.order: viewed(result, t.order, t.observable, t.view) for t in tables}

    def line(curve: Any, order: str) -> Line:
        return replace(_line(curve, grid, charts.order_colour(result, order)), label=names[order])

    widths = np.ones(len(spans)) if first.title else np.diff(edges)
    rows = [
        [line(shape.slice(y=span), order).over(width) for order, shape in shapes.items()]
        for span, width in zip(spans, widths, strict=True)
    ]
    dots = [_plain_bins(result, tables, span) if histogram else [] for span in spans]
    x_log = x_axis.basis.map == "log"
    if first.title:  # a ratio of observables has no common scale to stack by
        stack = [
            (labels.y_label(first), _noted(charts.distribution_panel(row, [], x_log, False), text))
            for row, text in zip(rows, texts, strict=True)
        ]
        return Chart(labels.x_label(first), stack, even=True)
    stack = [(labels.y_label(first), _stacked(rows, dots, texts, x_log, log))]
    for span, text in list(zip(spans, texts, strict=True))[::-1] if base else ():
        below = viewed(result, str(base), first.observable, first.view).slice(y=span)
        heights = _line(below, grid, "")
        divisor = panels.divisor(heights.y, np.asarray(heights.errors))
        lines = []
        for order, shape in shapes.items():
            own = shape.slice(y=span)
            ratio = line(own, order).over(divisor)
            if order != base:
                ratio = replace(
                    ratio, errors=np.asarray(_line(own / below, grid, "").errors) + 0 * divisor
                )
            lines.append(ratio)
        panel = charts.ratio_panel(stack[0][1], lines, [])
        stack.append((labels.joined("/ ", names.get(str(base), str(base))), _noted(panel, text)))
    return Chart(labels.x_label(first), stack)


def quotient_chart(
    result: Result, tables: Sequence[Table], names: Mapping[str, str], log: bool | None
) -> Chart:
    """A ratio of observables in each order."""
    lines = []
    for table in tables:
        below = result.curve(table.order, result.ratios[table.observable].denominator)
        heights = _line(below, table.grid, "")
        line = charts.table_line(table, charts.order_colour(result, table.order))
        line = line.blanked(panels.divisor(heights.y, np.asarray(heights.errors)))
        lines.append(replace(line, label=names[table.order]))
    panel = charts.distribution_panel(lines, [], tables[0].info.basis.map == "log", bool(log))
    return Chart(labels.x_label(tables[0]), [(labels.y_label(tables[0]), panel)])


def _number(value: float) -> str:
    return f"{value:.4g}".replace("-", "\N{MINUS SIGN}")


def _line(curve: Any, grid: Grid, colour: str) -> Line:
    if not grid.binned:
        x = grid.x
        return Line(x, curve(x), colour, "", curve.error(x), curve.envelope(x))
    bins = curve.histogram(grid.x)
    values, errors, *sides = (
        np.repeat(each, 2) for each in (bins.values, bins.errors, *(bins.envelope or ()))
    )
    envelope = (sides[0], sides[1]) if sides else None
    return Line(np.repeat(grid.x, 2)[1:-1], values, colour, "", errors, envelope)


def _plain_bins(result: Result, tables: Sequence[Table], span: tuple[float, float]) -> list[Points]:
    x, y = tables[0].info.basis.axes
    if not np.isclose(np.array(y.bins)[:, None], span).any(axis=0).all():
        return []
    edges, layers = np.array(x.bins), []
    centres = np.sqrt(edges[1:] * edges[:-1]) if x.map == "log" else (edges[1:] + edges[:-1]) / 2
    for table in tables:
        bins = viewed(result, table.order, table.observable, View("histogram")).histogram(
            edges, span
        )
        colour = charts.order_colour(result, table.order)
        layers.append(Points(centres, bins.values[:, 0], colour, errors=bins.errors[:, 0]))
    return layers


def _stacked(
    rows: Sequence[Sequence[Line]],
    dots: Sequence[Sequence[Points]],
    texts: Sequence[str],
    x_log: bool,
    log: bool | None,
) -> Panel:
    """On a logarithmic axis, each slice is raised by powers of ten until it clears the last."""
    if log is None:
        log = not any(np.any(ln.y < -3 * np.asarray(ln.errors)) for row in rows for ln in row)
    log = log and any((line.y > 0).any() for row in rows for line in row)
    lines, points, named, power, last = list[Line](), list[Points](), [], 0, None
    for index, (row, own, text) in enumerate(zip(rows, dots, texts, strict=True)):
        heights = np.where(row[-1].y > 2 * np.asarray(row[-1].errors), row[-1].y, np.nan)
        if log and last is not None and np.isfinite(last / heights).any():
            gap = np.nanquantile(last / heights, 0.8)
            power = max(power + 1, int(np.ceil(np.log10(_CLEARANCE * gap))))
        factor = np.array(10.0**-power)
        lines += [replace(line.over(factor), label=line.label * (index == 0)) for line in row]
        points += [layer.over(factor) for layer in own]
        last = heights / factor
        words = text + rf"  ($\times 10^{{{power}}}$)" * bool(power)
        named.append((last if log else row[-1].y, words))
    panel = charts.distribution_panel(lines, points, x_log, log)
    low, high = panel.y_range
    high *= (high / low) ** 0.3 if log else 1
    scale = np.log if log else np.asarray
    curves = np.array([scale(heights) for heights, _ in named]) / (scale(high) - scale(low))
    notes = []
    for curve, (heights, words) in zip(curves, named, strict=True):
        if place := _free_place(curve, curves):
            notes.append((float(lines[0].x[place[0]]), float(np.nanmax(heights[place[1]])), words))
    return replace(panel, notes=notes, y_range=(low, high))


def _free_place(curve: Floats, curves: Floats) -> tuple[int, slice] | None:
    """The point above which words cross the fewest curves, and the stretch that they cover.
    Heights are shares of the panel's. Words run to the right in its left half, else to the left."""
    size, places = curve.size, []
    for at in np.flatnonzero(np.isfinite(curve)):
        width = int(_WORDS[0] * size)
        span = slice(at, at + width + 1) if at < 0.45 * size else slice(max(at - width, 0), at + 1)
        floor = np.nanmax(curve[span])
        crossed = np.sum((curves[:, span] > floor) & (curves[:, span] < floor + _WORDS[1]))
        aloof = np.mean(np.nan_to_num(floor - curve[span], nan=0.1))
        at_edge = min(at, size - 1 - at) < 0.03 * size
        places.append((crossed + at_edge + aloof + (abs(at / size - 0.45) < 0.02), int(at), span))
    return min(places, key=lambda place: place[0])[1:] if places else None


def _noted(panel: Panel, text: str) -> Panel:
    low, high = panel.y_range
    return replace(panel, y_range=(low, high + 0.3 * (high - low)), corner=text)
