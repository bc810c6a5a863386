"""YODA 1 and 2, as Rivet writes them."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.histograms.contents import Bins, FileContents, edges_of
from momdist.sources.histograms.text import Rows, Text
from momdist.sources.variations import is_auxiliary

MARK = re.compile(r"^[# \t]*BEGIN YODA_", re.MULTILINE)
CROSS_SECTION = "/_XSEC"
_TAG = re.compile(r"[#\s]*(BEGIN|END) YODA_(\S+?)(?:_V\d+)?(?:\s+(.*?)(?:\[(.*)\])?)?\s*$")
_ROW = re.compile(r"\s*[-+]?(\.?\d|nan\b|inf\b|\*)", re.IGNORECASE)
_HIDDEN = re.compile(r"/(REF|THY|TMP)/|.*/_")
_SUMS = ("HISTO1D", "BINNEDHISTO<I>", "BINNEDHISTO<S>")
_FINALISED = (*_SUMS, "ESTIMATE1D", "SCATTER2D")
_RAW = (
    "Each Rivet job's raw sums are scaled by its cross section over its sum of weights, without "
    "the analysis's own scaling, and it counts its events"
)
_COUNTED = "A YODA file without raw sums is taken as a job's own result, and it counts its events"
_UNCOUNTED = "A YODA file without raw sums or an event count is taken as a job's own result"
_DOUBT = (
    "the YODA files have no raw sums, so their values are taken as cross sections in pb. The "
    "analysis may have scaled them otherwise, even to unit area"
)


@dataclass(frozen=True)
class YodaObject:
    kind: str
    lines: list[str]
    """Of the whole file."""
    start: int
    stop: int

    @property
    def place(self) -> str:
        return f"line {self.start + 1}"

    def find(self, key: str) -> int | None:
        """The index of the line that starts with this."""
        inside = range(self.start, self.stop)
        return next((n for n in inside if self.lines[n].lstrip().startswith(key)), None)

    def listed(self, key: str) -> str:
        """What stands in the brackets after this key."""
        index = self.find(key)
        return "" if index is None else self.lines[index].partition("[")[2].rpartition("]")[0]

    def row_indices(self) -> list[int]:
        """Of the lines that start with a number."""
        after_notes = range(self.find("---") or self.start, self.stop)
        if indices := [n for n in after_notes if _ROW.match(self.lines[n])]:
            return indices
        raise DataError(f"{self.place}: the object has no rows")

    def rows(self) -> Rows:
        return Rows(self.lines, self.row_indices()[0], self.stop)

    def first_numbers(self, count: int) -> Floats:
        """Of a counter or a single value."""
        index = self.row_indices()[0]
        cells = " ".join(self.lines[index].split()[:count])
        return np.asarray(Rows([cells], 0, 1, first_line=index + 1).numbers(count)[0])


_Weights = Mapping[str, YodaObject]
"""One path under each weight. The nominal has the empty name."""


def read(text: Text) -> FileContents:
    paths = objects_of(text)
    raw = _histograms(paths, "/RAW", _SUMS)
    counter = paths.get("/RAW/_EVTCOUNT") or paths.get("/_EVTCOUNT", {})
    points = None
    if "" in counter and counter[""].kind == "COUNTER":
        points = round(counter[""].first_numbers(3)[2])
        if points <= 0:
            raise DataError(f"{counter[''].place}: the job has no events")
    sections = paths.get(CROSS_SECTION) or paths.get("/RAW/_XSEC", {})
    if raw or "/RAW/_EVTCOUNT" in paths:
        if points is None or "" not in sections or not raw:
            raise text.cut_off("or incomplete: it needs raw histograms, /RAW/_EVTCOUNT and /_XSEC")
        factor = partial(_factor, counter, sections, {})
        histograms = {name: partial(_bins, weights, factor) for name, weights in raw.items()}
        labels = tuple(name for name in next(iter(raw.values())) if name)
        histograms[CROSS_SECTION] = partial(_cross_section, sections, counter, labels, factor)
        return FileContents("YODA", histograms, "weighted", _RAW, points=points)
    finalised = _histograms(paths, "", _FINALISED)
    if not finalised and any(path.startswith("/REF/") for path in paths):
        raise DataError("it holds reference data (/REF), and no job's histograms")
    histograms = {
        name: partial(_bins, weights, lambda _: 1.0) for name, weights in finalised.items()
    }
    contents = FileContents("YODA", histograms, "averaged", _UNCOUNTED, doubts={"unit": _DOUBT})
    if points:
        contents.rule, contents.reason, contents.points = "weighted", _COUNTED, points
    return contents


def objects_of(text: Text) -> dict[str, dict[str, YodaObject]]:
    tags = [(n, tag) for n in text.holding(" YODA_") if (tag := _TAG.match(text.lines[n]))]
    paths: dict[str, dict[str, YodaObject]] = defaultdict(dict)
    for (start, begin), end in zip(tags[::2], [*tags[1::2], None], strict=False):
        if end is None:
            raise text.cut_off(f"in the object that starts on line {start + 1}")
        if (begin[1], end[1][1], begin[2]) != ("BEGIN", "END", end[1][2]):
            raise DataError(f"line {start + 1}: BEGIN and END do not pair: cut off or damaged")
        path, weight = begin[3] or "", begin[4] or ""
        if weight in paths[path]:
            raise DataError(f"line {start + 1}: {path} comes twice, as if files had been joined")
        if not is_auxiliary(weight):
            paths[path][weight] = YodaObject(begin[2].upper(), text.lines, start, end[0])
    if not tags or any(line.strip()[:1] == "B" for line in text.lines[tags[-1][0] + 1 :]):
        raise text.cut_off("in a BEGIN line")
    return dict(paths)


def _histograms(
    paths: Mapping[str, _Weights], prefix: str, kinds: tuple[str, ...]
) -> dict[str, _Weights]:
    return {
        name: weights
        for path, weights in paths.items()
        if path.startswith(f"{prefix}/" if prefix else "")
        and not _HIDDEN.match(name := path.removeprefix(prefix))
        and "" in weights
        and weights[""].kind in kinds
    }


def _factor(counter: _Weights, sections: _Weights, known: dict[str, float], weight: str) -> float:
    """From raw sums to pb. A weight without a cross section of its own shares the nominal's."""
    if weight not in known:
        own = weight if weight in counter and weight in sections else ""
        summed = counter[own].first_numbers(1)[0]
        if not summed:
            raise DataError(f"{counter[own].place}: the sum of weights is zero")
        known[weight] = float(sections[own].first_numbers(1)[0] / summed)
    return known[weight]


def _cross_section(
    sections: _Weights, counter: _Weights, labels: tuple[str, ...], factor: Callable[[str], float]
) -> Bins:
    """The generator's own, as a histogram of one bin."""
    values = [
        factor(name) * counter.get(name, counter[""]).first_numbers(1) for name in ("", *labels)
    ]
    cells = sections[""].lines[sections[""].row_indices()[0]].split()
    stated = len(cells) > 2 and "---" not in cells[1:3]
    errors = np.abs(sections[""].first_numbers(3)[1:]).mean(keepdims=True) if stated else None
    return Bins(sections[""].place, np.array([0.0, 1.0]), np.array(values), errors, labels=labels)


def _bins(weights: _Weights, factor: Callable[[str], float]) -> Bins:
    labels = tuple(name for name in weights if name)
    bins, *varied = each = [bins_of(weights[name]) for name in ("", *labels)]
    for other in varied:
        if not np.array_equal(other.edges, bins.edges):
            raise DataError(f"{other.place}: the variation's bins differ from the nominal ones")
    factors = np.array([factor(name) for name in ("", *labels)])
    flows = [one.outside for one in each if one.outside is not None]
    bins.labels, bins.table = labels, factors[:, None] * np.vstack([one.table for one in each])
    bins.outside = factors * np.concatenate(flows) if len(flows) == len(each) else None
    if bins.errors is not None:
        bins.errors = abs(factors[0]) * bins.errors
    if bins.outside_error is not None:
        bins.outside_error *= abs(float(factors[0]))
    return bins


def bins_of(found: YodaObject) -> Bins:
    if found.kind == "SCATTER2D":
        rows = found.rows()
        x, left, right, values, down, up = rows.numbers(len(rows.first()), range(6)).T[:6]
        edges = edges_of(x - left, x + right, rows.place)
        return Bins(found.place, edges, values[None], (abs(down) + abs(up)) / 2, divided=True)
    if masked := found.listed("MaskedBins"):
        raise DataError(f"{found.place}: a gap in the bins: those numbered {masked} are masked")
    if found.kind == "ESTIMATE1D":
        return _estimate(found)
    rows = found.rows()
    if found.kind != "HISTO1D":
        sums = rows.numbers(len(rows.first()), (0, 1))
        bins = _of_sums(found, np.arange(len(sums), dtype=float), sums[1:], sums[:1])
        bins.kind = "categories"
        return bins
    if found.find("Edges(A1)") is not None:
        sums = rows.numbers(5, (0, 1))
        return _of_sums(found, listed_edges(found, len(sums)), sums[1:-1], sums[[0, -1]])
    sums = rows.numbers(len(rows.first()), range(4))
    flows = [
        Rows([" ".join(found.lines[n].split()[2:4])], 0, 1, first_line=n + 1).numbers(2)[0]
        for key in ("Underflow", "Overflow")
        if (n := found.find(key)) is not None
    ]
    edges = edges_of(sums[:, 0], sums[:, 1], rows.place)
    return _of_sums(found, edges, sums[:, 2:], np.reshape(flows, (-1, 2)))


def _of_sums(found: YodaObject, edges: Floats, sums: Floats, flows: Floats) -> Bins:
    """Rows start with the sum of weights and that of their squares."""
    if (sums[:, 1] < 0).any() or (flows[:, 1] < 0).any():
        raise DataError(f"{found.place}: a sum of squared weights is negative")
    bins = Bins(found.place, edges, sums[None, :, 0], np.sqrt(sums[:, 1]))
    if len(flows):
        bins.outside, bins.outside_error = flows[:, :1].sum(axis=0), flows[:, 1].sum() ** 0.5
    return bins


def listed_edges(found: YodaObject, rows: int) -> Floats:
    """YODA 2 has a row for each bin and for both flows."""
    line = (found.find("Edges(A1)") or found.start) + 1
    listed = Rows([found.listed("Edges(A1)").replace(",", " ")], 0, 1, first_line=line)
    if (count := len(listed.first())) != rows - 1 or count < 2:
        raise DataError(f"line {line}: {count} edges need {count + 1} rows, and {rows} follow")
    edges = listed.numbers(count)[0]
    return edges_of(edges[:-1], edges[1:], lambda _: f"line {line}")


def _estimate(found: YodaObject) -> Bins:
    indices = found.row_indices()
    edges = listed_edges(found, len(indices))
    inside = [line.replace("---", "0") for line in found.lines[indices[1] : indices[-1]]]
    rows = Rows(inside, 0, len(inside), first_line=indices[1] + 1)
    values, *shifts = rows.numbers(len(rows.first())).T
    sources = [
        (abs(down) + abs(up)) / 2 for down, up in zip(shifts[::2], shifts[1::2], strict=False)
    ]
    try:
        names = json.loads(f"[{found.listed('ErrorLabels')}]")
    except ValueError:
        names = []
    statistical = [s for s, name in zip(sources, names, strict=False) if str(name)[:4] == "stat"]
    errors = np.linalg.norm(statistical or sources, axis=0) if sources else None
    return Bins(found.place, edges, values[None], errors, divided=True)
