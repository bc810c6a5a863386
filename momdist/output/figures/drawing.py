"""Figures for publication, in matplotlib."""

import io
import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from momdist.curves.arithmetic.ratio import Ratio
from momdist.curves.curve import Curve
from momdist.output import charts
from momdist.output.figures.surfaces import HeatMap, draw_heat_map, label_plainly
from momdist.output.files import write_file
from momdist.output.panels import GREY, Chart, Line, Panel, Points

FORMATS = {"pdf": (".pdf",), "png": (".png",), "svg": (".svg",)}
_POINTS = 401
_COLUMNS = 3
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)))
_HATCHES = ("", "\\\\\\\\", "////", "...", "|||")
_STYLE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "font.size": 12,
    "legend.fontsize": 11,
    "legend.frameon": False,
    "legend.title_fontsize": 11,
    "hatch.linewidth": 0.4,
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


def save(plots: Sequence[Chart | HeatMap], path: str, format_name: str, dpi: int = 200) -> None:
    write_file(path, picture(plots, format_name, dpi))


def picture(plots: Sequence[Chart | HeatMap], format_name: str, dpi: int) -> bytes:
    """A PDF has a page for each plot; a picture has them side by side."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        if format_name == "pdf":
            from matplotlib.backends.backend_pdf import PdfPages

            with PdfPages(buffer) as pages:
                for plot in plots:
                    _figure([plot]).savefig(pages, format="pdf", dpi=dpi)
        else:
            _figure(plots).savefig(buffer, format=format_name, dpi=dpi)
    return buffer.getvalue()


def _figure(plots: Sequence[Chart | HeatMap]) -> Figure:
    """The frames have one size whatever their labels, so that figures match in a paper."""
    curves = [plot for plot in plots if isinstance(plot, Chart)]
    # A heat map and its slices come in pairs.
    columns = min(len(plots), _COLUMNS if curves == list(plots) else 2)
    rows = math.ceil(len(plots) / columns)
    height = 3.0 + 1.2 * max((len(plot.panels) for plot in curves), default=1)
    figure = Figure((5.7 * columns, height * rows))
    spacing = 0.4 if any(plot.top_ticks for plot in curves) else 0.24
    grid = figure.add_gridspec(
        rows, columns, wspace=0.24 if curves == list(plots) else 0.55, hspace=spacing
    )
    explained: list[str] = []
    for index, plot in enumerate(plots):
        if isinstance(plot, HeatMap):
            draw_heat_map(figure.add_subplot(grid[index], box_aspect=1), plot)
            continue
        count = len(plot.panels)
        heights = [1 if plot.even else max(2, count), *[1] * (count - 1)]
        cell = grid[index].subgridspec(count, 1, height_ratios=heights, hspace=0.06)
        axes = [figure.add_subplot(cell[row]) for row in range(count)]
        _draw_plot(axes, plot)
        figure.align_ylabels(axes)
        keys = _keys(plot)
        if (texts := [text for text, _ in keys]) != explained or plot.legend_title:
            axes[0].legend([mark for _, mark in keys], texts, title=plot.legend_title or None)
            explained = texts
    return figure


def _draw_plot(axes: Sequence[Axes], plot: Chart) -> None:
    top = plot.panels[0][1]
    patterns = dict(zip((line.colour for line in top.lines), top.patterns, strict=True))
    for ax, (label, panel) in zip(axes, plot.panels, strict=True):
        _draw_panel(ax, panel, patterns)
        ax.set_ylabel(label)
        ax.tick_params(labelbottom=ax is axes[-1], which="both")
    axes[-1].set_xlabel(plot.x_label)
    axes[0].set_title(plot.title, fontsize="medium")
    if plot.top_ticks:
        axes[0].tick_params(top=False, which="both")
        second = axes[0].secondary_xaxis("top", xlabel=plot.top_label)
        second.set_xticks(*zip(*plot.top_ticks, strict=True))
        second.minorticks_off()


def _draw_panel(ax: Axes, panel: Panel, patterns: dict[str, int]) -> None:
    ax.set(xscale="log" if panel.x_log else "linear", yscale="log" if panel.y_log else "linear")
    ax.set(xlim=panel.x_range, ylim=panel.y_range)
    if panel.x_log:
        label_plainly(ax.xaxis, *panel.x_range)
    for span in panel.shaded:
        ax.axvspan(*span, color=GREY, alpha=0.15, linewidth=0)
    if panel.level is not None:
        ax.axhline(panel.level, color=GREY, linewidth=0.6, zorder=0.5)
    for points in panel.points:
        _draw_points(ax, points, panel)
    for line in panel.lines:
        pattern = patterns.get(line.colour, 0)
        _draw_line(ax, line, pattern, **_line_style(line, pattern))
    for x, y, text in panel.notes:
        low, place, high = (np.log if panel.x_log else np.array)(
            [panel.x_range[0], x, panel.x_range[1]]
        )
        side = "left" if place - low < 0.45 * (high - low) else "right"
        ax.annotate(text, (x, y), (0, 5), textcoords="offset points", ha=side, fontsize="small")
    if panel.corner:
        ax.text(0.04, 0.9, panel.corner, transform=ax.transAxes, va="top", fontsize="small")


def _draw_points(ax: Axes, points: Points, panel: Panel) -> None:
    x, y = points.x, points.y
    errors = (
        points.errors if points.errors_up is None else np.array([points.errors, points.errors_up])
    )
    widths = points.bins and np.abs(np.array(points.bins) - x)
    ax.errorbar(x, y, errors, widths, elinewidth=0.7, **_point_style(points))
    # A point beyond the frame leaves an arrowhead at its edge.
    for end, side, marker in zip(panel.y_range, (-1, 1), "v^", strict=True):
        lost = x[(side * (y - end) > 0) & (x >= panel.x_range[0]) & (x <= panel.x_range[1])]
        style: dict[str, Any] = {**_point_style(points), "marker": marker, "markersize": 3.5}
        heights = np.full(lost.size, 0.5 + 0.475 * side)
        ax.plot(lost, heights, transform=ax.get_xaxis_transform(), **style)


def _draw_line(ax: Axes, line: Line, pattern: int = 0, **style: Any) -> None:
    (drawn,) = ax.plot(line.x, line.y, **style)
    colour = drawn.get_color()
    if line.errors is not None:
        sides = line.y - line.errors, line.y + line.errors
        ax.fill_between(line.x, *sides, color=colour, alpha=0.35, linewidth=0)
    if line.envelope is not None:
        ax.fill_between(line.x, *line.envelope, zorder=0.9, **_envelope_style(colour, pattern))


def _line_style(line: Line, pattern: int) -> dict[str, Any]:
    dashes = "--" if line.dashed else _DASHES[pattern]
    return {"color": line.colour, "linestyle": dashes, "linewidth": 1.0 if line.dashed else 1.4}


def _envelope_style(colour: Any, pattern: int) -> dict[str, Any]:
    return {
        "facecolor": to_rgba(colour, 0 if pattern else 0.2),
        "edgecolor": to_rgba(colour, 0.75),
        "hatch": _HATCHES[pattern] or None,
        "linewidth": 0.5,
    }


def _point_style(points: Points) -> dict[str, Any]:
    size, layer = (3.5, 3) if points.bins else (2.5, 1.5)
    return {
        "color": points.colour,
        "marker": "o",
        "markersize": size,
        "linestyle": "",
        "zorder": layer,
    }


def _keys(plot: Chart) -> list[tuple[str, Any]]:
    panel = plot.panels[0][1]
    keys: list[tuple[str, Any]] = [
        (layer.label, Line2D([], [], **_point_style(layer))) for layer in panel.points if layer.bins
    ]
    for line, pattern in zip(panel.lines, panel.patterns, strict=True):
        if panel.notes and not line.label:  # a further slice of an order
            continue
        marks: list[Any] = [Line2D([], [], **_line_style(line, pattern))]
        if line.envelope is not None:
            marks.insert(0, Patch(**_envelope_style(line.colour, pattern)))
        elif line.errors is not None:
            marks.insert(0, Patch(color=line.colour, alpha=0.35, linewidth=0))
        keys.append((line.label, tuple(marks)))
    if any(line.envelope for line in panel.lines):
        keys.append((f"outlined: {plot.band_name}", Patch(fill=False, color=GREY, linewidth=0.5)))
    for layer in [layer for layer in panel.points if not layer.bins][:1]:
        dot = Line2D([], [], color=GREY, marker="o", markersize=3, linestyle="")
        keys.append((layer.label or "plain histogram", dot))
    return keys
