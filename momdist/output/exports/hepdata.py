"""HEPData submissions: a table for each distribution, and one for its covariance."""

import io
import math
import tarfile
import zipfile
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from momdist.errors import UsageError
from momdist.output.exports.naming import description, identifiers, origin
from momdist.output.files import write_file
from momdist.output.tables import Table
from momdist.output.wording import printable
from momdist.results.result import ObservableInfo, Result

_INDEX = "submission.yaml"
EXTENSIONS = (".zip", ".tar.gz", _INDEX)


def files(tables: Sequence[Table], result: Result) -> dict[str, str]:

    index: list[dict[str, Any]] = [{"comment": f"Made with {origin(result)}."}]
    documents: dict[str, list[dict[str, Any]]] = {}

    def add(name: str, words: str, data: dict[str, Any]) -> None:
        documents[f"{name}.yaml"] = [data]
        entry = {"name": name, "description": words, "keywords": [], "data_file": f"{name}.yaml"}
        index.append(entry)

    for name, table in zip(identifiers(tables), tables, strict=True):
        words = " ".join([f"{description(table)}.", *(f.message for f in table.findings)])
        add(name, words, _distribution(table))
        if table.covariance is not None and np.isfinite(table.covariance).all():
            add(f"{name}_covariance", f"Covariance of the error stat in {name}.", _matrix(table))
    documents[_INDEX] = index  # last, so that it never names a file that is not there yet
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return {
        name: yaml.dump_all(items, Dumper=dumper, sort_keys=False, default_flow_style=None)
        for name, items in documents.items()
    }


def write_submission(path: str, submission: Mapping[str, str]) -> None:
    """As an archive to upload, or else as a folder."""
    contents, buffer = {name: text.encode() for name, text in submission.items()}, io.BytesIO()
    if path.lower().endswith(".zip"):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in contents.items():
                archive.writestr(name, content)
    elif path.lower().endswith(".tar.gz"):
        with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
            for name, content in contents.items():
                entry = tarfile.TarInfo(name)
                entry.size = len(content)
                tar.addfile(entry, io.BytesIO(content))
    else:
        folder = Path(path).parent if Path(path).name == _INDEX else Path(path)
        if folder.suffix in (".yaml", ".zarr") or folder.is_file() or "://" in path:
            raise UsageError(
                f"{path}: a HEPData submission is several files; name a .zip or a local folder"
            )
        for name, content in contents.items():
            write_file(folder / name, content)
        return
    write_file(path, buffer.getvalue())


def _distribution(table: Table) -> dict[str, Any]:
    sources = {"stat": table.errors, "integration": table.integration_errors}
    cells = []
    for n, value in enumerate(table.values.tolist()):
        # HEPData refuses a value whose errors are all zero, and has "-" for one that is missing.
        errors: list[dict[str, Any]] = [
            {"symerror": float(sizes[n]), "label": label}
            for label, sizes in sources.items()
            if sizes is not None and sizes[n] > 0
        ]
        if table.envelope:
            minus, plus = (float(side[n]) - value for side in table.envelope)
            if plus > minus:
                errors.append({"asymerror": {"minus": minus, "plus": plus}, "label": "scale"})
        cell: dict[str, Any] = {"value": value if math.isfinite(value) else "-"}
        cells.append({**cell, "errors": errors} if errors else cell)
    qualifiers = [
        {"name": "order", "value": printable(table.name)},
        {"name": "method", "value": table.view.method},
    ]
    header = _header(table.quantity, table.unit)
    return {
        "independent_variables": [_axis(*each) for each in _places(table)],
        "dependent_variables": [{"header": header, "qualifiers": qualifiers, "values": cells}],
    }


def _matrix(table: Table) -> dict[str, Any]:
    assert table.covariance is not None
    axes, count = _places(table), table.values.size
    header = _header("covariance", f"({table.unit})^2" if table.unit else "")
    cells = [{"value": value} for value in table.covariance.ravel().tolist()]
    return {
        "independent_variables": [
            *(_axis(info, [row for row in bins for _ in bins]) for info, bins in axes),
            *(_axis(info, bins * count) for info, bins in axes),
        ],
        "dependent_variables": [{"header": header, "values": cells}],
    }


def _places(table: Table) -> list[tuple[ObservableInfo, list[dict[str, float]]]]:
    """For each axis, where each value lies on it."""
    grid, found = table.grid, []
    indices = np.indices(grid.shape).reshape(len(grid.axes), -1)
    for info, axis, index in zip(table.axes, grid.axes, indices, strict=True):
        places = [{"value": point} for point in axis.tolist()]
        if grid.binned:
            places = [{"low": low, "high": high} for low, high in pairwise(axis.tolist())]
        found.append((info, [places[n] for n in index]))
    return found


def _axis(info: ObservableInfo, places: list[dict[str, float]]) -> dict[str, Any]:
    copies = [dict(place) for place in places]  # or YAML would write references
    return {"header": _header(info.label, info.unit), "values": copies}


def _header(name: str, unit: str) -> dict[str, str]:
    return {"name": printable(name), **({"units": printable(unit)} if unit else {})}
