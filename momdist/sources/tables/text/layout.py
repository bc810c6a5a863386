"""Work out a text table's separator, header, decimal mark and column types from its start."""

import enum
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

from momdist.errors import DataError, UsageError
from momdist.sources.batch import MAX_COLUMNS, ReadOptions
from momdist.sources.tables.table import unnamed_columns
from momdist.sources.tables.text import cells as syntax
from momdist.sources.tables.text.cells import BLANKS
from momdist.sources.tables.text.statements import STATEMENT, is_statement

Line = tuple[int, str]
"""A line's number and its text."""

_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": BLANKS, "whitespace": BLANKS}
_TRIAL_ROWS = 200
_TRIAL_BYTES = 1 << 16
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")
_UNIT = re.compile(rf"|-|{_BRACKETED.pattern}|[kMGT]?eV(\^?2)?|[munpfa]b|rad|deg")
_WEIGHT_WORD = re.compile(r"\bweight\b", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_LABEL = re.compile(r"^\s*(columns?|fields|labels)\s*[:=]", re.IGNORECASE)


class Kind(enum.Enum):
    INTEGER = enum.auto()
    FLOAT = enum.auto()
    BOOL = enum.auto()
    TEXT = enum.auto()


@dataclass(frozen=True)
class Layout:
    separator: str
    names: tuple[str, ...]
    """One for each cell of a row; empty for a column without a name."""
    first_line: int
    """Where the titles and the header end."""


class _Row(NamedTuple):
    line: int
    cells: list[str]
    numeric: tuple[bool, ...]


class _Attempt:
    """How the lines look when split at one separator."""

    def __init__(self, content: list[Line], separator: str) -> None:
        self.separator = separator
        self._content = content
        # Titles come first, so the last lines show best what a row looks like.
        count = _TRIAL_BYTES * len(content) // (1 + sum(len(text) for _, text in content))
        trial = content[-min(max(count, 3), _TRIAL_ROWS) :]
        rows = list(self.rows_in(reversed(trial)))
        shapes = Counter(row.numeric for row in rows)
        shape = max(shapes, key=lambda s: (shapes[s], sum(s) / len(s), len(s)), default=())
        self.width = len(shape)
        self.numbers = sum(shape)
        self.score = sum(len(cell) for row in rows for cell in compress(row.cells, row.numeric))
        """How many characters read as numbers."""
        typical = [row for row in rows if row.numeric == shape]
        self._filled = min((syntax.filled(row.cells) for row in typical), default=0)
        alike = (row.line for row in self.rows_in(content) if row.numeric == shape)
        self.first_row = next(alike) if rows else sys.maxsize

    def rows_in(self, lines: Iterable[Line]) -> Iterator[_Row]:
        """The lines that hold a number."""
        for number, text in lines:
            if self.separator == BLANKS or self.separator in text:
                cells = syntax.split(text, self.separator)[: MAX_COLUMNS + 1]
                if any(numeric := tuple(map(syntax.is_number, cells))):
                    yield _Row(number, cells, numeric)

    def first_rowlike(self) -> int:
        """The first line that is no title, though it may be a row with a gap or a bad cell."""
        rows = self.rows_in(self._content)
        rowlike = (
            r.line for r in rows if len(r.cells) == self.width and 2 * sum(r.numeric) > self.numbers
        )
        return next(rowlike, sys.maxsize)

    def fits(self, names: Sequence[str]) -> bool:
        return not self.score or (self._filled <= len(names) and syntax.filled(names) <= self.width)

    def layout(self, names: Sequence[str], first_line: int) -> Layout:
        named = [_clean_name(name) for name in names[: syntax.filled(names)]]
        return Layout(self.separator, (*named, *[""] * (self.width - len(named))), first_line)


def find_layout(lines: list[Line], options: ReadOptions) -> Layout:
    separators = _SEPARATORS if options.separator is None else (_separator(options.separator),)
    content = [
        (number, text)
        for number, text in lines
        if syntax.comment_text(text) is None and not is_statement(text)
    ]
    attempts = [_Attempt(content, separator) for separator in separators]
    best = max(attempts, key=lambda attempt: attempt.score)
    if best.width > MAX_COLUMNS:
        raise DataError(f"line {best.first_row} has more than the limit of {MAX_COLUMNS} columns")
    # A separator that leaves most numbers unread is wrong, even if some title line fits it.
    attempts = [attempt for attempt in attempts if 3 * attempt.score >= best.score]
    if options.column_names:
        return _named_layout(attempts, options.column_names, content)
    found = [(layout, attempt) for attempt in attempts if (layout := _find_header(lines, attempt))]
    if found:
        return max(found, key=lambda pair: _merit(*pair))[0]
    if not best.score:
        raise DataError("it holds neither a header nor rows")
    raise unnamed_columns(
        f"line {best.first_row}: no header above this row names its {best.width} columns. Add "
        'a line with one name for each, or set column_names = ["x", "weight", ...]',
        best.width,
    )


def _merit(layout: Layout, attempt: _Attempt) -> tuple[bool, int, bool, int]:
    names = [name for name in layout.names if name]
    if attempt.score:
        return len(names) > 1, attempt.score, _has_weight(names), 0
    is_tidy = not any(name[0] in ",;|" or name[-1] in ",;|" for name in names)
    return len(names) > 1, is_tidy, _has_weight(names), len(names)


def _has_weight(names: Sequence[str]) -> bool:
    return any(name.lower() == "weight" for name in names)


def _separator(given: str) -> str:
    separator = _SEPARATOR_NAMES.get(given, given)
    if len(separator) != 1 or separator not in "\t ,;|:&~^@$/\\":
        raise UsageError(f"separator = {given!r}: give one character, such as ';', '\\t' or ' '")
    return separator


def _find_header(lines: list[Line], attempt: _Attempt) -> Layout | None:
    """The likeliest header above the first row. Every line below it must then be a row."""
    limit = min(attempt.first_row, attempt.first_rowlike())
    above = [line for line in lines if line[0] < limit]
    candidates: list[tuple[tuple[bool, bool, bool, tuple[int, int]], int, list[str]]] = []
    for number, text in above[-_TRIAL_ROWS:] if attempt.score else above[:_TRIAL_ROWS]:
        if names := _header_names(text, attempt):
            # Without rows to go by, the widest line is the header.
            place = (number, 0) if attempt.score else (syntax.filled(names), -number)
            is_plain = syntax.comment_text(text) is None
            are_units = all(map(_UNIT.fullmatch, names))
            if attempt.score and is_plain and not are_units:
                candidates.clear()  # Titles, even if they speak of a weight: this is no row.
            merit = _has_weight(names), not are_units, is_plain, place
            candidates.append((merit, number, names))
    if not candidates:
        return None
    _, number, names = max(candidates)
    for below, text in above:
        if below == number + 1 and all(map(_UNIT.fullmatch, syntax.split(text, attempt.separator))):
            return attempt.layout(names, below + 1)
    return attempt.layout(names, number + 1)


def _header_names(text: str, attempt: _Attempt) -> list[str] | None:
    if STATEMENT.search(text):
        return None
    comment = syntax.comment_text(text)
    if comment is not None:
        text = _LABEL.sub("", comment).strip(" ")
    # Programs write any header above any rows. A title, though, may split into as many words.
    is_header = comment is not None or _WEIGHT_WORD.search(text)
    others = [BLANKS, ","] if attempt.score and is_header else []
    for separator in [attempt.separator, *others]:
        for names in _readings(text, separator, has_rows=attempt.score > 0):
            are_words = 2 * sum(map(syntax.is_number, names)) < max(attempt.numbers, 1)
            if any(names) and attempt.fits(names) and are_words:
                return names
    return None


def _readings(header: str, separator: str, *, has_rows: bool) -> Iterator[list[str]]:
    """The ways to split a header into names, the likeliest first."""
    words = syntax.split(header, separator)
    if separator == BLANKS and has_rows:
        words = [word.rstrip(",") for word in words]
    if separator == BLANKS:
        with_units: list[str] = []
        for word in words:
            is_unit = with_units and _BRACKETED.fullmatch(word)
            with_units.append(f"{with_units.pop()} {word}" if is_unit else word)
        yield with_units
    yield words


def _clean_name(name: str) -> str:
    raw = name.encode(errors="surrogateescape")
    try:
        name = raw.decode()
    except UnicodeDecodeError:
        name = raw.decode("cp1252", "replace")
    return name.strip("\ufeff\u200b'").strip()


def _named_layout(attempts: list[_Attempt], names: Sequence[str], content: list[Line]) -> Layout:
    fitting = [attempt for attempt in attempts if attempt.fits(names)]
    best = max(fitting or attempts, key=lambda attempt: attempt.score)
    if not fitting:
        raise DataError(
            f"line {best.first_row} has {best.width} columns, and column_names has {len(names)}"
        )
    if best.score:
        # With no header to mark where the rows begin, a title must not open with a number.
        opening = (
            row.line
            for row in best.rows_in(content)
            if row.numeric[0] or len(row.cells) == best.width
        )
        return best.layout(names, min(next(opening, sys.maxsize), best.first_row))
    for number, text in content:
        if not any(syntax.split(text, attempt.separator) == list(names) for attempt in attempts):
            raise DataError(f"line {number}: {text[:60]!r} is not a row of numbers")
    return attempts[-1].layout(names, content[-1][0] + 1 if content else 1)


def find_decimal(rows: list[list[str]], separator: str, given: str | None) -> str:
    if given is not None:
        if given not in (".", ","):
            raise UsageError(f"decimal = {given!r}: it is either '.' or ','")
        return given
    commas = [cell for row in rows for cell in row if "," in cell and syntax.is_number(cell)]
    if not commas:
        return "."
    points = sum("." in cell and syntax.is_number(cell) for row in rows for cell in row)
    # 1,234 may be a thousand. Only semicolons, which go with decimal commas, rule that out.
    is_unclear = separator != ";" and all(map(_MAYBE_THOUSANDS.fullmatch, commas))
    return "." if is_unclear or points >= len(commas) else ","


def find_kind(cells: list[str]) -> Kind:
    """A column of mostly numbers is numeric, so that a bad cell in it is an error."""
    present = [cell for cell in cells if cell]
    integers = [syntax.to_integer(cell) for cell in present]
    if present and None not in integers:
        if any(value is not None and not -(2**63) <= value < 2**63 for value in integers):
            return Kind.TEXT  # Ids that would collide as floats.
        return Kind.INTEGER if len(present) == len(cells) else Kind.FLOAT
    if present and all(cell.lower() in ("true", "false") for cell in present):
        return Kind.BOOL
    numbers = sum(map(syntax.is_number, present))
    return Kind.FLOAT if 2 * numbers >= len(present) else Kind.TEXT
