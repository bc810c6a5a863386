"""Work out a text table's separator, header, decimal mark and column types from its start."""

import enum
import re
from collections import Counter
from dataclasses import dataclass

from momdist.errors import DataError, UsageError
from momdist.sources import text_cells as syntax
from momdist.sources.batch import ReadOptions
from momdist.sources.table import MAX_COLUMNS, STATEMENTS
from momdist.sources.text_cells import BLANKS

Line = tuple[int, str]
"""A line's number and its text."""

_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": BLANKS, "whitespace": BLANKS}
_TRIAL_ROWS = 200
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_LABEL = re.compile(r"\s*(columns?|fields|labels)\s*[:=]", re.IGNORECASE)
STATEMENT = re.compile(
    rf'\b(?P<key>{"|".join(STATEMENTS)})(?:"?\s*[=:][\s,;]*|[\s,;]+(?=[0-9]))'
    r'(?P<value>[^\s;|"]+(?:\s[0-9]{3}\b)*)',
    re.IGNORECASE,
)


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


def find_layout(lines: list[Line], options: ReadOptions) -> Layout:
    separators = _SEPARATORS if options.separator is None else (_separator(options.separator),)
    content = [line for line in lines if syntax.comment_text(line[1]) is None]
    attempts = [_Attempt(content, separator) for separator in separators]
    if options.column_names:
        return _named_layout(attempts, options.column_names, lines)
    if any(attempt.score for attempt in attempts):
        attempts = [attempt for attempt in attempts if attempt.score]
    best = max(attempts, key=lambda attempt: attempt.score)
    # A separator that leaves most numbers unread is wrong, even if some title line fits it.
    found = [
        (layout, attempt)
        for attempt in attempts
        if 3 * attempt.score >= best.score and (layout := _find_header(lines, attempt))
    ]
    if found:
        return max(found, key=lambda pair: _merit(*pair))[0]
    if not best.score:
        raise DataError("it holds neither a header nor rows")
    raise DataError(
        f"line {best.first_row}: no header above this row names its {best.width} columns. Add "
        'a line with one name for each, or set column_names = ["x", "weight", ...]'
    )


def _merit(layout: Layout, attempt: "_Attempt") -> tuple[bool, int, bool, int]:
    has_weight = "weight" in layout.names
    tidy = not any(re.search(r"[,;|]$|^[,;|]", name) for name in layout.names)
    return (
        len(layout.names) > 1,
        attempt.score,
        has_weight,
        tidy * len(layout.names) * (not attempt.score),
    )


def _separator(given: str) -> str:
    separator = _SEPARATOR_NAMES.get(given, given)
    if (
        len(separator) != 1
        or not separator.isascii()
        or separator in '"\r\n\0.+-'
        or separator.isalnum()
    ):
        raise UsageError(f"separator = {given!r}: give one character, such as ';', '\\t' or ' '")
    return separator


class _Attempt:
    """How the lines look when split at one separator."""

    def __init__(self, content: list[Line], separator: str) -> None:
        self.separator = separator
        self.rows: list[tuple[int, list[str], list[bool]]] = []
        with_numbers = 0
        for number, text in content:
            if separator != BLANKS and separator not in text:
                continue
            cells = syntax.split(text, separator)[: MAX_COLUMNS + 1]
            numeric = [syntax.is_number(cell) for cell in cells]
            if any(numeric) and not STATEMENT.search(text):
                self.rows.append((number, cells, numeric))
                with_numbers += len(cells)
                if len(self.rows) >= _TRIAL_ROWS and with_numbers > 5 * _TRIAL_ROWS:
                    break
        # Of equally common shapes the last is taken: titles come first.
        shapes = Counter(tuple(numeric) for _, _, numeric in reversed(self.rows))
        shape = shapes.most_common(1)[0][0] if shapes else ()
        typical = [row for row in self.rows if tuple(row[2]) == shape]
        self.numbers = sum(shape)
        self.width = len(shape)
        self.filled = min((syntax.filled(cells) for _, cells, _ in typical), default=0)
        self.first_row = typical[0][0] if typical else None
        self.score = 0
        """The characters that read as numbers, in an average line."""
        if self.rows:
            read = (
                c for _, cells, flags in self.rows for c, f in zip(cells, flags, strict=True) if f
            )
            seen = sum(number <= self.rows[-1][0] for number, _ in content)
            rest = len(content) - seen if len(self.rows) < _TRIAL_ROWS else 0
            self.score = 1 + 1000 * sum(map(len, read)) // (seen + rest)

    def fits(self, names: list[str]) -> bool:
        if not self.score:
            return True
        return self.filled <= len(names) and syntax.filled(names) <= self.width


def _find_header(lines: list[Line], attempt: _Attempt) -> Layout | None:
    """The likeliest header above the first row. Every line below it must then be a row."""
    candidates = []
    for number, text in lines:
        if attempt.first_row is not None and number >= attempt.first_row:
            break
        comment = syntax.comment_text(text)
        if comment is None:
            spellings = [syntax.split(text, attempt.separator)]
        else:
            label = _LABEL.match(comment)
            comment = comment[label.end() if label else 0 :].strip(" ")
            spellings = [syntax.split(comment, mark) for mark in (attempt.separator, ",", BLANKS)]
        for names in spellings:
            numbers = sum(map(syntax.is_number, names))
            is_header = any(names) and 2 * numbers < max(attempt.numbers, 1)
            if is_header and attempt.fits(names) and not STATEMENT.search(text):
                # Without rows to go by, the widest line is the header.
                nearest = number if attempt.score else (syntax.filled(names), -number)
                candidates.append((("weight" in names, comment is None, nearest), number, names))
                break
    if not candidates:
        return None
    _, number, names = max(candidates, key=lambda candidate: candidate[0])
    # Rows with a gap or a bad cell are no titles, whatever stands below them.
    if any(
        row < number and len(cells) == attempt.width and 2 * sum(flags) > len(cells)
        for row, cells, flags in attempt.rows
    ):
        return None
    names = names[: syntax.filled(names)]
    names += [""] * (attempt.width - len(names))
    return Layout(attempt.separator, tuple(map(_clean_name, names)), number + 1)


def _clean_name(name: str) -> str:
    raw = name.encode(errors="surrogateescape")
    try:
        name = raw.decode()
    except UnicodeDecodeError:
        name = raw.decode("cp1252", "replace")
    return name.strip("\ufeff\u200b'").strip()


def _named_layout(attempts: list[_Attempt], names: tuple[str, ...], lines: list[Line]) -> Layout:
    fitting = [attempt for attempt in attempts if attempt.score and attempt.fits(list(names))]
    best = max(fitting or attempts, key=lambda attempt: attempt.score)
    if not best.score:
        for number, text in lines:
            if syntax.comment_text(text) is None and syntax.split(text, best.separator) != list(
                names
            ):
                if not any(tuple(syntax.split(text, a.separator)) == names for a in attempts):
                    raise DataError(f"line {number}: {text[:60]!r} is not a row of numbers")
        return Layout(BLANKS, names, lines[-1][0] + 1 if lines else 1)
    if not fitting:
        raise DataError(
            f"line {best.first_row} has {best.width} columns, and column_names has {len(names)}"
        )
    first = min(
        number
        for number, cells, numeric in best.rows
        if len(cells) == best.width or numeric[0] or 2 * sum(numeric) >= len(cells)
    )
    return Layout(best.separator, names + ("",) * (best.width - len(names)), first)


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
