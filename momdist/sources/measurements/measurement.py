"""One measured distribution, and the errors of its bins."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.histograms.contents import EDGE_TOLERANCE

Shift = tuple[str, float, float]
"""A source of error: its label, and the two signed changes that it makes to a value."""
_TOTAL = re.compile(r"\s*(tot|total)([ _,]*(err|error|unc|uncertainty))?\.?\s*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Measurement:
    """Bins that rise and may leave gaps. A bin with no value holds NaN."""

    low: Floats
    high: Floats
    values: Floats
    down: Floats
    """All sources of error in quadrature, as a size."""
    up: Floats
    unit: str = ""
    x_unit: str = ""

    @staticmethod
    def of(
        rows: Sequence[Sequence[float]],
        place: Callable[[int], str],
        unit: str = "",
        x_unit: str = "",
    ) -> "Measurement":
        """From rows of the first five fields, in any order. `place` says where a row is."""
        table = np.array(rows, dtype=float).reshape(-1, 5)
        if not len(table):
            raise DataError("it has no bins")
        order = np.argsort(table[:, 0], kind="stable")
        low, high, values, down, up = table[order].T
        for index in np.flatnonzero(~(high > low))[:1]:
            span = f"from {low[index]:g} to {high[index]:g}"
            raise DataError(f"{place(order[index])}: the bin {span} has no width")
        steps, widths = low[1:] - high[:-1], high - low
        slack = EDGE_TOLERANCE * np.minimum(widths[1:], widths[:-1])
        for index in np.flatnonzero(steps < -slack)[:1]:
            raise DataError(
                f"{place(order[index + 1])}: the bins overlap: one ends at {high[index]:.8g}, and "
                f"the next starts at {low[index + 1]:.8g}"
            )
        high[:-1] = np.where(steps <= slack, low[1:], high[:-1])
        return Measurement(low, high, values, np.abs(down), np.abs(up), unit, x_unit)


@dataclass(frozen=True)
class Entry:
    """A table in a file. It is parsed only when asked for, so an odd one harms no other."""

    name: str
    aliases: tuple[str, ...]
    """Shorter names, which it may share with other tables."""
    description: str
    read: Callable[[], Measurement]


def total_errors(shifts: Iterable[Shift]) -> tuple[float, float]:
    """Downward and upward. A source that is labelled as the total stands for all the others."""
    every = list(shifts)
    counted = [shift for shift in every if _TOTAL.fullmatch(shift[0])][:1] or every
    down = np.linalg.norm([min(one, other, 0.0) for _, one, other in counted])
    up = np.linalg.norm([max(one, other, 0.0) for _, one, other in counted])
    return float(down), float(up)
