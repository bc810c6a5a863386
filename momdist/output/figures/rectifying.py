"""A chart in the coordinate t, in which the reference order is flat."""

from dataclasses import replace

import numpy as np
from matplotlib.ticker import MaxNLocator

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.output import charts, panels
from momdist.output.figures import labels
from momdist.output.panels import Chart, Line, Panel, Points
from momdist.output.tables import Table
from momdist.results.result import Result
from momdist.sums.rectified_map import RectifiedMap

_TICK_GAP = 0.24


def rectifying_map(result: Result, observable: str) -> RectifiedMap:
    mapping = result.curve(result.reference, observable, "rectified").rectified_map
    if mapping is None:
        raise DataError(f"{result.reference} gives no rectified coordinate for {observable}")
    return mapping


def rectified_chart(chart: Chart, result: Result, table: Table) -> Chart:
    """`table` is that of one of its orders. The upper axis keeps the scale of x."""
    mapping, basis = rectifying_map(result, table.observable), table.info.shown
    ends = mapping.forward(np.array([basis.low, basis.high]))
    edges = mapping.forward(np.array(basis.bins or (basis.low, basis.high)))
    slopes = np.diff(edges) / np.diff(basis.bins or (basis.low, basis.high))
    curve = result.curve(table.order, table.observable, table.view.method)
    unsafe = [tuple(mapping.forward(np.array(span)).tolist()) for span in charts.unsafe(curve)]

    def moved(panel: Panel, is_density: bool) -> Panel:
        lines: list[Line] = [
            replace(ln.over(mapping.slope(ln.x)) if is_density else ln, x=mapping.forward(ln.x))
            for ln in panel.lines
        ]
        points: list[Points] = [
            replace(
                layer.over(np.where(slopes > 0, slopes, np.nan)) if is_density else layer,
                x=(edges[:-1] + edges[1:]) / 2,
            )
            for layer in panel.points
        ]
        # The tails are squeezed into the ends of t, and so have little say in the frame.
        even = [_evenly(line, np.linspace(ends[0], ends[1], 201)) for line in lines]
        level = float(np.nanmedian(np.abs([line.y for line in even]))) if is_density else 1.0
        low, high = panels.ratio_range([ln.over(np.full(201, level or 1.0)) for ln in even], [])
        room = 0.9 * (high - low) if is_density else 0.0  # for the legend
        heights = level * low, level * (high + room)
        return Panel(
            (ends[0], ends[1]),
            heights,
            lines,
            points,
            shaded=unsafe,
            level=None if is_density else 1.0,
        )

    (_, above), *rest = chart.panels
    in_t = replace(table, info=replace(table.info, label="$t$", unit=""))
    return replace(
        chart,
        x_label=labels.joined(
            "$t$(", table.info.label, "), in which ", result.reference, " is flat"
        ),
        panels=[
            (labels.y_label(in_t), moved(above, True)),
            *((n, moved(p, False)) for n, p in rest),
        ],
        top_ticks=_ticks(mapping, basis.low, basis.high),
        top_label=chart.x_label,
    )


def _evenly(line: Line, t: Floats) -> Line:
    def at(y: Floats) -> Floats:
        return np.asarray(np.interp(t, line.x, y))

    errors = None if line.errors is None else at(line.errors)
    envelope = line.envelope and (at(line.envelope[0]), at(line.envelope[1]))
    return Line(t, at(line.y), line.colour, "", errors, envelope)


def _ticks(mapping: RectifiedMap, low: float, high: float) -> list[tuple[float, str]]:
    """The roundest values of x that keep their distance in t."""
    ticks: dict[float, str] = {}
    for count in (3, 6, 12, 25, 50, 100):
        values = np.asarray(MaxNLocator(count, steps=[1, 5, 10]).tick_values(low, high), float)
        values = values[(values >= low) & (values <= high)]
        for x, t in zip(values, mapping.forward(values).tolist(), strict=True):
            if all(abs(t - other) > _TICK_GAP for other in ticks):
                ticks[t] = f"{round(x, 12):zg}".replace("-", "\N{MINUS SIGN}")
    return sorted(ticks.items())
