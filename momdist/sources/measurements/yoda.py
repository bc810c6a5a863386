"""Rivet's reference data: scatters of YODA 1, and estimates of YODA 2."""

import json
from functools import partial

import numpy as np

from momdist.errors import DataError
from momdist.sources.histograms.text import Rows, Text
from momdist.sources.histograms.yoda import YodaObject, bins_of, listed_edges, objects_of
from momdist.sources.measurements.measurement import Entry, Measurement, total_errors


def entries(text: Text) -> list[Entry]:
    paths = {path: weights[""] for path, weights in objects_of(text).items() if "" in weights}
    reference = {path: found for path, found in paths.items() if path.startswith("/REF/")}
    return [
        Entry(path, (path.removeprefix("/REF"), path.rpartition("/")[2]), "", partial(_read, found))
        for path, found in (reference or paths).items()
        if not path.startswith("/RAW/") and "/_" not in path
    ]


def _read(found: YodaObject) -> Measurement:
    if found.kind == "SCATTER2D":
        return _scatter(found)
    if found.kind == "ESTIMATE1D":
        return _estimate(found)
    if found.kind != "HISTO1D":
        raise DataError(f"{found.place}: a {found.kind} is no distribution in one variable's bins")
    bins = bins_of(found)
    assert bins.errors is not None
    densities = np.array([bins.table[0], bins.errors, bins.errors]) / np.diff(bins.edges)
    return Measurement(bins.edges[:-1], bins.edges[1:], *densities)


def _scatter(found: YodaObject) -> Measurement:
    rows = found.rows()
    x, left, right, *rest = rows.numbers(max(len(rows.first()), 6), range(6)).T[:6]
    return Measurement.of(np.column_stack([x - left, x + right, *rest]).tolist(), rows.place)


def _estimate(found: YodaObject) -> Measurement:
    indices = found.row_indices()
    edges = listed_edges(found, len(indices))
    masked = found.listed("MaskedBins").replace(",", " ").split()
    try:
        labels = [str(label) for label in json.loads(f"[{found.listed('ErrorLabels')}]")]
    except ValueError:
        labels = []
    columns, rows = len(found.lines[indices[0]].split()), []
    for number, index in enumerate(indices[1:-1], 1):
        line, measured = found.lines[index].replace("---", "0"), [np.nan, 0.0, 0.0]
        if str(number) not in masked and line.split()[0].lower().lstrip("+-") != "nan":
            value, *cells = Rows([line], 0, 1, first_line=index + 1).numbers(columns)[0]
            named = zip([*labels, *[""] * columns], cells[::2], cells[1::2], strict=False)
            measured = [value, *total_errors(named)]
        rows.append([edges[number - 1], edges[number], *measured])
    return Measurement.of(rows, lambda row: f"line {indices[row + 1] + 1}")
