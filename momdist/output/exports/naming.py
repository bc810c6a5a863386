"""What the exported distributions are called, and what is said of them."""

import re
from collections.abc import Sequence

from momdist._version import __version__
from momdist.output.tables import Table
from momdist.output.wording import counted, printable
from momdist.results.parts.combining import ROBUST
from momdist.results.parts.scatter import SCATTER
from momdist.results.result import Result, doubts

_LONGEST = 48  # HEPData allows 64 characters, and a suffix may follow
_SUFFIXES = ("_covariance", "_scale_low", "_scale_high", "_verdict")


def identifiers(tables: Sequence[Table]) -> list[str]:
    """Distinct names that are safe as paths, as keys, and as variables in ROOT."""
    taken: dict[str, str] = {}
    for table in tables:
        words = f"{table.observable}_{table.order}"
        if table.view.ratio_to is not None:
            words += f"_over_{table.view.ratio_to}"
        name = stem = re.sub(r"[^A-Za-z0-9_]", "_", words)[:_LONGEST]
        number = 1
        while name.lower() in taken or name.lower().endswith(_SUFFIXES):
            number += 1
            name = f"{stem}_{number}"
        taken[name.lower()] = name
    return list(taken.values())


def description(table: Table) -> str:
    view = table.view
    notes = [f"method {view.method}"]
    if table.shift_from_mean is not None:
        notes.append(f"robust, with the integral {table.shift_from_mean:+.3g} from the plain mean")
    if view.band != "covariance":
        notes.append(f"{view.band} band")
    if view.variation is not None:
        notes.append(f"weight {view.variation}")
    if view.normalized:
        spans = (f"from {axis.shown.low:g} to {axis.shown.high:g}" for axis in table.axes)
        notes.append(f"sigma is the integral {' and '.join(spans)}")
    if view.cumulative and table.grid.binned:
        notes.append("x is each bin's upper edge")
    subject = (
        f"in {table.info.label}" if view.ratio_to is not None else f"of the order {table.order}"
    )
    return printable(f"{table.quantity} {subject} ({', '.join(notes)})")


def verdict(table: Table) -> str:
    return printable(" ".join(map(str, table.findings))) or "ok"


def origin(result: Result) -> str:
    failures = result.provenance["failures"]
    lacking = f", with {counted(len(failures), 'input')} left out" if failures else ""
    robust = ", combined robustly" if result.combine == ROBUST else ""
    robust += ", errors from the shards' scatter" if result.errors == SCATTER else ""
    parts = printable(", ".join(doubts(result)))
    doubted = f"; the shards of {parts} are not samples of one integral" if parts else ""
    return f"momdist {__version__}, digest {result.digest}{lacking}{robust}{doubted}"
