"""A histogram as the Unified Histogram Interface has it, for hist, mplhep and uproot."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from momdist.arrays import Floats
from momdist.curves.histogram import Histogram
from momdist.curves.surfaces.surface import Histogram2D


class _Traits(NamedTuple):
    circular: bool = False
    discrete: bool = False


@dataclass(frozen=True)
class _Axis:
    _bins: tuple[tuple[float, float], ...]
    traits = _Traits()

    def __getitem__(self, index: int) -> tuple[float, float]:
        return self._bins[index]

    def __len__(self) -> int:
        return len(self._bins)

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return iter(self._bins)


class UhiHistogram:
    """The mean density in each bin, and its variance. UHI has no place for the covariance."""

    kind = "COUNT"

    def __init__(self, histogram: Histogram | Histogram2D) -> None:
        self._histogram = histogram
        if isinstance(histogram, Histogram):
            self._edges = [histogram.edges]
        else:
            self._edges = [histogram.x_edges, histogram.y_edges]
        self.axes = tuple(_Axis(tuple(pairwise(edges.tolist()))) for edges in self._edges)

    def values(self) -> Floats:
        return self._histogram.values.copy()

    def variances(self) -> Floats:
        return self._histogram.errors**2

    def counts(self) -> Floats:
        """The number of unweighted events that would give each bin its relative error."""
        variances = self.variances()
        squares = self.values() ** 2
        counts: Floats = np.divide(squares, variances, out=0 * squares, where=variances > 0)
        return counts

    def _to_uhi_(self) -> dict[str, Any]:
        flows = {"underflow": False, "overflow": False, "circular": False}
        return {
            "uhi_schema": 1,
            "axes": [{"type": "variable", "edges": edges.copy(), **flows} for edges in self._edges],
            "storage": {"type": "weighted", "values": self.values(), "variances": self.variances()},
        }
