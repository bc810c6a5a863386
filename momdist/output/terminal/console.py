"""Tables and paragraphs for a terminal or a pipe. Nothing is cut off, and nothing is markup."""

import textwrap
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from momdist.output.wording import printable

Cell = str | tuple[str, str]
"""Text, or text and its style."""
_WIDEST_PARAGRAPH = 100


class Printer:
    def __init__(self, *, stderr: bool = False) -> None:
        self._console = Console(stderr=stderr, soft_wrap=True, force_jupyter=False)
        self._started = False
        self.lines = 0
        """How many it has printed, were the screen 80 columns wide."""

    def heading(self, title: str) -> None:
        if self._started:
            self.line("")
        self.line(title, style="bold")

    def line(self, text: str, indent: int = 0, style: str = "") -> None:
        """Unbroken, so that it can be copied."""
        self._print(Text.assemble(" " * indent, (printable(text), style)))
        self.lines += 1

    def paragraph(self, text: str, indent: int = 2, style: str = "") -> None:
        lines = wrapped(text, indent, min(self._console.width, _WIDEST_PARAGRAPH))
        self._print(Text("\n".join(lines), style))
        self.lines += len(wrapped(text, indent))

    def table(self, header: Sequence[str], rows: Sequence[Sequence[Cell]], align: str) -> None:
        """`align` has < or > for each column, or ± to line its values up. Empty columns go."""
        styled = [[(cell, "") if isinstance(cell, str) else cell for cell in row] for row in rows]
        columns = []
        for title, how, cells in zip(header, align, zip(*styled, strict=True), strict=True):
            texts = [printable(text) for text, _ in cells]
            if any(texts):
                padded = _padded([title, *(_lined_up(texts) if how == "±" else texts)], how)
                styles = ["dim", *(style for _, style in cells)]
                columns.append(list(zip(padded, styles, strict=True)))
        for row in zip(*columns, strict=True):
            line = Text.assemble(*(piece for cell in row for piece in ("  ", cell)))
            line.rstrip()
            self._print(line)
            self.lines += 1

    def _print(self, text: Text) -> None:
        self._started = True
        if self._console.is_terminal:
            self._console.print(text)
        else:  # a hundred times quicker, which counts in a list of every shard
            print(text.plain, file=self._console.file)


def wrapped(text: str, indent: int, width: int = 80) -> list[str]:
    return textwrap.wrap(
        printable(text),
        width,
        initial_indent=" " * indent,
        subsequent_indent=" " * (indent + 2),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _padded(texts: list[str], how: str) -> list[str]:
    lengths = [cell_len(text) for text in texts]
    width = max(lengths)
    gaps = (" " * (width - length) for length in lengths)
    return [gap + t if how == ">" else t + gap for t, gap in zip(texts, gaps, strict=True)]


def _lined_up(texts: list[str]) -> list[str]:
    place = max(text.find("±") for text in texts)
    return [" " * (place - text.find("±")) + text if "±" in text else text for text in texts]
