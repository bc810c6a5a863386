"""MadGraph's HwU files."""

import re
from collections import Counter
from functools import partial

from momdist.errors import DataError
from momdist.sources.histograms.contents import Bins, FileContents, by_name, edges_of
from momdist.sources.histograms.text import Rows, Text

MARK = re.compile(r"^[ \t]*##&", re.MULTILINE)
_OPENING = re.compile(r'\s*<histogram>\s*(\d+)\s*"(.*)"')
_TYPE = re.compile(r"\|\s*T(?:YPE)?@\s*([^|]*)", re.IGNORECASE)
_JOB = "MadGraph's channels are pieces of one integral, and each split holds its share of one"
_RUN = "An HwU file outside MadGraph's folders of channels is taken as a whole run"
_DOUBT = (
    "the HwU files do not lie in MadGraph's folders of channels (P*/all_G*), so each is taken as "
    "a whole run. If they are the jobs of one run, they must be added"
)


def read(text: Text, is_job: bool) -> FileContents:
    """`is_job` says that the file lies in the folder of a channel."""
    header = next(line for line in text.lines if MARK.match(line))
    labels = [re.sub(r"=\s+", "=", " ".join(label.split())) for label in header.split("&")[1:]]
    if len(labels) < 4:
        raise DataError("the header must name xmin, xmax, the central value and dy")
    varied = [n for n in range(4, len(labels)) if not labels[n].endswith("@aux")]
    merged = "it has the envelopes that MadGraph adds at the end" if "@aux" in header else ""
    found = []
    for start, stop, count, title in _blocks(text):
        name = " ".join(title.partition("|")[0].split())
        kind = stated[1].strip() if (stated := _TYPE.search(title)) else ""
        if kind.upper() == "AUX" or (not is_job and name.endswith(" K-factor")):
            merged = merged or "it has the ratios that MadGraph adds at the end"
        else:
            found.append((name, kind, partial(_bins, text, start, stop, count, labels, varied)))
    uses = Counter(name for name, _, _ in found)
    histograms = by_name(
        (f"{name} @{kind}" if uses[name] > 1 and kind else name, bins) for name, kind, bins in found
    )
    if is_job:
        return FileContents("HwU", histograms, "added", _JOB, merged=merged)
    doubts = {} if merged else {"rule": _DOUBT}
    return FileContents("HwU", histograms, "averaged", _RUN, merged=merged, doubts=doubts)


def _blocks(text: Text) -> list[tuple[int, int, int, str]]:
    """The indices of the opening and closing tags, the number of bins, and the title."""
    tags = [index for index in text.holding("<") if text.lines[index].lstrip().startswith("<")]
    blocks = []
    for start, stop in zip(tags[::2], [*tags[1::2], None], strict=False):
        if stop is None:
            raise text.cut_off(f"in the histogram that starts on line {start + 1}")
        opening = _OPENING.match(text.lines[start])
        if not opening or text.lines[stop].strip() not in ("<\\histogram>", "</histogram>"):
            raise DataError(
                f"line {start + 1}: the histogram's opening tag, or its closing tag on line "
                f"{stop + 1}, is cut off or damaged"
            )
        blocks.append((start, stop, int(opening[1]), opening[2]))
    return blocks


def _bins(
    text: Text, start: int, stop: int, count: int, labels: list[str], varied: list[int]
) -> Bins:
    rows = Rows(text.lines, start + 1, stop)
    numbers = rows.numbers(len(labels), [0, 1, 2, 3, *varied]).T
    if numbers.shape[1] != count:
        raise DataError(f"line {start + 1} announces {count} bins, and {numbers.shape[1]} follow")
    return Bins(
        f"line {start + 1}",
        edges_of(numbers[0], numbers[1], rows.place),
        numbers[[2, *range(4, len(numbers))]],
        numbers[3],
        labels=tuple(labels[n] for n in varied),
    )
