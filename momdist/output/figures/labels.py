"""Labels for matplotlib. A label may hold $math$; whatever would not typeset stays as it is."""

import functools
import re

from matplotlib.mathtext import MathTextParser

from momdist.output.tables import Table
from momdist.output.typesetting import with_math
from momdist.output.wording import printable, with_unit

_LONGEST = 24  # such as a path of Rivet's, which would not fit beside the axis
_D = r"\mathrm{d}"


def literal(text: str) -> str:
    """The text as it stands. A legend would skip a label that starts with an underscore."""
    return re.sub("^_", " _", printable(text).replace("$", r"\$"))


def typeset(text: str) -> str:
    marked = with_math(printable(text))
    return re.sub("^_", " _", marked) if _is_valid(marked) else literal(text)


def joined(*pieces: str) -> str:
    """Typeset one by one, so that a stray $ in one cannot pair with another's."""
    text = "".join(map(typeset, pieces))
    return text if _is_valid(text) else literal("".join(pieces))


def x_label(table: Table, axis: int = 0) -> str:
    info = table.axes[axis]
    return _checked(with_unit(typeset(info.label), typeset(info.unit)), table)


def y_label(table: Table) -> str:
    if table.title:
        return typeset(table.title)
    is_long = len(table.info.label) > _LONGEST and "$" not in table.info.label
    label = "$x$" if is_long and not table.view.cumulative else typeset(table.info.label)
    if table.view.cumulative:
        quantity = rf"$\sigma$({label} from {table.info.shown.low:g} to $x$)"
    elif table.info.axes:
        x, y = (_variable(typeset(axis.label)) for axis in table.axes)
        quantity = f"${_D}^2\\sigma/{_D}${x} ${_D}${y}"
    else:
        quantity = f"${_D}\\sigma/{_D}${_variable(label)}"
    quantity = f"weighted {quantity}" if table.info.factor else quantity
    prefix = r"$1/\sigma$ " if table.view.normalized else ""
    return _checked(with_unit(prefix + quantity, typeset(table.unit)), table)


def _variable(label: str) -> str:
    return label if re.fullmatch(r"\$[^$+-]+\$|\w", label) else f"({label})"


def _checked(text: str, table: Table) -> str:
    """Pieces that typeset alone may still clash, as when one ends in a backslash."""
    return text if _is_valid(text) else literal(table.info.label)


@functools.lru_cache(maxsize=256)
def _is_valid(text: str) -> bool:
    if "$" not in text:
        return True
    if len(re.findall(r"(?<!\\)\$", text)) % 2:
        return False
    try:
        MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        return False
    return True
