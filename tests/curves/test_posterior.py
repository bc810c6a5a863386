"""Small versions of benchmarks/calibration. Bounds allow for the few replicas."""

import numpy as np
import pytest

from benchmarks.calibration.ensemble import Ensemble
from benchmarks.calibration.scores import replica, score, smeared_histogram
from benchmarks.calibration.tables import tables
from momdist.curves.posterior.importance import representatives
from momdist.curves.posterior.noise_model import smooth_covariance
from momdist.curves.reconstruct import DEFAULT_METHOD, reconstruct
from momdist.sums.accumulator import accumulate
from momdist.sums.basis import Basis
from tests.curves.samples import BY_NAME, draw, rms


def scored(name, trials, count):
    case = BY_NAME[name]
    rngs = map(np.random.default_rng, range(count))
    return score(case, trials, (replica(case, *case.sample(rng, trials), trials) for rng in rngs))


@pytest.mark.parametrize("name", ["pT, unweighted", "Breit-Wigner", "sign-changing"])
def test_the_band_covers_and_the_curve_is_no_worse_than_truncation(name):
    row = scored(name, 10**4, 20)
    assert 0.6 < row["one_sigma"] < 0.82
    assert min(row["fifths"]) > 0.5
    assert row["two_sigma"] > 0.9
    assert row["rms"]["posterior"] < 1.1 * row["rms"]["truncated"]
    assert f"| {name} | 10,000 | " in tables([row])


def test_a_tail_five_orders_down_is_known_to_two_percent():
    row = scored("normal on [-1.5, 5]", 10**5, 5)
    assert row["relative_rms"]["posterior"] < 0.02
    assert row["relative_rms"]["truncated"] > 1


def test_counter_events_cost_a_tenth_of_what_they_cost_a_histogram():
    errors = scored("subtraction", 10**4, 10)["binned_rms"]
    assert 10 * errors["posterior"] < errors["plain"]
    assert errors["posterior"] < errors["smeared"] < errors["plain"]


def test_real_nlo_events(data):
    real = Ensemble(data / "nlo-dis")
    row = score(real.case, 200_000, real.replicas(10, 30))
    assert 0.6 < row["one_sigma"] < 0.85
    assert min(row["fifths"]) > 0.55
    assert row["two_sigma"] > 0.92
    assert 4 * row["relative_binned_rms"]["posterior"] < row["relative_binned_rms"]["plain"]
    assert np.abs(row["bias"]).max() < 0.01


def test_a_step_is_covered_and_needs_a_split_only_under_truncation():
    whole, split = (scored(name, 10**5, 5) for name in ("step", "step, split at 0"))
    assert whole["two_sigma"] > 0.85
    for mended in (whole["rms"]["posterior"], split["rms"]["posterior"], split["rms"]["truncated"]):
        assert mended < 0.75 * whole["rms"]["truncated"]


def test_a_covariance_spanning_twenty_orders_of_magnitude():
    points, pulls = np.linspace(0, 24, 97), []
    for seed in range(4):  # one curve's pulls are correlated, and its last bits decide the tail
        x = np.random.default_rng(seed).uniform(0, 24, 10**5)
        curve = reconstruct(accumulate(Basis(0, 24), x, 24 * np.exp(-x)))
        assert curve.method == DEFAULT_METHOD == "posterior"
        assert np.abs(curve(points[:49]) * np.exp(points[:49]) - 1).max() < 0.1
        pulls.append((curve(points) - np.exp(-points)) / curve.error(points))
    assert rms(np.concatenate(pulls)) < 1.5


def test_a_region_without_events_is_not_known_to_be_zero():
    x = np.random.default_rng(0).exponential(size=2000)
    assert x.max() < 9
    tail = reconstruct(accumulate(Basis(0, 12), x)).integral(9, 12)
    truth = np.exp(-9) - np.exp(-12)
    assert abs(tail - truth) < 2 * tail.error < 5 / x.size


def test_the_noise_model_is_closer_to_the_true_covariance_than_the_sample_is():
    # Flat unweighted events have the covariance 1 / 2N on every moment but the first.
    sums = accumulate(Basis(-1, 1), np.random.default_rng(0).uniform(-1, 1, 1000))
    factor, _ = smooth_covariance(sums.moments, sums.covariance)
    truth = np.diag(np.r_[0, np.ones(63)]) / 2000
    assert rms(factor @ factor.T - truth) < 0.7 * rms(sums.covariance - truth)


def test_the_sampler_finds_a_narrow_distribution_far_from_its_start():
    mean, width = np.array([3.0, -2.0, 0.5]), np.array([0.05, 0.5, 0.2])
    points, _ = representatives(
        lambda p: -0.5 * np.sum(((p - mean) / width) ** 2, axis=1), np.zeros(3), np.ones(3)
    )
    pulls = (points - mean) / width
    assert np.abs(pulls.mean(axis=0)).max() < 0.8
    assert 0.6 < np.sqrt(np.mean(pulls**2)) < 1.4


def test_the_same_sums_give_the_same_bits():
    x = np.linspace(-4, 4, 9)
    one, other = (reconstruct(draw("rapidity", 10**4)) for _ in range(2))
    assert np.array_equal(one(x), other(x))
    assert np.array_equal(one.error(x), other.error(x))


def test_smearing_shares_a_row_between_neighbours_and_keeps_the_total():
    bins = smeared_histogram(BY_NAME["subtraction"], np.array([0.0, 0.0425, 0.11]), np.ones(3))
    np.testing.assert_allclose(bins[:6], [1, 0.25, 0.75, 0, 0, 1], atol=1e-12)
