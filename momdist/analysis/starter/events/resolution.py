"""The moments, map and splits that it takes to resolve what a sample shows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander

from momdist.analysis.starter.events.ranges import Range, roundest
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
_LARGEST_PARTS = 3
_MOST_PEAKS = 3
_PEAK_BINS = 500
_ADDED_VARIANCE = 0.2


class Rows(NamedTuple):
    """Of one part."""

    values: Floats
    weights: Floats
    groups: Ints


class Resolution(NamedTuple):
    log: bool
    moments: int = DEFAULT_MOMENTS
    splits: tuple[float, ...] = ()


def resolving(parts: Sequence[Rows], span: Range) -> Resolution:
    """The largest part comes first. Each is judged alone, so that noise in one hides no peak."""
    largest = parts[:_LARGEST_PARTS]

    def needed(log: bool) -> int:
        def power(moments: int) -> float:
            return max(_power(rows, span, log, moments) for rows in largest)

        if not (found := power(DEFAULT_MOMENTS)):
            return DEFAULT_MOMENTS
        return _MOST if found > _STRONG or power(_MORE) else _MORE

    moments = needed(span.log)
    if moments == DEFAULT_MOMENTS:
        return Resolution(span.log)
    # A longer series resolves a peak too, but spreads its noise over the tails.
    splits = _around_peaks(largest, span)
    if splits and not any(_parts_counter_events(rows, span, splits) for rows in parts):
        return Resolution(span.log, splits=splits)
    # On a narrow range the two maps are much the same, and chance would choose.
    if 0 < _WIDE * span.low < span.high and (other := needed(not span.log)) < moments:
        return Resolution(not span.log, other)
    return Resolution(span.log, moments)


def _around_peaks(parts: Sequence[Rows], span: Range) -> tuple[float, ...]:
    """Splits between which the default moments suffice, if a few peaks are all there is."""
    splits: list[float] = []
    for _ in range(_MOST_PEAKS + 1):
        pieces = [replace(span, low=a, high=b) for a, b in pairwise([span.low, *splits, span.high])]
        blurred = (
            (rows, piece)
            for rows in parts
            for piece in pieces
            if _power(rows, piece, span.log, DEFAULT_MOMENTS)
        )
        if (first := next(blurred, None)) is None:
            return tuple(splits)
        if not (further := _beside_the_peak(*first)):
            break
        splits = sorted({*splits, *further})
    return ()


def _beside_the_peak(rows: Rows, span: Range) -> list[float]:
    """Round numbers two to three widths from the highest peak, if that is narrow."""
    edges = (np.geomspace if span.log else np.linspace)(span.low, span.high, _PEAK_BINS + 1)
    bins = np.abs(np.histogram(rows.values, edges, weights=rows.weights)[0])
    smooth = sliding_window_view(np.pad(bins, 2, "edge"), 5).mean(axis=1)
    around = sliding_window_view(np.pad(smooth, _PEAK_BINS // 10, "edge"), _PEAK_BINS // 5 + 1)
    height = smooth - np.median(around, axis=1)
    top = int(height.argmax())
    low = np.flatnonzero(height <= height[top] / 2)
    width = low[low > top].min(initial=2 * _PEAK_BINS) - low[low < top].max(initial=-_PEAK_BINS) - 1
    if not 0 < width <= _PEAK_BINS // 12:
        return []
    sides = [(top - 3 * width, top - 2 * width), (top + 2 * width, top + 3 * width)]
    return [
        roundest(float(edges[start]), float(edges[end]))
        for start, end in sides
        if start >= width and end <= _PEAK_BINS - width
    ]


def _parts_counter_events(rows: Rows, span: Range, splits: Sequence[float]) -> bool:
    """Whether weights that cancel would fall on different sides of a split."""
    # What the ends of the range part is left out, or its noise would hide that of the splits.
    outside = (rows.values < span.low) | (rows.values >= span.high)
    values, weights, groups = (array[~np.isin(rows.groups, rows.groups[outside])] for array in rows)
    cells = groups * (len(splits) + 1) + np.searchsorted(splits, values, side="right")
    whole, parted = np.bincount(groups, weights), np.bincount(cells, weights)
    return bool(parted @ parted > (1 + _ADDED_VARIANCE) * (whole @ whole))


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
