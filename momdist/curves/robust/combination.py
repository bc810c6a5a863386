"""What combining shards gives, and the checks of what it is given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.errors import DataError, UsageError


@dataclass(frozen=True, eq=False)
class Combination:
    """The mean of shards' vectors, in the unit of those."""

    values: Floats
    noise: Floats
    """The covariance of `values` from one sample to the next."""
    allowance: Floats
    """A covariance for the bias of limiting wild shards. It is zero for the plain mean."""
    variations: Floats
    """A row for each variation, with the shards weighted as for the nominal values."""
    residuals: Floats
    """A row for each shard, after limiting. `residuals.T @ residuals` is their raw covariance."""
    plain: Floats
    """The plain mean."""
    plain_errors: Floats
    removed: Floats
    """A row for each shard: what limiting it took from the plain mean. They add up to -`shift`."""
    total: "Combination | None" = None
    """The shards' totals, combined by themselves into one value."""

    @property
    def covariance(self) -> Floats:
        """Noise and allowance together."""
        return self.noise + self.allowance

    @property
    def errors(self) -> Floats:
        """One sigma of each value, with the allowance."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def shift(self) -> Floats:
        """How far the values moved from the plain mean."""
        return self.values - self.plain


def add(terms: Sequence[Combination]) -> Combination:
    """The sum of independent integrals. Their shards follow one another in the rows.

    Their biases may share a sign, so the allowances add like errors that are fully correlated.
    """

    def summed(arrays: Sequence[Floats]) -> Floats:
        return np.asarray(np.sum(arrays, axis=0))

    sizes = [np.sqrt(np.trace(term.allowance)) for term in terms]
    allowances = [
        term.allowance * (sum(sizes) / size if size else 0)
        for term, size in zip(terms, sizes, strict=True)
    ]
    totals = [term.total for term in terms if term.total is not None]
    return Combination(
        summed([term.values for term in terms]),
        summed([term.noise for term in terms]),
        summed(allowances),
        summed([term.variations for term in terms]),
        np.concatenate([term.residuals for term in terms]),
        summed([term.plain for term in terms]),
        np.sqrt(summed([term.plain_errors**2 for term in terms])),
        np.concatenate([term.removed for term in terms]),
        add(totals) if len(totals) == len(terms) else None,
    )


@dataclass(frozen=True, eq=False)
class Shards:
    """Each shard's own estimate of the same vector. Make it with `Shards.of`."""

    values: Floats
    variances: Floats | None
    variations: Floats
    """By shard, variation and column."""

    @classmethod
    def of(
        cls,
        values: ArrayLike,
        variances: ArrayLike | None = None,
        variations: ArrayLike | None = None,
    ) -> "Shards":
        """`values` and their own `variances` are (shards, columns), or (shards,) for one number.

        `variations` has one more axis, after the shards'.
        """
        means = np.asarray(values, float)
        if means.ndim not in (1, 2) or not means.size:
            raise UsageError("the values must have a row for each shard, and cannot be empty")
        count, *columns = means.shape
        own = None if variances is None else np.asarray(variances, float)
        varied = np.empty((count, 0, *columns)) if variations is None else np.asarray(variations)
        if own is not None and own.shape != means.shape:
            raise UsageError(f"variances of shape {own.shape} do not fit values of {means.shape}")
        if varied.ndim != means.ndim + 1 or varied.shape[:1] + varied.shape[2:] != means.shape:
            raise UsageError(f"variations of shape {varied.shape} do not fit {means.shape}")
        for name, array in (("value", means), ("variance", own), ("variation", varied)):
            if array is not None and not np.isfinite(array).all():
                shard = np.argwhere(~np.isfinite(array))[0, 0]
                raise DataError(f"shard {shard} has a {name} that is not a finite number")
        if own is not None and (own < 0).any():
            raise DataError(f"shard {np.argwhere(own < 0)[0, 0]} has a negative variance")
        if not columns:
            means, varied = means[:, None], varied[..., None]
        return cls(means, None if own is None else own.reshape(means.shape), varied)

    def shares(self, weights: ArrayLike | None) -> Floats:
        """Each shard's part of all trials."""
        count = len(self.values)
        trials = np.ones(count) if weights is None else np.asarray(weights, float)
        if trials.shape != (count,) or not (np.isfinite(trials) & (trials > 0)).all():
            raise UsageError(f"each of the {count} shards needs one positive weight")
        return np.asarray(trials / trials.sum())
