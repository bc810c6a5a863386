"""The parts of an order: what users may pass for them, and how they add up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from momdist.arrays import Floats
from momdist.curves.binned import Binned
from momdist.errors import DataError, UsageError
from momdist.sums.estimate import Estimate, add_parts


class HasEstimate(Protocol):
    """`Sums`, as far as the final step is concerned."""

    @property
    def estimate(self) -> Estimate: ...


Part = Estimate | HasEstimate
Moments = Part | Sequence[Part]
Measured = Estimate | Binned


@dataclass(frozen=True, eq=False)
class Data:
    """Moments or bins, as one vector."""

    values: Floats
    covariance: Floats
    variations: Mapping[str, Floats]

    @staticmethod
    def of(measured: Measured) -> "Data":
        values = measured.integrals if isinstance(measured, Binned) else measured.moments
        return Data(values, measured.covariance, measured.variations)


def as_measured(part: Part) -> Measured:
    estimate = getattr(part, "estimate", part)
    if callable(part) or not isinstance(estimate, Estimate):
        raise UsageError(
            f"expected the sums from `accumulate`, or a list of them, not {part!r:.60}"
        )
    if not np.isfinite(estimate.moments).all() or np.isinf(estimate.covariance).any():
        raise DataError("the moments or their variances overflow; use a larger unit for weights")
    return part if isinstance(part, Binned) else estimate


def as_parts(moments: Moments) -> list[Measured]:
    if isinstance(moments, Sequence) and not isinstance(moments, str) and moments:
        return [each for part in moments for each in as_parts(part)]
    return [as_measured(moments)]  # type: ignore[arg-type]


def as_estimate(moments: Moments) -> Estimate:
    """One part's estimate, or the sum of an order's parts."""
    estimates = [p.estimate if isinstance(p, Binned) else p for p in as_parts(moments)]
    return estimates[0] if len(estimates) == 1 else add_parts(estimates)


def kind_of(part: Measured) -> tuple[float, ...]:
    """Parts of one kind can be added with no loss."""
    return tuple(part.edges) if isinstance(part, Binned) else ()


def added(parts: Sequence[Measured]) -> Measured:
    """As bins if all have the same ones, and otherwise as moments."""
    total = as_estimate(parts)
    bins = [part for part in parts if isinstance(part, Binned)]
    if not bins or len({kind_of(part) for part in parts}) > 1:
        return total
    return Binned(
        bins[0].basis,
        bins[0].edges,
        np.sum([part.integrals for part in bins], axis=0),
        np.sum([part.covariance for part in bins], axis=0),
        {name: np.sum([p.variations[name] for p in bins], axis=0) for name in total.variations},
        total.envelope,
        total.largest_share,
    )
