"""Phrases shared by the messages of this package."""

import difflib
from collections.abc import Iterable

_MAX_LISTED = 40
_MAX_SHOWN = 120


def suggestion(name: str, known: Iterable[str]) -> str:
    """A bracketed question that offers the nearest known name, or nothing."""
    folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name[:_MAX_SHOWN].casefold(), folded, n=1)
    return f" (did you mean {folded[nearest[0]]!r}?)" if nearest else ""


def listing(names: Iterable[str]) -> str:
    names = list(names)
    rest = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(map(repr, names[:_MAX_LISTED])) + rest or "none"


def shortened(text: str) -> str:
    return text if len(text) <= _MAX_SHOWN else text[: _MAX_SHOWN - 3] + "..."
