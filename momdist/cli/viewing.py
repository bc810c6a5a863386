"""The commands that show a store's results, and hand them on."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from momdist.cli import options
from momdist.cli.terminal import complain, say
from momdist.errors import UsageError

if TYPE_CHECKING:
    from momdist.output.tables import BinChoice, Table, View
    from momdist.results.measured import MeasurementFile
    from momdist.results.result import Result

Orders = Annotated[
    list[str] | None, Option("--order", metavar="NAME", help="Repeat for several (default: all).")
]
Observables = Annotated[
    list[str] | None,
    Option("--observable", metavar="NAME", help="Repeat for several (default: all)."),
]
Bins = Annotated[
    str | None,
    Option(
        metavar="N|EDGES|FILE", help="A count, edges such as 0,20,50, or a HEPData or YODA file."
    ),
]
YBins = Annotated[
    str | None, Option(metavar="N|EDGES", help="Those of the second axis; in a plot, the slices.")
]
Tables = Annotated[
    list[str] | None,
    Option("--table", metavar="[OBSERVABLE=]NAME", help="Its table in a HEPData or YODA file."),
]
Log = Annotated[
    bool | None, Option("--log/--linear", help="The vertical axis (default: as suits).")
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
    store: options.StoreName,
    everything: Annotated[
        bool, Option("--all", help="Every part, curve and method, and every warning.")
    ] = False,
    as_json: options.Json = False,
    combine: options.Combine = "mean",
    errors: options.Errors = "trials",
) -> None:
    """Print the cross sections, and what needs attention."""
    from momdist.output.terminal.overview import print_overview
    from momdist.output.terminal.summary import print_summary
    from momdist.output.terminal.summary_json import summary_json
    from momdist.results.result import open_lazily

    result = open_lazily(store, combine=combine, errors=errors)
    if as_json:
        print(summary_json(result))
    else:
        (print_summary if everything else print_overview)(result)
    fail_if_doubtful(result)


def table(
    store: options.StoreName,
    order: Orders = None,
    format_name: Annotated[
        str | None,
        Option("--format", metavar="NAME", help="latex or markdown (default: by the file's name)."),
    ] = None,
    output: Annotated[
        str, Option("-o", "--output", metavar="FILE", help="Where to write; - prints it.")
    ] = "-",
    weight_unit: WeightUnit = None,
    combine: options.Combine = "mean",
    errors: options.Errors = "trials",
) -> None:
    """Write the cross sections as a table for LaTeX or Markdown."""
    from momdist.output import cross_sections, tables
    from momdist.output.files import choose_format, write_file
    from momdist.results.result import open_lazily

    named = format_name or ("markdown" if output == "-" else None)
    kind = choose_format(named, output, {"latex": (".tex",), "markdown": (".md",)})
    result = open_lazily(store, combine=combine, errors=errors)
    rows = cross_sections.rows_of(result, order or list(result.orders or result.unavailable))
    write = cross_sections.latex_table if kind == "latex" else cross_sections.markdown_table
    text = write(result, rows, tables.weight_unit(result, order or (), weight_unit))
    if output == "-":
        print(text)
    else:
        write_file(output, f"{text}\n".encode())
        say(f"Wrote {output}.")
    orders = [row.order for row in rows]
    for note in cross_sections.notes_of(rows):
        complain("warning", note)
    _warn_of_orders(result, orders, every_order=not order)
    fail_if_doubtful(result, orders)


def export(
    store: options.StoreName,
    order: Orders = None,
    observable: Observables = None,
    bins: Bins = None,
    y_bins: YBins = None,
    table: Tables = None,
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
    errors: options.Errors = "trials",
    moments: Annotated[
        bool, Option("--moments", help="The unfiltered moments and their covariance, as JSON.")
    ] = False,
    covariance: Annotated[
        bool, Option("--covariance", help="One covariance over all the distributions, as JSON.")
    ] = False,
) -> None:
    """Write distributions in any binning, for other programs.

    Values are mean densities in the bins. Without --bins, those are the bins of the analysis, or
    else 50.
    """
    from momdist.output.exports import writing
    from momdist.results.result import open_lazily

    result = open_lazily(store, combine=combine, errors=errors)
    result = adjusted(result, observable, breaks, symmetric, restrict)
    edges, names = chosen_bins(result, bins, table, observable or [])
    view = view_of(
        result, order, method, band, ratio_to, normalized, cumulative, variation, weight_unit
    )
    if covariance and (
        moments or points or ratio_to or cumulative or variation or band != "covariance"
    ):
        raise UsageError("--covariance is of bins: plain ones, or with --normalized")
    if moments:
        curve_options = y_bins, bins, points, method, ratio_to, variation, breaks, restrict
        if any(curve_options) or normalized or cumulative or symmetric:
            raise UsageError("--moments writes the sums as stored, and takes no option of a curve")
        tables = writing.export_moments(result, output, format_name, order or (), observable or ())
    else:
        tables = writing.export(
            result,
            output,
            format_name,
            order or (),
            names,
            view,
            edges,
            points,
            second_bins(y_bins),
            covariance,
        )
    warn_of(result, tables, every_order=not order, every_observable=not observable)
    if output != writing.STANDARD_OUTPUT:
        say(f"Wrote {output}.")
    fail_if_doubtful(result, orders_in(tables))


def report(
    store: options.StoreName,
    output: Annotated[
        str, Option("-o", "--output", metavar="FILE", help="Where to write; - prints it.")
    ] = "report.html",
    combine: options.Combine = "mean",
    errors: options.Errors = "trials",
) -> None:
    """Write one web page with all curves and checks."""
    from momdist.output.files import write_file
    from momdist.output.report.page import report_html
    from momdist.results.result import open_lazily

    page = report_html(result := open_lazily(store, combine=combine, errors=errors))
    if output == "-":
        print(page)
    else:
        write_file(output, page.encode())
        say(f"Wrote {output}.")
    fail_if_doubtful(result)


def fail_if_doubtful(result: "Result", orders: Sequence[str] | None = None) -> None:
    """A script must not go on with numbers that are known to be doubtful."""
    from momdist.results.health.doubts import ADVICE
    from momdist.results.result import doubts

    if found := doubts(result, orders):
        for part, doubt in found.items():
            complain("error", f"part {part}: {doubt}")
        say(ADVICE)
        raise Exit(1)


def orders_in(tables: Sequence["Table"]) -> list[str]:
    return [order for t in tables for order in (t.order, t.view.ratio_to) if order is not None]


def view_of(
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


def adjusted(
    result: "Result",
    observables: list[str] | None,
    breaks: str | None,
    symmetric: bool | None,
    restrict: str | None,
) -> "Result":
    if (breaks, symmetric, restrict) == (None, None, None):
        return result
    names = observables or result.curve_names or list(result.observables)
    if names[1:] and not observables:
        raise UsageError("--breaks, --symmetric and --restrict need the --observable they are for")
    places = parse_numbers(breaks, "--breaks takes places such as 50,345")
    span = parse_numbers(restrict, "--restrict takes two ends such as 0,200")
    for name in names:
        result = result.adjusted(name, breaks=places, symmetric=symmetric, restrict=span)
    return result


def chosen_bins(
    result: "Result", text: str | None, tables: list[str] | None, observables: list[str]
) -> tuple["BinChoice", list[str]]:
    """With the observables, which a file narrows to those that it has if none was named."""
    rule = "--bins takes a count, or edges such as 0,20,50, or a file that exists"
    try:
        numbers = parse_numbers(text, rule)
    except UsageError:
        if not (text and os.path.exists(text)):
            raise
        file, names = measurement_file(result, text, tables, observables)
        return {name: file.edges(name, result.observables[name]) for name in names}, names
    if tables:
        raise UsageError("--table chooses within the file of --bins or --data")
    if numbers is None or len(numbers) != 1:
        return numbers, observables
    if not numbers[0].is_integer():
        raise UsageError(f"{rule}; not {text!r}")
    return int(numbers[0]), observables


def second_bins(text: str | None) -> int | list[float] | None:
    rule = "--y-bins takes a count, or edges such as 0,1,2.5"
    if (numbers := parse_numbers(text, rule)) is None or len(numbers) != 1:
        return numbers
    if not numbers[0].is_integer():
        raise UsageError(f"{rule}; not {text!r}")
    return int(numbers[0])


def measurement_file(
    result: "Result", path: str, tables: list[str] | None, observables: list[str]
) -> tuple["MeasurementFile", list[str]]:
    """With the observables that have a table in it."""
    from momdist.analysis.presentation import presentation_of
    from momdist.results.measured import MeasurementFile

    names, chosen = observables or result.curve_names, {}
    for text in tables or ():
        name, equals, own = text.partition("=")
        if not equals and names[1:]:
            raise UsageError(f"--table {text}: say whose it is, as in --table {names[0]}={text}")
        if equals:
            result.orders_of(name)  # refuses an unknown name
        chosen[name if equals else names[0]] = own if equals else text
    stated, wanted = presentation_of(result.provenance["analysis"]), {}
    for name in names:
        result.orders_of(name)
        if name not in result.curve_names:
            raise UsageError(f"{name} is no plain curve, so it cannot take a table from {path}")
        wanted[name] = [name, *filter(None, [result.observables[name].histogram])]
    hints = {name: hint for name in names if (hint := stated.plot_of(name).table)}
    file = MeasurementFile(path, wanted | {name: [own] for name, own in hints.items()}, chosen)
    if lacking := [name for name in names if name not in file]:
        if observables:
            raise UsageError(f"{path} has no table for {lacking[0]}; {file.choice(lacking[0])}")
        say(f"Left out: the {len(lacking)} of {len(names)} observables with no table in {path}.")
    return file, [name for name in names if name in file]


def parse_numbers(text: str | None, rule: str) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(word) for word in text.strip().strip("[]").replace(",", " ").split()]
    except ValueError:
        raise UsageError(f"{rule}; not {text!r}") from None


def warn_of(
    result: "Result", tables: Sequence["Table"], *, every_order: bool, every_observable: bool
) -> None:
    """Whatever casts doubt on the numbers that were just handed on."""
    from momdist.output.tables import SHARED_EVENTS
    from momdist.output.terminal.summary import gather_findings
    from momdist.results.health.doubts import NOT_ONE_INTEGRAL
    from momdist.results.result import doubts, missing_curves

    orders = orders_in(tables)
    findings = ((f"{t.observable} {t.name}", finding) for t in tables for finding in t.findings)
    for code, advice, messages in gather_findings(findings):
        said = [f"{', '.join(curves)}: {message}" for message, curves in messages.items()]
        # `Result.ratio` has warned of the one, and the other ends in an error.
        if code != SHARED_EVENTS and not (code == NOT_ONE_INTEGRAL and doubts(result, orders)):
            gap = "\n  " if len(said) > 1 else " "
            complain("warning", f"{code}: {gap.join([*said, advice])}")
    for name, reasons in missing_curves(result).items():
        is_shown = any(table.observable == name for table in tables)
        for order, reason in reasons.items():
            if (every_order and is_shown) or (every_observable and order in orders):
                fate = "" if is_shown else f". --observable {name} gives the other orders"
                complain("warning", f"{name} is not available in {order}: {reason}{fate}")
    _warn_of_orders(result, orders, every_order=every_order)


def _warn_of_orders(result: "Result", orders: Sequence[str], *, every_order: bool) -> None:
    from momdist.output.combinations import shift_text
    from momdist.output.terminal.summary import part_warnings
    from momdist.output.wording import counted

    for order in dict.fromkeys(orders) if result.combine == "robust" else ():
        say(f"{order}: {shift_text(result.comparison(order))}.")
    for order, reason in result.unavailable.items() if every_order else ():
        complain("warning", f"the order {order} is left out: {reason}")
    parts = dict.fromkeys(part for order in orders for part in result.orders[order])
    unused = [p for p in result.parts if not any(p in o for o in result.orders.values())]
    for warning in part_warnings(result, [*parts, *unused]):
        complain("warning", warning)
    if failures := result.provenance["failures"]:
        complain(
            "warning", f"the store lacks {counted(len(failures), 'input')}; see `momdist status`"
        )


COMMANDS = (show, table, export, report)
