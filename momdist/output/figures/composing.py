"""What `plot` draws: orders with their ratios, data, overlaid observables, rectified views."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from momdist.analysis.presentation import PlotSettings, presentation_of
from momdist.analysis.wording import listing
from momdist.curves.curve import narrowed
from momdist.errors import DataError, MomdistWarning, UsageError
from momdist.output import charts, panels
from momdist.output.figures import labels, surfaces
from momdist.output.figures.measurements import DataSource, Overlaid
from momdist.output.figures.rectifying import rectified_chart, rectifying_map
from momdist.output.figures.surfaces import HeatMap
from momdist.output.panels import Chart, Line, Panel
from momdist.output.tables import (
    VANISHING,
    BinChoice,
    Grid,
    Table,
    View,
    bins_of,
    choose,
    grid_of,
    info_of,
    suited,
    tabulate,
    varied_values,
    viewed,
)
from momdist.results.result import Result, doubts
from momdist.results.uncertainties import pdf_band, pdf_members

_POINTS = 401


@dataclass(frozen=True)
class Request:
    settings: PlotSettings = field(default_factory=PlotSettings)
    """The command's own, which win over the analysis file's."""
    bins: BinChoice = None
    data: DataSource | None = None
    overlay: bool = False
    rectified: bool = False
    pdf_band: bool = False
    y_bins: int | Sequence[float] | None = None


@dataclass
class Plots:
    charts: list[Chart | HeatMap] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    """All that the charts rest on, for the sake of their verdicts."""
    data: list[Overlaid] = field(default_factory=list)


def compose(
    result: Result, orders: Sequence[str], observables: Sequence[str], view: View, request: Request
) -> Plots:
    """A chart for each observable, or one for all."""
    _check(result, view, request)
    # Where nothing is named, each plot has the orders that have its observable.
    is_free = not (orders or observables or request.settings.ratio_to or request.overlay)
    curves_only = request.data or request.overlay or request.rectified or request.pdf_band
    if curves_only and (odd := [name for name in observables if name not in result.curve_names]):
        result.orders_of(odd[0])  # refuses an unknown name
        raise UsageError(
            f"{odd[0]} is no plain curve, as --data, --overlay, --rectified and --pdf-band need"
        )
    offered = result.curve_names if curves_only else suited(result, view)
    having = [name for name in offered if is_free and result.orders_of(name)]
    chosen, observables = (
        (list(result.orders), having) if having else choose(result, orders, observables, view)
    )
    observables = [name for name in observables if name in offered or not curves_only]
    if not observables:
        raise UsageError("--overlay, --rectified and --pdf-band need an observable with one value")
    infos = [info_of(result, name) for name in observables]
    if request.y_bins is not None and not any(info.axes for info in infos):
        raise UsageError("--y-bins is for observables with two values")
    if request.settings.histogram and not any(info.basis.bin_count for info in infos):
        raise UsageError(f"{observables[0]} has no plain histogram: the analysis gave it no bins")
    plots = Plots()
    if request.overlay:
        _add_overlay(plots, result, chosen if orders else chosen[-1:], observables, view, request)
        return plots
    for name in observables:
        own = result.orders_of(name) if is_free else chosen
        notes = [f"{own[0]} only"] if len(own) == 1 < len(chosen) else []
        try:
            add = _add_orders if name in result.curve_names else _add_surface_or_ratio
            add(plots, result, own, name, view, request, notes)
        except UsageError as error:
            raise UsageError(f"{name}: {str(error).removeprefix(name + ': ')}") from None
    return plots


def _check(result: Result, view: View, request: Request) -> None:
    settings = request.settings
    if settings.histogram and not view.is_nominal:
        raise UsageError("the plain histogram is not normalised, cumulative or varied")
    if settings.ratio_to is not None and not _allows_ratio(view):
        raise UsageError("a ratio cannot also be cumulative, varied or given the diagonal band")
    given = {
        "--data": request.data is not None,
        "--overlay": request.overlay,
        "--rectified": request.rectified,
        "--bins": request.bins is not None,
        "--cumulative": view.cumulative,
        "--histogram": settings.histogram,
        "--ratio-to": settings.ratio_to,
        "--variation": view.variation,
        "--pdf-band": request.pdf_band,
    }
    clashes = {
        "--data": ("--overlay", "--rectified", "--bins", "--cumulative", "--histogram"),
        "--rectified": ("--overlay", "--bins", "--cumulative"),
        "--overlay": ("--ratio-to", "--histogram"),
        "--pdf-band": ("--variation",),
    }
    for option, others in clashes.items():
        for other in others:
            if given[option] and given[other]:
                raise UsageError(f"{option} does not go with {other}")
    known = [*result.orders, *result.unavailable, *result.observables]
    if unknown := [name for name in settings.labels if name not in known]:
        raise UsageError(f"--label: no order or observable {unknown[0]!r} among {listing(known)}")


def _allows_ratio(view: View) -> bool:
    return replace(view, normalized=False).allows_ratio


def _add_orders(
    plots: Plots,
    result: Result,
    orders: Sequence[str],
    observable: str,
    view: View,
    request: Request,
    notes: list[str],
) -> None:
    stated = presentation_of(result.provenance["analysis"]).plot_of(observable)
    settings, data = request.settings.over(stated), None
    if request.data is not None and observable in request.data.file:
        result, data = request.data.overlaid(result, orders, observable, view)
        plots.data.append(data)
    grid = data.grid if data else _grid(result, observable, view, request, settings)
    tables = [_table(result, order, observable, view, grid, request) for order in orders]
    plots.tables += tables
    histogram = bool(settings.histogram) and view.is_nominal and not data
    log = bool(settings.log) if view.cumulative else settings.log
    above = charts.orders_panel(result, tables, histogram, log)
    stack = [(labels.y_label(tables[0]), above)]

    denominator = request.settings.ratio_to
    if denominator is None and not data and _allows_ratio(view):
        if stated.ratio_to in result.orders_of(observable):
            denominator = stated.ratio_to
        elif orders[1:]:
            denominator = result.reference if result.reference in orders else orders[0]
    if denominator is not None:
        base = tabulate(result, denominator, observable, view, grid)
        plots.tables += [base] * (denominator not in orders)
        below = charts.orders_ratio_panel(result, tables, above, denominator)
        if data:
            below = charts.ratio_panel(above, below.lines, [data.over(base)])
        stack.append((labels.joined("ratio to ", _label(denominator, settings)), below))
    elif data:
        stack.append(("ratio to data", data.ratio_panel(above)))

    names = [labels.typeset(_label(order, settings)) for order in orders]
    if data:
        names = [name + data.legend_note(order) for name, order in zip(names, orders, strict=True)]
        above = charts.distribution_panel(above.lines, [data.points], above.x_log, log)
    stack[0] = stack[0][0], _named(above, names)
    chart = Chart(labels.x_label(tables[0]), stack, _title(result, orders, view, settings, notes))
    if request.rectified:
        chart = rectified_chart(chart, result, tables[-1])
        # The file's limits are meant for x, and for the density in x.
        own = request.settings
        settings = settings.model_copy(update={"xlim": own.xlim, "ylim": own.ylim})
    elif not view.is_nominal:
        settings = settings.model_copy(update={"ylim": request.settings.ylim})
    plots.charts.append(_framed(chart, settings, request))


def _add_surface_or_ratio(
    plots: Plots,
    result: Result,
    orders: Sequence[str],
    name: str,
    view: View,
    request: Request,
    notes: list[str],
) -> None:
    """A surface gets a heat map of its last order, and slices of all."""
    stated = presentation_of(result.provenance["analysis"]).plot_of(name)
    settings, info = request.settings.over(stated), info_of(result, name)
    bins = bins_of(request.bins, name)
    steps = bins is not None or view.method == "histogram"
    grid = (
        grid_of(info, bins, request.y_bins) if steps or info.axes else Grid.for_drawing(info.shown)
    )
    tables = [tabulate(result, order, name, view, grid) for order in orders]
    # What cannot be divided is left blank.
    plots.tables += [
        replace(t, findings=tuple(f for f in t.findings if f.code != VANISHING)) for t in tables
    ]
    names = {order: labels.typeset(_label(order, settings)) for order in orders}
    title = _title(result, orders, view, settings, notes)
    if not info.axes:
        chart = surfaces.quotient_chart(result, tables, names, settings.log)
        plots.charts.append(_framed(replace(chart, title=title), settings, request))
        return
    edges = surfaces.slice_edges(tables[0], chosen=request.y_bins is not None)
    if edges.size > surfaces.MOST_SLICES + 1:
        raise UsageError(f"--y-bins gives the slices, and a plot holds {surfaces.MOST_SLICES}")
    last = tables[-1]
    heat = surfaces.heat_map(viewed(result, last.order, name, view), grid.axes if steps else None)
    words = labels.x_label(last), labels.x_label(last, 1), labels.y_label(last)
    own_title = _title(result, orders, view, settings, [_label(last.order, settings)])
    plots.charts.append(replace(heat, labels=words, title=own_title, log=settings.log))
    base = settings.ratio_to or (result.reference if result.reference in orders else orders[0])
    dots = bool(settings.histogram) and view.is_nominal
    chart = surfaces.slices_chart(result, tables, edges, names, base, steps, settings.log, dots)
    plots.charts.append(_framed(replace(chart, title=title), settings, request))


def _add_overlay(
    plots: Plots,
    result: Result,
    orders: Sequence[str],
    observables: Sequence[str],
    view: View,
    request: Request,
) -> None:
    """No ratio is drawn: its error would need the correlation between the observables."""
    settings = request.settings.over(presentation_of(result.provenance["analysis"]).plot)
    infos = [result.observables[name] for name in observables]
    if len(units := {info.unit for info in infos}) > 1:
        raise UsageError(
            f"--overlay needs observables of one unit, and these have {listing(sorted(units))}; "
            "choose them with --observable"
        )
    lines: list[Line] = []
    for name, info in zip(observables, infos, strict=True):
        grid = _grid(result, name, view, request, settings)
        for order in orders:
            plots.tables.append(table := _table(result, order, name, view, grid, request))
            words = [settings.labels.get(name, info.label)]
            words += [", ", _label(order, settings)] * (len(orders) > 1)
            line = charts.table_line(table, panels.colour(len(lines)))
            lines.append(replace(line, label=labels.joined(*words)))
    log = bool(settings.log) if view.cumulative else settings.log
    panel = charts.distribution_panel(lines, [], all(i.basis.map == "log" for i in infos), log)
    span = min(float(line.x[0]) for line in lines), max(float(line.x[-1]) for line in lines)
    first = replace(plots.tables[0], info=replace(infos[0], label="$x$"))
    chart = Chart(
        labels.x_label(first),
        [(labels.y_label(first), replace(panel, x_range=span))],
        _title(result, orders, view, settings, []),
        legend_title="" if orders[1:] else labels.typeset(_label(orders[0], settings)),
    )
    plots.charts.append(_framed(chart, settings, request))


def _grid(
    result: Result, observable: str, view: View, request: Request, settings: PlotSettings
) -> Grid:
    basis = result.observables[observable].shown
    if request.rectified:
        x = rectifying_map(result, observable).inverse(np.linspace(-1, 1, _POINTS))
        x = x[(x > basis.low) & (x < basis.high)]
        return Grid(np.union1d(x, Grid.for_drawing(basis).x), binned=False)
    if (bins := bins_of(request.bins, observable)) is not None:
        return Grid.of_bins(basis, bins)
    if view.method == "histogram" or not result.observables[observable].smooth:
        return Grid.of_bins(basis)
    if settings.xlim:
        low, high = max(settings.xlim[0], basis.low), min(settings.xlim[1], basis.high)
        basis = narrowed(basis, low, high) if low < high else basis
    return Grid.for_drawing(basis, _POINTS)


def _table(
    result: Result, order: str, observable: str, view: View, grid: Grid, request: Request
) -> Table:
    table = tabulate(result, order, observable, view, grid)
    if not request.pdf_band:
        return table
    if (pdf := presentation_of(result.provenance["analysis"]).pdf) is None:
        raise UsageError("--pdf-band needs the table [pdf] in the store's analysis file")
    known = {name for part in result.orders[order] for name in result.parts[part].variations}
    try:
        members = pdf_members(pdf, known)
        varied = varied_values(result, table, [*members, *filter(None, [pdf.central])])
        return replace(table, envelope=pdf_band(pdf, members, table.values, varied))
    except DataError as reason:
        warnings.warn(f"{order} has no PDF band: {reason}", MomdistWarning, stacklevel=2)
        return replace(table, envelope=None)


def _label(order: str, settings: PlotSettings) -> str:
    return settings.labels.get(order, order)


def _named(panel: Panel, names: Sequence[str]) -> Panel:
    lines = [replace(line, label=name) for line, name in zip(panel.lines, names, strict=True)]
    return replace(panel, lines=lines)


def _title(
    result: Result, orders: Sequence[str], view: View, settings: PlotSettings, notes: list[str]
) -> str:
    pieces = [*filter(None, [settings.title, view.variation]), *notes]
    if doubts(result, orders):
        pieces.append("do not use: the shards are not one integral")
    return labels.joined(*[word for piece in pieces for word in (", ", piece)][1:])


def _framed(chart: Chart, settings: PlotSettings, request: Request) -> Chart:
    stack = []
    limits = [
        settings.ylim,
        *[settings.ylim if chart.even else settings.ratio_ylim] * len(chart.panels),
    ]
    for (label, panel), heights in zip(chart.panels, limits, strict=False):
        if span := settings.xlim:
            if span[1] <= panel.x_range[0] or span[0] >= panel.x_range[1]:
                raise UsageError("xlim lies beyond the range, {:g} to {:g}".format(*panel.x_range))
            panel = replace(panel.zoomed(span), x_log=panel.x_log and span[0] > 0)
        if heights and panel.y_log and heights[0] <= 0:
            if settings.log:
                raise UsageError("a logarithmic axis needs a ylim above zero")
            panel = replace(panel, y_log=False)
        stack.append((label, replace(panel, y_range=heights or panel.y_range)))
    band = "PDF uncertainty" if request.pdf_band else chart.band_name
    return replace(chart, panels=stack, band_name=band)
