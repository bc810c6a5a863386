"""The robust mean of event shards' moments."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.curves.robust.bins import combine_bins, held_to_total, without_covariance
from momdist.curves.robust.combination import Combination, Shards
from momdist.curves.robust.limits import Columns, least_budget, unlimited
from momdist.errors import UsageError


def combine_moments(
    moments: Shards,
    trials: ArrayLike,
    *,
    covariances: Iterable[Floats] | None = None,
    integral: ArrayLike | None = None,
) -> tuple[Combination, Floats]:
    """Combine shards' mean moments robustly. The array says how much each shard then counts.

    One heavy event shows in all moments, so a shard is limited as a whole. `covariances` yields
    that of each shard's own mean, in turn. Without them the shards' scatter must do, which needs
    several times more shards than moments. If `integral @ moments` is the cross section in range,
    that is limited by itself, so that a spike pair, which it does not feel, cannot move it.
    """
    shares = moments.shares(trials)
    count, size = moments.values.shape
    columns = Columns(moments.values, shares, moments.variances)
    limited = columns.limit(least_budget(count), together=True)
    plain = unlimited(moments.values, shares, moments.variances)
    form = np.zeros(size) if integral is None else np.asarray(integral, float)
    if form.shape != (size,):
        raise UsageError(f"the integral needs a coefficient for each of the {size} moments")

    own_totals = None
    if covariances is None:
        noise = limited.residuals.T @ limited.residuals
        kept = count / (count + np.sqrt(size))
        noise = kept * noise + (1 - kept) * np.diag(np.diag(noise))
    else:
        noise, own_totals = np.zeros((size, size)), np.zeros(count)
        for shard, covariance in zip(range(count), covariances, strict=True):
            noise += limited.leverage[shard, 0] ** 2 * covariance
            own_totals[shard] = max(form @ covariance @ form, 0)
    result = replace(
        without_covariance(moments, shares, limited, plain),
        noise=noise,
        allowance=np.outer(limited.bias, limited.bias),
    )
    if (variance := form @ noise @ form) <= 0:
        return result, limited.leverage[:, 0]
    totals = Shards.of(moments.values @ form, own_totals, moments.variations @ form)
    total = combine_bins(totals, shares, robust=True)
    direction = noise @ form / variance
    held = held_to_total(result, total, form, direction)
    # A tail that the sample has not shown is missing wherever there are events, and not just
    # at the spikes that it has. That holds unless those events cancel in the integral.
    shapes = [direction, *([held.values / total.values] if total.values[0] else [])]
    spread = min(shapes, key=np.linalg.norm)
    bias = limited.bias - (form @ limited.bias) * spread
    allowance = np.outer(bias, bias) + total.allowance[0, 0] * np.outer(spread, spread)
    return replace(held, allowance=allowance), limited.leverage[:, 0]
