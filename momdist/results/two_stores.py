"""Whether two stores' results agree."""

from dataclasses import dataclass

import numpy as np

from momdist.arrays import Bools, Floats
from momdist.results.measured import Chi2
from momdist.results.result import Result
from momdist.sums.estimate import Estimate

_TESTED_MOMENTS = 12
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Difference:
    """Two independent sets of numbers with their errors."""

    a: Floats
    a_errors: Floats
    b: Floats
    b_errors: Floats

    @property
    def ratios(self) -> Floats:
        """B over A."""
        return self.b / np.where(self.a == 0, np.nan, self.a)

    @property
    def ratio_errors(self) -> Floats:
        size = np.where(self.a == 0, np.nan, np.abs(self.a))
        return np.hypot(self.b_errors, self.ratios * self.a_errors) / size

    @property
    def pulls(self) -> Floats:
        """B less A, in the error of that difference. NaN where neither has an error."""
        errors = np.hypot(self.a_errors, self.b_errors)
        return (self.b - self.a) / np.where(errors > 0, errors, np.nan)


def moments_chi2(
    a: Estimate, b: Estimate, hidden: float = 0.0, shape_only: bool = False
) -> Chi2 | None:
    """Of the lowest unfiltered moments, if both have the same ones.

    Smoothed bins cannot give one: their pulls are correlated, and both lean towards one prior.
    `hidden` is a relative error on the normalisation that the events do not show.
    """
    frames = {(e.basis.low, e.basis.high, e.basis.map, e.basis.splits) for e in (a, b)}
    if len(frames) > 1:
        return None
    count = min(a.basis.moments, b.basis.moments, _TESTED_MOMENTS)
    one, other = (np.arange(e.basis.size) % e.basis.moments < count for e in (a, b))
    (first, noise), (second, more) = _moments(a, one, shape_only), _moments(b, other, shape_only)
    return chi2_of(second - first, noise + more + hidden**2 * np.outer(first, first))


def _moments(estimate: Estimate, chosen: Bools, shape_only: bool) -> tuple[Floats, Floats]:
    """With their covariance. A shape lacks the first, which follows from the others."""
    moments, covariance = estimate.moments[chosen], estimate.covariance[np.ix_(chosen, chosen)]
    if not shape_only:
        return moments, covariance
    adding = np.flatnonzero(chosen) % estimate.basis.moments == 0
    total = moments @ adding
    response = (np.eye(moments.size) - np.outer(moments / total, adding))[1:] / total
    return moments[1:] / total, response @ covariance @ response.T


def chi2_of(gaps: Floats, covariance: Floats) -> Chi2 | None:
    """Directions without any noise do not count."""
    live = np.diag(covariance) > 0
    if not (live.any() and np.isfinite(covariance).all()):
        return None
    sizes = np.sqrt(np.diag(covariance)[live])
    variances, axes = np.linalg.eigh(covariance[np.ix_(live, live)] / np.outer(sizes, sizes))
    kept = variances > _ROUNDING * variances[-1]
    along = (gaps[live] / sizes) @ axes[:, kept]
    return Chi2(float(np.sum(along**2 / variances[kept])), int(kept.sum()))


def shared_shards(a: Result, b: Result, orders: tuple[str, str]) -> int:
    """How many shards of the second order open with the events of one of the first."""
    ours, theirs = (
        result._numbers.holdings.frozen.everything.of_part(*result.orders[order])
        for result, order in zip((a, b), orders, strict=True)
    )
    points = theirs.column("points")
    same = np.isin(points, ours.column("points")) & (points != 0)
    # The column has only the start of an identity.
    rest = theirs[~same & np.isin(theirs.column("identity"), ours.column("identity"))]
    alike = ours[np.isin(ours.column("identity"), rest.column("identity"))]
    identities = {shard.identity for shard in alike}
    return int(same.sum()) + sum(shard.identity in identities for shard in rest)
