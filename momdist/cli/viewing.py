"""The commands that show a store's results, and hand them on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from momdist.cli import options
from momdist.cli.terminal import complain, say
from momdist.errors import UsageError

if TYPE_CHECKING:
    from momdist.output.tables import Table, View
    from momdist.results.result import Result

Orders = Annotated[
    list[str] | None, Option("--order", metavar="NAME", help="Repeat for several (default: all).")
]
Observables = Annotated[
    list[str] | None,
    Option("--observable", metavar="NAME", help="Repeat for several (default: all)."),
]
Bins = Annotated[
    str | None, Option(metavar="N|EDGES", help="A count, or edges such as 0,20,50,100.")
]
Method = Annotated[
    str | None,
    Option(metavar="NAME", help="posterior (the default), truncated, rectified or histogram."),
]
Band = Annotated[
    str, Option(metavar="NAME", help="covariance, or diagonal to ignore correlations of moments.")
]
Normalized = Annotated[bool, Option("--normalized", help="Divide by the integral in range.")]
Cumulative = Annotated[bool, Option("--cumulative", help="Integrate from the start of the range.")]
Variation = Annotated[str | None, Option(metavar="NAME", help="Use this weight variation.")]
Breaks = Annotated[
    str | None, Option(metavar="X,...", help="Where the curve may jump or kink, such as 50,345.")
]
Symmetric = Annotated[
    bool | None, Option("--symmetric/--asymmetric", help="Average the curve with its mirror image.")
]
Restrict = Annotated[str | None, Option(metavar="LOW,HIGH", help="A narrower range.")]
WeightUnit = Annotated[
    str | None,
    Option(metavar="UNIT", help="What the weights are in, such as pb, if the files do not tell."),
]


def show(
    store: options.StoreName, as_json: options.Json = False, combine: options.Combine = "mean"
) -> None:
    """Print cross sections, moments and verdicts."""
    from momdist.output.terminal.summary import print_summary, summary_json
    from momdist.results.result import open_result

    result = open_result(store, combine=combine)
    if as_json:
        print(summary_json(result))
    else:
        print_summary(result)
    fail_if_doubtful(result)


def export(
    store: options.StoreName,
    order: Orders = None,
    observable: Observables = None,
    bins: Bins = None,
    points: Annotated[
        int | None, Option(metavar="N", help="Values at points, in place of bins.")
    ] = None,
    method: Method = None,
    format_name: Annotated[
        str | None,
        Option(
            "--format",
            metavar="NAME",
            help="csv, json, yoda, hepdata, root, nnlojet, top or hwu (default: by the name).",
        ),
    ] = None,
    output: Annotated[
        str, Option("-o", "--output", metavar="FILE", help="Where to write; - prints it.")
    ] = "-",
    ratio_to: Annotated[str | None, Option(metavar="ORDER", help="Divide by this order.")] = None,
    normalized: Normalized = False,
    cumulative: Cumulative = False,
    variation: Variation = None,
    band: Band = "covariance",
    breaks: Breaks = None,
    symmetric: Symmetric = None,
    restrict: Restrict = None,
    weight_unit: WeightUnit = None,
    combine: options.Combine = "mean",
    moments: Annotated[
        bool, Option("--moments", help="The unfiltered moments and their covariance, as JSON.")
    ] = False,
) -> None:
    """Write distributions in any binning, for other programs.

    Values are mean densities in the bins. Without --bins, those are the bins of the analysis, or
    else 50.
    """
    from momdist.output.exports import writing
    from momdist.results.result import open_result

    edges = _parse_bins(bins)
    result = _adjusted(open_result(store, combine=combine), observable, breaks, symmetric, restrict)
    view = _view(
        result, order, method, band, ratio_to, normalized, cumulative, variation, weight_unit
    )
    if moments:
        curve_options = bins, points, method, ratio_to, variation, breaks, restrict
        if any(curve_options) or normalized or cumulative or symmetric:
            raise UsageError("--moments writes the sums as stored, and takes no option of a curve")
        tables = writing.export_moments(result, output, format_name, order or (), observable or ())
    else:
        tables = writing.export(
            result, output, format_name, order or (), observable or (), view, edges, points
        )
    _warn_of(result, tables, every_order=not order, every_observable=not observable)
    if output != writing.STANDARD_OUTPUT:
        say(f"Wrote {output}.")
    fail_if_doubtful(result, _orders_in(tables))


def plot(
    store: options.StoreName,
    order: Orders = None,
    observable: Observables = None,
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="FILE", help="Where to write (default: plot.pdf)."),
    ] = None,
    format_name: Annotated[
        str | None,
        Option("--format", metavar="NAME", help="pdf, png or svg (default: by the file's name)."),
    ] = None,
    method: Method = None,
    bins: Bins = None,
    histogram: Annotated[bool, Option("--histogram", help="Add the plain histogram.")] = False,
    log: Annotated[
        bool | None, Option("--log/--linear", help="The vertical axis (default: as suits).")
    ] = None,
    ratio_to: Annotated[
        str | None, Option(metavar="ORDER", help="The denominator of the lower panel.")
    ] = None,
    normalized: Normalized = False,
    cumulative: Cumulative = False,
    variation: Variation = None,
    band: Band = "covariance",
    breaks: Breaks = None,
    symmetric: Symmetric = None,
    restrict: Restrict = None,
    weight_unit: WeightUnit = None,
    combine: options.Combine = "mean",
) -> None:
    """Draw the orders with their bands and ratios."""
    from momdist.output.figures import drawing
    from momdist.output.files import choose_format
    from momdist.results.result import open_result

    output = output or f"plot.{(format_name or 'pdf').lower()}"
    format_name = choose_format(format_name, output, drawing.FORMATS)
    edges = _parse_bins(bins)
    result = _adjusted(open_result(store, combine=combine), observable, breaks, symmetric, restrict)
    view = _view(
        result, order, method, band, ratio_to, normalized, cumulative, variation, weight_unit
    )
    plots, tables = drawing.plots_of(
        result, order or (), observable or (), view, edges, histogram, log
    )
    drawing.save(plots, output, format_name)
    _warn_of(result, tables, every_order=not order, every_observable=not observable)
    say(f"Wrote {output}.")
    fail_if_doubtful(result, _orders_in(tables))


def report(
    store: options.StoreName,
    output: Annotated[
        str, Option("-o", "--output", metavar="FILE", help="Where to write; - prints it.")
    ] = "report.html",
    combine: options.Combine = "mean",
) -> None:
    """Write one web page with all curves and checks."""
    from momdist.output.files import write_file
    from momdist.output.report.page import report_html
    from momdist.results.result import open_result

    page = report_html(result := open_result(store, combine=combine))
    if output == "-":
        print(page)
    else:
        write_file(output, page.encode())
        say(f"Wrote {output}.")
    fail_if_doubtful(result)


def fail_if_doubtful(result: "Result", orders: Sequence[str] | None = None) -> None:
    """A script must not go on with numbers that are known to be doubtful."""
    from momdist.results.doubts import ADVICE
    from momdist.results.result import doubts

    if found := doubts(result, orders):
        for part, doubt in found.items():
            complain("error", f"part {part}: {doubt}")
        say(ADVICE)
        raise Exit(1)


def _orders_in(tables: Sequence["Table"]) -> list[str]:
    return [order for t in tables for order in (t.order, t.view.ratio_to) if order is not None]


def _view(
    result: "Result",
    orders: list[str] | None,
    method: str | None,
    band: str,
    ratio_to: str | None,
    normalized: bool,
    cumulative: bool,
    variation: str | None,
    stated_unit: str | None,
) -> "View":
    from momdist.curves.reconstruct import DEFAULT_METHOD
    from momdist.output.tables import View, weight_unit

    unit = weight_unit(result, orders or (), stated_unit)
    return View(method or DEFAULT_METHOD, band, ratio_to, normalized, cumulative, variation, unit)


def _adjusted(
    result: "Result",
    observables: list[str] | None,
    breaks: str | None,
    symmetric: bool | None,
    restrict: str | None,
) -> "Result":
    if (breaks, symmetric, restrict) == (None, None, None):
        return result
    names = observables or list(result.observables)
    if names[1:] and not observables:
        raise UsageError("--breaks, --symmetric and --restrict need the --observable they are for")
    places = _parse_numbers(breaks, "--breaks takes places such as 50,345")
    span = _parse_numbers(restrict, "--restrict takes two ends such as 0,200")
    for name in names:
        result = result.adjusted(name, breaks=places, symmetric=symmetric, restrict=span)
    return result


def _parse_bins(text: str | None) -> int | list[float] | None:
    rule = "--bins takes a count, or edges such as 0,20,50"
    numbers = _parse_numbers(text, rule)
    if numbers is None or len(numbers) != 1:
        return numbers
    if not numbers[0].is_integer():
        raise UsageError(f"{rule}; not {text!r}")
    return int(numbers[0])


def _parse_numbers(text: str | None, rule: str) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(word) for word in text.strip().strip("[]").replace(",", " ").split()]
    except ValueError:
        raise UsageError(f"{rule}; not {text!r}") from None


def _warn_of(
    result: "Result", tables: Sequence["Table"], *, every_order: bool, every_observable: bool
) -> None:
    """Whatever casts doubt on the numbers that were just handed on."""
    from momdist.output.combinations import shift_text
    from momdist.output.tables import SHARED_EVENTS
    from momdist.output.terminal.summary import gather_findings, part_warnings
    from momdist.output.wording import counted
    from momdist.results.doubts import NOT_ONE_INTEGRAL
    from momdist.results.result import doubts, missing_curves

    orders = _orders_in(tables)
    findings = ((f"{t.observable} {t.name}", finding) for t in tables for finding in t.findings)
    for code, advice, messages in gather_findings(findings):
        said = " ".join(f"{', '.join(curves)}: {message}" for message, curves in messages.items())
        # `Result.ratio` has warned of the one, and the other ends in an error.
        if code != SHARED_EVENTS and not (code == NOT_ONE_INTEGRAL and doubts(result, orders)):
            complain("warning", f"{code}: {said} {advice}")
    for order in dict.fromkeys(orders) if result.combine == "robust" else ():
        say(f"{order}: {shift_text(result.comparison(order))}.")
    for order, reason in result.unavailable.items() if every_order else ():
        complain("warning", f"the order {order} is left out: {reason}")
    for name, reasons in missing_curves(result).items():
        is_shown = any(table.observable == name for table in tables)
        for order, reason in reasons.items():
            if (every_order and is_shown) or (every_observable and order in orders):
                fate = "" if is_shown else f". --observable {name} gives the other orders"
                complain("warning", f"{name} is not available in {order}: {reason}{fate}")
    parts = dict.fromkeys(part for order in orders for part in result.orders[order])
    unused = [p for p in result.parts if not any(p in o for o in result.orders.values())]
    for warning in part_warnings(result, [*parts, *unused]):
        complain("warning", warning)
    if failures := result.provenance["failures"]:
        complain(
            "warning", f"the store lacks {counted(len(failures), 'input')}; see `momdist status`"
        )


COMMANDS = (show, export, plot, report)
