"""Combining the moments of event shards."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import momdist
from momdist.curves.robust.combination import Shards
from momdist.curves.robust.moments import combine_moments

BASIS = momdist.Basis(0, 1, 6)
TRUTH = np.eye(6)[0] / np.sqrt(2)


def combined(weights, rng):
    """The density is flat, and its integral is the mean weight."""
    shards = [momdist.accumulate(BASIS, rng.random(len(row)), weight=row) for row in weights]
    covariances = [shard.covariance for shard in shards]
    moments = Shards.of([shard.moments for shard in shards], [np.diag(c) for c in covariances])
    trials = [shard.trials for shard in shards]
    found, _ = combine_moments(moments, trials, covariances=covariances, integral=2 * TRUTH)
    return found, sum(shards)


def test_healthy_shards_give_the_pooled_result():
    rng = np.random.default_rng(0)
    found, pooled = combined(rng.uniform(0, 2, (20, 500)), rng)
    errors = pooled.estimate.moment_errors
    assert (np.abs(found.values - pooled.moments) < 0.2 * errors).all()
    assert_allclose(found.errors[1:], errors[1:], rtol=0.1)


def test_one_wild_event_is_limited():
    rng = np.random.default_rng(1)
    weights = rng.uniform(0, 2, (20, 500))
    weights[4, 0] = 1e5
    found, pooled = combined(weights, rng)
    assert_allclose(found.plain, pooled.moments)
    assert found.removed[:, 0].argmax() == 4
    assert (np.abs(found.values - TRUTH) < 3 * found.errors).all() and found.errors.max() < 0.05


@pytest.mark.parametrize("index", [1.5, 3])
def test_the_band_covers_a_pareto_tail(index):
    rng = np.random.default_rng(2)
    samples = (1 + rng.pareto(index, (40, 20, 300))) * (index - 1) / index
    found = [combined(weights, rng)[0] for weights in samples]
    assert np.mean([np.abs(one.values - TRUTH) < 2 * one.errors for one in found]) > 0.9
