"""The fast path for blocks of a text table that hold nothing but regular rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from momdist.sources.tables import arrow
from momdist.sources.tables.text.cells import BLANKS
from momdist.sources.tables.text.layout import Kind, Layout

_TYPES = {
    Kind.INTEGER: pa.int64(),
    Kind.FLOAT: pa.float64(),
    Kind.BOOL: pa.bool_(),
    Kind.TEXT: pa.dictionary(pa.int32(), pa.string()),
}
# A comment, numbers that only Arrow would take, and the statements n_trials and cpu_seconds.
_SUSPECT_PAIRS = (b"//", b"0x", b"0X", b"n(", b"N(", b"n_", b"N_", b"u_", b"U_")
_FORTRAN_EXPONENTS = bytes.maketrans(b"Dd", b"Ee")


def read_block(
    block: bytes, lines: int, layout: Layout, decimal: str, kinds: Mapping[int, Kind]
) -> dict[int, NDArray[Any]] | None:
    """The columns at the positions in `kinds`; None if the block needs a careful reading."""
    if not _is_plain(block, layout.separator, kinds):
        return None
    if layout.separator == BLANKS:
        block = _single_spaced(block)
    if (b"D" in block or b"d" in block) and not {Kind.TEXT, Kind.BOOL} & set(kinds.values()):
        block = block.translate(_FORTRAN_EXPONENTS)
    types = {str(position): _TYPES[kind] for position, kind in kinds.items()}
    # Cells beyond the last name must be empty.
    for position in range(len(layout.names) - 1, -1, -1):
        if layout.names[position]:
            break
        types[str(position)] = pa.null()
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(
                use_threads=False,
                block_size=len(block) + 1,
                column_names=[str(position) for position in range(len(layout.names))],
            ),
            csv.ParseOptions(delimiter=layout.separator),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[""],
                true_values=["True", "true", "TRUE"],
                false_values=["False", "false", "FALSE"],
                decimal_point=decimal,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = {}
    for position, kind in kinds.items():
        array, *more = table.column(str(position)).chunks or [None]
        if array is None or more or array.null_count or len(array) != lines:
            return None
        if kind is Kind.TEXT:
            labels = [label.strip() for label in array.dictionary.to_pylist()]
            if any(not label or '"' in label for label in labels):
                return None
            columns[position] = np.array(labels, dtype=object)[arrow.to_numpy(array.indices)]
        else:
            columns[position] = arrow.to_numpy(array)
    return columns


def _is_plain(block: bytes, separator: str, kinds: Mapping[int, Kind]) -> bool:
    """Whether Arrow reads this block as the careful path would."""
    if not kinds or any(mark in block for mark in (b"#", b"%", b"!", b"=")):
        return False
    # Looking for one byte is much faster than for two.
    if any(pair[1:] in block and pair in block for pair in _SUSPECT_PAIRS):
        return False
    if separator == BLANKS and not block.isascii():
        return False
    if b'"' in block:
        return separator != BLANKS and b' "' not in block and block.count(b'"') % 2 == 0
    return True


def _single_spaced(block: bytes) -> bytes:
    """One space between cells, and none at either end of a line."""
    if b"\t" in block:
        block = block.replace(b"\t", b" ")
    text = np.frombuffer(block, np.uint8)
    space, newline = text == ord(" "), text == ord("\n")
    # Of each run of spaces only the first stays, and only if it follows a cell.
    drop = space & np.append(True, space[:-1] | newline[:-1])
    if drop.any():
        block = text[~drop].tobytes()
    return block.replace(b" \n", b"\n") if (space[:-1] & newline[1:]).any() else block
