"""The formats that are one text file: CSV, JSON, YODA 2 and NNLOJET's .dat."""

import json
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from momdist._version import __version__
from momdist.arrays import Floats
from momdist.errors import MomdistWarning, UsageError
from momdist.output.exports.naming import description, identifiers, origin, verdict
from momdist.output.tables import Table
from momdist.output.wording import printable, strict_json, with_unit
from momdist.results.result import Result

_FEMTOBARNS = {"ab": 1e-3, "fb": 1.0, "pb": 1e3, "nb": 1e6, "ub": 1e9, "mb": 1e12}


def csv_text(tables: Sequence[Table], result: Result) -> str:
    """Numbers under fixed titles: nothing here can be taken for a formula."""
    (table,) = tables
    grid, columns = table.grid, dict[str, Floats]()
    places = np.indices(grid.shape).reshape(len(grid.axes), -1)
    for name, axis, place in zip("xy", grid.axes, places, strict=False):
        prefix = "" if grid.y is None else f"{name}_"
        ends = (
            {f"{prefix}low": axis[:-1], f"{prefix}high": axis[1:]} if grid.binned else {name: axis}
        )
        columns |= {title: own[place] for title, own in ends.items()}
    columns.update(value=table.values, error=table.errors)
    if (hidden := table.integration_errors) is not None:
        columns["integration_error"] = hidden
    if table.envelope:
        columns["scale_low"], columns["scale_high"] = table.envelope
    return "\n".join([",".join(columns), *_rows(columns.values(), ","), ""])


def json_text(tables: Sequence[Table], result: Result) -> str:
    entries = [
        {
            "order": table.order,
            "observable": table.observable,
            "label": table.axes[0].label,
            "x_unit": table.axes[0].unit,
            "quantity": table.quantity,
            "unit": table.unit,
            **asdict(table.view),
            "edges" if table.grid.binned else "x": table.grid.x,
            **_second_axis(table),
            "values": _shaped(table, table.values),
            "errors": _shaped(table, table.errors),
            "covariance": table.covariance,
            "integration_errors": _shaped(table, table.integration_errors),
            "scale_low": table.envelope and _shaped(table, table.envelope[0]),
            "scale_high": table.envelope and _shaped(table, table.envelope[1]),
            "variations": {name: _shaped(table, own) for name, own in table.variations.items()},
            "findings": [asdict(finding) for finding in table.findings],
            "features": [asdict(feature) for feature in table.features],
            "shift_from_mean": table.shift_from_mean,
        }
        for table in tables
    ]
    data = {
        "momdist": __version__,
        "digest": result.digest,
        "combine": result.combine,
        "inputs_left_out": len(result.provenance["failures"]),
        "distributions": entries,
    }
    return strict_json(data) + "\n"


def _second_axis(table: Table) -> dict[str, Any]:
    if table.grid.y is None:
        return {}
    places = "y_edges" if table.grid.binned else "y"
    return {"y_label": table.axes[1].label, "y_unit": table.axes[1].unit, places: table.grid.y}


def _shaped(table: Table, values: Floats | None) -> Floats | None:
    return None if values is None else values.reshape(table.grid.shape)


def yoda_text(tables: Sequence[Table], result: Result) -> str:
    """An estimate for each distribution. Variations follow as `path[name]`, as Rivet has them."""
    blocks = []
    for name, table in zip(identifiers(tables), tables, strict=True):
        errors = {"stats": table.errors}
        if (hidden := table.integration_errors) is not None:
            errors["integration"] = hidden
        titles = [*((axis.label, axis.unit) for axis in table.axes), (table.quantity, table.unit)]
        notes: dict[str, Any] = {
            "Title": description(table),
            **{
                f"{n}Label": printable(with_unit(*own))
                for n, own in zip("XYZ", titles, strict=False)
            },
            "Origin": origin(result),
        }
        extra: dict[str, Any] = {"Verdict": verdict(table)}
        if table.covariance is not None and np.isfinite(table.covariance).all():
            extra["Covariance"] = table.covariance.tolist()
        path, edges = f"/momdist/{name}", table.grid.axes
        blocks.append(_yoda_block(path, notes | extra, edges, table.values, errors))
        for variation, values in table.variations.items():
            tag = re.sub(r"[^A-Za-z0-9_=.,+-]", "_", variation)
            blocks.append(_yoda_block(f"{path}[{tag}]", notes, edges, values, errors))
    return "\n".join(blocks)


def _yoda_block(
    path: str,
    notes: Mapping[str, Any],
    edges: Sequence[Floats],
    values: Floats,
    errors: Mapping[str, Floats],
) -> str:
    flow = "nan" + "\t---\t---" * len(errors)  # moments say nothing beyond the bins
    shape, kind = [axis.size - 1 for axis in edges], f"Estimate{len(edges)}D"
    rows = _rows([values, *(sign * e for e in errors.values() for sign in (-1, 1))], "\t")
    cells = np.pad(np.array(rows, object).reshape(shape), 1, constant_values=flow)
    lines = [
        f"BEGIN YODA_{kind.upper()}_V3 {path}",
        f"Path: {path}",
        f"Type: {kind}",
        *(f"{key}: {json.dumps(note, ensure_ascii=False)}" for key, note in notes.items()),
        "---",
        *(f"Edges(A{n}): {axis.tolist()}" for n, axis in enumerate(edges, 1)),
        f"ErrorLabels: {json.dumps(list(errors))}",
        "# value" + "".join(f"\terrDn({n})\terrUp({n})" for n in range(1, len(errors) + 1)),
        *cells.T.ravel(),  # x runs fastest
        f"END YODA_{kind.upper()}_V3",
    ]
    return "\n".join([*lines, ""])


def nnlojet_text(tables: Sequence[Table], result: Result) -> str:
    (table,) = tables
    parts = [result.parts[part] for part in result.orders[table.order]]
    factor = _femtobarns(table.view.weight_unit) if table.view.has_weight_unit else 1.0
    name, low, high = re.sub(r"\W", "_", table.observable), table.grid.x[:-1], table.grid.x[1:]
    columns = {f"{name}_lower": low, f"{name}_center": (low + high) / 2, f"{name}_upper": high}
    for number, values in enumerate([table.values, *table.variations.values()], 1):
        columns[f"tot_scale{number:02d}"] = factor * values
        columns[f"tot_scale{number:02d}_Err"] = factor * table.total_errors
    ratio = result.ratios.get(table.observable)
    counted = ratio.denominator if ratio else table.observable
    lines = [
        "#labels: " + " ".join(f"{label}[{n}]" for n, label in enumerate(columns, 1)),
        f"#neval: {sum(part.observable_trials[counted] for part in parts)}",
        f"# what: {description(table)}; {origin(result)}",
        f"# verdict: {verdict(table)}",
        *(f"# scale{n:02d}: {printable(v)}" for n, v in enumerate(table.variations, 2)),
        *_rows(columns.values(), " "),
        "#nx: 3",
    ]
    return "\n".join([*lines, ""])


def _femtobarns(unit: str) -> float:
    if not unit:
        message = (
            "NNLOJET files are in fb. The weights were taken to be in pb and multiplied by 1000; "
            "say what they are in with --weight-unit"
        )
        warnings.warn(message, MomdistWarning, stacklevel=2)
    elif unit not in _FEMTOBARNS:
        raise UsageError(f"NNLOJET files are in fb, so weights must be in {', '.join(_FEMTOBARNS)}")
    return _FEMTOBARNS[unit or "pb"]


def _rows(columns: Iterable[Floats], separator: str) -> list[str]:
    return [separator.join(map(repr, row)) for row in np.column_stack(list(columns)).tolist()]
