"""The robust mean of each column by itself: Huber's, with a limit that grows with the sample.

A shard's *contribution* is its share of the trials times its distance from the mean. It counts up
to a limit T, at which the squares of all limited contributions add up to `budget` times T². So
fewer than `budget` shards are limited, and T rises without bound as shards are added.
"""

import math
from dataclasses import dataclass

import numpy as np

from momdist.arrays import Floats

ORDINARY = 3.0
"""A shard within so many standard deviations of the bulk is not limited for its distance."""
FEW_COLUMNS = 5
"""Fewer cannot tell spikes of one sign from those of either."""
_MAD_TO_SIGMA = 1.4826
_STEPS = 30
_SETTLED = 1e-3
_SKEW_ALLOWANCE = 1.5
"""A one-sided tail of index 1.5 loses sum(c³)/T² beyond T. A sample mostly shows less skew."""
_UNEVEN_ALLOWANCE, _MOST_UNEVEN = 170.0, 0.3
"""Set on Pareto weights of index 1.5, for five to forty shards."""
_FEWEST_LIMITED = 4
_COUNTING = 0.75
"""The relative variance of a shard's error, times its effective events, for exponential weights."""
_SPARSE = 4.0
"""Effective events in a shard, below which its value and error rise together by mere counting."""
_BIAS_COST = 0.3
"""Against noise. Bins get much of their bias back from the total."""
_HARDER = ((1, 1.0), (3, 0.6), (9, 0.45), (27, 0.36), (81, 0.36))
"""Multiples of the least budget, each with the part of T that a shard's own error may reach. A
shard with a larger one holds a spike, even if its value hides that."""
_LARGEST_SAY = 3.0


@dataclass(frozen=True, eq=False)
class Limited:
    """Columns after limiting. Matrices have a row for each shard."""

    mean: Floats
    factors: Floats
    """On each shard's weight, from 0 to 1. `mean` is the mean with these weights."""
    leverage: Floats
    """How far `mean` moves with each shard's value."""
    residuals: Floats
    """Scaled so that the sum of their squares estimates the variance of `mean`."""
    own_variance: Floats | None
    """That of `mean`, by the shards' own errors."""
    bias: Floats
    """By how much, and in which direction, `mean` may fall short of the true mean."""
    bias_variance: Floats
    """What `bias` squared would be by chance, if spikes had either sign."""
    cut: Floats
    """The part of `bias` that stands for what was cut from shards beyond the limit."""


def reweighted(values: Floats, shares: Floats, factors: Floats) -> Floats:
    """The mean over the first axis, with each shard's share multiplied by its factors."""
    weights = shares.reshape(-1, *[1] * (factors.ndim - 1)) * factors
    return np.asarray((weights * values).sum(axis=0) / weights.sum(axis=0))


def scaled_residuals(distances: Floats, shares: Floats) -> Floats:
    """Rows whose outer products add up to an unbiased covariance of the weighted mean.

    A very long shard gets no more say than a few others, as it too is only one observation.
    """
    if len(shares) < 2:
        return np.zeros_like(distances)
    say = np.minimum(shares, _LARGEST_SAY / len(shares))
    rest = np.maximum(1 - shares, np.finfo(float).eps)
    return np.asarray(np.sqrt(say / say.sum() * shares / rest)[:, None] * distances)


def unlimited(values: Floats, shares: Floats, variances: Floats | None) -> Limited:
    """The plain mean, in the same form."""
    mean = shares @ values
    constant = (values == values[0]).all(axis=0)
    residuals = scaled_residuals(np.where(constant, 0.0, values - mean), shares)
    own = None if variances is None else shares**2 @ variances
    ones = np.ones_like(values)
    return Limited(mean, ones, shares[:, None] * ones, residuals, own, *[np.zeros_like(mean)] * 3)


def least_budget(shards: int) -> float:
    """The budget at which a one-sided heavy tail gives a bias about as large as the noise."""
    return max(2.0, float(np.log(shards)))


class Columns:
    """Shards' values, ready to be limited with any budget."""

    def __init__(self, values: Floats, shares: Floats, variances: Floats | None) -> None:
        self._shares, self._variances = shares, variances
        self.median = np.median(values, axis=0)
        self._values = values - self.median
        count, root = len(shares), np.sqrt(shares)[:, None]
        # The median of a few distances is too small, and often much too small.
        spread = _MAD_TO_SIGMA * np.median(root * np.abs(self._values), axis=0) * (1 + 2 / count)
        # In a bin that few shards fill, those few are the signal.
        self._filled = np.where(spread > 0, count, np.count_nonzero(self._values, axis=0))
        self._events = np.full(values.shape[1], np.inf)
        """In a usual shard. They cannot be told where weights cancel."""
        if variances is not None:
            spread = np.maximum(spread, np.median(root * np.sqrt(variances), axis=0))
            counts = np.divide(values**2, variances, out=np.zeros_like(values), where=variances > 0)
            has_one_sign = (values >= 0).all(axis=0) | (values <= 0).all(axis=0)
            self._events = np.where(has_one_sign, counts.mean(axis=0), np.inf)
        self._floor = ORDINARY * root * spread
        squares = np.sort((shares[:, None] * self._values) ** 2, axis=0)
        self._sum_without_largest = np.cumsum(squares, axis=0)[::-1]

    def limits(self, budget: float | Floats) -> Floats:
        """The largest contribution that counts in full, for each shard and column."""
        budgets = np.minimum(budget, self._filled / 3)
        left = budgets - np.arange(math.ceil(np.max(budget)))[: len(self._shares), None]
        sums = self._sum_without_largest[: len(left)]
        squares = np.divide(sums, left, out=np.full_like(sums, np.inf), where=left > 0)
        limits = np.maximum(np.sqrt(squares.min(axis=0)), self._floor)
        return np.asarray(np.where((budgets > 1) & (limits > 0), limits, np.inf))

    def limit(
        self, budget: float | Floats, own_limit: float | Floats = np.inf, *, together: bool = False
    ) -> Limited:
        """`together` gives a shard one factor for all columns, from their root mean square."""
        shares, values = self._shares[:, None], self._values
        reach = shares / self.limits(budget)
        live = max(1, int(reach.any(axis=0).sum()))

        def size(cells: Floats) -> Floats:
            """In units of the limit."""
            if together:
                return np.asarray(np.linalg.norm(reach * cells, axis=1)[:, None] / np.sqrt(live))
            return np.asarray(reach * np.abs(cells))

        trust: Floats | float = 1.0
        if self._variances is not None:
            trust = 1 / np.maximum(1, size(np.sqrt(self._variances)) / own_limit) ** 2
        mean = np.zeros_like(self.median)
        tolerance = _SETTLED * np.sqrt(self._sum_without_largest[len(shares) // 2])
        for _ in range(_STEPS):
            factors = np.minimum(trust, 1 / np.maximum(1, size(values - mean)))
            mean, before = reweighted(values, self._shares, factors), mean
            if (np.abs(mean - before) <= tolerance).all():
                break

        distances = values - mean
        sizes = size(distances)
        # A shard at its limit no longer holds the mean in place, so the others move it further.
        kept = self._shares @ factors
        stiffness = np.maximum(self._shares @ (factors * (sizes * trust <= 1)), kept / 2)
        leverage = shares * factors / stiffness
        residuals = scaled_residuals(factors * distances / stiffness, self._shares)
        # What was cut counts by its logarithm, as it does in an estimate of the tail's index.
        beyond = np.maximum(sizes, 1)
        cut = shares * np.log(beyond) / beyond * distances
        skew = (1 + _SKEW_ALLOWANCE * np.minimum(sizes, 1) ** 2) / beyond - factors
        unseen = shares * skew * distances
        own = None
        if self._variances is not None:
            own = (leverage**2 * self._variances).sum(axis=0)
            errors = factors * np.sqrt(shares * self._variances)
            unseen += _uneven_errors(residuals, errors, self._events)
        if (together or values.shape[1] == 1) and residuals.any():
            # A mean that lost much has shown its tail, so less need be guessed. Among many bins
            # some always do, and the others then stand for them.
            unseen /= np.hypot(
                1, np.linalg.norm(self._shares @ distances) / np.linalg.norm(residuals)
            )
        biases = cut + unseen
        return Limited(
            self.median + mean,
            np.broadcast_to(factors, values.shape),
            leverage,
            residuals,
            own,
            biases.sum(axis=0),
            (biases**2).sum(axis=0),
            cut.sum(axis=0),
        )

    def best(self) -> Limited:
        """With the one budget for all columns that gives the least error, bias included.

        Spikes of either sign can be limited hard at no cost; those of one sign cannot.
        """
        count = len(self._shares)
        budget = least_budget(count)
        best = self.limit(budget)
        live = best.residuals.any(axis=0)
        if live.sum() < FEW_COLUMNS:
            return best

        def cost(limited: Limited) -> float:
            noise = (limited.residuals[:, live] ** 2).sum(axis=0)
            bias = np.mean((limited.bias**2 - limited.bias_variance)[live] / noise)
            return float(np.log(noise).mean() + np.log1p(_BIAS_COST * max(bias, 0)))

        is_sparse = self._events < _SPARSE
        for multiple, own_limit in _HARDER:
            budgets = np.where(is_sparse, budget, min(multiple * budget, count / 3))
            harder = self.limit(budgets, np.where(is_sparse, np.inf, own_limit))
            if cost(harder) > cost(best) + 0.01:
                break
            if cost(harder) < cost(best) - 0.02:
                best = harder
        return best


def _uneven_errors(residuals: Floats, errors: Floats, events: Floats) -> Floats:
    """Each shard's term of the bias that few shards cannot show in their values alone.

    Under a heavy tail the shards' own errors differ much, and the large ones go with values on
    the side of the tail. Gaussian shards have equal errors, and give nothing. Nor does the
    unevenness that comes from counting a few `events`.
    """
    if len(errors) < _FEWEST_LIMITED:
        return np.zeros_like(residuals)
    typical = errors.mean(axis=0)
    excess = np.divide(errors - typical, typical, out=np.zeros_like(errors), where=typical > 0)
    counting = np.where(events < _SPARSE, np.inf, _COUNTING / np.maximum(events, 1))
    unevenness = np.minimum(np.sqrt(np.maximum(excess.var(axis=0) - counting, 0)), _MOST_UNEVEN)
    return np.asarray(_UNEVEN_ALLOWANCE * unevenness * excess * residuals / len(errors) ** 1.5)
