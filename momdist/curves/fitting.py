"""From moments to a curve: a filter for each segment, and the errors that it leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from momdist.arrays import Floats
from momdist.curves.curve import Curve, Series
from momdist.curves.expansion import Expansion
from momdist.curves.legendre import place
from momdist.curves.linalg import block_diagonal, row_norms, square_root
from momdist.curves.posterior.mixture import posterior
from momdist.curves.segment_fit import SegmentFit, integral_only
from momdist.curves.truncation import truncate
from momdist.curves.verdict import judge
from momdist.errors import DataError, UsageError
from momdist.sums.estimate import Estimate, add_parts
from momdist.sums.rectified_map import RectifiedMap


class HasEstimate(Protocol):
    """`Sums`, as far as the final step is concerned."""

    @property
    def estimate(self) -> Estimate: ...


class BasisChange(Protocol):
    """`Rectification`, which itself needs a curve for its reference."""

    usable: Sequence[int]
    """For each segment, how many of the new moments the stored ones can express."""
    blur: Sequence[Floats]
    """For each segment, the uncertainty that the new basis brings to each dropped moment."""

    def __call__(self, estimate: Estimate) -> Estimate: ...


Part = Estimate | HasEstimate
Moments = Part | Sequence[Part]


def as_estimate(moments: Moments) -> Estimate:
    """One part's estimate, or the sum of an order's parts."""
    if isinstance(moments, Sequence) and not isinstance(moments, str) and moments:
        return add_parts([as_estimate(part) for part in moments])
    estimate = getattr(moments, "estimate", moments)
    if isinstance(moments, Curve) or not isinstance(estimate, Estimate):
        raise UsageError(
            f"expected the sums from `accumulate`, or a list of them, not {moments!r:.60}"
        )
    if not np.isfinite(estimate.moments).all() or np.isinf(estimate.covariance).any():
        raise DataError("the moments or their variances overflow; use a larger unit for weights")
    return estimate


@dataclass(frozen=True, eq=False)
class CurveFit:
    method: str
    estimate: Estimate
    working: Estimate
    """The same in the basis that the method works in."""
    fits: Sequence[SegmentFit]
    usable: Sequence[int]

    @cached_property
    def gain(self) -> Floats:
        return block_diagonal([fit.gain for fit in self.fits])

    @cached_property
    def expansion(self) -> Expansion:
        working, gain = self.working, self.gain
        return Expansion(
            basis=working.basis,
            coefficients=gain @ working.moments,
            noise=gain @ square_root(working.covariance),
            bias=np.array([fit.bias for fit in self.fits]),
            variations={name: gain @ moments for name, moments in working.variations.items()},
            envelope=working.envelope,
        )

    def curve(self, diagonal: bool = False) -> Curve:
        expansion, region = self.expansion, self._safe_region()
        verdict = judge(self.estimate, expansion, self.fits, self.usable, region)
        if diagonal:
            expansion = replace(
                expansion,
                noise=np.diag(row_norms(expansion.noise)),
                bias=np.array([np.diag(row_norms(block)) for block in expansion.bias]),
            )
        series = tuple(map(self._series, range(len(self.fits))))
        return Curve(self.method, self.estimate, series, verdict, region, expansion)

    def _series(self, segment: int) -> Series:
        basis, fit = self.working.basis, self.fits[segment]
        shown = slice(segment * basis.moments, segment * basis.moments + self.usable[segment])
        return Series(
            low=float(basis.boundaries[segment]),
            high=float(basis.boundaries[segment + 1]),
            moments=self.working.moments[shown],
            errors=np.sqrt(np.maximum(np.diag(self.working.covariance)[shown], 0)),
            trend=fit.trend[: self.usable[segment]],
            retained=fit.retained,
        )

    def _safe_region(self) -> tuple[float, float] | None:
        if not isinstance(self.working.basis.map, RectifiedMap):
            return None
        return self._resolved_end(0, -1), self._resolved_end(len(self.fits) - 1, 1)

    def _resolved_end(self, segment: int, side: int) -> float:
        """n polynomials see nothing beyond their outermost zero. That matters at an end where
        the map squeezes a long stretch of x into that gap."""
        basis = self.working.basis
        low, high = basis.boundaries[segment : segment + 2]
        end = high if side > 0 else low
        degree = max(self.fits[segment].retained, 5)
        zero = np.cos(2.405 / (degree + 0.5))  # from the first zero of the Bessel function J_0
        last = place(basis, segment, np.array([side * zero]))[0]
        squeeze = abs(end - last) / (high - low) / ((1 - zero) / 2)
        return float(last if squeeze > 2.5 else end)


def fit_moments(estimate: Estimate, method: str, change: BasisChange | None = None) -> CurveFit:
    working = change(estimate) if change else estimate
    count, segments = working.basis.moments, working.basis.segments
    usable = change.usable if change else [count] * segments
    fits = []
    for segment in range(segments):
        block = slice(segment * count, (segment + 1) * count)
        moments, covariance = working.moments[block], working.covariance[block, block]
        if np.isnan(covariance).any() or not (moments.any() or covariance.any()):
            fits.append(integral_only(count, retained=int(moments.any())))
        elif method == "posterior":
            fits.append(posterior(moments, covariance))
        else:
            blur = change.blur[segment] if change else None
            fits.append(truncate(moments, covariance, usable[segment], blur))
    return CurveFit(method, estimate, working, fits, usable)
