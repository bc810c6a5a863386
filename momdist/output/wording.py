"""Numbers and users' names as text."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_MOST_DIGITS = 15


def printable(text: str) -> str:
    """One line, with no escape code for a terminal to obey."""
    return _CONTROL_CHARACTERS.sub(lambda match: ascii(match[0])[1:-1], text)


def readable(text: str) -> str:
    """As `printable`, but lines and tabs stay."""
    return "".join(
        piece if piece in ("\n", "\t") else printable(piece)
        for piece in re.split(r"([\n\t])", text.replace("\r\n", "\n"))
    )


def rounded(value: float, error: float) -> str:
    """`value ± error`, both to the second digit of the error. An unknown error shows as `?`."""
    value = float(value)
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.7g} ± {'?' if math.isnan(error) else format(error, '.2g')}"
    last = _exponent(error, 2) - 1
    first = max(_exponent(value, _MOST_DIGITS) if value else last, last + 1)
    if first - last >= _MOST_DIGITS:
        return f"{value!r} ± {error:.2g}"
    if first >= -3 and first < 7 and last < 3:
        return " ± ".join(f"{round(x, -last):z.{max(-last, 0)}f}" for x in (value, error))
    pair = " ± ".join(f"{float(_shifted(x, first)):z.{first - last}f}" for x in (value, error))
    return f"({pair})e{first:+03d}"


def plus_minus(error: float | None) -> str:
    """An error by itself, to two digits; nothing where there is none."""
    return f"± {error:#.2g}".removesuffix(".") if error else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_unit(label: str, unit: str) -> str:
    return f"{label} [{unit}]" if unit else label


def strict_json(data: Any) -> str:
    return json.dumps(plain_data(data), allow_nan=False)


def plain_data(data: Any) -> Any:
    """Dictionaries, lists and plain numbers, with None for what JSON has no number for."""
    if hasattr(data, "tolist"):
        data = data.tolist()
    if isinstance(data, float):
        return float(data) if math.isfinite(data) else None
    if isinstance(data, Mapping):
        return {key: plain_data(item) for key, item in data.items()}
    if isinstance(data, list | tuple):
        return [plain_data(item) for item in data]
    return data


def _exponent(number: float, digits: int) -> int:
    """The power of ten of the first digit, once rounded to so many."""
    return int(f"{number:.{digits - 1}e}".partition("e")[2])


def _shifted(number: float, power: int) -> str:
    """The number over 10^power, which itself may be beyond a float."""
    mantissa, _, exponent = f"{number:.17e}".partition("e")
    return f"{mantissa}e{int(exponent) - power}"
