"""HEPData's YAML: one table's file, or a submission that names many."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import yaml

from momdist.errors import DataError
from momdist.sources.histograms.text import Text
from momdist.sources.measurements.measurement import Entry, Measurement, Shift, total_errors

_MISSING = ("-", "", "nan", ".nan", "null", "~")
_DEEPEST = 200


def entries(text: Text, stem: str, beside: Callable[[str], Text]) -> list[Entry]:
    """`beside` gives the file of a name that a submission mentions."""
    found: list[Entry] = []
    for document in _documents(text):
        name, names = str(document.get("name", stem)), []
        if isinstance(file := document.get("data_file"), str):
            names = [PurePosixPath(file).stem]
            try:
                document = next(iter(_documents(beside(file))), {})
            except DataError as error:
                raise DataError(f"{file}: {error}") from None
        found += _columns(document, name, names)
    return found


def _documents(text: Text) -> list[dict[str, Any]]:
    """Every scalar stays text: YAML 1.1 would take 1e3 for a word, and 010 for eight."""
    source = "\n".join(text.lines)
    if source.count("[") + source.count("{") - source.count("]") - source.count("}") > _DEEPEST:
        raise DataError("it is not valid YAML: its brackets are not closed")
    try:
        documents = list(yaml.load_all(source, getattr(yaml, "CBaseLoader", yaml.BaseLoader)))
    except yaml.YAMLError as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        place = f"line {mark.line + 1}: " if mark else ""
        raise DataError(f"{place}it is neither YODA nor valid YAML: {cause}") from None
    return [document for document in documents if isinstance(document, dict)]


def _columns(document: dict[str, Any], table: str, names: list[str]) -> Iterator[Entry]:
    columns = _tables(document, "dependent_variables")
    axes = _tables(document, "independent_variables")
    names = [table, *names, *(_header(axis, "name") for axis in axes if not axes[1:])]
    for number, column in enumerate(columns, 1):
        others = [q for other in columns if other is not column for q in _qualifiers(other)]
        own = [q for q in _qualifiers(column) if others.count(q) < len(columns) - 1]
        yield Entry(
            f"{table}:{number}" if columns[1:] else table,
            (*names, *(f"{name}:{number}" for name in names)),
            ", ".join(filter(None, [_header(column, "name"), *own])),
            partial(_read, axes, column),
        )


def _read(axes: list[dict[str, Any]], column: dict[str, Any]) -> Measurement:
    varying = [a for a in axes if any(v != a["values"][0] for v in _tables(a, "values"))] or axes
    if not axes:
        raise DataError("it has no independent_variables; the file may be cut off")
    if varying[1:]:
        raise DataError(f"it has {len(varying)} independent variables, and not one")
    bins, cells = _tables(varying[0], "values"), _tables(column, "values")
    if len(bins) != len(cells):
        raise DataError(f"it has {len(bins)} bins and {len(cells)} values; it may be cut off")
    rows = []
    for number, (span, cell) in enumerate(zip(bins, cells, strict=True), 1):
        try:
            rows.append([*_edges(span), *_measured(cell)])
        except DataError as error:
            raise DataError(f"bin {number}: {error}") from None
    units = _header(column, "units"), _header(varying[0], "units")
    return Measurement.of(rows, lambda row: f"bin {row + 1}", *units)


def _edges(span: dict[str, Any]) -> list[float]:
    if not {"low", "high"} <= span.keys():
        raise DataError("it has no `low` and `high`, and a point cannot be compared with a bin")
    return [_number(span[key], key, is_edge=True) for key in ("low", "high")]


def _measured(cell: dict[str, Any]) -> tuple[float, float, float]:
    if "value" not in cell:
        raise DataError("it has no `value`")
    if str(cell["value"]).strip().lower() in _MISSING:
        return math.nan, 0.0, 0.0
    value = _number(cell["value"], "value")
    return value, *total_errors(_shift(error, value) for error in _tables(cell, "errors"))


def _shift(error: dict[str, Any], value: float) -> Shift:
    def size(text: Any) -> float:
        if str(text).strip() in ("", "-"):  # the absent side of a one-sided error
            return 0.0
        if str(text).rstrip().endswith("%"):
            return _number(text.rstrip()[:-1], "error") * abs(value) / 100
        return _number(text, "error")

    label, sides = str(error.get("label", "")), error.get("asymerror")
    if "symerror" in error:
        return label, -size(error["symerror"]), size(error["symerror"])
    if not isinstance(sides, dict) or not {"minus", "plus"} <= sides.keys():
        raise DataError("an error needs `symerror`, or `asymerror` with `minus` and `plus`")
    return label, size(sides["minus"]), size(sides["plus"])


def _number(text: Any, what: str, is_edge: bool = False) -> float:
    try:
        number = float(text.lower().replace("\N{MINUS SIGN}", "-").replace(".inf", "inf"))
    except (ValueError, AttributeError):
        number = math.nan
    if math.isnan(number) or (math.isinf(number) and not is_edge):
        shown = repr(text[:40]) if isinstance(text, str) else "there"
        raise DataError(f"the {what} {shown} is not a number")
    return number


def _tables(owner: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = owner.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise DataError(f"`{key}` must be a list of mappings; the file may be cut off")
    return items


def _header(variable: dict[str, Any], key: str) -> str:
    header = variable.get("header")
    return str(header.get(key, "")) if isinstance(header, dict) else ""


def _qualifiers(column: dict[str, Any]) -> list[str]:
    return [f"{q.get('name', '')} {q.get('value', '')}" for q in _tables(column, "qualifiers")]
