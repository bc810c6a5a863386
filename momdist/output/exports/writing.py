"""From a store and a choice of distributions to a file in one of the formats."""

import math
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from momdist.analysis.wording import listing
from momdist.errors import MomdistWarning, UsageError
from momdist.output.exports import generators, hepdata, moments, root, text
from momdist.output.exports.covariance import covariance_text
from momdist.output.files import choose_format, write_file
from momdist.output.tables import (
    BinChoice,
    Table,
    View,
    bins_of,
    choose,
    grid_of,
    info_of,
    tabulate,
)
from momdist.results.result import Result

STANDARD_OUTPUT = "-"
_OF_THE_CURVE = (
    "too-few-moments",
    "poor-decay-fit",
    "histogram-disagrees",
    "safe-region",
    "kinematic-boundary",
    "sharp-structure",
)
_APART = "the header's integration error is listed by itself, and comes on top of the error"
_ADDED = "this format has one error, so the header's integration error is added in quadrature"


class Format(NamedTuple):
    extensions: tuple[str, ...]
    content: Callable[[Sequence[Table], Result], str | bytes | dict[str, str]]
    """Text, bytes, or the files of a HEPData submission."""
    holds_many: bool = True
    holds_points: bool = False
    covariance_bins: int = 0
    """The most bins whose covariance is written."""
    is_text: bool = True
    holds_surfaces: bool = True
    integration_note: str = ""
    """What to say of an integration error, where the format cannot label its sources of error."""


_OF_GENERATORS: dict[str, Any] = {"holds_surfaces": False, "integration_note": _ADDED}
_JOINT = Format((".json",), covariance_text)
FORMATS = {
    "csv": Format(
        (".csv",), text.csv_text, holds_many=False, holds_points=True, integration_note=_APART
    ),
    "json": Format(
        (".json",), text.json_text, holds_points=True, covariance_bins=1000, integration_note=_APART
    ),
    "yoda": Format((".yoda",), text.yoda_text, covariance_bins=200),
    "hepdata": Format(
        hepdata.EXTENSIONS, hepdata.files, holds_points=True, covariance_bins=200, is_text=False
    ),
    "root": Format(
        (".root",), root.content, covariance_bins=1000, is_text=False, integration_note=_ADDED
    ),
    "nnlojet": Format((".dat",), text.nnlojet_text, holds_many=False, **_OF_GENERATORS),
    "top": Format((".top",), generators.top_text, **_OF_GENERATORS),
    "hwu": Format((".HwU", ".hwu"), generators.hwu_text, **_OF_GENERATORS),
}


def export(
    result: Result,
    path: str,
    format_name: str | None,
    orders: Sequence[str],
    observables: Sequence[str],
    view: View,
    bins: BinChoice = None,
    points: int | None = None,
    y_bins: int | Sequence[float] | None = None,
    joint: bool = False,
) -> list[Table]:
    """Write the distributions, and return them. `joint` writes their covariance with each other."""
    formats, named = {"json": _JOINT} if joint else FORMATS, bool(observables)
    if path == STANDARD_OUTPUT:
        format_name = format_name or next(iter(formats))
    name = choose_format(format_name, path, {key: f.extensions for key, f in formats.items()})
    kind = formats[name]
    # The file does not name its order, so it must not be another one while shards are missing.
    awaited = [] if orders else list(result.unavailable)
    orders, observables = choose(result, orders, observables, view)
    surfaces = [each for each in observables if info_of(result, each).axes]
    if y_bins is not None and not surfaces:
        raise UsageError("--y-bins is for observables with two values")
    if surfaces and not kind.holds_surfaces:
        if named or surfaces == observables:
            raise UsageError(f"the format {name} has one axis, and {surfaces[0]} has two")
        _warn(f"the format {name} has one axis, so it lacks {listing(surfaces)}")
        observables = [each for each in observables if each not in surfaces]
    _check_call(name, kind, path, orders + awaited, observables, bins or y_bins, points)
    tables = []
    for observable in observables:
        try:
            grid = grid_of(info_of(result, observable), bins_of(bins, observable), y_bins, points)
        except UsageError as error:
            raise UsageError(f"{observable}: {error}") from None
        fits = math.prod(grid.shape) <= kind.covariance_bins
        if kind.covariance_bins and grid.binned and not fits:
            _warn(f"{observable}: the covariance is left out beyond {kind.covariance_bins} bins")
        tables += [tabulate(result, o, observable, view, grid, covariance=fits) for o in orders]
        if not (joint or any(observable in ratio[1:3] for ratio in result.ratios.values())):
            result._release(observable)
    if kind.integration_note and any(table.integration_shifts for table in tables):
        _warn(kind.integration_note)
    _write(path, kind.content(tables, result))
    return tables


def export_moments(
    result: Result,
    path: str,
    format_name: str | None,
    orders: Sequence[str],
    observables: Sequence[str],
) -> list[Table]:
    """Write the unfiltered moments. What is returned has the findings that concern them."""
    choose_format(
        format_name or ("json" if path == STANDARD_OUTPUT else None), path, {"json": (".json",)}
    )
    view, named = View("truncated"), bool(observables)
    orders, observables = choose(result, orders, observables, view)
    if ratios := [name for name in observables if name in result.ratios]:
        if named:
            raise UsageError(f"{ratios[0]} is a ratio, and has no moments of its own")
        observables = [name for name in observables if name not in ratios]
    _write(path, moments.moments_text(result, orders, observables))
    tables = [
        tabulate(result, order, name, view, grid_of(result.observables[name], 1))
        for name in observables
        for order in orders
    ]
    return [
        replace(table, findings=tuple(f for f in table.findings if f.code not in _OF_THE_CURVE))
        for table in tables
    ]


def _write(path: str, content: str | bytes | dict[str, str]) -> None:
    if isinstance(content, dict):
        hepdata.write_submission(path, content)
    elif path == STANDARD_OUTPUT and isinstance(content, str):
        sys.stdout.write(content)
    else:
        write_file(path, content.encode() if isinstance(content, str) else content)


def _check_call(
    name: str,
    kind: Format,
    path: str,
    orders: list[str],
    observables: list[str],
    bins: object,
    points: int | None,
) -> None:
    if points is not None and bins is not None:
        raise UsageError("give --bins or --points, not both")
    if points is not None and not kind.holds_points:
        raise UsageError(f"the format {name} holds bins, not points: use --bins")
    if path == STANDARD_OUTPUT and not kind.is_text:
        raise UsageError(f"the format {name} needs a file: add -o NAME{kind.extensions[0]}")
    open_choices = [
        f"{option} ({listing(names)})"
        for option, names in (("--order", orders), ("--observable", observables))
        if names[1:]
    ]
    if open_choices and not kind.holds_many:
        raise UsageError(
            f"a {name} file holds one distribution: choose one {' and one '.join(open_choices)}"
        )


def _warn(message: str) -> None:
    warnings.warn(message, MomdistWarning, stacklevel=3)
