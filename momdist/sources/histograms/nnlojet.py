"""NNLOJET's `.dat` files, with one observable or with all, and the scales in its runcard."""

import re
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from momdist.errors import DataError
from momdist.sources.histograms.contents import Bins, FileContents, by_name, edges_of
from momdist.sources.histograms.text import Rows, Text

MARK = re.compile(r"^[ \t]*#[ \t]*labels:", re.MULTILINE | re.IGNORECASE)
_KEY = re.compile(r"\s*#\s*(name|labels|neval|overflow|nx)\b:?(.*)", re.IGNORECASE)
_REASON = "An NNLOJET file holds a job's own cross sections and its point count, neval"
_SCALES = re.compile(r"^\s*SCALES\b(.*?)^\s*END_SCALES", re.MULTILINE | re.DOTALL | re.IGNORECASE)
_SCALE = re.compile(
    r"mu([rf])\s*=\s*((?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?)?\s*\*?\s*((?!mu[rf]\s*=)[a-z]\w*)?"
)

_Block = dict[str, tuple[int, str]]
"""The index and the text of each line with a key."""


class _Columns(NamedTuple):
    observable: str
    leading: int
    width: int
    used: tuple[int, ...]
    """The leading ones, the nominal value and its error, and each variation's value."""
    labels: tuple[str, ...]


def read(text: Text, observable: str) -> FileContents:
    """`observable` is what the file's name calls it, if anything."""
    text.check_last_number()
    blocks = _blocks(text)
    stops = [min(block.values())[0] for block in blocks[1:]] + [len(text.lines)]
    entries, points = [], set()
    for block, stop in zip(blocks, stops, strict=True):
        for key in ("labels", "neval", *(["nx"] if "name" in block or blocks[1:] else [])):
            if key not in block:
                raise DataError(
                    f"line {min(block.values())[0] + 1}: the histogram that starts here has no "
                    f"#{key} line: the file is cut off or damaged"
                )
        columns = _columns(*block["labels"])
        name = block["name"][1] if "name" in block else observable or columns.observable
        entries.append((name, partial(_bins, text, block, columns, stop)))
        points.add(_points(*block["neval"]))
    if len(points) > 1:
        raise DataError(f"its histograms differ in #neval, from {min(points)} to {max(points)}")
    return FileContents("NNLOJET", by_name(entries), "weighted", _REASON, "fb", points.pop())


def _blocks(text: Text) -> list[_Block]:
    blocks: list[_Block] = [{}]
    for index in text.holding("#"):
        if found := _KEY.match(text.lines[index]):
            key = found[1].lower()
            if key in blocks[-1] or (key == "name" and blocks[-1]):
                blocks.append({})
            blocks[-1][key] = index, found[2].strip()
        elif index == len(text.lines) - 2 and "#name".startswith(text.lines[index].strip()):
            raise text.cut_off("in a histogram's title")
    return blocks


def _points(index: int, stated: str) -> int:
    if not stated.isdecimal() or not int(stated):
        raise DataError(f"line {index + 1}: #neval must be a positive count, not {stated[:40]!r}")
    return int(stated)


@lru_cache(maxsize=1024)
def _columns(index: int, line: str) -> _Columns:
    labels = re.sub(r"\[[\d*]+\]", " ", line).split()
    totals = [n for n, label in enumerate(labels) if re.fullmatch(r"tot_scale\d+", label)]
    leading = totals[0] if totals else -1
    if leading not in (0, 1, 3) or labels[leading + 1 : leading + 2] != [f"{labels[leading]}_Err"]:
        raise DataError(
            f"line {index + 1}: the labels must be 0, 1 or 3 columns of bins, then tot_scale01 "
            "and tot_scale01_Err"
        )
    return _Columns(
        labels[0].removesuffix("_lower") if leading else "cross",
        leading,
        len(labels),
        (*range(leading + 2), *totals[1:]),
        tuple(labels[n].removeprefix("tot_") for n in totals[1:]),
    )


def _bins(text: Text, block: _Block, columns: _Columns, stop: int) -> Bins:
    start, leading = block["labels"][0], columns.leading
    rows = Rows(text.lines, start + 1, stop)
    numbers = rows.numbers(columns.width, columns.used).T
    weights = [leading, *range(leading + 2, len(numbers))]
    bins = Bins(
        f"line {start + 1}",
        edges_of(numbers[0], numbers[2], rows.place) if leading == 3 else np.array([0.0, 1.0]),
        numbers[weights],
        numbers[leading + 1],
        divided=leading == 3,
        labels=columns.labels,
    )
    if not leading:
        if numbers.shape[1] > 1:
            raise DataError(f"{rows.place(1)}: a cross section has one row, and this is a second")
        bins.kind = "total"
    elif leading == 1:
        x = numbers[0]
        lower = np.r_[x[0] - (x[1] - x[0] if x[1:].size else 1), x[:-1]]
        bins.edges, bins.kind = edges_of(lower, x, rows.place), "cumulant"
    elif "overflow" in block:
        index, line = block["overflow"]
        cells = line.split()[3:]
        row = Rows(["0 0 0 " + " ".join(cells)], 0, 1, first_line=index + 1)
        outside = row.numbers(columns.width, columns.used)[0]
        bins.outside, bins.outside_error = outside[weights], float(outside[4])
    return bins


def runcard_variations(runcard: str) -> tuple[str, ...]:
    """The names of the scales after the first, or none if the card does not settle them."""
    block = _SCALES.search(re.sub(r"!.*", "", runcard).lower())
    scales = []
    for line in filter(str.strip, block[1].splitlines() if block else ()):
        found = {
            which: (float(factor.replace("d", "e") or 1), base)
            for which, factor, base in _SCALE.findall(line)
        }
        if (
            len(found) != 2
            or _SCALE.sub("", line).strip(" \t,;")
            or not all(factor for factor, _ in found.values())
        ):
            return ()
        scales.append((found["r"], found["f"]))
    names = []
    for number, scale in enumerate(scales[1:], 2):
        pairs = list(zip(scale, scales[0], strict=True))
        mur, muf = (varied[0] / central[0] for varied, central in pairs)
        alike = all(varied[1] == central[1] for varied, central in pairs)
        names.append(f"muR={mur:.3g},muF={muf:.3g}" if alike else f"scale{number:02d}")
    return tuple(names)
