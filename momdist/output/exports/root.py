"""ROOT files: a TH1D for each distribution, and a TH2D for its covariance."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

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
                for suffix, histogram in _histograms(uproot.writing.identify, table).items():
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
    curves = {"": table.values}
    if table.envelope:
        curves["_scale_low"], curves["_scale_high"] = table.envelope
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
        for suffix, values in curves.items()
    }
    if table.covariance is not None:
        cells = np.pad(table.total_covariance, 1).ravel()
        statistics = [0.0] * 7
        histograms["_covariance"] = make.to_TH2x(
            None, f"Covariance of {title}", cells, count**2, *statistics, np.zeros_like(cells), x, y
        )
    return histograms
