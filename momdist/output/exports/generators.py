"""The generators' own histogram formats, for the scripts that read those: POWHEG's and HwU."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from momdist.arrays import Floats
from momdist.errors import MomdistWarning
from momdist.output.exports.naming import description, identifiers, origin, verdict
from momdist.output.tables import Table
from momdist.output.wording import printable
from momdist.results.result import Result
from momdist.sources.histograms.seed import PICOBARNS

_SCALES = re.compile(r"muR=([\d.]+),muF=([\d.]+)")


def top_text(tables: Sequence[Table], result: Result) -> str:
    """Densities, with two blank lines after each block, so that gnuplot's `index` finds it."""
    names = _titles(tables)
    blocks = [(name, table, table.values) for name, table in zip(names, tables, strict=True)]
    for name, table in zip(names, tables, strict=True):
        if table.envelope:
            blocks.append((f"{name}_scale_low", table, table.envelope[0]))
            blocks.append((f"{name}_scale_high", table, table.envelope[1]))
    lines = _comments(names, tables, result)
    for index, (name, table, values) in enumerate(blocks):
        columns = _to_picobarns(table) * np.array([values, table.total_errors])
        lines += [f"# {name} index {index:3d}", *_rows(table, columns), "", ""]
    return "\n".join([*lines, ""])


def hwu_text(tables: Sequence[Table], result: Result) -> str:
    """Cross sections per bin. One header names the columns of all histograms."""
    names = _titles(tables)
    shared = [v for v in tables[0].variations if all(v in table.variations for table in tables)]
    has_envelope = all(table.envelope for table in tables)
    if any(len(table.variations) > len(shared) for table in tables):
        message = (
            "an HwU file has the same columns for all histograms, so variations that only some "
            "orders have are left out; export those orders by themselves"
        )
        warnings.warn(message, MomdistWarning, stacklevel=2)
    labels = ["xmin", "xmax", "central value", "dy"]
    labels += ["delta_mu_min @aux", "delta_mu_max @aux"] * has_envelope
    lines = ["##& " + " & ".join([*labels, *map(_weight_label, shared)]), ""]
    lines += [*_comments(names, tables, result), ""]
    for name, table in zip(names, tables, strict=True):
        envelope = table.envelope if table.envelope and has_envelope else ()
        varied = [table.variations[variation] for variation in shared]
        columns = np.array([table.values, table.total_errors, *envelope, *varied])
        widths = np.diff(table.grid.x)
        columns *= _to_picobarns(table) * (widths if table.view.is_density else 1.0)
        x_axis = "LOG" if table.info.basis.map == "log" else "LIN"
        y_axis = "LOG" if table.view.is_density and (table.values > 0).all() else "LIN"
        lines.append(f'<histogram> {len(widths)} "{name} |X_AXIS@{x_axis} |Y_AXIS@{y_axis}"')
        lines += [*_rows(table, columns), "<\\histogram>", ""]
    return "\n".join(lines)


def _titles(tables: Sequence[Table]) -> list[str]:
    """With one order, histograms keep the titles of their files, by which scripts find them."""
    titles = [re.sub(r'["|]', "_", printable(table.info.histogram)) for table in tables]
    is_plain = len({table.name for table in tables}) == 1 and tables[0].view.ratio_to is None
    is_distinct = all(titles) and len({*titles}) == len(titles)
    return titles if is_plain and is_distinct else identifiers(tables)


def _to_picobarns(table: Table) -> float:
    """Weights in no known unit of cross section stay as they are."""
    return PICOBARNS.get(table.view.weight_unit, 1.0) if table.view.has_weight_unit else 1.0


def _weight_label(name: str) -> str:
    if scales := _SCALES.fullmatch(name):
        return f"muR={float(scales[1])} muF={float(scales[2])}"
    return re.sub(r"[&@]", "_", printable(name))


def _comments(names: Sequence[str], tables: Sequence[Table], result: Result) -> list[str]:
    """Each ends in a full stop and opens no tag, so none passes for the start of a histogram."""
    notes = [
        f"{name}: {description(table)}; verdict: {verdict(table)}"
        for name, table in zip(names, tables, strict=True)
    ]
    return [
        f"# {note.replace('<histogram', '(histogram').rstrip('.')}."
        for note in (origin(result), *notes)
    ]


def _rows(table: Table, columns: Floats) -> list[str]:
    rows = np.column_stack([table.grid.x[:-1], table.grid.x[1:], *columns])
    return ["".join(f" {number: .12E}" for number in row) for row in rows.tolist()]
