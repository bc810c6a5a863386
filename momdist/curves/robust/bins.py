"""The mean of seeds' histograms, with bins that add up to the total."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.curves.robust.combination import Combination, Shards
from momdist.curves.robust.covariance import bin_covariance
from momdist.curves.robust.limits import FEW_COLUMNS, Columns, Limited, reweighted, unlimited
from momdist.errors import UsageError

_ROUNDING = 1e-5
"""Of the bins' absolute sum. Files have about seven digits."""
_BEYOND_LOSS = 1.0
"""In a bin's errors."""


def combine_bins(
    bins: Shards,
    weights: ArrayLike | None = None,
    *,
    robust: bool = False,
    totals: Shards | None = None,
    additive: bool = True,
) -> Combination:
    """Combine cross sections per bin, undivided and in their order, weighted by trials.

    The robust rule limits each bin by itself, and each shard's total by itself. What the bins
    lost and the total kept goes back to them in proportion to their errors. `totals` are the
    shards' cross sections with what lies outside the bins; the default is the sum of the bins.
    Histograms with the same `totals` get the same total. Bins that have no meaningful sum, such as
    those of a cumulant or a cut flow, are not `additive`.
    """
    shares = bins.shares(weights)
    count = bins.values.shape[1]
    if totals is None and (count == 1 or not additive):
        return _combine(bins, shares, robust, None)
    if totals is None:
        return _combine(bins, shares, robust, _combine(summed(bins), shares, robust, None))
    if not additive or totals.variations.shape != (*bins.variations.shape[:2], 1):
        raise UsageError("totals need additive bins, with the same shards and variations")
    total = _combine(totals, shares, robust, None)
    whole = _combine(_with_outside(bins, totals), shares, robust, total, exact=True)
    inside = slice(count)
    return Combination(
        whole.values[inside],
        whole.noise[inside, inside],
        whole.allowance[inside, inside],
        whole.variations[:, inside],
        whole.residuals[:, inside],
        whole.plain[inside],
        whole.plain_errors[inside],
        whole.removed[:, inside],
        total,
    )


def summed(bins: Shards) -> Shards:
    """Each shard's sum. Its errors add in quadrature, unless migration makes sums scatter less."""
    sums, variances = bins.values.sum(axis=1), None
    if bins.variances is not None and (usual := np.median(bins.variances.sum(axis=1))) > 0:
        scatter = 2 * np.median(np.abs(sums - np.median(sums)))
        variances = bins.variances.sum(axis=1) * min(1.0, scatter**2 / usual)
    return Shards.of(sums, variances, bins.variations.sum(axis=2))


def _with_outside(bins: Shards, totals: Shards) -> Shards:
    """With a last bin for the rest of the total, unless that is mere rounding."""
    outside = totals.values - bins.values.sum(axis=1, keepdims=True)
    if (np.abs(outside[:, 0]) <= _ROUNDING * np.abs(bins.values).sum(axis=1)).all():
        return bins
    varied = totals.variations - bins.variations.sum(axis=2, keepdims=True)
    return Shards(
        np.hstack([bins.values, outside]),
        None if bins.variances is None else np.pad(bins.variances, ((0, 0), (0, 1))),
        np.concatenate([bins.variations, varied], axis=2),
    )


def _combine(
    bins: Shards, shares: Floats, robust: bool, total: Combination | None, exact: bool = False
) -> Combination:
    """`exact` says that the total's error is known better than the bins can tell it."""
    plain = unlimited(bins.values, shares, bins.variances)
    limited = Columns(bins.values, shares, bins.variances).best() if robust else plain
    result = without_covariance(bins, shares, limited, plain)
    variances = (limited.residuals**2).sum(axis=0)
    allowance = _allowance(limited, variances)
    if robust and total is not None and variances.any():
        gap, errors = total.values[0] - result.values.sum(), np.sqrt(variances)
        direction = _given_back(gap, -result.shift, errors)
        # Spikes that fell on some bins might as well have fallen on the others.
        allowance += np.diag((gap * (direction - errors / errors.sum())) ** 2)
        result = held_to_total(
            replace(result, allowance=allowance), total, np.ones(len(variances)), direction
        )
        allowance = result.allowance
    noise = bin_covariance(result.residuals, limited.own_variance, result.values, shares)
    if total is not None and len(shares) > 1 and exact:
        noise = _with_variance_of_sum(noise, total.noise[0, 0])
    elif total is not None:
        total = replace(total, noise=noise.sum(keepdims=True))
    return replace(result, noise=noise, allowance=allowance, total=total)


def _given_back(gap: float, lost: Floats, errors: Floats) -> Floats:
    """Each bin's part of `gap`: by its error, but hardly more than it lost.

    Otherwise a bin that kept its own spikes, and so has the largest error, would get the others'.
    """
    live = errors > 0
    most = _BEYOND_LOSS * errors + np.maximum(np.sign(gap) * lost, 0)
    pulls = np.sort(most[live] / errors[live])
    given = np.minimum(np.outer(pulls, errors), most).sum(axis=1)
    parts = np.minimum(np.interp(abs(gap), given, pulls) * errors, most)
    return np.asarray(parts / parts.sum())


def without_covariance(
    shards: Shards, shares: Floats, limited: Limited, plain: Limited
) -> Combination:
    """All that follows from the shards' factors. `noise` and `allowance` are still zero."""
    variances = (plain.residuals**2).sum(axis=0)
    if plain.own_variance is not None:
        variances = np.where(variances > 0, variances, plain.own_variance)
    nothing = np.zeros((len(variances), len(variances)))
    return Combination(
        limited.mean,
        nothing,
        nothing,
        reweighted(shards.variations, shares, limited.factors[:, None]),
        limited.residuals,
        plain.mean,
        np.sqrt(variances),
        shares[:, None] * (1 - limited.factors) * (shards.values - limited.mean),
    )


def held_to_total(
    result: Combination, total: Combination, form: Floats, direction: Floats
) -> Combination:
    """Move everything along `direction` until `form @ values` is the total, shard by shard."""

    def moved(rows: Floats, wanted: Floats) -> Floats:
        return np.asarray(rows + (wanted - (rows @ form)[..., None]) * direction)

    rest = np.eye(len(form)) - np.outer(direction, form)
    along = np.outer(direction, direction)
    return replace(
        result,
        values=moved(result.values, total.values),
        noise=rest @ result.noise @ rest.T + total.noise[0, 0] * along,
        allowance=rest @ result.allowance @ rest.T + total.allowance[0, 0] * along,
        variations=moved(result.variations, total.variations),
        residuals=moved(result.residuals, total.residuals),
        removed=moved(result.removed, total.removed),
        total=total,
    )


def _allowance(limited: Limited, variances: Floats) -> Floats:
    """Each bin's own bias, and the part that it shares with its surroundings, which adds up."""
    bias, live = limited.bias, variances > 0
    if live.sum() < FEW_COLUMNS:
        return np.diag(bias**2)
    errors, places = np.sqrt(variances), np.cumsum(live)
    pulls = np.divide(bias, errors, out=np.zeros_like(bias), where=live)
    near = np.exp(-np.abs(np.subtract.outer(places, places)) / max(3, live.sum() / 4)) * live
    window = near / near.sum(axis=1, keepdims=True)
    common = window @ pulls
    # What chance alone would give is no shared bias.
    chance = window**2 @ (pulls - common) ** 2
    shared = errors * np.sign(common) * np.sqrt(np.maximum(common**2 - chance, 0))
    apparent = np.sum(pulls**2)
    by_chance = np.sum(limited.bias_variance[live] / variances[live])
    real = 1 - by_chance / apparent if apparent > by_chance else 0.0
    alone = np.maximum(real * (bias**2 - shared**2), limited.cut**2)
    return np.asarray(np.diag(alone) + np.outer(shared, shared) * near * live[:, None])


def _with_variance_of_sum(covariance: Floats, variance: float) -> Floats:
    """The nearest covariance whose sum has this variance: all else is kept, given the sum."""
    with_sum = covariance.sum(axis=1)
    if (present := with_sum.sum()) <= 0 or variance <= 0:
        return covariance
    direction = with_sum / present
    change = max(variance, 1e-6 * present) - present
    return np.asarray(covariance + change * np.outer(direction, direction))
