"""One self-contained page with everything that a store has to say."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from momdist._version import __version__
from momdist.curves.curve import Curve
from momdist.curves.reconstruct import DEFAULT_METHOD, METHODS
from momdist.output import charts, combinations, panels
from momdist.output.panels import Chart
from momdist.output.report.rendering import render
from momdist.output.tables import Grid, View, correlation_findings, tabulate, weight_unit
from momdist.output.terminal import status, summary
from momdist.output.wording import with_unit
from momdist.results.health.error_budget import curve_shares, variance_shares
from momdist.results.health.status import PartStatus
from momdist.results.result import Result, doubts, missing_curves

_SIGMA = "\N{GREEK SMALL LETTER SIGMA}"
_MOST_ROWS = 30


@dataclass(frozen=True)
class _Method:
    name: str
    curve: Curve | None
    chart: Chart | None
    declined: str = ""


@dataclass(frozen=True)
class _Order:
    name: str
    colour: str
    curve: Curve
    retained: str
    methods: Sequence[_Method] = ()
    decay: Chart | None = None
    rectified: Curve | None = None
    rectified_decay: Chart | None = None
    rectified_view: Chart | None = None


@dataclass(frozen=True, eq=False)
class _Observable:
    name: str
    chart: Chart
    orders: Sequence[_Order]
    advice: Sequence[summary.FindingGroup]
    shares: dict[str, float]
    """Those of the parts in the variance of the last order's curve."""


@dataclass(frozen=True, eq=False)
class _Pictured:
    """A surface or a ratio of observables."""

    name: str
    definition: str
    picture: str
    """A PNG file, in base 64."""
    orders: dict[str, Any]
    advice: Sequence[summary.FindingGroup]


def report_html(result: Result, *, refresh_seconds: int | None = None) -> str:
    """The page. With `refresh_seconds`, a browser reloads it that often."""
    view = View(weight_unit=weight_unit(result))
    statuses = result.status()
    return render(
        "report.html",
        result=result,
        title=PurePosixPath(str(result.location)).name or str(result.location),
        refresh_seconds=refresh_seconds,
        weight_unit=view.weight_unit,
        default_method=DEFAULT_METHOD,
        observables=[
            _observable(result, n, view) for n in result.curve_names if result.orders_of(n)
        ],
        pictured=[
            _pictured(result, name, view)
            for name in (*result.surface_names, *result.ratios)
            if result.orders_of(name)
        ],
        doubts=doubts(result),
        compared=combinations.comparisons(result),
        combinations=combinations,
        missing=missing_curves(result),
        statuses=statuses,
        shares={order: variance_shares(result, order) for order in result.orders},
        inconsistent=[part for part, s in statuses.items() if status.is_inconsistent(s)],
        score_charts={p: _scores(s) for p, s in statuses.items() if len(s.listing) > 2},
        outliers=[(p, *o) for p in statuses for o in status.outliers_with_commands(result, p)],
        retracted=[(part, shard) for part, s in statuses.items() for shard in s.retracted],
        provenance=result.provenance,
        version=__version__,
        most_rows=_MOST_ROWS,
        status=status,
        summary=summary,
    )


def _observable(result: Result, name: str, view: View) -> _Observable:
    info = result.observables[name]
    grid = Grid.for_drawing(info.shown) if info.smooth else Grid.of_bins(info.shown)
    orders = result.orders_of(name)
    tables = [tabulate(result, order, name, view, grid) for order in orders]
    denominator = result.reference if result.reference in orders else tables[0].order
    above = charts.orders_panel(result, tables, histogram=True)
    below = charts.orders_ratio_panel(result, tables, above, denominator)
    x_label = with_unit(info.label, info.unit)
    variable = info.label if re.fullmatch(r"\$[^$+-]+\$", info.label) else "$x$"
    y_label = with_unit(f"d{_SIGMA}/d{variable}", tables[0].unit)
    ratio_label = f"ratio to {denominator}" if tables[1:] else "ratio to curve"
    findings = [(table.order, finding) for table in tables for finding in table.findings]
    findings += [
        (f"{order}/{denominator}", finding)
        for order in orders
        for finding in correlation_findings(result, order, denominator)
    ]
    return _Observable(
        name,
        Chart(x_label, [(y_label, above), (ratio_label, below)]),
        [_order(result, order, name, x_label, y_label) for order in orders],
        summary.gather_findings(findings),
        curve_shares(result, orders[-1], name),
    )


def _pictured(result: Result, name: str, view: View) -> _Pictured:
    from momdist.output.figures import composing, drawing  # matplotlib is slow to import

    orders, ratio = result.orders_of(name), result.ratios.get(name)
    plots = composing.compose(result, orders, [name], view, composing.Request())
    return _Pictured(
        name,
        f"{ratio.numerator} / {ratio.denominator}" if ratio else result.observables[name].value,
        base64.b64encode(drawing.picture(plots.charts, "png", dpi=100)).decode(),
        {order: result.curve(order, name) for order in orders},
        summary.gather_findings((t.order, found) for t in plots.tables for found in t.findings),
    )


def _order(result: Result, order: str, observable: str, x_label: str, y_label: str) -> _Order:
    colour, base = charts.order_colour(result, order), result.curve(order, observable)
    retained = summary.retained_text(result, order, observable)
    if not summary.has_moments(result, order, observable):
        return _Order(order, colour, base, retained)
    curves, methods = {}, {}
    for method in METHODS:
        curve = summary.curve_or_reason(result, order, observable, method)
        if isinstance(curve, str):
            methods[method] = _Method(method, None, None, curve)
        else:
            curves[method] = curve
    drawn = charts.method_panels(list(curves.values()), base, colour)
    for (method, curve), (above, below) in zip(curves.items(), drawn, strict=True):
        chart = Chart(x_label, [(y_label, above), ("ratio", below)])
        methods[method] = _Method(method, curve, chart)

    def decay(curve: Curve) -> Chart:
        x_label = "k, one segment after another" if curve.basis.splits else "k"
        return Chart(x_label, [("$|c_k|$", charts.decay_panel(curve, colour))])

    rectified = curves.get("rectified")
    view = None
    if rectified is not None and rectified.rectified_map is not None:
        view = Chart("t", [(f"d{_SIGMA}/dt", charts.rectified_panel(rectified, colour))])
    return _Order(
        order,
        colour,
        base,
        retained,
        [methods[method] for method in METHODS],
        decay(curves["truncated"]),
        rectified,
        None if rectified is None else decay(rectified),
        view,
    )


def _scores(part: PartStatus) -> Chart:
    outliers = {outlier.identity for outlier in part.outliers}
    scores = np.array([shard.score for shard in part.listing])
    flagged = np.array([shard.identity in outliers for shard in part.listing])
    panel = charts.scores_panel(scores, flagged, (panels.colour(0), panels.colour(2)))
    return Chart("shard", [("score", panel)])
