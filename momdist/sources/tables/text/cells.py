"""The syntax of a text table's lines and cells."""

import csv
import re
from collections.abc import Sequence

BLANKS = " "
"""The separator that stands for any run of spaces and tabs."""

# A spreadsheet's errors (#N/A, #DIV/0!, #####) are bad cells, and must not pass for comments.
_COMMENT = re.compile(
    r'[\s\ufeff]*"?(?!#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|#{2,}[,;\t][-+.0-9]))'
    r"(?P<mark>#+|%+|!+|//)"
)
_EMPTY = re.compile(r'[\s,;|"\x1a]*+|[\s|+:]*+[-=]{3}[-=\s|+:]*+')
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t])|(#.*)|([^ \t]+)')
_NUMBER = re.compile(
    r"(?P<mantissa>[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[eEdDqQ](?P<exponent>[-+]?[0-9]+))?"
    r"|(?P<fortran>[-+]?[0-9]*\.[0-9]+)(?P<bare_exponent>[-+][0-9]{3})"
    r"|[-+]?(?ai:nan|inf|infinity)"
)
_INTEGER = re.compile(r"[-+]?[0-9]{1,40}")
_SWAP_MARKS = str.maketrans(",.", ".,")


def comment_text(line: str) -> str | None:
    """What follows the comment mark; None if the line is no comment."""
    match = _COMMENT.match(line)
    return line[match.end() :] if match else None


def is_empty(line: str) -> bool:
    """A blank line, a spreadsheet's empty row, or a rule under the header."""
    return _EMPTY.fullmatch(line) is not None


def split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        line = line.replace("\N{NO-BREAK SPACE}", " ")
        if '"' not in line and "#" not in line:
            return [cell for cell in line.replace("\t", " ").split(" ") if cell]
        words = _WORD.findall(line)
        return [
            quoted.replace('""', '"').strip() or plain or remark
            for index, (quoted, remark, plain) in enumerate(words)
            if not (remark and index)
        ]
    cells = line.split(separator)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return [cell.strip() for cell in cells]


def ends_inside_quotes(line: str, separator: str) -> bool:
    """Whether a quoted cell goes on in the next line."""
    if separator == BLANKS or line.count('"') % 2 == 0:
        return False
    mark = re.escape(separator)
    cell = rf'(?: *+"(?:[^"]|"")*+"[^{mark}]*+|(?! *+")[^{mark}]*+)'
    return re.fullmatch(rf'(?:{cell}{mark})*+ *+"(?:[^"]|"")*+', line) is not None


def filled(cells: Sequence[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def to_float(cell: str, decimal: str) -> float | None:
    """The cell's number, also in Fortran's spellings 1.0D-03 and 0.1234-100."""
    if decimal == ",":
        cell = cell.translate(_SWAP_MARKS)
    cell = cell.replace("\N{MINUS SIGN}", "-")
    match = _NUMBER.fullmatch(cell)
    if match is None:
        return None
    if match["exponent"]:
        return float(f"{match['mantissa']}e{match['exponent']}")
    if match["fortran"]:
        return float(f"{match['fortran']}e{match['bare_exponent']}")
    return float(cell)


def to_integer(cell: str) -> int | None:
    cell = cell.replace("\N{MINUS SIGN}", "-")
    return int(cell) if _INTEGER.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """With either decimal mark. Fortran's asterisks stand where a number should."""
    if _NUMBER.fullmatch(cell):
        return True
    if cell.endswith(","):
        return False
    return "***" in cell or to_float(cell.replace(",", "."), ".") is not None


def why_no_number(cell: str, decimal: str) -> str:
    if not cell:
        return "is empty"
    shown = repr(cell[:40])
    if "**" in cell:
        return f"holds {shown}: Fortran prints that for a number too wide for its format"
    other = "," if decimal == "." else "."
    if to_float(cell, other) is not None:
        return (
            f"holds {shown}, and the decimal mark is {decimal!r}. Set decimal = {other!r} if "
            "that is wrong; thousands separators are not read"
        )
    return f"holds {shown}, which is not a number"
