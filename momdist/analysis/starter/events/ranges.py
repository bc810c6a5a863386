"""A round range that holds nearly all of a sample's cross section."""

import math
from dataclasses import dataclass

import numpy as np

from momdist.arrays import Floats

_TAIL = 0.003
_FEWEST_VALUES = 5
_FEWEST_FOR_AN_EDGE = 200
_LOG_SPREAD = 12
_LARGEST = 1e150
_NEGLIGIBLE = 1e-5
_STEEP = 0.07
_LAST_FEW = 10


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool
    share: float
    """How much of the cross section lies inside."""

    @property
    def bins(self) -> int:
        return 40 if self.log else _bin_count(self.high - self.low)


def round_range(sample: Floats, shares: Floats | None = None) -> Range | None:
    """None where the values are no continuous distribution. `shares` are their cross sections.

    A series converges slowly across a jump, so the range hugs an end at which the sample stops
    sharply, and leaves out a spike there, such as the pT of zero of a Born event.
    """
    shares = np.ones(sample.size) if shares is None else shares
    usable = np.flatnonzero((np.abs(sample) < _LARGEST) & (shares > 0))
    usable = usable[np.argsort(sample[usable])]
    values, sizes = sample[usable], shares[usable]
    if np.unique(values).size < _FEWEST_VALUES:
        return None
    tolerance = 1e-6 * max(abs(values[0]), abs(np.quantile(values, 0.9)))
    spike = np.searchsorted(values, values[0] + tolerance, side="right")
    floor = -math.inf
    # The low end of a spectrum over many decades is no spike.
    is_slope = values[0] > 0 and values[spike - 1] > 2 * values[0] > 1e-6 * tolerance
    if spike > max(10, 0.02 * values.size) and not is_slope:
        floor, values, sizes = values[spike - 1], values[spike:], sizes[spike:]
    if np.unique(values).size < _FEWEST_VALUES or np.ptp(values) <= tolerance:
        return None
    values = _unweighted(values, sizes)

    median, last = np.quantile(values, [0.5, 1 - _TAIL])
    log = bool(values[0] > 0 and last > _LOG_SPREAD * median)
    mapped = np.log(values) if log else values
    ends = np.array([-_upper_end(-mapped[::-1])[::-1], _upper_end(mapped)])
    low, high = (roundest(*end) for end in (np.exp(ends) if log else ends).tolist())
    if values[0] >= 0:
        low = max(low, 0.0)
    if low < 0 < high and 0.6 <= -low / high <= 1 / 0.6:
        low, high = -max(high, -low), max(high, -low)
    if low <= floor:
        low = roundest((floor + values[0]) / 2, values[0])
    log = log or (0 < 4 * low <= high and median < low + _STEEP * (high - low))
    return _range(sample, shares, low, high, log) if low < high else None


def _unweighted(values: Floats, sizes: Floats) -> Floats:
    """As many sorted values, spread as the cross section is."""
    if np.unique(values).size < _FEWEST_FOR_AN_EDGE:
        return values
    # One wild weight says little about where the cross section lies.
    sizes = np.minimum(sizes, np.partition(sizes, -_LAST_FEW)[-_LAST_FEW])
    middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    first, last = max(middles[0], _NEGLIGIBLE), min(middles[-1], 1 - _NEGLIGIBLE)
    return np.interp(np.linspace(first, last, min(values.size, 50_000)), middles, values)


def loose_range(sample: Floats, shares: Floats | None = None) -> Range | None:
    """A range with room to spare, for too few values to show a shape."""
    values = sample[np.abs(sample) < _LARGEST]
    if not values.size:
        return None
    size = float(np.abs(values).max()) or 0.5
    high = roundest(1.5 * size, 4 * size)
    shares = np.ones(sample.size) if shares is None else shares
    return _range(sample, shares, -high if values.min() < 0 else 0.0, high, log=False)


def _range(sample: Floats, shares: Floats, low: float, high: float, log: bool) -> Range:
    inside = shares[(low <= sample) & (sample < high)].sum()
    return Range(low + 0.0, high, log, float(inside / (shares.sum() or 1)))


def _upper_end(values: Floats) -> Floats:
    """The interval in which the range should end."""
    first, last = np.quantile(values, [_TAIL, 1 - _TAIL])
    span, count = last - first, max(3, values.size // 200)
    if np.unique(values).size < _FEWEST_FOR_AN_EDGE:
        return np.array([values[-1] + span / 50, values[-1] + span / 2])
    end = values[-1]
    gap, last_gap = end - values[-1 - count], end - values[-1 - _LAST_FEW]
    is_sharp = gap < 1.5 * span * count / values.size
    is_cut_in_a_tail = last_gap < span / 30 and end < last + span / 4
    if not (is_sharp or is_cut_in_a_tail):
        return np.array([last, last + span / 4])
    room = max(gap if is_sharp else 0, last_gap, 1e-4 * span)
    return np.array([end, 0 if end <= 0 <= end + 3 * room else end + room])


def roundest(low: float, high: float) -> float:
    """The multiple of the largest step 1, 2 or 5 times a power of ten that lies in between."""
    if low <= 0 <= high:
        return 0.0
    if high < 0:
        return -roundest(-high, -low)
    top = math.floor(math.log10(high))
    for exponent in range(top, max(top - 15, -300), -1):
        for digit in (5, 2, 1):
            multiple = math.ceil(low / (digit * 10.0**exponent)) * digit
            if low <= (candidate := float(f"{multiple}e{exponent}")) <= high:
                return candidate
    return float(high)


def _bin_count(span: float) -> int:
    """About 50 bins, of a round width if there is one."""
    for count in sorted(range(25, 71), key=lambda count: abs(count - 50)):
        if f"{span / count:.6e}"[:8] in ("1.000000", "2.000000", "2.500000", "5.000000"):
            return count
    return 50
