"""Setting a block's blank lines and comments aside at once, so that its rows stay fast."""

from typing import NamedTuple

import numpy as np

from momdist.arrays import Bools, Ints
from momdist.sources.tables.text.cells import comment_text

FILLERS = b" \t,;|"
"""A line of nothing else is empty."""
_NEWLINE = ord("\n")
_MARKS = np.isin(np.arange(256), list(b"#%!/"))
_DIGITS_ALIKE = bytes.maketrans(b"123456789", b"000000000")


class Sifted(NamedTuple):
    rows: bytes
    row_lines: Ints
    comments: bytes
    comment_lines: Ints
    shapes: list[str]
    """The different comments, with every digit as 0."""


def sift(first: int, block: bytes) -> Sifted | None:
    """Part whole lines, of which the first has this number. None if that needs more care."""
    bare = block.translate(None, FILLERS)
    if bare.count(b"\n") == len(bare):
        return Sifted(b"", np.empty(0, np.int64), b"", np.empty(0, np.int64), [])
    letters, text = np.frombuffer(bare, np.uint8), np.frombuffer(block, np.uint8)
    initials = letters[np.append(True, letters[:-1] == _NEWLINE)]
    is_comment = _MARKS[initials]
    is_row = ~is_comment & (initials != _NEWLINE)
    lengths = np.diff(np.flatnonzero(text == _NEWLINE), prepend=-1)

    def lines_where(chosen: Bools) -> bytes:
        if chosen.all() or not chosen.any():
            return block if chosen[0] else b""
        return text[np.repeat(chosen, lengths)].tobytes()

    rows, comments = lines_where(is_row), lines_where(is_comment)
    different = dict.fromkeys(comments.translate(_DIGITS_ALIKE).split(b"\n")[:-1])
    shapes = [shape.decode(errors="surrogateescape") for shape in different]
    if None in map(comment_text, shapes):
        return None
    return Sifted(
        rows, first + np.flatnonzero(is_row), comments, first + np.flatnonzero(is_comment), shapes
    )
