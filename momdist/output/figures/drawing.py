"""Figures for publication, in matplotlib."""

import io
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatter

from momdist.curves.curve import Curve
from momdist.curves.ratio import Ratio
from momdist.errors import UsageError
from momdist.output import charts
from momdist.output.figures import labels
from momdist.output.files import write_file
from momdist.output.panels import GREY, Chart, Line, Panel
from momdist.output.tables import Grid, Table, View, choose, tabulate
from momdist.results.result import Result, doubts

FORMATS = {"pdf": (".pdf",), "png": (".png",), "svg": (".svg",)}
_POINTS = 401
_COLUMNS = 3
_STYLE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "font.size": 12,
    "legend.fontsize": 11,
    "legend.frameon": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "savefig.bbox": "tight",
    "savefig.pad_inches": 0.05,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    **{f"{axis}tick.direction": "in" for axis in "xy"},
    **{f"{axis}tick.minor.visible": True for axis in "xy"},
    "xtick.top": True,
    "ytick.right": True,
}


def plot_curve(curve: Curve | Ratio, ax: Axes | None, **style: Any) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    _draw_line(ax, charts.curve_line(curve, "", points=_POINTS), **style)
    if curve.basis.map == "log":
        ax.set_xscale("log")
    return ax


def plots_of(
    result: Result,
    orders: Sequence[str],
    observables: Sequence[str],
    view: View,
    bins: int | Sequence[float] | None,
    histogram: bool,
    log: bool | None,
) -> tuple[list[Chart], list[Table]]:
    """A plot for each observable, and what they show. `view.ratio_to` picks the lower panel."""
    denominator, view = view.ratio_to, replace(view, ratio_to=None)
    # Where nothing is named, each plot has the orders that have its observable.
    is_free = not (orders or observables or denominator)
    having = [name for name in result.observables if is_free and result.orders_of(name)]
    orders, observables = (
        (list(result.orders), having) if having else choose(result, orders, observables, view)
    )
    if histogram and not view.is_nominal:
        raise UsageError("the plain histogram is not normalised, cumulative or varied")
    if denominator is None and orders[1:] and view.allows_ratio:
        denominator = result.reference if result.reference in orders else orders[0]
    if view.cumulative:
        log = bool(log)
    if histogram and not any(result.observables[name].basis.bins for name in observables):
        raise UsageError(f"{observables[0]} has no plain histogram: the analysis gave it no bins")
    plots, shown = [], []
    for observable in observables:
        basis = result.observables[observable].shown
        grid = Grid.for_drawing(basis, _POINTS) if bins is None else Grid.of_bins(basis, bins)
        own = result.orders_of(observable) if is_free else orders
        tables = [tabulate(result, order, observable, view, grid) for order in own]
        above = charts.orders_panel(result, tables, histogram, log)
        stack = [(labels.y_label(tables[0]), above)]
        has_ratio = denominator in own and len(own) > 1 if is_free else True
        if denominator is not None and has_ratio:
            below = charts.orders_ratio_panel(result, tables, above, denominator)
            stack.append((f"ratio to {labels.literal(denominator)}", below))
        notes = [view.variation] if view.variation else []
        if len(own) == 1 < len(orders):  # only the first plot of a picture has a legend
            notes.append(f"{own[0]} only")
        if doubts(result, own):
            notes.append("do not use: the shards are not one integral")
        plots.append(Chart(labels.x_label(tables[0]), stack, labels.literal(", ".join(notes))))
        shown += tables
        if denominator is not None and denominator not in orders:
            shown.append(tabulate(result, denominator, observable, view, grid))
    return plots, shown


def save(plots: Sequence[Chart], path: str, format_name: str, dpi: int = 200) -> None:
    """A PDF has a page for each plot; a picture has them side by side."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        if format_name == "pdf":
            from matplotlib.backends.backend_pdf import PdfPages

            with PdfPages(buffer) as pages:
                for plot in plots:
                    _figure([plot]).savefig(pages, format="pdf")
        else:
            _figure(plots).savefig(buffer, format=format_name, dpi=dpi)
    write_file(path, buffer.getvalue())


def _figure(plots: Sequence[Chart]) -> Figure:
    """The frames have one size whatever their labels, so that figures match in a paper."""
    columns = min(len(plots), _COLUMNS)
    rows = math.ceil(len(plots) / columns)
    figure = Figure((5.7 * columns, (3.0 + 1.2 * len(plots[0].panels)) * rows))
    grid = figure.add_gridspec(rows, columns, wspace=0.22, hspace=0.24)
    explained: set[str] = set()
    for index, plot in enumerate(plots):
        count = len(plot.panels)
        cell = grid[index].subgridspec(count, 1, height_ratios=[2, 1][:count], hspace=0.06)
        axes = [figure.add_subplot(cell[row]) for row in range(count)]
        _draw_plot(axes, plot)
        figure.align_ylabels(axes)
        keys = _keys(plot.panels[0][1])
        if not explained.issuperset(texts := [text for text, _ in keys]):
            axes[0].legend([mark for _, mark in keys], [labels.literal(text) for text in texts])
            explained.update(texts)
    return figure


def _draw_plot(axes: Sequence[Axes], plot: Chart) -> None:
    for ax, (label, panel) in zip(axes, plot.panels, strict=True):
        _draw_panel(ax, panel)
        ax.set_ylabel(label)
        ax.tick_params(labelbottom=ax is axes[-1], which="both")
    axes[-1].set_xlabel(plot.x_label)
    axes[0].set_title(plot.title, fontsize="medium")


def _draw_panel(ax: Axes, panel: Panel) -> None:
    ax.set(xscale="log" if panel.x_log else "linear", yscale="log" if panel.y_log else "linear")
    ax.set(xlim=panel.x_range, ylim=panel.y_range)
    if panel.x_log and panel.x_range[0] >= 1 and panel.x_range[1] <= 1e4:  # 200, not 2 x 10^2
        ax.xaxis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter())
    if panel.level is not None:
        ax.axhline(panel.level, color=GREY, linewidth=0.6, zorder=0.5)
    for points in panel.points:
        style: dict[str, Any] = {"color": points.colour, "markersize": 2.5, "elinewidth": 0.7}
        ax.errorbar(points.x, points.y, points.errors, fmt="o", zorder=1.5, **style)
    for line in panel.lines:
        _draw_line(ax, line, **_line_style(line))


def _draw_line(ax: Axes, line: Line, **style: Any) -> None:
    (drawn,) = ax.plot(line.x, line.y, **style)
    shade: dict[str, Any] = {"color": drawn.get_color(), "linewidth": 0}
    if line.errors is not None:
        ax.fill_between(line.x, line.y - line.errors, line.y + line.errors, alpha=0.35, **shade)
    if line.envelope is not None:
        ax.fill_between(line.x, *line.envelope, alpha=0.1, **shade)


def _line_style(line: Line) -> dict[str, Any]:
    dashes = "--" if line.dashed else "-"
    return {"color": line.colour, "linestyle": dashes, "linewidth": 1.0 if line.dashed else 1.4}


def _keys(panel: Panel) -> list[tuple[str, Any]]:
    keys: list[tuple[str, Any]] = []
    for line in panel.lines:
        marks: list[Artist] = [Line2D([], [], **_line_style(line))]
        if line.errors is not None:
            marks.insert(0, Patch(color=line.colour, alpha=0.35, linewidth=0))
        keys.append((line.label, tuple(marks)))
    if any(line.envelope for line in panel.lines):
        keys.append(("scale variations", Patch(color=GREY, alpha=0.2, linewidth=0)))
    for points in panel.points[:1]:
        dot = Line2D([], [], color=GREY, marker="o", markersize=3, linestyle="")
        keys.append((points.label or "plain histogram", dot))
    return keys
