"""The command that sets two stores side by side."""

from typing import Annotated

from typer import Argument, Option

from momdist.cli import options, viewing
from momdist.cli.terminal import complain, say
from momdist.errors import UsageError

Paired = Option(metavar="NAME|X=Y", help="Repeat for several (default: all that both have).")


def compare(
    a: Annotated[str, Argument(metavar="A", help="The store to compare with.")],
    b: Annotated[str, Argument(metavar="B", help="The other store.")],
    order: Annotated[list[str] | None, Paired] = None,
    observable: Annotated[list[str] | None, Paired] = None,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="Draw them too: PDF, PNG or SVG.")
    ] = None,
    bins: viewing.Bins = None,
    table: viewing.Tables = None,
    method: viewing.Method = None,
    normalized: viewing.Normalized = False,
    log: viewing.Log = None,
    combine: options.Combine = "mean",
    errors: options.Errors = "trials",
    as_json: options.Json = False,
) -> None:
    """Show two stores with their ratio and pulls."""
    from momdist.curves.reconstruct import DEFAULT_METHOD
    from momdist.output import two_stores
    from momdist.output.tables import View, weight_unit
    from momdist.results.result import open_lazily

    results = (
        open_lazily(a, combine=combine, errors=errors),
        open_lazily(b, combine=combine, errors=errors),
    )
    named = [
        name if name in results[0].observables else name.partition("=")[0]
        for name in observable or ()
    ]
    edges, names = viewing.chosen_bins(results[0], bins, table, named)
    view = View(
        method or DEFAULT_METHOD, normalized=normalized, weight_unit=weight_unit(results[0])
    )
    names = observable or [name for name in names if name in results[1].curve_names]
    found = two_stores.side_by_side(*results, order or (), names, view, edges)
    if output is not None:
        from momdist.output.figures import drawing
        from momdist.output.figures.two_stores import comparison_chart
        from momdist.output.files import choose_format

        format_name = choose_format(None, output, drawing.FORMATS)
        if not found.distributions:
            raise UsageError("the stores have no distribution in common, so there is none to draw")
        charts = [comparison_chart(each, (a, b), log) for each in found.distributions]
        drawing.save(charts, output, format_name)
    if as_json:
        print(two_stores.comparison_json(found))
    else:
        two_stores.print_comparison(found)
    for warning in found.warnings:
        complain("warning", warning)
    for side, name in enumerate((a, b)):
        codes = {f.code for each in found.distributions for f in each.tables[side].findings}
        if codes:
            complain(
                "warning",
                f"curves of {name} have findings ({', '.join(sorted(codes))}); see `momdist show`",
            )
    if output is not None:
        say(f"Wrote {output}.")
    for side, result in enumerate(results):
        viewing.fail_if_doubtful(result, [pair[side] for pair in found.cross_sections])


COMMANDS = (compare,)
