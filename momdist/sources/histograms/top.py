"""The `.top` files of the POWHEG-BOX and proVBFH."""

import re
from functools import partial

from momdist.errors import DataError
from momdist.sources.histograms.contents import Bins, FileContents, by_name, edges_of
from momdist.sources.histograms.text import Rows, Text

MARK = re.compile(r"^[ \t]*#[ \t]*(.*?)[ \t]*\bindex[ \t]*(?:\d+|\*+)[ \t]*$", re.MULTILINE)
_REASON = "A POWHEG file holds a job's own cross sections and no point count"


def read(text: Text) -> FileContents:
    text.check_last_number()
    titles = {i: found[1] for i in text.holding("index") if (found := MARK.match(text.lines[i]))}
    starts = list(titles)
    blocks = list(zip(starts, [*starts[1:], len(text.lines)], strict=True))
    rows = [Rows(text.lines, start + 1, stop) for start, stop in blocks]
    rows[-1].first()
    _check_ending(text, starts)
    combined = "combine_runs" in text.head or len(rows[0].first()) == 5
    histograms = by_name(
        (titles[start], partial(_bins, block, start, 4 + combined))
        for start, block in zip(starts, rows, strict=True)
    )
    merged = "proVBFH's combine_runs wrote it" if combined else ""
    return FileContents("POWHEG", histograms, "averaged", _REASON, merged=merged)


def _check_ending(text: Text, starts: list[int]) -> None:
    last = next(line for line in reversed(text.lines) if line.strip())
    if last.lstrip().startswith("#") and last == text.lines[-2]:
        raise text.cut_off("in a histogram's title")
    for index, line in enumerate(text.lines[: starts[0]]):
        if re.match(r"\s*[-+.\d]+[EeDd][-+]\d", line):
            raise DataError(f"line {index + 1} has bins before any title: the start is lost")


def _bins(rows: Rows, start: int, columns: int) -> Bins:
    low, high, values, errors = rows.numbers(columns).T[:4]
    edges = edges_of(low, high, rows.place)
    return Bins(f"line {start + 1}", edges, values[None], errors, divided=True)
