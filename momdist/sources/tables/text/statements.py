"""What a text table says about itself, in lines such as `# n_trials = 5000`."""

import re

from momdist.errors import DataError
from momdist.sources.tables.table import STATEMENTS, looks_like_trials, parse_trials

_JOINED = "If files were joined, give them as separate shards"
STATEMENT = re.compile(
    rf'\b(?P<key>{"|".join(STATEMENTS)})(?:"?\s*+[=:][\s,;]*+|[\s,;]++(?=[0-9]))'
    r'(?P<value>(?:[^\s;|",]|[\s,](?=[0-9]{3}\b)|,(?=[0-9]))*)',
    re.IGNORECASE | re.ASCII,
)
_SETTING = re.compile(r"\b(\w++)\s*+[=:]\s*+[0-9]")
_TELLING_WORDS = b"trial seed cpu_seconds tries call eval points ncount".split()


def is_statement(text: str) -> bool:
    """A line such as `n_trials = 5000` without a comment mark."""
    match = STATEMENT.match(text.lstrip())
    # A row may open with the label "seed".
    return match is not None and ("=" in text or match["key"].lower() != "seed")


def may_state(comments: bytes) -> bool:
    """False if `Statements.read` would find nothing in any of these lines."""
    lowered = comments.lower()
    return any(word in lowered for word in _TELLING_WORDS)


class Statements:
    def __init__(self) -> None:
        self.values: dict[str, str] = {}
        self.trials_lines: list[int] = []
        self.unread: list[str] = []
        """The first name, such as `ncalls`, that may be meant as the count of trials."""

    def read(self, line: int, text: str) -> None:
        self.unread = self.unread or list(filter(looks_like_trials, _SETTING.findall(text)))
        for match in STATEMENT.finditer(text):
            key, value = match["key"].lower(), match["value"].rstrip(".)}")
            if key == "n_trials":
                value = self._trials(line, value)
            if value:
                self.values[key] = value

    def check_places(self, first_row: int, last_row: int) -> None:
        """The count of one of several joined files would be taken for that of all."""
        above = [line for line in self.trials_lines if line < first_row]
        below = [line for line in self.trials_lines if line > last_row]
        misplaced = [line for line in self.trials_lines if first_row <= line <= last_row]
        if first_row and (misplaced := misplaced + above[1:] + below[1:]):
            raise DataError(
                f"line {misplaced[0]}: n_trials may be stated once above all rows, and once "
                f"below them. {_JOINED}"
            )

    def _trials(self, line: int, text: str) -> str:
        try:
            count = str(parse_trials(text))
        except DataError as error:
            raise DataError(f"line {line}: {error}") from None
        if self.values.get("n_trials", count) != count:
            raise DataError(
                f"line {line}: n_trials is {count}, and line {self.trials_lines[0]} says "
                f"{self.values['n_trials']}. {_JOINED}"
            )
        if len(self.trials_lines) == 2:
            raise DataError(f"line {line}: n_trials is stated a third time. {_JOINED}")
        self.trials_lines.append(line)
        return count
