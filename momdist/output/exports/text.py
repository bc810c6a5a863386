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
    x = table.grid.x
    columns = {"low": x[:-1], "high": x[1:]} if table.grid.binned else {"x": x}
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
            "label": table.info.label,
            "x_unit": table.info.unit,
            "quantity": table.quantity,
            "unit": table.unit,
            **asdict(table.view),
            "edges" if table.grid.binned else "x": table.grid.x,
            "values": table.values,
            "errors": table.errors,
            "covariance": table.covariance,
            "integration_errors": table.integration_errors,
            "scale_low": table.envelope and table.envelope[0],
            "scale_high": table.envelope and table.envelope[1],
            "variations": table.variations,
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


def yoda_text(tables: Sequence[Table], result: Result) -> str:
    """An Estimate1D for each distribution. Variations follow as `path[name]`, as Rivet has them."""
    blocks = []
    for name, table in zip(identifiers(tables), tables, strict=True):
        errors = {"stats": table.errors}
        if (hidden := table.integration_errors) is not None:
            errors["integration"] = hidden
        notes: dict[str, Any] = {
            "Title": description(table),
            "XLabel": printable(with_unit(table.info.label, table.info.unit)),
            "YLabel": printable(with_unit(table.quantity, table.unit)),
            "Origin": origin(result),
        }
        extra: dict[str, Any] = {"Verdict": verdict(table)}
        if table.covariance is not None and np.isfinite(table.covariance).all():
            extra["Covariance"] = table.covariance.tolist()
        path, edges = f"/momdist/{name}", table.grid.x
        blocks.append(_yoda_block(path, notes | extra, edges, table.values, errors))
        for variation, values in table.variations.items():
            tag = re.sub(r"[^A-Za-z0-9_=.,+-]", "_", variation)
            blocks.append(_yoda_block(f"{path}[{tag}]", notes, edges, values, errors))
    return "\n".join(blocks)


def _yoda_block(
    path: str, notes: Mapping[str, Any], edges: Floats, values: Floats, errors: Mapping[str, Floats]
) -> str:
    flow = "nan" + "\t---\t---" * len(errors)  # moments say nothing beyond the bins
    lines = [
        f"BEGIN YODA_ESTIMATE1D_V3 {path}",
        f"Path: {path}",
        "Type: Estimate1D",
        *(f"{key}: {json.dumps(note, ensure_ascii=False)}" for key, note in notes.items()),
        "---",
        f"Edges(A1): {edges.tolist()}",
        f"ErrorLabels: {json.dumps(list(errors))}",
        "# value" + "".join(f"\terrDn({n})\terrUp({n})" for n in range(1, len(errors) + 1)),
        flow,
        *_rows([values, *(sign * e for e in errors.values() for sign in (-1, 1))], "\t"),
        flow,
        "END YODA_ESTIMATE1D_V3",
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
    lines = [
        "#labels: " + " ".join(f"{label}[{n}]" for n, label in enumerate(columns, 1)),
        f"#neval: {sum(part.observable_trials[table.observable] for part in parts)}",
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
