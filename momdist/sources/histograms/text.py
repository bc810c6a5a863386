"""A histogram file's lines, and blocks of them as numbers."""

import re
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.text_lines import LineBlocks

_LOST_E = re.compile(r"(\.\d+)([+-]\d{3})(?![\d.])")
_FORTRAN_E = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
_DIGITS = str.maketrans("123456789-", "000000000+")


class Text:
    def __init__(self, stream: BinaryIO) -> None:
        blocks = LineBlocks(stream, None)
        data = b"".join(block for _, block in blocks)
        try:
            text = data.decode()
        except UnicodeDecodeError:  # Only names can differ between the code pages.
            text = data.decode("cp1252", errors="replace")
        self.head = text[:20_000]
        self.lines = text.split("\n")
        self._unfinished = blocks.unfinished_line

    def holding(self, mark: str) -> list[int]:
        """The indices of the lines that hold this text."""
        return [index for index, line in enumerate(self.lines) if mark in line]

    def check_last_number(self) -> None:
        """Without a line end, it must be as long as the number above it, or else before it."""
        if not self._unfinished or self._unfinished[-1].isspace() or "#" in self._unfinished:
            return
        last = self._unfinished.split()
        above = self.lines[-3].split() if len(self.lines) > 2 else []
        model = above[-1] if len(above) == len(last) else last[max(-2, -len(last))]
        ending, usual = (cell.partition(".")[2].translate(_DIGITS) for cell in (last[-1], model))
        if len(ending) < len(usual) or (len(last) < len(above) and "#" not in above[0]):
            raise self.cut_off("in the middle of a row")

    def cut_off(self, how: str) -> DataError:
        return DataError(f"line {len(self.lines) - 1}: the file is cut off {how}")


class Rows:
    """The lines from index `start` to before `stop`. Blank lines and comments are passed over."""

    def __init__(self, lines: Sequence[str], start: int, stop: int, first_line: int = 1) -> None:
        """`first_line` is the number in the file of the first of `lines`."""
        self._lines, self._start = lines[start:stop], start + first_line - 1

    def place(self, row: int) -> str:
        """Of the row of that index in `numbers`."""
        return f"line {self._cells()[row][0]}"

    def first(self) -> list[str]:
        """The cells of the first row."""
        for line in self._lines:
            if cells := line.partition("#")[0].split():
                return cells
        raise DataError(f"line {self._start}: the histogram has no bins; the file may be cut off")

    def numbers(self, columns: int, used: Sequence[int] | None = None) -> Floats:
        """Rows of so many columns. Those `used`, by default all, are returned and are finite."""
        if len(self.first()) != columns:
            raise self._fault(columns, used)
        # The last column shows whether a row is short.
        read = None if used is None or len(used) == columns else [*used, columns - 1]
        try:
            table = np.loadtxt(self._lines, usecols=read, ndmin=2)
        except ValueError:
            try:
                table = np.loadtxt(_standard("\n".join(self._lines)).split("\n"), ndmin=2)
            except ValueError:
                raise self._fault(columns, None) from None
            table = table if read is None else table[:, read]
        table = table if read is None else table[:, :-1]
        if not np.isfinite(table).all():
            raise self._fault(columns, used)
        return table

    def _cells(self) -> list[tuple[int, list[str]]]:
        numbered = enumerate(self._lines, self._start + 1)
        return [(n, cells) for n, line in numbered if (cells := line.partition("#")[0].split())]

    def _fault(self, columns: int, used: Sequence[int] | None) -> DataError:
        for line, cells in self._cells():
            for column, cell in enumerate(cells):
                if (used is None or column in used) and (cause := _wrong_with(cell)):
                    return DataError(f"line {line}, column {column + 1}: {cell[:40]!r} {cause}")
            if len(cells) != columns:
                hint = ": the file is cut off or damaged" if len(cells) < columns else ""
                return DataError(f"line {line} has {len(cells)} numbers, not {columns}{hint}")
        return DataError(f"line {self._start + 1}: the rows from here on are not plain numbers")


def _standard(text: str) -> str:
    """Fortran writes D for E, and leaves the letter out before three digits."""
    return _LOST_E.sub(r"\1E\2", _FORTRAN_E.sub("E", text))


def _wrong_with(cell: str) -> str:
    if "**" in cell:
        return "stands for a number that was too large for its Fortran format"
    try:
        number = float(_standard(cell))
    except ValueError:
        return "is not a number"
    return "" if np.isfinite(number) else "is not a finite number: the job has failed in this bin"
