"""What `init` proposes, line by line, and what it asks of each kind of input."""

import enum
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from momdist.analysis.toml_text import printable, toml_key, toml_string

_WIDTH = 100


class Tone(enum.Enum):
    PLAIN = ""
    GUESS = "Guess: "
    """The numbers depend on it, so the terminal shows it too."""
    OPEN = "TO DECIDE: "
    """Only the user can tell."""


@dataclass(frozen=True)
class Line:
    """A key with the reason for it, or a remark alone."""

    key: str = ""
    value: object = None
    note: str = ""
    tone: Tone = Tone.PLAIN
    is_set: bool = True
    """False for a key that is only offered, behind a comment mark."""

    @property
    def assignment(self) -> str:
        return f"{toml_key(self.key)} = {_toml(self.value)}" if self.key else ""

    def __str__(self) -> str:
        note = printable(self.tone.value + self.note)
        code = self.assignment if self.is_set else "# " + self.assignment.replace("\n", "\n# ")
        if code and note and len(beside := f"{code}  # {note}") <= _WIDTH:
            return f"{beside}\n"
        above = textwrap.wrap(note, _WIDTH - 2, break_on_hyphens=False)
        return "".join(f"# {line}\n" for line in above) + (code and f"{code}\n")


def remark(note: str, tone: Tone = Tone.PLAIN) -> Line:
    return Line(note=note, tone=tone)


def offer(key: str, value: object, note: str = "", tone: Tone = Tone.PLAIN) -> Line:
    return Line(key, value, note, tone, is_set=False)


def _toml(value: object) -> str:
    if isinstance(value, str):
        return toml_string(value)
    if isinstance(value, list | tuple):
        items = list(map(_toml, value))
        if len(one_line := f"[{', '.join(items)}]") <= _WIDTH - 20:
            return one_line
        return "[\n" + "".join(f"  {item},\n" for item in items) + "]"
    return repr(value).lower().removesuffix(".0")


class Section(NamedTuple):
    path: tuple[str, ...]
    """Empty for remarks that stand alone."""
    lines: Sequence[Line]

    def __str__(self) -> str:
        head = f"[{'.'.join(map(toml_key, self.path))}]\n" if self.path else ""
        return head + "".join(map(str, self.lines))


class CrossSection(NamedTuple):
    value: float
    error: float


class InputKind(Protocol):
    """A kind of input, such as event files. A part is given as the locations of its seeds."""

    key: str
    """The key of a part that names such files."""

    def cross_section(self, location: str) -> CrossSection | None:
        """As far as a quick look shows it. It tells seeds from different integrals."""

    def part_lines(self, locations: Sequence[str]) -> list[Line]:
        """The other keys of a part with these files. It raises if none can be read."""

    def observables(self, parts: Iterable[Sequence[str]]) -> list[Section]:
        """The observables that all these parts can give, after any remarks on them."""


def spread(items: Sequence[str], count: int) -> list[str]:
    """At most `count` of them, from the first to the last."""
    if len(items) <= count:
        return list(items)
    return [items[step * (len(items) - 1) // max(count - 1, 1)] for step in range(count)]
