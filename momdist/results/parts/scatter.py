"""Errors from the scatter between shards, for trials that are not independent.

Stratified and quasi-random points are spread more evenly than independent ones, so the spread of
their weights overstates the error. Shards stay independent, and their scatter is right.
"""

from dataclasses import replace

import numpy as np

from momdist.arrays import Floats
from momdist.curves.linalg import thin_root
from momdist.errors import UsageError
from momdist.results.parts.combining import ROBUST, Combiner
from momdist.sums.basis_2d import degrees
from momdist.sums.estimate import Estimate
from momdist.sums.sums import Fields

TRIALS, SCATTER = ERRORS = ("trials", "scatter")
FEWEST_SHARDS = 5
TOO_FEW = f"errors from the scatter need {FEWEST_SHARDS} shards, so those of its trials stand"
_ENOUGH_FREEDOM = 20


def checked(errors: str, combine: str) -> str:
    if (errors, combine) == (SCATTER, ROBUST):
        raise UsageError(
            "errors from the scatter are for the plain mean; the robust rule has its own"
        )
    if errors not in ERRORS:
        raise UsageError(f"errors must be {' or '.join(ERRORS)}, not {errors!r}")
    return errors


def total_error(combiner: Combiner, part: str) -> float:
    """That of a part's cross section."""
    sample = combiner.totals(part)
    return float(np.linalg.norm(_residuals(sample.numbers.values, sample.trials)))


def _residuals(means: Floats, trials: Floats) -> Floats:
    """A row for each shard, such that `R.T @ R` estimates the covariance of the pooled mean."""
    shares = trials / trials.sum()
    scaled: Floats = (means - shares @ means) * np.sqrt(shares / (len(trials) - 1))[:, None]
    return scaled


def with_scatter(plain: Estimate, trials: Floats, blocks: Floats) -> Estimate:
    """From each shard's trials, and its sums of the observable."""
    if len(trials) < FEWEST_SHARDS or not plain.covariance.any():
        return plain
    fields = Fields.of(plain.basis, len(plain.variations))
    moments, bins = (
        _residuals(blocks[:, own] / trials[:, None], trials) for own in (fields.first, fields.bins)
    )
    variances = _bin_variances(plain.bin_variances, bins)
    return replace(plain, covariance=_covariance(plain, moments), bin_variances=variances)


def _covariance(plain: Estimate, rows: Floats) -> Floats:
    """The trials' covariance, rescaled in each direction to what the shards show.

    A few shards cannot measure a whole matrix, and one factor will not do: strata take most from
    the lowest moments. So the directions are ordered by degree, and each octave gets its factor.
    """
    basis, root = plain.basis, thin_root(plain.covariance)
    by_degree = np.eye(basis.size)[np.argsort(degrees(basis), kind="stable")]
    by_degree[0] = degrees(basis) == 0
    root = root @ np.linalg.qr((by_degree @ root).T)[0]
    white = np.linalg.lstsq(root, rows.T, rcond=None)[0]
    sample, size = white @ white.T, len(white)
    octaves = np.log2(1 + np.arange(size)).astype(int)
    factors = np.bincount(octaves, np.diag(sample)) / np.bincount(octaves)
    trust = len(rows) / (len(rows) + 2 * size)
    blended: Floats = root @ (trust * sample + (1 - trust) * np.diag(factors[octaves])) @ root.T
    return (blended + blended.T) / 2


def _bin_variances(plain: Floats, rows: Floats) -> Floats:
    """With few shards, neighbouring bins share a factor."""
    filled = plain > 0
    ratios = np.sum(rows[:, filled] ** 2, axis=0) / plain[filled]
    reach, places = _ENOUGH_FREEDOM // len(rows) // 2, np.arange(ratios.size)
    variances = plain.copy()
    variances[filled] *= [ratios[max(n - reach, 0) : n + reach + 1].mean() for n in places]
    return variances
