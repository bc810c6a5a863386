"""What a user knows or wants of a curve, and may say after the run."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from momdist.curves.legendre import locate
from momdist.errors import UsageError
from momdist.sums.basis import Basis


@dataclass(frozen=True)
class Choices:
    breaks: tuple[float, ...] = ()
    symmetric: bool = False
    restrict: tuple[float, float] | None = None

    @staticmethod
    def checked(
        basis: Basis, breaks: Iterable[float], symmetric: bool, restrict: Iterable[float] | None
    ) -> "Choices":
        low, high = basis.low, basis.high
        places = {float(x) for x in np.ravel(list(breaks) if np.iterable(breaks) else breaks)}
        if not all(low < x < high for x in places):
            raise UsageError(f"breaks must lie inside ({low:g}, {high:g}): {sorted(places)}")
        if np.any(
            np.diff(sorted(places)) < 1e-5 * np.minimum(high - low, np.abs(sorted(places)[1:]))
        ):
            raise UsageError(f"two breaks all but coincide: {sorted(places)}")
        if symmetric and low != -high:
            raise UsageError(f"symmetric needs a range around zero, not [{low:g}, {high:g}]")
        ends = [low, high] if restrict is None else [float(x) for x in restrict]
        if len(ends) != 2 or not low <= ends[0] < ends[1] <= high:
            raise UsageError(f"restrict must be a rising pair within [{low:g}, {high:g}]: {ends}")
        places |= {-x for x in places if symmetric}
        span = None if restrict is None else (ends[0], ends[1])
        return Choices(tuple(sorted(places)), symmetric, span)

    def span(self, basis: Basis) -> tuple[float, float]:
        return self.restrict or (basis.low, basis.high)

    def breaks_in(self, basis: Basis, segment: int) -> list[float]:
        """In the segment's u. A break at a split adds nothing."""
        segments, u, _ = locate(basis, np.array(self.breaks))
        inside: list[float] = u[(segments == segment) & (np.abs(u) < 1 - 1e-6)].tolist()
        return inside
