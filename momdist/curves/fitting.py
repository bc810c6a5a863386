"""What every method makes of an order's parts, and the two that need no search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from momdist.arrays import Floats
from momdist.curves.binned import Binned, Steps
from momdist.curves.choices import Choices
from momdist.curves.curve import Curve, Series
from momdist.curves.expansion import Expansion, Piece
from momdist.curves.legendre import Polynomials, place
from momdist.curves.linalg import square_root
from momdist.curves.parts import Measured, added, as_estimate, kind_of
from momdist.curves.segment_fit import integral_only
from momdist.curves.truncation import truncate
from momdist.curves.verdict import check_safe_region, check_series, judge
from momdist.errors import DataError
from momdist.sums.basis import Basis
from momdist.sums.estimate import Estimate
from momdist.sums.rectified_map import RectifiedMap

Names = frozenset[str]


class BasisChange(Protocol):
    """`Rectification`, which itself needs a curve for its reference."""

    usable: Sequence[int]
    """For each segment, how many of the new moments the stored ones can express."""
    blur: Sequence[Floats]
    """For each segment, the uncertainty that the new basis brings to each dropped moment."""

    def __call__(self, estimate: Estimate) -> Estimate: ...


@dataclass(frozen=True, eq=False)
class Fit:
    """A curve, and what a ratio must know of how it was made."""

    curve: Curve
    stages: tuple[Names, ...]
    """The parts whose sum is each block of the curve's data."""
    covariances: Mapping[str, Floats]
    """Each part's share of its block's covariance."""
    shape: Floats | None = None
    """Of a series: each resolved term over its natural size, and NaN for the others."""

    def variances(self, edges: Floats) -> dict[str, Floats]:
        """Each part's share of the variance of the curve's integral over each bin."""
        expansion, start, shares = self.curve._expansion, 0, dict[str, Floats]()
        rows = expansion.bin_rows(edges)
        sensitivity = expansion.sensitivity(rows)
        for names, bias in zip(self.stages, expansion.bias_factors(rows), strict=True):
            own = sensitivity[:, start : (start := start + len(self.covariances[min(names)]))]
            noise = {name: np.sum(own @ self.covariances[name] * own, axis=1) for name in names}
            # What was smoothed away is the fault of the noise that hid it.
            total = np.sum(list(noise.values()), axis=0) + 1e-300
            shares |= {
                n: each + each / total * np.sum(bias**2, axis=1) for n, each in noise.items()
            }
        return shares


def fit_series(
    parts: Mapping[str, Measured], method: str, change: BasisChange | None, choices: Choices
) -> Fit:
    """The paper's methods: the parts are added, and the series is cut."""
    estimate = as_estimate(list(parts.values()))
    working = change(estimate) if change else estimate
    basis, count = working.basis, working.basis.moments
    usable = change.usable if change else [count] * basis.segments
    columns = np.column_stack([working.moments, *working.variations.values()])
    fits, pieces, series, shapes = [], [], [], []
    for segment in range(basis.segments):
        block = np.arange(segment * count, (segment + 1) * count)
        moments, covariance = working.moments[block], working.covariance[np.ix_(block, block)]
        if np.isnan(covariance).any() or not (moments.any() or covariance.any()):
            fit = integral_only(count, retained=int(moments.any()))
        else:
            blur = change.blur[segment] if change else None
            fit = truncate(moments, covariance, usable[segment], blur)
        space = Polynomials(len(fit.gain))
        fits.append(fit)
        pieces.append(Piece(space, fit.gain @ columns[block], fit.gain, block, (fit.bias,)))
        series.append(series_of(working, segment, fit.trend[: usable[segment]], fit.retained))
        shape = fit.gain @ moments / np.where(fit.trend > 0, fit.trend, np.inf)
        shapes.append(np.where(np.arange(shape.size) < fit.retained, shape, np.nan))
    expansion = expansion_of(basis, pieces, square_root(working.covariance), working, choices)
    region = safe_region(basis, fits[0].retained, fits[-1].retained)
    findings = [*check_series(basis, fits, usable), *check_safe_region(basis, region)]
    verdict = judge(estimate, expansion, findings)
    measured = (added(list(parts.values())),)
    curve = Curve(method, estimate, tuple(series), verdict, region, expansion, (), measured)
    estimates = {name: as_estimate(part) for name, part in parts.items()}
    covariances = {n: (change(e) if change else e).covariance for n, e in estimates.items()}
    return Fit(curve, (frozenset(parts),), covariances, np.concatenate(shapes))


def fit_flat_bins(parts: Mapping[str, Measured], choices: Choices) -> Fit:
    """The method "histogram": the bins as they are."""
    bins = {name: p if isinstance(p, Binned) else Binned.of(p) for name, p in parts.items()}
    if len({kind_of(part) for part in bins.values()}) > 1:
        raise DataError('the method "histogram" needs the same bins in all parts of an order')
    edges = next(iter(bins.values())).edges
    basis = Basis(edges[0], edges[-1], 1)
    total = added([replace(part, basis=basis) for part in bins.values()])
    assert isinstance(total, Binned)
    count = total.integrals.size
    space = Steps(np.r_[-1, basis.transform.forward(edges[1:-1]), 1])
    columns = np.column_stack([total.integrals, *total.variations.values()])
    piece = Piece(space, columns, np.eye(count), np.arange(count), (np.zeros((count, 0)),))
    estimate = as_estimate(list(parts.values()))
    low, high = choices.span(estimate.basis)
    shown = replace(choices, restrict=(max(low, basis.low), min(high, basis.high)))
    expansion = expansion_of(basis, [piece], square_root(total.covariance), total.estimate, shown)
    series = tuple(
        series_of(estimate, segment, np.zeros(estimate.basis.moments), 0 if segment else count)
        for segment in range(estimate.basis.segments)
    )
    verdict = judge(estimate, expansion, ())
    measured = (added(list(parts.values())),)
    curve = Curve("histogram", estimate, series, verdict, None, expansion, (), measured)
    return Fit(curve, (frozenset(parts),), {name: p.covariance for name, p in bins.items()})


def expansion_of(
    basis: Basis, pieces: Sequence[Piece], noise: Floats, estimate: Estimate, choices: Choices
) -> Expansion:
    variations, span = tuple(estimate.variations), choices.span(basis)
    return Expansion(
        basis, tuple(pieces), noise, variations, estimate.envelope, span, choices.symmetric
    )


def series_of(estimate: Estimate, segment: int, trend: Floats, retained: int) -> Series:
    """As many of the segment's moments as `trend` has."""
    basis = estimate.basis
    shown = slice(segment * basis.moments, segment * basis.moments + trend.size)
    return Series(
        low=float(basis.boundaries[segment]),
        high=float(basis.boundaries[segment + 1]),
        moments=estimate.moments[shown],
        errors=np.sqrt(np.maximum(np.diag(estimate.covariance)[shown], 0)),
        trend=trend,
        retained=retained,
    )


def safe_region(basis: Basis, first: int, last: int) -> tuple[float, float] | None:
    """For series that retain so many moments on the first and the last segment."""
    if not isinstance(basis.map, RectifiedMap):
        return None
    return _resolved_end(basis, 0, -1, first), _resolved_end(basis, basis.segments - 1, 1, last)


def _resolved_end(basis: Basis, segment: int, side: int, retained: int) -> float:
    """n polynomials see nothing beyond their outermost zero. That matters at an end where
    the map squeezes a long stretch of x into that gap."""
    low, high = basis.boundaries[segment : segment + 2]
    end = high if side > 0 else low
    zero = np.cos(
        2.405 / (max(retained, 5) + 0.5)
    )  # from the first zero of the Bessel function J_0
    last = place(basis, segment, np.array([side * zero]))[0]
    squeeze = abs(end - last) / (high - low) / ((1 - zero) / 2)
    return float(last if squeeze > 2.5 else end)
