"""ROOT files: a TH1D or TH2D for each distribution, and a TH2D for its covariance."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from momdist.arrays import Floats
from momdist.errors import import_extra
from momdist.output.exports.naming import description, identifiers, origin, verdict
from momdist.output.tables import Table
from momdist.output.wording import printable, with_unit
from momdist.results.result import Result


def content(tables: Sequence[Table], result: Result) -> bytes:
    uproot = import_extra("uproot", "root", "Writing ROOT files")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "momdist.root")
        with uproot.recreate(path) as file:
            for name, table in zip(identifiers(tables), tables, strict=True):
                build = _histograms if table.grid.y is None else _planes
                for suffix, histogram in build(uproot.writing.identify, table).items():
                    file[name + suffix] = histogram
                file[f"{name}_verdict"] = verdict(table)
            file["origin"] = origin(result)
        return path.read_bytes()


def _histograms(make: Any, table: Table) -> dict[str, Any]:
    """By the suffix of their names. Flow bins are zero, as ROOT has no way to say "unknown"."""
    edges, title = table.grid.x, description(table)
    count, centres = len(edges) - 1, (edges[:-1] + edges[1:]) / 2
    x_title = printable(with_unit(table.info.label, table.info.unit))
    x, y = (make.to_TAxis(n, x_title, count, *edges[[0, -1]], edges) for n in ("xaxis", "yaxis"))
    height = make.to_TAxis("yaxis", printable(with_unit(table.quantity, table.unit)), 1, 0.0, 1.0)
    variances = table.total_errors**2
    histograms = {
        suffix: make.to_TH1x(
            fName=None,
            fTitle=title + suffix.replace("_", " "),
            data=np.pad(values, 1),
            fEntries=count,
            fTsumw=values.sum(),
            fTsumw2=variances.sum(),
            fTsumwx=values @ centres,
            fTsumwx2=values @ centres**2,
            fSumw2=np.pad(variances, 1),
            fXaxis=x,
            fYaxis=height,
        )
        for suffix, values in _layers(table).items()
    }
    if table.covariance is not None:
        histograms["_covariance"] = _matrix(make, table, x, y)
    return histograms


def _planes(make: Any, table: Table) -> dict[str, Any]:
    """The covariance's axes count the bins from 0, with y running fastest."""
    x, y = (
        make.to_TAxis(name, printable(with_unit(a.label, a.unit)), e.size - 1, e[0], e[-1], e)
        for name, a, e in zip(("xaxis", "yaxis"), table.axes, table.grid.axes, strict=True)
    )
    height = make.to_TAxis("zaxis", printable(with_unit(table.quantity, table.unit)), 1, 0.0, 1.0)
    count, variances = table.values.size, table.total_errors**2

    def cells(values: Floats) -> Floats:
        return np.pad(values.reshape(table.grid.shape), 1).T.ravel()

    histograms = {}
    for suffix, values in _layers(table).items():
        title, sums = description(table) + suffix.replace("_", " "), [0.0] * 7
        histograms[suffix] = make.to_TH2x(
            None, title, cells(values), count, *sums, cells(variances), x, y, height
        )
    if table.covariance is not None:
        numbers = (make.to_TAxis(n, "bin", count, 0.0, float(count)) for n in ("xaxis", "yaxis"))
        histograms["_covariance"] = _matrix(make, table, *numbers)
    return histograms


def _layers(table: Table) -> dict[str, Floats]:
    sides = zip(("_scale_low", "_scale_high"), table.envelope or (), strict=False)
    return {"": table.values, **dict(sides)}


def _matrix(make: Any, table: Table, *axes: Any) -> Any:
    cells, title = np.pad(table.total_covariance, 1).ravel(), f"Covariance of {description(table)}"
    return make.to_TH2x(None, title, cells, table.values.size**2, *[0.0] * 7, 0 * cells, *axes)
