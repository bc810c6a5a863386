"""Text tables as people and Fortran programs save them.

The first rows fix the layout and the column types. Regular blocks then go through Arrow's
CSV reader. All others are read line by line here, which is also where errors get their line.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from momdist.arrays import Ints
from momdist.errors import DataError
from momdist.sources.batch import (
    MAX_LINE_BYTES,
    OPENING_ROWS,
    Batch,
    Ending,
    KeyNeededError,
    ReadOptions,
)
from momdist.sources.tables import table
from momdist.sources.tables.text import cells as syntax
from momdist.sources.tables.text.gaps import FILLERS, Sifted, sift
from momdist.sources.tables.text.layout import Kind, Line, find_decimal, find_kind, find_layout
from momdist.sources.tables.text.statements import STATEMENT, Statements, is_statement, may_state
from momdist.sources.text_lines import LineBlocks

_SAMPLE_BYTES = 4 * MAX_LINE_BYTES
_MAX_PREAMBLE = 50_000
_MAX_QUOTED_LINES = 100
_ROWS_THAT_SHOW_A_FORMAT = 5
_PLAIN_FLOATS = re.compile(r"[-+.0-9eE]*")
_PLAIN_INTEGERS = re.compile(r"[-+0-9]*")
_LAST_ROWS = 5
_TOTAL = re.compile(r"\b(grand )?(totals?|sum|mean|average)\b:?", re.IGNORECASE)
_DIGITS = re.compile(r"[0-9]")
_EMPTY_LINES = re.compile(rb"[\n%s]*\n" % FILLERS)

_Row = tuple[int, list[str]]


class TextSource:
    def __init__(self, stream: BinaryIO, options: ReadOptions) -> None:
        self._text = LineBlocks(stream, options.encoding)
        self._blocks: Iterator[tuple[int, bytes]] = iter(self._text)
        self._statements = Statements()
        self._first_row = self._last_row = self._rows = 0
        self._has_commented_rows = False
        self._open_quote: Line | None = None

        sample = self._take_sample()
        self._layout = find_layout(sample, options)
        self._positions = {name: index for index, name in enumerate(self._layout.names) if name}
        self._width = max(self._positions.values(), default=-1) + 1
        self.contents = table.table_contents("text table", filter(None, self._layout.names))
        self._sample = self._split(sample)
        cells = [row for _, row in self._sample]
        self._decimal = find_decimal(cells, self._layout.separator, options.decimal)
        self._kinds = {
            name: find_kind([row[position] for row in cells])
            for name, position in self._positions.items()
        }

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        for batch in self._read(columns):
            assert batch.lines is not None
            self._first_row = self._first_row or int(batch.lines[0])
            self._last_row = int(batch.lines[-1])
            self._rows += batch.rows
            yield batch
        if self._open_quote:
            raise DataError(f"line {self._open_quote[0]}: the file ends inside a quoted cell")
        self._check_last_number()
        self._statements.check_places(self._first_row, self._last_row)

    def ending(self) -> Ending:
        warnings = []
        if self._is_unfinished(self._last_row, *self._statements.trials_lines):
            warnings.append(
                "the last line has no line end; if the file was cut off, so is a number"
            )
        if self._has_commented_rows:
            warnings.append("lines that look like rows start with a comment mark, and are left out")
        names = [*self.contents.columns, *self._statements.unread]
        return table.table_ending(self._statements.values, names, warnings)

    def _take_sample(self) -> list[Line]:
        """The lines that are not empty, up to a place that depends on the text alone."""
        sample: list[Line] = []
        content = size = 0
        for first, block in self._blocks:
            start, number = 0, first - 1
            while start < len(block):
                gap = _EMPTY_LINES.match(block, start)
                end = gap.end() if gap else block.index(b"\n", start) + 1
                number += block.count(b"\n", start, end)
                text = "" if gap else block[start : end - 1].decode(errors="surrogateescape")
                size += end - start
                start = end
                if not syntax.is_empty(text):
                    sample.append((number, text))
                    content += syntax.comment_text(text) is None
                if (
                    content > table.SAMPLE_ROWS
                    or size >= _SAMPLE_BYTES
                    or len(sample) >= _MAX_PREAMBLE
                ):
                    rest = [(number + 1, block[end:])] if end < len(block) else []
                    self._blocks = itertools.chain(rest, self._blocks)
                    return sample
        return sample

    def _read(self, required: frozenset[str]) -> Iterator[Batch]:
        yield from self._convert(self._sample, required)
        has_gaps = False
        for first, block in self._blocks:
            if not has_gaps:
                numbers = np.arange(first, self._text.lines + 1, dtype=np.int64)
                if batch := self._read_fast(numbers, block, required):
                    yield batch
                    continue
            sifted = None if self._open_quote else sift(first, block)
            has_gaps = sifted is not None and sifted.rows != block
            lines: Iterable[Line] | None = None
            if sifted and has_gaps:
                batch = self._read_fast(sifted.row_lines, sifted.rows, required)
                # What looks blank or like a comment may lie inside a quoted cell.
                if batch or b'"' not in sifted.rows:
                    self._read_comments(sifted)
                    if batch:
                        yield batch
                        continue
                    lines = zip(sifted.row_lines.tolist(), _lines_of(sifted.rows), strict=True)
            yield from self._convert(
                self._split(lines or enumerate(_lines_of(block), first)), required
            )

    def _read_comments(self, sifted: Sifted) -> None:
        if may_state(sifted.comments):
            if any(map(STATEMENT.search, sifted.shapes)):
                numbers = sifted.comment_lines.tolist()
                for number, text in zip(numbers, _lines_of(sifted.comments), strict=True):
                    self._statements.read(number, text)
            else:
                for shape in sifted.shapes:
                    self._statements.read(0, shape)
        numeric = (syntax.comment_text(shape) or "" for shape in sifted.shapes if "0" in shape)
        self._has_commented_rows = self._has_commented_rows or any(map(self._is_rowlike, numeric))

    def _is_rowlike(self, comment: str) -> bool:
        cells = syntax.split(comment, self._layout.separator)
        return len(cells) == self._width and 2 * sum(map(syntax.is_number, cells)) > len(cells)

    def _read_fast(self, lines: Ints, block: bytes, required: frozenset[str]) -> Batch | None:
        last_lines = b"\n".join(block.rsplit(b"\n", _LAST_ROWS + 1)[-_LAST_ROWS - 1 :])
        if (
            not block
            or self._rows < OPENING_ROWS
            or self._open_quote
            or _TOTAL.search(last_lines.decode("latin-1"))
        ):
            return None
        from momdist.sources.tables.text.fast_path import read_block

        names = [name for name in self._positions if name in required]
        kinds = {self._positions[name]: self._kinds[name] for name in names}
        columns = read_block(block, len(lines), self._layout, self._decimal, kinds)
        if columns is None:
            return None
        named = {name: columns[self._positions[name]] for name in names}
        return Batch(len(lines), named, lines=lines)

    def _split(self, lines: Iterable[Line]) -> list[_Row]:
        rows, separator = [], self._layout.separator
        for number, text in lines:
            if self._open_quote:
                if number > self._open_quote[0] + _MAX_QUOTED_LINES:
                    raise DataError(f"line {self._open_quote[0]}: a quote is never closed")
                number, text = self._open_quote[0], f"{self._open_quote[1]}\n{text}"
                self._open_quote = None
            elif self._is_no_row(number, text):
                continue
            if '"' in text and syntax.ends_inside_quotes(text, separator):
                self._open_quote = number, text
                continue
            cells = syntax.split(text, separator)
            if len(cells) != self._width and not syntax.filled(cells) <= self._width < len(cells):
                is_cut = self._text.unfinished_line == text and len(cells) < self._width
                raise DataError(
                    f"line {number} has {len(cells)} cells for {self._width} columns: {text[:80]!r}"
                    + (". The file is cut off" if is_cut else "")
                )
            rows.append((number, cells))
        return rows

    def _is_no_row(self, number: int, text: str) -> bool:
        comment = syntax.comment_text(text)
        if comment is None and number >= self._layout.first_line and not is_statement(text):
            return syntax.is_empty(text)
        self._statements.read(number, text)
        if comment is not None and number >= self._layout.first_line:
            self._has_commented_rows |= self._is_rowlike(comment)
        return True

    def _refuse_totals(self, rows: list[_Row]) -> None:
        """A spreadsheet's row of totals may be all numbers in the columns that are read."""
        for number, cells in rows:
            if _TOTAL.fullmatch(cells[0]) and sum(r[0] == cells[0] for _, r in self._sample) < 2:
                raise DataError(f"line {number} is a row of totals ({cells[0]!r}): remove it")

    def _convert(self, rows: list[_Row], required: frozenset[str]) -> Iterator[Batch]:
        self._refuse_totals(rows[-_LAST_ROWS:])
        while rows:
            names = [n for n in self._positions if n in required or self._rows < OPENING_ROWS]
            columns = {name: self._column(name, rows, name in required) for name in names}
            # A column of integers ends at its first fraction, wherever the blocks were cut.
            count = min(map(len, columns.values()), default=len(rows))
            for name, values in columns.items():
                if len(values) == count < len(rows):
                    self._kinds[name] = Kind.FLOAT
            if count:
                lines = np.array([number for number, _ in rows[:count]], np.int64)
                yield Batch(
                    count, {n: values[:count] for n, values in columns.items()}, lines=lines
                )
            rows = rows[count:]

    def _column(self, name: str, rows: list[_Row], required: bool) -> NDArray[Any]:
        position, kind = self._positions[name], self._kinds[name]
        cells = [row[position] for _, row in rows]
        values: list[Any]
        if kind is Kind.INTEGER:
            return _leading_integers(name, cells, rows, required)
        if kind is Kind.FLOAT:
            values = _floats(cells, self._decimal)
        elif kind is Kind.BOOL:
            values = [{"true": True, "false": False}.get(cell.lower()) for cell in cells]
        else:
            values = [cell if cell and _is_unicode(cell) else None for cell in cells]
        if None in values:
            if required:
                bad = values.index(None)
                message = f"line {rows[bad][0]}: column {name!r} {self._fault(name, cells[bad])}"
                other = "," if self._decimal == "." else "."
                if kind is Kind.FLOAT and syntax.to_float(cells[bad], other) is not None:
                    raise KeyNeededError(message, "decimal", [other])
                raise DataError(message)
            filler = {Kind.FLOAT: np.nan, Kind.BOOL: False, Kind.TEXT: ""}[kind]
            values = [filler if value is None else value for value in values]
        return np.array(values, {Kind.FLOAT: float, Kind.BOOL: bool, Kind.TEXT: object}[kind])

    def _fault(self, name: str, cell: str) -> str:
        if cell.lstrip("\ufeff") == name:
            return "repeats the header. If files were joined, give them as separate shards"
        if cell and self._kinds[name] is Kind.TEXT:
            return "is not UTF-8 text. Set encoding, for example to 'cp1252'"
        if cell and self._kinds[name] is Kind.BOOL:
            return f"holds {cell[:40]!r}, which is neither true nor false"
        return syntax.why_no_number(cell, self._decimal)

    def _is_unfinished(self, *lines: int) -> bool:
        return self._text.unfinished_line is not None and self._text.lines in lines

    def _check_last_number(self) -> None:
        """Where all numbers have one format, a last number that stops short was cut off."""
        if not self._is_unfinished(self._last_row):
            return
        last = syntax.split(self._text.unfinished_line or "", self._layout.separator)[-1]
        above = [row[-1] for number, row in self._sample if number < self._last_row]
        shapes = {_shape(cell) for cell in above}
        if len(above) >= _ROWS_THAT_SHOW_A_FORMAT and len(shapes) == 1:
            shape = shapes.pop()
            if (
                syntax.is_number(above[0])
                and shape != _shape(last)
                and shape.startswith(_shape(last))
            ):
                raise DataError(
                    f"line {self._last_row}: the file is cut off inside its last number, {last!r}"
                    ". If that number is whole, end the line"
                )


def _lines_of(block: bytes) -> list[str]:
    return block.decode(errors="surrogateescape").split("\n")[:-1]


def _shape(cell: str) -> str:
    """A number's format after its integer part: `.000e+00` for -12.345e-07."""
    return _DIGITS.sub("0", cell.lstrip("+-0123456789")).replace("-", "+")


def _is_unicode(cell: str) -> bool:
    return cell.isascii() or not any("\udc80" <= letter <= "\udcff" for letter in cell)


def _floats(cells: list[str], decimal: str) -> list[float | None]:
    if decimal == "." and _PLAIN_FLOATS.fullmatch("".join(cells)):
        try:
            return list(map(float, cells))
        except ValueError:
            pass
    return [syntax.to_float(cell, decimal) for cell in cells]


def _leading_integers(
    name: str, cells: list[str], rows: list[_Row], required: bool
) -> NDArray[Any]:
    if _PLAIN_INTEGERS.fullmatch("".join(cells)):
        try:
            return np.array(list(map(int, cells)), np.int64)
        except (ValueError, OverflowError):
            pass
    values = []
    for (number, _), cell in zip(rows, cells, strict=True):
        value = syntax.to_integer(cell)
        if value is not None and not -(2**63) <= value < 2**63:
            if required:
                raise DataError(f"line {number}: column {name!r} holds {cell}, beyond 64 bits")
            break
        if value is None:
            break
        values.append(value)
    return np.array(values, np.int64)
