"""Monotone maps t(x) from an observable's range onto [-1, 1]."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from momdist.arrays import Floats


class Map(Protocol):
    """Defined for x in the range; callers keep other values away."""

    def forward(self, x: Floats) -> Floats:
        """t(x)."""

    def inverse(self, t: Floats) -> Floats:
        """x(t)."""

    def slope(self, x: Floats) -> Floats:
        """t'(x)."""

    def curvature(self, x: Floats) -> Floats:
        """t''(x)."""


@dataclass(frozen=True)
class LinearMap:
    low: float
    high: float

    def forward(self, x: Floats) -> Floats:
        return (x - self.low) * (2 / (self.high - self.low)) - 1

    def inverse(self, t: Floats) -> Floats:
        return self.low + (t + 1) * ((self.high - self.low) / 2)

    def slope(self, x: Floats) -> Floats:
        return np.full_like(x, 2 / (self.high - self.low))

    def curvature(self, x: Floats) -> Floats:
        return np.zeros_like(x)


@dataclass(frozen=True)
class LogMap:
    low: float
    high: float

    @property
    def _half_span(self) -> float:
        return math.log(self.high / self.low) / 2

    def forward(self, x: Floats) -> Floats:
        return np.log(x / self.low) / self._half_span - 1

    def inverse(self, t: Floats) -> Floats:
        return self.low * np.exp((t + 1) * self._half_span)

    def slope(self, x: Floats) -> Floats:
        return 1 / (x * self._half_span)

    def curvature(self, x: Floats) -> Floats:
        return -self.slope(x) / x
