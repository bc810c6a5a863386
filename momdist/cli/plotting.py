"""The command that draws figures."""

import atexit
import gc
import math
from typing import TYPE_CHECKING, Annotated

from typer import Option

from momdist.cli import options, viewing
from momdist.cli.terminal import say
from momdist.errors import UsageError

if TYPE_CHECKING:
    from momdist.analysis.presentation import PlotSettings


def _settings(
    histogram: Annotated[
        bool | None, Option("--histogram/--no-histogram", help="Add the plain histogram.")
    ] = None,
    log: viewing.Log = None,
    ratio_to: Annotated[
        str | None, Option(metavar="ORDER", help="The denominator of the lower panel.")
    ] = None,
    xlim: Annotated[str | None, Option(metavar="LOW,HIGH", help="The horizontal axis.")] = None,
    ylim: Annotated[str | None, Option(metavar="LOW,HIGH", help="The vertical axis.")] = None,
    ratio_ylim: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="That of the lower panel.")
    ] = None,
    title: Annotated[str | None, Option(metavar="TEXT", help="It may hold $math$.")] = None,
    label: Annotated[
        list[str] | None, Option(metavar="NAME=TEXT", help="What the legend calls an order.")
    ] = None,
) -> "PlotSettings":
    from momdist.analysis.presentation import PlotSettings

    def limits(option: str, text: str | None) -> tuple[float, float] | None:
        rule = f"--{option} takes two rising numbers such as 0,200"
        if (ends := viewing.parse_numbers(text, rule)) is None:
            return None
        if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
            raise UsageError(f"{rule}; not {text!r}")
        return ends[0], ends[1]

    if odd := [text for text in label or () if "=" not in text]:
        raise UsageError(f"--label takes NAME=TEXT, not {odd[0]!r}")
    return PlotSettings(
        title=title,
        xlim=limits("xlim", xlim),
        ylim=limits("ylim", ylim),
        ratio_ylim=limits("ratio-ylim", ratio_ylim),
        log=log,
        histogram=histogram,
        ratio_to=ratio_to or None,
        labels={name: own for name, _, own in (text.partition("=") for text in label or ())},
    )


@options.option_group("settings", _settings)
def plot(
    store: options.StoreName,
    *,
    order: viewing.Orders = None,
    observable: viewing.Observables = None,
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="FILE", help="Where to write (default: plot.pdf)."),
    ] = None,
    format_name: Annotated[
        str | None,
        Option("--format", metavar="NAME", help="pdf, png or svg (default: by the file's name)."),
    ] = None,
    method: viewing.Method = None,
    bins: viewing.Bins = None,
    y_bins: viewing.YBins = None,
    data: Annotated[
        str | None, Option(metavar="FILE", help="Compare with a measurement: HEPData or YODA.")
    ] = None,
    table: viewing.Tables = None,
    data_scale: Annotated[
        float, Option(metavar="FACTOR", help="Multiply the measurement by this.")
    ] = 1.0,
    overlay: Annotated[bool, Option("--overlay", help="All observables in one plot.")] = False,
    rectified: Annotated[
        bool, Option("--rectified", help="In the coordinate that makes the reference flat.")
    ] = False,
    pdf_band: Annotated[
        bool, Option("--pdf-band", help="The PDF uncertainty in place of the scales'.")
    ] = False,
    settings: "PlotSettings",
    normalized: viewing.Normalized = False,
    cumulative: viewing.Cumulative = False,
    variation: viewing.Variation = None,
    band: viewing.Band = "covariance",
    breaks: viewing.Breaks = None,
    symmetric: viewing.Symmetric = None,
    restrict: viewing.Restrict = None,
    weight_unit: viewing.WeightUnit = None,
    combine: options.Combine = "mean",
    errors: options.Errors = "trials",
) -> None:
    """Draw the orders with their bands and ratios."""
    # Else a fifth of the time goes into searching for garbage among the objects of matplotlib.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    from momdist.output.figures import drawing
    from momdist.output.figures.composing import Request, compose
    from momdist.output.figures.measurements import DataSource, print_agreement
    from momdist.output.files import choose_format
    from momdist.results.result import open_lazily

    output = output or f"plot.{(format_name or 'pdf').lower()}"
    format_name = choose_format(format_name, output, drawing.FORMATS)
    if not 0 < data_scale < math.inf or (data is None and data_scale != 1):
        raise UsageError("--data-scale takes a positive factor, for the file of --data")
    result = open_lazily(store, combine=combine, errors=errors)
    result = viewing.adjusted(result, observable, breaks, symmetric, restrict)
    view = viewing.view_of(
        result, order, method, band, None, normalized, cumulative, variation, weight_unit
    )
    source, names = None, observable or []
    if data is not None:
        file, names = viewing.measurement_file(result, data, table, names)
        source, table = DataSource(file, data_scale), None
    edges, names = viewing.chosen_bins(result, bins, table, names)
    request = Request(
        settings, edges, source, overlay, rectified, pdf_band, viewing.second_bins(y_bins)
    )
    plots = compose(result, order or (), names, view, request)
    drawing.save(plots.charts, output, format_name)
    print_agreement(plots.data, normalized)
    viewing.warn_of(result, plots.tables, every_order=not order, every_observable=not observable)
    say(f"Wrote {output}.")
    viewing.fail_if_doubtful(result, viewing.orders_in(plots.tables))


COMMANDS = (plot,)
