"""Combining seeds' bins, on samples whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from momdist.curves.robust.bins import combine_bins
from momdist.curves.robust.combination import Shards, add
from momdist.errors import DataError, UsageError


def gaussian(seed, count=40, bins=12):
    values = 10 + np.random.default_rng(seed).normal(size=(count, bins))
    return values, np.ones_like(values)


def pareto(rng, index, count, bins=8, events=100):
    """Each bin's true value is one."""
    weights = (1 + rng.pareto(index, (count, bins, events))) * (index - 1) / index
    return Shards.of(weights.mean(axis=2), weights.var(axis=2, ddof=1) / events)


def test_the_plain_mean_is_numpy_s():
    values, variances = gaussian(0)
    weights = np.arange(1, 41)
    found = combine_bins(Shards.of(values, variances, 2 * values[:, None]), weights)
    assert_allclose(found.values, np.average(values, axis=0, weights=weights), rtol=1e-14)
    assert_allclose(found.variations[0], 2 * found.values, rtol=1e-14)
    assert not found.allowance.any() and not found.shift.any()


@pytest.mark.parametrize("robust", [False, True])
def test_one_file_keeps_its_values_and_errors(robust):
    found = combine_bins(Shards.of([[1.0, 2.0, 3.0]], [[0.04, 0.09, 0.01]]), robust=robust)
    assert_allclose(found.values, [1, 2, 3])
    assert_allclose(found.covariance, np.diag([0.04, 0.09, 0.01]), atol=1e-15)


def test_gaussian_seeds_lose_next_to_nothing():
    found = [combine_bins(Shards.of(*gaussian(seed)), robust=True) for seed in range(20)]
    assert np.std([one.values for one in found]) < 1.1 * 40**-0.5
    assert np.mean([one.errors for one in found]) == pytest.approx(40**-0.5, rel=0.1)
    assert all((np.abs(one.removed) < one.errors).all() for one in found)


@pytest.mark.parametrize(("count", "events"), [(2, 100), (3, 100), (10, 1.5), (40, 0.3)])
def test_few_seeds_and_sparse_bins_stay_near_the_plain_mean(count, events):
    counts = np.random.default_rng(count).poisson(events, (count, 40)).astype(float)
    plain, robust = (combine_bins(Shards.of(counts, counts), robust=r) for r in (False, True))
    assert_allclose(robust.values, plain.values, atol=0.5 * (events / count) ** 0.5)
    assert np.linalg.norm(robust.errors) < 1.3 * np.linalg.norm(plain.errors)


def test_a_wild_seed_is_limited_and_named_and_the_bins_keep_the_total():
    values, variances = gaussian(1)
    values[7, 3], variances[7, 3] = 1e4, 1e8
    totals = values.sum(axis=1)
    found = combine_bins(Shards.of(values, variances), robust=True)
    assert_allclose(found.values, 10, atol=0.6)
    assert found.removed[:, 3].argmax() == 7 and found.shift[3] == pytest.approx(-250, rel=0.01)
    assert found.values.sum() == pytest.approx(
        combine_bins(Shards.of(totals), robust=True).values[0]
    )
    assert_allclose(found.removed.sum(axis=0), -found.shift, atol=1e-2)


def test_a_spike_pair_leaves_the_total_alone():
    values, variances = gaussian(2)
    clean = combine_bins(Shards.of(values, variances), robust=True).values.sum()
    values[5, 3:5] += [1e4, -1e4]
    variances[5, 3:5] = 1e8
    found = combine_bins(Shards.of(values, variances), robust=True)
    assert found.values.sum() == pytest.approx(clean)
    assert_allclose(found.values, 10, atol=0.6)


def test_a_bin_that_few_seeds_fill_is_not_emptied():
    values, _ = gaussian(3)
    values[:, -1] = 0
    values[:3, -1] = 1
    assert combine_bins(Shards.of(values), robust=True).values[-1] == pytest.approx(
        3 / 40, rel=0.05
    )


@pytest.mark.parametrize("robust", [False, True])
def test_a_change_of_unit_only_rescales(robust):
    seeds = pareto(np.random.default_rng(4), 1.5, 20)
    one = combine_bins(seeds, robust=robust)
    other = combine_bins(Shards.of(1e-30 * seeds.values, 1e-60 * seeds.variances), robust=robust)
    assert_allclose(other.values, 1e-30 * one.values, rtol=1e-9)
    assert_allclose(other.errors, 1e-30 * one.errors, rtol=1e-6)


@pytest.mark.parametrize("index", [1.5, 2, 3])
def test_the_robust_band_covers_a_pareto_tail(index):
    rng = np.random.default_rng(5)
    found = [combine_bins(pareto(rng, index, 30), robust=True) for _ in range(50)]
    pulls = np.abs([(one.values - 1) / one.errors for one in found])
    assert np.mean(pulls < 2) > 0.9 and np.mean(pulls < 1) < 0.92


def test_ten_seeds_show_that_two_hundred_bins_trade_weight():
    """Transfers of variance one between neighbours, and noise of 0.01 in each bin."""
    rng = np.random.default_rng(6)
    transfers = np.pad(rng.normal(size=(10, 199)), ((0, 0), (1, 1)))
    values = 5 + np.diff(transfers) + 0.1 * rng.normal(size=(10, 200))
    found = combine_bins(Shards.of(values, np.full_like(values, 2.01)))
    half = np.arange(200) < 100
    assert 0.5 < half @ found.covariance @ half / ((1 + 100 * 0.01) / 10) < 3
    misfit = found.values - 5
    assert 0.7 < misfit @ np.linalg.solve(found.covariance, misfit) / 200 < 1.3


def test_only_a_measured_bin_may_be_far_more_precise_than_the_others():
    noise = np.random.default_rng(9).normal(size=(20, 3))
    found = combine_bins(Shards.of((noise + np.array([100, 100, 0])) * [1, 1e-12, 1e-12]))
    assert found.errors[1] < 1e-12 and found.errors[2] > 0.9e-5 * found.errors[0]


def test_many_seeds_give_their_own_covariance():
    rng = np.random.default_rng(7)
    mixing = rng.normal(size=(6, 6))
    found = combine_bins(Shards.of(rng.normal(size=(10_000, 6)) @ mixing))
    assert_allclose(10_000 * found.covariance, mixing.T @ mixing, atol=0.35)


def test_allowances_of_parts_add_linearly():
    part = combine_bins(pareto(np.random.default_rng(8), 1.5, 20), robust=True)
    both = add([part, part])
    assert_allclose([both.noise, both.allowance], [2 * part.noise, 4 * part.allowance])


def test_bad_input():
    with pytest.raises(DataError, match="shard 1 has a value that is not a finite"):
        Shards.of([1.0, np.nan])
    with pytest.raises(UsageError, match="one positive weight"):
        combine_bins(Shards.of([1.0, 2.0]), [1, 0])


def test_short_seeds_beside_long_ones_are_no_degrees_of_freedom():
    rng, trials = np.random.default_rng(5), np.r_[np.full(10, 5000), np.full(100, 10)]
    variances, misfits = np.outer(1 / trials, np.ones(20)), []
    for _ in range(15):
        found = combine_bins(Shards.of(rng.normal(1, np.sqrt(variances)), variances), trials)
        misfits.append(np.linalg.inv(found.covariance).trace() / trials.sum() / 20)
    assert np.mean(misfits) == pytest.approx(1, abs=0.25)


def test_what_the_total_keeps_is_not_heaped_on_one_bin():
    rng = np.random.default_rng(6)
    values = rng.normal(1, 0.1, (100, 20))
    values[:8, 0] += 20
    values[np.arange(8, 27), np.arange(1, 20)] += 20
    found = combine_bins(Shards.of(values), robust=True)
    # The first bin keeps its own spikes, and the total keeps those of the others as well.
    assert found.shift[0] < 1.1 * found.plain_errors[0]
    assert (np.abs(found.values - 1.2) < 2 * found.errors)[1:].all()
