"""The test functions of one observable."""

from __future__ import annotations

import decimal
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from momdist.arrays import Floats
from momdist.errors import UsageError
from momdist.sums.maps import LinearMap, LogMap, Map
from momdist.sums.rectified_map import RectifiedMap

MAX_MOMENTS = 512
MAX_SIZE = 2048  # moments times segments; a shard's covariance then takes 17 MB
MAX_BINS = 100_000


@dataclass(frozen=True, init=False)
class Basis:
    """Legendre series on `low <= x < high`, one for each segment between `splits`.

    Each segment maps onto [-1, 1] by rescaling the range's map t(x). Moment k of segment s
    has the flat index `s * moments + k`. `bins`, a count or edges, adds a plain histogram.
    """

    low: float
    high: float
    moments: int
    map: Literal["linear", "log"] | RectifiedMap
    splits: tuple[float, ...]
    bins: tuple[float, ...]
    """The plain histogram's edges; empty without one."""

    def __init__(
        self,
        low: float,
        high: float,
        moments: int = 64,
        *,
        map: Literal["linear", "log"] | RectifiedMap = "linear",
        splits: Iterable[float] = (),
        bins: int | Iterable[float] | None = None,
    ) -> None:
        low, high, splits = float(low), float(high), tuple(float(split) for split in splits)
        if not (low < high and math.isfinite(high - low)):
            raise UsageError(f"a range needs finite ends with low < high, not [{low}, {high}]")
        if not isinstance(moments, numbers.Integral) or not 1 <= moments <= MAX_MOMENTS:
            raise UsageError(f"moments must be a whole number from 1 to {MAX_MOMENTS}: {moments}")
        if not _rising((low, *splits, high)):
            raise UsageError(f"splits must rise and lie inside ({low:g}, {high:g}): {list(splits)}")
        if moments * (len(splits) + 1) > MAX_SIZE:
            raise UsageError(f"moments times sub-intervals must not exceed {MAX_SIZE}")
        _check_map(map, low, high)
        edges = () if bins is None else tuple(bin_edges(bins, low, high, map == "log").tolist())
        self.__dict__.update(
            low=low, high=high, moments=int(moments), map=map, splits=splits, bins=edges
        )

    @property
    def segments(self) -> int:
        """The number of sub-intervals: one more than the splits."""
        return len(self.splits) + 1

    @property
    def size(self) -> int:
        """The length of the flat vector of moments."""
        return self.moments * self.segments

    @property
    def bin_count(self) -> int:
        """The number of the plain histogram's bins; 0 without one."""
        return max(len(self.bins) - 1, 0)

    @cached_property
    def transform(self) -> Map:
        """t(x) over the whole range."""
        if isinstance(self.map, RectifiedMap):
            return self.map
        return (LogMap if self.map == "log" else LinearMap)(self.low, self.high)

    @cached_property
    def boundaries(self) -> Floats:
        """The ends of the segments, in x."""
        return np.array([self.low, *self.splits, self.high])

    @cached_property
    def mapped_boundaries(self) -> Floats:
        """The ends of the segments, in t."""
        return np.array([-1.0, *self.transform.forward(np.array(self.splits)), 1.0])


def bin_edges(bins: int | Iterable[float], low: float, high: float, log: bool = False) -> Floats:
    """Edges from a count (equal steps in x, or in log x) or from a list, inside the range."""
    if isinstance(bins, Iterable):
        edges = np.array([float(edge) for edge in bins])
    elif isinstance(bins, numbers.Integral) and 1 <= bins <= MAX_BINS:
        edges = (_geometric if log else np.linspace)(low, high, int(bins) + 1)
    else:
        raise UsageError(f"bins must be a count from 1 to {MAX_BINS} or a list of edges: {bins}")
    if not 2 <= edges.size <= MAX_BINS + 1 or not _rising(edges):
        raise UsageError(f"bin edges must be 2 to {MAX_BINS + 1} rising numbers")
    if edges[0] < low or edges[-1] > high:
        raise UsageError(
            f"bins from {edges[0]:.15g} to {edges[-1]:.15g} reach beyond the range "
            f"[{low:.15g}, {high:.15g}], where the moments say nothing"
        )
    return edges


def settled_edges(basis: Basis) -> tuple[float, ...]:
    """The edges by which bases are compared. Stores may hold log edges with a CPU's own bits."""
    if basis.map == "log" and basis.bins:
        exact = _geometric(basis.low, basis.high, len(basis.bins))
        if np.allclose(basis.bins, exact, rtol=1e-12, atol=0):
            return tuple(exact.tolist())
    return basis.bins


def _geometric(low: float, high: float, count: int) -> Floats:
    """In decimal arithmetic, since the last bits of `numpy.geomspace` depend on the CPU."""
    context, edge = decimal.Context(prec=40), decimal.Decimal(low)
    span = context.ln(context.divide(decimal.Decimal(high), edge))
    step, edges = context.exp(context.divide(span, count - 1)), []
    for _ in range(count - 1):
        edges.append(float(edge))
        edge = context.multiply(edge, step)
    return np.array([*edges, high], np.float64)


def _rising(values: Iterable[float]) -> bool:
    return all(left < right for left, right in pairwise(values))


def _check_map(map: object, low: float, high: float) -> None:
    if isinstance(map, RectifiedMap):
        if (map.knots[0], map.knots[-1]) != (low, high):
            raise UsageError(
                f"the rectified map spans [{map.knots[0]:g}, {map.knots[-1]:g}], "
                f"not the range [{low:g}, {high:g}]"
            )
    elif map not in ("linear", "log"):
        raise UsageError(f"map must be 'linear', 'log' or a rectified map, not {map!r}")
    elif map == "log" and low <= 0:
        raise UsageError(f"a log map needs a range above zero, not one from {low:g}")
