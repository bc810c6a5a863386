"""MCFM's text files, each with one histogram."""

import re
from functools import partial

import numpy as np

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.histograms.contents import Bins, FileContents, edges_of
from momdist.sources.histograms.text import Rows, Text

MARK = re.compile(r"^[ \t]*#(.*)\n\s*#[ \t]*underflow\b", re.MULTILINE)
SCALE_VARIATION = re.compile(r"_scalevar_(\d+)")
_REASON = "An MCFM file holds a job's own cross sections and no point count"
_SUM_TOLERANCE = 1e-6


def title_of(text: Text) -> str:
    found = MARK.search(text.head)
    return SCALE_VARIATION.sub("", found[1]).strip() if found else ""


def check_plain(text: Text) -> None:
    """Files of PDF errors and of fits in the cut-off have more columns."""
    titles = [line for line in text.lines[:20] if re.match(r"\s*#\s*xmin", line)]
    if titles and len(titles[0].replace("#", " ").split()) > 4:
        raise DataError("it holds MCFM's PDF errors or cut-off fits, and no plain histogram")


def read(text: Text) -> FileContents:
    check_plain(text)
    text.check_last_number()
    return FileContents("MCFM", {title_of(text): partial(_bins, text)}, "averaged", _REASON, "fb")


def _stated(text: Text, key: str) -> Floats:
    for index in text.holding(key):
        if found := re.match(rf"\s*#\s*{key}\s+([-+.\d*NI].*)", text.lines[index]):
            return np.asarray(Rows([found[1]], 0, 1, first_line=index + 1).numbers(2)[0])
    raise text.cut_off(f"or damaged: it has no '# {key}'")


def _bins(text: Text) -> Bins:
    under, over, total = (_stated(text, key) for key in ("underflow", "overflow", "sum"))
    rows = Rows(text.lines, text.holding("underflow")[0], len(text.lines))
    low, high, values, errors = rows.numbers(4).T
    edges = edges_of(low, high, rows.place)
    pieces = np.r_[under[0], values, over[0]]
    if abs(pieces.sum() - total[0]) > _SUM_TOLERANCE * np.abs(pieces).sum():
        raise text.cut_off(
            f"or damaged: its bins and flows add up to {pieces.sum():.8g}, and its '# sum' is "
            f"{total[0]:.8g}"
        )
    outside, error = under[:1] + over[:1], float(np.hypot(under[1], over[1]))
    return Bins("line 1", edges, values[None], errors, outside=outside, outside_error=error)
