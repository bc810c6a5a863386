"""ROOT's one-dimensional histograms."""

import io
import re
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from momdist.errors import DataError, import_extra
from momdist.sources.byte_streams import describe, open_bytes
from momdist.sources.histograms.contents import Bins, FileContents, edges_of

MARK = b"root\0"
_NAME = re.compile(r"(.*?)(?:\[(.*)\])?", re.DOTALL)
_REASON = "A ROOT file does not say how jobs combine, and hadd would sum them"
_DOUBTS = {
    "rule": "the ROOT files are added, as by hadd. If each holds a whole cross section, they must "
    "be averaged",
    "unit": "ROOT histograms have no unit, and are taken to be in pb",
    "divided": "ROOT histograms are taken as not divided by the bins' widths",
}


def holds_only_histograms(location: str) -> bool:
    """A file with a tree holds events, whatever lies beside them."""
    uproot = import_extra("uproot", "root", "Reading ROOT files")
    try:
        with open_bytes(location) as stream, uproot.ReadOnlyFile(stream, use_threads=False) as file:
            kinds = set(file.root_directory.classnames().values())
    except Exception:  # Whoever reads the file names the damage.
        return False
    has_events = any(re.match(r"TTree|TNtuple|ROOT::RNTuple", kind) for kind in kinds)
    return not has_events and any(kind.startswith("TH1") for kind in kinds)


def read(data: bytes) -> FileContents:
    """Variations are those named `histogram[variation]`, as Rivet has them."""
    uproot = import_extra("uproot", "root", "Reading ROOT files")
    paths: dict[str, dict[str, Any]] = defaultdict(dict)
    try:
        with uproot.ReadOnlyFile(io.BytesIO(data), array_cache=None, use_threads=False) as file:
            if len(data) < file.fEND:
                raise DataError(f"the file is cut off: it has {len(data)} of its {file.fEND} bytes")
            top = file.root_directory
            for path, kind in top.classnames(cycle=False).items():
                if kind.startswith("TH1") and (parts := _NAME.fullmatch(path)):
                    paths[parts[1]][parts[2] or ""] = top[path]
    except DataError:
        raise
    except Exception as error:  # uproot has many kinds for a damaged file.
        raise DataError(f"the ROOT file is cut off or damaged: {describe(error)}") from None
    histograms = {}
    for name, weights in paths.items():
        if "" in weights:
            histograms[name] = partial(_bins, name, weights)
        else:
            for tag, one in weights.items():
                histograms[f"{name}[{tag}]"] = partial(_bins, f"{name}[{tag}]", {"": one})
    if not histograms:
        raise DataError("the ROOT file holds no TH1, or was never closed")
    return FileContents("ROOT", histograms, "added", _REASON, doubts=_DOUBTS)


def _bins(name: str, weights: Mapping[str, Any]) -> Bins:
    labels = tuple(tag for tag in weights if tag)
    axis = weights[""].axis()
    edges = np.asarray(axis.edges(), float)
    for tag in labels:
        if not np.array_equal(weights[tag].axis().edges(), edges):
            raise DataError(f"{name}[{tag}]: the variation's bins differ from the nominal ones")
    table = np.array([weights[tag].values(flow=True) for tag in ("", *labels)], float)
    variances = np.asarray(weights[""].member("fSumw2"), float)
    if variances.shape != table[0].shape:  # Then every weight was one.
        variances = np.abs(table[0])
    if not (
        good := np.isfinite(table).all(axis=0) & np.isfinite(variances) & (variances >= 0)
    ).all():
        raise DataError(f"{name}, bin {np.argmin(good)}: its value or error is not a finite number")
    return Bins(
        name,
        edges_of(edges[:-1], edges[1:], lambda row: f"{name}, bin {row + 1}"),
        table[:, 1:-1],
        np.sqrt(variances[1:-1]),
        labels=labels,
        outside=table[:, 0] + table[:, -1],
        outside_error=float(np.sqrt(variances[0] + variances[-1])),
        kind="categories" if axis.labels() else "bins",
    )
