"""The exact sums of one observable, and the means and covariance that follow from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any, Generic, NamedTuple

import numpy as np
from numpy.typing import NDArray

from momdist.arrays import Floats
from momdist.display import output
from momdist.errors import DataError, UsageError
from momdist.sums.basis import Basis
from momdist.sums.basis_2d import CENSUS, AnyBasis, Basis2D, axes_of, span_text
from momdist.sums.estimate import Estimate
from momdist.sums.exact import ExactSum, round_ratio
from momdist.sums.origin import Origin

# A shard's sums are rounded, so a variance this far below the mean square is a zero one.
_VARIANCE_FLOOR = 1e-13


class Fields(NamedTuple):
    """Where each kind of sum lies in an observable's flat vector."""

    norms: slice
    """The number of groups in range, sum |W| and sum W^2; see `Estimate`."""
    first: slice
    products: slice
    """Sum Y_j Y_k, in the order of `numpy.triu_indices`."""
    bins: slice
    bin_squares: slice
    census: slice
    """In two dimensions: the groups in each cell of a fine grid, then their sum |W|."""
    variations: slice

    @classmethod
    def of(cls, basis: Basis | Basis2D, variations: int) -> Fields:
        size, bins = basis.size, basis.bin_count
        census = 2 * CENSUS**2 if isinstance(basis, Basis2D) else 0
        lengths = [3, size, size * (size + 1) // 2, bins, bins, census, variations * size]
        ends = list(accumulate(lengths))
        return cls(*(slice(end - length, end) for end, length in zip(ends, lengths, strict=True)))

    @property
    def width(self) -> int:
        return int(self.variations.stop)


@dataclass(frozen=True, repr=False)
class Sums(Generic[AnyBasis]):
    """Moment sums of some trials. `a + b` pools two samples of one integral, exactly."""

    basis: AnyBasis
    trials: int
    _exact: ExactSum
    _largest_group: float = field(compare=False)
    _variations: tuple[str, ...] = ()
    _envelope: tuple[str, ...] = ()
    _origin: Origin = field(default_factory=Origin, compare=False)

    def __add__(self, other: Sums[AnyBasis]) -> Sums[AnyBasis]:
        if not isinstance(other, Sums):
            return NotImplemented
        if self.basis != other.basis:
            names = _differences(self.basis, other.basis)
            raise UsageError(f"cannot pool sums whose bases differ in: {', '.join(names)}")
        if self._variations != other._variations:
            odd = sorted(set(self._variations) ^ set(other._variations))
            raise UsageError(f"cannot pool sums of which only one has the variations {odd}")
        return Sums(
            self.basis,
            self.trials + other.trials,
            self._exact + other._exact,
            max(self._largest_group, other._largest_group),
            self._variations,
            self._envelope,
            self._origin.pooled(other._origin),
        )

    def __radd__(self, other: int) -> Sums[AnyBasis]:
        return self if other == 0 else NotImplemented  # lets the built-in sum() start

    def _repr_html_(self) -> str | None:
        if isinstance(self.basis, Basis2D):
            return None
        return str(output("report.notebook").sums_html(self))

    def __repr__(self) -> str:
        span = span_text(self.basis)
        return f"<Sums of {self.trials:,} trials: {self.basis.size} moments on {span}>"

    @property
    def moments(self) -> Floats:
        """The mean over the trials of each basis function, times the weight."""
        return self.estimate.moments

    @property
    def covariance(self) -> Floats:
        """The covariance of `moments`; NaN for a single trial."""
        return self.estimate.covariance

    @cached_property
    def estimate(self) -> Estimate[AnyBasis]:
        """The moments with all that the final step needs of them."""
        if not self.trials:
            raise DataError("there are no trials, so there is nothing to estimate")
        fields = Fields.of(self.basis, len(self._variations))
        exact, trials = self._exact, self.trials
        groups, absolute, squares = exact[fields.norms].rounded().tolist()
        bins, bin_variances = mean_and_variance(
            exact[fields.bins], exact[fields.bin_squares], trials
        )
        variations = exact[fields.variations].rounded(trials).reshape(-1, self.basis.size)
        moments = exact[fields.first].rounded(trials)
        covariance = _covariance(exact[fields.first], exact[fields.products], trials)
        for array in (moments, covariance, bins, bin_variances, variations):
            array.flags.writeable = False
        root, census = math.sqrt(squares), exact[fields.census].rounded().reshape(2, -1)
        return Estimate(
            basis=self.basis,
            moments=moments,
            covariance=covariance,
            groups=round(groups),
            effective_groups=(absolute / root) ** 2 if root else 0.0,
            largest_share=min(self._largest_group / root, 1.0) ** 2 if root else 0.0,
            weight_norms=(absolute / trials, root / trials),
            bin_integrals=bins,
            bin_variances=bin_variances,
            variations=dict(zip(self._variations, variations, strict=True)),
            envelope=self._envelope,
            origin=self._origin,
            census=census / [[1], [trials]],
        )


def _differences(one: Basis | Basis2D, other: Basis | Basis2D) -> list[str]:
    if type(one) is not type(other):
        return ["the number of axes"]
    pairs = list(zip(axes_of(one), axes_of(other), strict=True))
    names = ("low", "high", "moments", "map", "splits", "bins")
    return [name for name in names if any(getattr(a, name) != getattr(b, name) for a, b in pairs)]


def joint_width(one: Basis | Basis2D, other: Basis | Basis2D) -> int:
    return one.size + other.size + one.size * other.size


def joint_covariance(sums: ExactSum, shape: tuple[int, int], trials: int) -> Floats:
    """Between the means of two observables' moments, from what a `JointAccumulator` gave."""
    rows, columns = np.indices(shape).reshape(2, -1)
    first, products = sums[: sum(shape)], sums[sum(shape) :]
    return _centred(first, products, rows, shape[0] + columns, trials).reshape(shape)


def mean_and_variance(sums: ExactSum, squares: ExactSum, trials: int) -> tuple[Floats, Floats]:
    """Means over the trials, and the variances of those means."""
    each = np.arange(sums.width)
    variance = _centred(sums, squares, each, each, trials)
    return sums.rounded(trials), np.where(_is_noise(variance, squares, trials), 0.0, variance)


def _covariance(sums: ExactSum, products: ExactSum, trials: int) -> Floats:
    rows, columns = np.triu_indices(sums.width)
    upper = _centred(sums, products, rows, columns, trials)
    covariance = np.empty((sums.width, sums.width))
    covariance[rows, columns] = covariance[columns, rows] = upper
    diagonal = ExactSum(products.limbs[:, rows == columns], products.exponent)
    fixed = _is_noise(np.diag(covariance), diagonal, trials)
    covariance[fixed, :] = covariance[:, fixed] = 0.0
    return covariance


def _centred(
    sums: ExactSum, products: ExactSum, rows: NDArray[Any], columns: NDArray[Any], trials: int
) -> Floats:
    """(N sum Y_j Y_k - sum Y_j sum Y_k) / (N^2 (N - 1)), subtracted before it is rounded."""
    if trials < 2:
        return np.full(products.width, np.nan)
    exponent = min(products.exponent, 2 * sums.exponent)
    first = sums.integers()
    difference = products.integers() * (trials << products.exponent - exponent) - (
        first[rows] * first[columns] << 2 * sums.exponent - exponent
    )
    return round_ratio(difference, exponent, trials**2 * (trials - 1))


def _is_noise(variance: Floats, squares: ExactSum, trials: int) -> NDArray[np.bool_]:
    return variance < _VARIANCE_FLOOR * np.abs(squares.rounded(trials**2))
