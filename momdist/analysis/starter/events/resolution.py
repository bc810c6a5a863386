"""How many moments, on which map, it takes to resolve what a sample shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from momdist.analysis.starter.events.ranges import Range
from momdist.arrays import Floats, Ints
from momdist.sums.maps import LinearMap, LogMap

DEFAULT_MOMENTS = 64
_MORE, _MOST = 128, 256
# A peak with this power left at the default dies out slowly, whether the sample shows that or not.
_STRONG = 3e-3
_FEWEST_VALUES = 200
_MOST_ROWS = 30_000
_SIGNIFICANCE = 8.0
_WIDE = 5


class Rows(NamedTuple):
    """Of one part."""

    values: Floats
    weights: Floats
    groups: Ints


def resolving(parts: Sequence[Rows], span: Range) -> tuple[int, bool]:
    """The moments, and whether the map is logarithmic. A noisy part hides no other's peak."""

    def needed(log: bool) -> int:
        def power(moments: int) -> float:
            return max(_power(rows, span, log, moments) for rows in parts)

        if not (found := power(DEFAULT_MOMENTS)):
            return DEFAULT_MOMENTS
        return _MOST if found > _STRONG or power(_MORE) else _MORE

    moments = needed(span.log)
    # On a narrow range the two maps are much the same, and chance would choose.
    may_change = moments > DEFAULT_MOMENTS and 0 < _WIDE * span.low < span.high
    if may_change and (other := needed(not span.log)) < moments:
        return other, not span.log
    return moments, span.log


def _power(rows: Rows, span: Range, log: bool, moments: int) -> float:
    """The mean square of the moments around this number, for a unit integral. 0 if it is noise.

    The whole run will have more events than the sample, so the last quarter must be quiet too.
    """
    inside = (span.low <= rows.values) & (rows.values < span.high) & (rows.weights != 0)
    if inside.sum() > _MOST_ROWS:
        inside &= rows.groups % -(-inside.sum() // _MOST_ROWS) == 0
    values, weights, groups = (array[inside] for array in rows)
    if np.unique(values).size < _FEWEST_VALUES:  # More moments would only resolve a comb.
        return 0.0
    mapped = (LogMap if log else LinearMap)(span.low, span.high).forward(values)
    orders = np.arange(3 * moments // 4, 3 * moments // 2)
    terms = legvander(mapped, orders[-1])[:, orders] * np.sqrt(orders + 0.5)
    weights, starts = weights / np.abs(weights).max(), np.flatnonzero(np.diff(groups, prepend=-1))
    terms = np.add.reduceat(terms * weights[:, None], starts)
    sums, covariance = terms.sum(axis=0), terms.T @ terms
    # Under a peak the moments share their noise, so the scatter is not that of a chi-squared.
    noise, scatter = np.trace(covariance), np.sqrt(2 * np.sum(covariance**2))
    if (signal := sums @ sums - noise) <= _SIGNIFICANCE * scatter:
        return 0.0
    return float(signal / orders.size / np.abs(np.add.reduceat(weights, starts)).sum() ** 2)
