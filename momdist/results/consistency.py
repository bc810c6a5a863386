"""Whether the shards of one part look like samples of one integral."""

from dataclasses import dataclass

import numpy as np

from momdist.arrays import Bools, Floats

MIN_SHARDS_FOR_OUTLIERS = 3
MAX_PULL = 6.0
# On 300 seeds of a real NLO calculation the largest score is 4; see docs/merging.md. With tails
# as heavy as 1/w^3 the largest of n scores grows as the cube root of n.
MAX_SCORE, _CALIBRATED_SHARDS = 12.0, 300


@dataclass(frozen=True)
class Consistency:
    chi2: float
    dof: int
    scores: Floats
    """Each shard's distance from the median, in the errors of a typical shard of its size."""
    flagged: Bools
    shifts: Floats
    """How far each shard moves the pooled mean."""


def consistency(trials: Floats, sums: Floats, squares: Floats, outside: Floats) -> Consistency:
    """Compare shards on one quantity. `outside` is an error that their events cannot show."""
    means, total = sums / trials, trials.sum()
    pooled = sums.sum() / total
    spreads = np.sqrt(np.maximum(squares / trials - means**2, 0))
    rounding = 1e-7 * np.median(np.abs(means))  # weights in files have about seven digits

    # Heavy tails make a shard's own error small just when its mean is low, so pool the errors.
    expected = np.hypot(np.sqrt(np.average(spreads**2, weights=trials) / trials), outside)
    pulls = _over(means - pooled, np.hypot(expected, rounding))

    gaps = means - np.median(means)
    scatter = 1.4826 * np.median(np.abs(gaps) * np.sqrt(trials))
    typical = np.hypot(max(np.median(spreads), scatter) / np.sqrt(trials), outside)
    scores = _over(gaps, np.hypot(typical, rounding))
    # Off by more than its own error allows, or carried far away by a spike that inflates that.
    off = np.abs(gaps) > MAX_PULL * np.hypot(np.hypot(typical, rounding), spreads / np.sqrt(trials))
    spike = np.abs(scores) > MAX_SCORE * max(1, trials.size / _CALIBRATED_SHARDS) ** (1 / 3)
    flagged = (off | spike) & (scores != 0) & (trials.size >= MIN_SHARDS_FOR_OUTLIERS)
    shifts = _over((means - pooled) * trials, total - trials)
    return Consistency(float(pulls @ pulls), trials.size - 1, scores, flagged, shifts)


def _over(top: Floats, bottom: Floats) -> Floats:
    quotient: Floats = np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
    return quotient
