"""The charts of distributions: orders with their ratios, methods, moments, rectified views."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from momdist.arrays import Bools, Floats
from momdist.curves.arithmetic.ratio import Ratio
from momdist.curves.curve import Curve
from momdist.output import panels
from momdist.output.panels import GREY, Line, Panel, Points, Span
from momdist.output.sampling import sampled
from momdist.output.tables import Grid, Table, shape_ratio, tabulate
from momdist.results.result import Result


def order_colour(result: Result, order: str) -> str:
    return panels.colour(list(result.orders).index(order))


def curve_line(curve: Curve | Ratio, colour: str, points: int = 201) -> Line:
    x = Grid.for_drawing(curve.basis, points).x
    line = Line(x, curve(x), colour, "", curve.error(x), curve.envelope(x))
    if below := getattr(curve, "denominator", None):
        return line.blanked(panels.divisor(below(x), below.error(x)))
    return line


def _band_line(curve: Curve, colour: str) -> Line:
    """Without the envelope."""
    x = Grid.for_drawing(curve.basis).x
    values, errors = sample[:2] if (sample := sampled(curve, x)) else (curve(x), curve.error(x))
    return Line(x, values, colour, "", errors)


def plain_histogram(curve: Curve, colour: str = GREY, label: str = "") -> list[Points]:
    """Its points within the curve's range, or nothing where the analysis asked for no bins."""
    if not curve.basis.bins:
        return []
    edges, estimate = np.array(curve.basis.bins), curve.estimate
    shown = estimate.basis.bins.index(edges[0]) + np.arange(edges.size - 1)
    widths, low, high = np.diff(edges), edges[:-1], edges[1:]
    centres = np.sqrt(low * high) if curve.basis.map == "log" else (low + high) / 2
    errors = np.sqrt(estimate.bin_variances[shown]) / widths
    return [Points(centres, estimate.bin_integrals[shown] / widths, colour, label, errors)]


def distribution_panel(
    lines: Sequence[Line], points: Sequence[Points], x_log: bool, y_log: bool | None = None
) -> Panel:
    y_log = panels.wants_log(lines) if y_log is None else y_log
    span = float(lines[0].x[0]), float(lines[0].x[-1])
    heights = panels.height_range(lines, points, y_log)
    return Panel(span, heights, lines, points, x_log, y_log, level=None if y_log else 0.0)


def ratio_panel(above: Panel, lines: Sequence[Line], points: Sequence[Points]) -> Panel:
    heights = panels.ratio_range(lines, points)
    return Panel(above.x_range, heights, lines, points, above.x_log, level=1.0)


def orders_panel(
    result: Result, tables: Sequence[Table], histogram: bool, y_log: bool | None = None
) -> Panel:
    lines = [table_line(table, order_colour(result, table.order)) for table in tables]
    points = [
        layer
        for table, line in zip(tables, lines, strict=True)
        if histogram
        for layer in plain_histogram(
            result.curve(table.order, table.observable, table.view.method), line.colour
        )
    ]
    x_log = tables[0].info.basis.map == "log"
    return distribution_panel(lines, points, x_log, y_log)


def orders_ratio_panel(
    result: Result, tables: Sequence[Table], above: Panel, denominator: str
) -> Panel:
    """Each order over one of them, which is shown with its own relative error."""
    observable, view, grid = tables[0].observable, tables[0].view, tables[0].grid
    base = tabulate(result, denominator, observable, view, grid)
    base_line = table_line(base, GREY)
    heights = panels.divisor(base_line.y, _drawn(base, base.errors))
    lines = []
    for table, line in zip(tables, above.lines, strict=True):
        if table.order == denominator:
            lines.append(line.over(heights))
        else:
            if view.normalized:
                ratio = shape_ratio(result, table, base)
            else:
                ratio = tabulate(
                    result, table.order, observable, replace(view, ratio_to=denominator), grid
                )
            own = table_line(replace(ratio, envelope=None), line.colour).blanked(heights)
            lines.append(replace(own, envelope=line.over(heights).envelope))
    curve = result.curve(denominator, observable, view.method)
    return ratio_panel(above, lines, _over_curve(above.points, curve))


def method_panels(curves: Sequence[Curve], base: Curve, colour: str) -> list[tuple[Panel, Panel]]:
    """Each curve over the plain histogram, and both over `base`, all in the same frames."""
    points = plain_histogram(base)
    base_line = _band_line(base, colour)
    assert base_line.errors is not None
    heights = panels.divisor(base_line.y, base_line.errors)
    lines = [_band_line(curve, colour) for curve in curves]
    above = distribution_panel([base_line], points, base.basis.map == "log")
    ratios = [line.over(heights) for line in lines]
    below = ratio_panel(above, ratios, _over_curve(points, base))
    return [
        (
            replace(above, lines=[line], shaded=unsafe(curve)),
            replace(below, lines=[ratio], shaded=unsafe(curve)),
        )
        for curve, line, ratio in zip(curves, lines, ratios, strict=True)
    ]


def decay_panel(curve: Curve, colour: str) -> Panel:
    """The size of each moment with its error, the trend and the cut; segments follow each other."""
    lines, points, cut, start = [], [], [], 0
    for series in curve.series:
        k = start + np.arange(len(series.moments), dtype=float)
        points.append(Points(k, np.abs(series.moments), colour, "|moment|"))
        lines.append(Line(k, series.errors, GREY, "its error"))
        trend = series.trend[: len(k)]
        lines.append(Line(k[: len(trend)], trend, colour, "fitted trend", dashed=True))
        cut.append((start + series.retained - 0.5, start + len(k) - 0.5))
        start += len(k)
    sizes = np.concatenate(
        [np.maximum(abs(s.moments), np.nan_to_num(s.errors)) for s in curve.series]
    )
    low, high = panels.log_range(sizes)
    return Panel((-0.5, start - 0.5), (low / 10, high), lines, points, y_log=True, shaded=cut)


def rectified_panel(curve: Curve, colour: str) -> Panel:
    """The density in t, where the reference is flat."""
    mapping = curve.rectified_map
    assert mapping is not None
    t = np.linspace(-1, 1, 201)
    x = mapping.inverse(t)
    line = Line(t, curve(x), colour, "curve", curve.error(x)).over(mapping.slope(x))
    points = []
    for layer in plain_histogram(curve, label="plain histogram"):
        edges = np.array(curve.basis.bins)
        mapped = mapping.forward(edges)
        slopes = np.diff(mapped) / np.diff(edges)
        centred = replace(layer, x=(mapped[:-1] + mapped[1:]) / 2)
        points.append(centred.over(np.where(slopes > 0, slopes, np.nan)))
    errors = np.nan_to_num(line.errors if line.errors is not None else 0.0)
    heights = panels.padded_range(np.r_[line.y - errors, line.y + errors], 0.4)
    beyond = [tuple(mapping.forward(np.array(span)).tolist()) for span in unsafe(curve)]
    return Panel((-1.0, 1.0), heights, [line], points, shaded=beyond)


def scores_panel(scores: Floats, flagged: Bools, colours: tuple[str, str]) -> Panel:
    """The score of each shard in turn. Of points that would hide each other, one is drawn."""
    reach = max(4.0, 1.1 * float(np.abs(scores).max()))
    place = np.arange(1.0, len(scores) + 1)
    cells = np.round(place / len(scores) * 120) * 1000 + np.round(scores / reach * 25)
    layers = []
    for chosen, colour in zip((~flagged, flagged), colours, strict=True):
        shown = np.flatnonzero(chosen)[np.unique(cells[chosen], return_index=True)[1]]
        layers.append(Points(place[shown], scores[shown], colour))
    return Panel((0.0, len(scores) + 1.0), (-reach, reach), points=layers, level=0.0)


def table_line(table: Table, colour: str) -> Line:
    x = np.repeat(table.grid.x, 2)[1:-1] if table.grid.binned else table.grid.x
    envelope = table.envelope and (
        _drawn(table, table.envelope[0]),
        _drawn(table, table.envelope[1]),
    )
    errors = _drawn(table, table.total_errors)
    return Line(x, _drawn(table, table.values), colour, table.name, errors, envelope)


def _drawn(table: Table, values: Floats) -> Floats:
    """Bins are drawn as steps."""
    return np.repeat(values, 2) if table.grid.binned else values


def _over_curve(points: Sequence[Points], curve: Curve) -> list[Points]:
    """Plain histograms over the curve's means in the same bins."""
    if not points:
        return []
    bins = sampled(curve, np.array(curve.basis.bins), True) or curve.histogram(curve.basis.bins)
    return [layer.over(panels.divisor(bins.values, bins.errors)) for layer in points]


def unsafe(curve: Curve) -> list[Span]:
    if curve.safe_region is None:
        return []
    spans = (curve.basis.low, curve.safe_region[0]), (curve.safe_region[1], curve.basis.high)
    return [(low, high) for low, high in spans if low < high]
