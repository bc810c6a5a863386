"""The robust mean of each column by itself: Huber's, with a limit that grows with the sample.

A shard's *contribution* is its share of the trials times its distance from the mean. It counts up
to a limit T, at which the squares of all limited contributions add up to `budget` times T². So
fewer than `budget` shards are limited, and T rises without bound as shards are added.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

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


class Settled(NamedTuple):
    """The first half of `Limited`: all but the bias. Matrices have a row for each shard."""

    mean: Floats
    factors: Floats
    distances: Floats
    """From `mean`."""
    sizes: Floats
    """Those of the contributions, in units of the limit."""
    stiffness: Floats
    residuals: Floats
    cut: Floats


def median(values: Floats) -> Floats:
    """Over the first axis. `numpy.median` selects two places at once, which is ten times slower."""
    parted, half = np.partition(values, len(values) // 2, axis=0), len(values) // 2
    upper: Floats = parted[half:].min(axis=0)  # NaN if any is
    return upper if len(values) % 2 else (parted[:half].max(axis=0) + upper) / 2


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
    say /= say.sum()
    say *= shares
    say /= np.maximum(1 - shares, np.finfo(float).eps)
    return np.asarray(np.sqrt(say, out=say)[:, None] * distances)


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
        self.median = median(values)
        self._values = values - self.median
        count, root = len(shares), np.sqrt(shares)[:, None]
        # The median of a few distances is too small, and often much too small.
        spread = _MAD_TO_SIGMA * median(root * np.abs(self._values)) * (1 + 2 / count)
        # In a bin that few shards fill, those few are the signal.
        self._filled = np.where(spread > 0, count, np.count_nonzero(self._values, axis=0))
        self._events = np.full(values.shape[1], np.inf)
        """In a usual shard. They cannot be told where weights cancel."""
        if variances is not None:
            spread = np.maximum(spread, median(root * np.sqrt(variances)))
            counts = (values**2 / np.where(variances > 0, variances, np.inf)).mean(axis=0)
            has_one_sign = (values >= 0).all(axis=0) | (values <= 0).all(axis=0)
            self._events = np.where(has_one_sign, counts, np.inf)
        self._spread = spread
        squares = np.square(shares[:, None] * self._values)
        squares.sort(axis=0)
        self._sum_without_largest = np.cumsum(squares, axis=0, out=squares)[::-1]

    def limits(self, budget: float | Floats) -> Floats:
        """The largest contribution that counts in full, for each shard and column."""
        budgets = np.minimum(budget, self._filled / 3)
        left = budgets - np.arange(math.ceil(np.max(budget)))[: len(self._shares), None]
        sums = self._sum_without_largest[: len(left)]
        squares = np.divide(sums, left, out=np.full_like(sums, np.inf), where=left > 0)
        root, limits = np.sqrt(self._shares)[:, None], np.empty_like(self._values)
        np.multiply(ORDINARY * root, self._spread, out=limits)
        np.maximum(limits, np.sqrt(squares.min(axis=0)), out=limits)
        limits[(limits <= 0) | (budgets <= 1)] = np.inf
        return limits

    def settled(
        self, budget: float | Floats, own_limit: float | Floats = np.inf, *, together: bool = False
    ) -> Settled:
        """`together` gives a shard one factor for all columns, from their root mean square.

        Matrices are changed in place, since with a million shards new ones cost most of the time.
        """
        shares, values, reach = self._shares[:, None], self._values, self.limits(budget)
        np.divide(shares, reach, out=reach)
        live = max(1, int(reach.any(axis=0).sum()))

        def size(cells: Floats) -> Floats:
            """In units of the limit. It uses up the cells."""
            np.multiply(np.abs(cells, out=cells), reach, out=cells)
            return np.linalg.norm(cells, axis=1)[:, None] / np.sqrt(live) if together else cells

        trust: Floats | float = 1.0
        if self._variances is not None and np.isfinite(own_limit).any():
            trust = 1 / np.maximum(1, size(np.sqrt(self._variances)) / own_limit) ** 2
        mean, room = np.zeros_like(self.median), np.empty_like(values)
        tolerance = _SETTLED * np.sqrt(self._sum_without_largest[len(shares) // 2])
        for _ in range(_STEPS):
            factors = size(np.subtract(values, mean, out=room))
            np.reciprocal(np.maximum(factors, 1, out=factors), out=factors)
            np.minimum(factors, trust, out=factors)
            mean, before = reweighted(values, self._shares, factors), mean
            if (np.abs(mean - before) <= tolerance).all():
                break

        sizes, distances = size(values - mean), values - mean
        # A shard at its limit no longer holds the mean in place, so the others move it further.
        kept = self._shares @ factors
        stiffness = np.maximum(self._shares @ (factors * (sizes * trust <= 1)), kept / 2)
        residuals = scaled_residuals(factors * distances / stiffness, self._shares)
        # What was cut counts by its logarithm, as it does in an estimate of the tail's index.
        cut, rows = np.zeros_like(values), np.flatnonzero((sizes > 1).any(axis=1))
        beyond = np.maximum(sizes[rows], 1)
        cut[rows] = shares[rows] * np.log(beyond) / beyond * distances[rows]
        return Settled(self.median + mean, factors, distances, sizes, stiffness, residuals, cut)

    def limit(
        self, budget: float | Floats, own_limit: float | Floats = np.inf, *, together: bool = False
    ) -> Limited:
        """`settled`, with the bias of that."""
        found = self.settled(budget, own_limit, together=together)
        mean, factors, distances, sizes, stiffness, residuals, cut = found
        shares = self._shares[:, None]
        leverage = shares * factors / stiffness
        unseen = (1 + _SKEW_ALLOWANCE * np.minimum(sizes, 1) ** 2) / np.maximum(sizes, 1) - factors
        unseen = unseen * shares * distances
        del found, sizes
        own = None
        if self._variances is not None:
            own = (leverage**2 * self._variances).sum(axis=0)
            errors = factors * np.sqrt(shares * self._variances)
            unseen += _uneven_errors(residuals, errors, self._events)
        if (together or distances.shape[1] == 1) and residuals.any():
            # A mean that lost much has shown its tail, so less need be guessed. Among many bins
            # some always do, and the others then stand for them.
            unseen /= np.hypot(
                1, np.linalg.norm(self._shares @ distances) / np.linalg.norm(residuals)
            )
        biases = np.add(unseen, cut, out=unseen)
        return Limited(
            mean,
            np.broadcast_to(factors, distances.shape),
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
