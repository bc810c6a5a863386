"""The orders' cross sections with their uncertainties, as people quote them."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from momdist.output.typesetting import as_latex
from momdist.output.wording import printable, rounded
from momdist.results.parts.combining import ROBUST
from momdist.results.parts.scatter import SCATTER
from momdist.results.result import Result, doubts
from momdist.results.uncertainties import CrossSection

_ROUNDED = re.compile(r"\(?(\S+) ± ([^)\s]+)(?:\)e([-+]\d+))?")


@dataclass(frozen=True)
class Row:
    order: str
    total: CrossSection
    integration_error: float | None
    scale: tuple[str, str] | None
    """Upward and downward, in per cent."""
    pdf: tuple[str, str] | None


def integration_error(result: Result, order: str) -> float | None:
    """The generators' own error on an order's cross section, where the events cannot show it."""
    errors = [result.parts[part].integration_error or 0 for part in result.orders[order]]
    return math.hypot(*errors) or None


def rows_of(result: Result, orders: Sequence[str] = ()) -> list[Row]:
    return [
        Row(
            order,
            total := result.cross_section(order),
            integration_error(result, order),
            _per_cent(total, total.scale_low, total.scale_high),
            _per_cent(total, total.pdf_low, total.pdf_high),
        )
        for order in orders or result.orders
    ]


def band_text(band: tuple[str, str] | None) -> str:
    return "" if band is None else f"{band[0]}% {band[1]}%"


def notes_of(rows: Sequence[Row]) -> list[str]:
    """Each once, with the orders that it is about."""
    notes = dict.fromkeys(note for row in rows for note in row.total.notes)
    return [f"{', '.join(r.order for r in rows if n in r.total.notes)}: {n}" for n in notes]


def _per_cent(value: float, low: float | None, high: float | None) -> tuple[str, str] | None:
    if low is None or high is None or not value:
        return None
    up, down = (100 * abs((end - float(value)) / float(value)) for end in (high, low))
    decimals = min(max(1 - math.floor(math.log10(max(up, down) or 1)), 1), 6)
    return f"+{up:.{decimals}f}", f"-{down:.{decimals}f}"


def latex_table(result: Result, rows: Sequence[Row], unit: str) -> str:
    """A tabular that needs no package."""

    def number(value: float, error: float) -> str:
        match = _ROUNDED.fullmatch(rounded(value, error))
        assert match is not None
        pair = " \\pm ".join(
            re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text) for text in match.groups()[:2]
        )
        return f"$({pair}) \\times 10^{{{int(match[3])}}}$" if match[3] else f"${pair}$"

    def band(ends: tuple[str, str]) -> str:
        return f"${{}}^{{{ends[0]}\\%}}_{{{ends[1]}\\%}}$"

    title = r"$\sigma$" + (f" [{as_latex(unit)}]" if unit else "")
    header, *body = _cells(rows, title, as_latex, number, band)
    lines = [f"% {note}" for note in _remarks(result, rows)]
    lines += [f"\\begin{{tabular}}{{l{'c' * (len(header) - 1)}}}", r"\hline"]
    lines += [
        " & ".join(header) + r" \\",
        r"\hline",
        *(" & ".join(row) + r" \\[2pt]" for row in body),
    ]
    return "\n".join([*lines, r"\hline", r"\end{tabular}"])


def markdown_table(result: Result, rows: Sequence[Row], unit: str) -> str:
    def text(words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|$&~!#])", r"\\\1", printable(words))

    title = "\N{GREEK SMALL LETTER SIGMA}" + (f" [{text(unit)}]" if unit else "")
    header, *body = _cells(rows, title, text, rounded, band_text)
    table = [header, [":--", *["--:"] * (len(header) - 1)], *body]
    lines = [f"| {' | '.join(cells)} |" for cells in table]
    return "\n".join([*lines, "", *map(text, _remarks(result, rows))])


def _cells(
    rows: Sequence[Row],
    title: str,
    text: Callable[[str], str],
    number: Callable[[float, float], str],
    band: Callable[[tuple[str, str]], str],
) -> list[list[str]]:
    """The header and the rows, without the columns that are empty."""
    columns = [
        ["Order", *(text(row.order) for row in rows)],
        [
            title,
            *(number(r.total, math.hypot(r.total.error, r.integration_error or 0)) for r in rows),
        ],
        ["Scale", *(band(row.scale) if row.scale else "" for row in rows)],
        ["PDF", *(band(row.pdf) if row.pdf else "" for row in rows)],
    ]
    return [
        list(row) for row in zip(*columns[:2], *(c for c in columns[2:] if any(c[1:])), strict=True)
    ]


def _remarks(result: Result, rows: Sequence[Row]) -> list[str]:
    hidden = " and the generator's integration error" * any(row.integration_error for row in rows)
    source = " from the shards' scatter" * (result.errors == SCATTER)
    remarks = [f"Errors are the Monte-Carlo error{source}{hidden}.", *notes_of(rows)]
    if result.combine == ROBUST:
        remarks.append("The shards are combined robustly, and the errors allow for that bias.")
    remarks += [f"Do not use: part {part}: {doubt}." for part, doubt in doubts(result).items()]
    return [printable(remark) for remark in remarks]
