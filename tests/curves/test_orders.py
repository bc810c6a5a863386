"""Corrections that build on the shape of a precise part, and variations that keep their own."""

import numpy as np
import pytest

from benchmarks.calibration.cases import normal, pt_shape
from benchmarks.calibration.orders import real_nnlo
from momdist.curves.arithmetic.ratio import ratio
from momdist.curves.posterior.stages import stages_of
from momdist.curves.reconstruct import reconstruct
from momdist.sums.accumulator import accumulate
from momdist.sums.basis import Basis
from tests.curves.samples import bin_means, codes, pulls, rms, unweighted

PT = Basis(0, 300, bins=25)


def test_a_noisy_correction_leaves_a_resonance_standing():
    def born(x):
        return np.exp(-3 * x) + 0.004 * normal(x, 0.45, 0.01)

    basis, x = Basis(0, 1), np.linspace(0.4, 0.5, 21)
    lead = unweighted(basis, born, 10**6)
    for seed in (1, 2):
        correction = unweighted(basis, born, 20_000, seed, lambda x: 0.2 + 0 * x, scatter=2)
        curve = reconstruct([correction, lead])
        assert np.abs((curve(x) - 1.2 * born(x)) / curve.error(x)).max() < 4
        assert curve.error(0.45) < 0.3 * (born(0.45) - np.exp(-1.35))
        assert curve.integral() == pytest.approx(curve.estimate.integral, rel=1e-10)


def test_the_k_factor_of_a_small_correction_beats_the_ratio_of_histograms():
    def share(x):
        return 0.01 * (1 + x / 300)

    truth = 1 + bin_means(lambda x: share(x) * pt_shape(x), PT.bins) / bin_means(pt_shape, PT.bins)
    misses, plain, scores = [], [], []
    for seed in range(6):
        born = unweighted(PT, pt_shape, 30_000, seed).estimate
        real = unweighted(PT, pt_shape, 30_000, 50 + seed, share, scatter=0.02).estimate
        bins = ratio({"LO": born, "R": real}, {"LO": born}).histogram(PT.bins)
        misses.append(bins.values - truth)
        scores.append(misses[-1] / bins.errors)
        plain.append(1 + real.bin_integrals / born.bin_integrals - truth)
    assert rms(plain) > 2.5 * rms(misses)
    assert 0.5 < rms(scores) < 1.3


def test_a_correction_may_fill_what_the_leading_order_leaves_empty():
    basis = Basis(0, 1)

    def born(x):
        return np.where(x < 0.5, 2.0, 0.0)

    def extra(x):
        return 0.3 * (1 - x) ** 2

    curve = reconstruct([unweighted(basis, born, 10**5), unweighted(basis, extra, 10**4, 1)])
    assert np.abs(pulls(curve, lambda x: born(x) + extra(x))).max() < 4
    assert curve.integral(0.6, 1) == pytest.approx(0.1 * 0.4**3, rel=0.15)


def test_one_wild_group_does_not_drag_the_curve_and_the_verdict_says_so():
    x = np.random.default_rng(1).random(5000)
    wild = accumulate(Basis(0, 1), x, np.r_[-2500, np.full(x.size - 1, 0.1)])
    curve = reconstruct([unweighted(Basis(0, 1), np.ones_like, 10**5), wild])
    assert curve.estimate.integral == pytest.approx(0.6, abs=0.01)
    assert abs(curve.integral() - 1.1) < min(0.2, 3 * curve.integral().error)
    assert abs(curve.integral() - 0.6) < 2 * curve.integral().error
    assert "dominant-groups" in codes(curve)
    assert "where the plain mean is 0.6 +- 0.5" in str(curve.verdict)


def test_a_band_that_one_group_has_widened_is_not_blamed_on_the_moments():
    basis, x = Basis(0, 1, bins=25), np.random.default_rng(1).random(50_000)
    wild = accumulate(basis, x, np.r_[-25_000, np.full(x.size - 1, 0.1)])
    verdict = reconstruct([unweighted(basis, np.ones_like, 10**5), wild]).verdict
    (finding,) = (each for each in verdict.findings if "plain histogram is up to" in each.message)
    assert finding.advice.startswith("Run more trials")


def test_the_order_of_the_parts_does_not_matter():
    parts = [
        unweighted(PT, pt_shape, 5000, s, lambda x, s=s: 0.2**s + 0 * x, 0.1) for s in range(3)
    ]
    x = np.linspace(0, 300, 7)
    np.testing.assert_allclose(reconstruct(parts)(x), reconstruct(parts[::-1])(x), rtol=1e-9)


def test_stages_follow_the_orders_that_hold_the_precise_part():
    sizes = {"u": (1, 0), "d": (0.05, 0), "virtual": (0.1, 0), "real": (0.1, 5)}
    parts = {
        name: unweighted(PT, pt_shape, 5000, seed, lambda x, s=size: s + 0 * x, scatter).estimate
        for seed, (name, (size, scatter)) in enumerate(sizes.items())
    }
    assert stages_of(parts, []) == ({"u"}, {"d", "virtual"}, {"real"})
    assert stages_of(parts, [["u", "d"], ["real"]]) == ({"u"}, {"d"}, {"virtual"}, {"real"})


def test_real_nnlo_lies_close_to_nlo(shared):
    distances, scores = real_nnlo(shared("nnlo-vbf"), observables=("pt_j1", "m_jj"))
    assert rms(distances) < 0.15
    assert np.mean(np.abs(scores) < 2) > 0.9


@pytest.mark.parametrize(
    ("factor", "scatter", "tolerance"),
    [
        (lambda x: 1 + 0.2 * np.cos(2 * x), 0, 0.01),
        (lambda x: 1 + 0.2 * np.cos(2 * x), 0.3, 0.04),
        (lambda x: 1 + 0.002 * np.cos(6 * x), 0, 0.0003),
        (lambda x: 1 + 0.1 * np.exp(-((x - 1) ** 2) / 0.02), 0, 0.01),
    ],
)
def test_a_variation_keeps_its_own_shape(factor, scatter, tolerance):
    rng = np.random.default_rng(0)
    x, points = rng.uniform(0, np.pi, 10**4), np.linspace(0.1, 3, 30)
    weights = factor(x) + scatter * rng.normal(size=x.size)
    curve = reconstruct(accumulate(Basis(0, np.pi), x, np.ones(x.size), variations={"v": weights}))
    varied = curve.variation("v")
    np.testing.assert_allclose(varied(points) / curve(points), factor(points), atol=tolerance)
    assert varied.integral() == pytest.approx(weights.mean(), rel=1e-10)


def test_a_corrections_variation_may_have_the_leading_orders_shape():
    rng = np.random.default_rng(0)
    x, other = rng.beta(2, 5, (2, 20_000))
    noise, points = rng.normal(0, 0.3, x.size), np.linspace(0.05, 0.6, 12)
    born = accumulate(Basis(0, 1), x, np.ones(x.size), variations={"up": np.ones(x.size)})
    virtual = accumulate(Basis(0, 1), other, noise, variations={"up": noise + 0.2})
    curve = reconstruct([born, virtual])
    np.testing.assert_allclose(curve.variation("up")(points) / curve(points), 1.2, atol=0.02)


@pytest.mark.parametrize(
    "factor", [lambda x: 1 + 30 * x**4, lambda x: 1 + 0.0125 * normal(x, 0.5, 0.01)]
)
def test_a_variation_far_from_the_nominal_has_a_band_that_holds(factor):
    rng = np.random.default_rng(0)
    x = rng.random(10**5)
    weight = np.exp(-4 * x) * rng.exponential(size=x.size)
    curve = reconstruct(accumulate(Basis(0, 1), x, weight, variations={"v": weight * factor(x)}))
    scores = pulls(curve.variation("v"), lambda x: np.exp(-4 * x) * factor(x), 50)
    assert np.abs(scores).max() < 4
    assert rms(scores) > 0.4


def test_a_part_that_vanishes_at_the_central_scale_keeps_its_variations():
    x, other = np.random.default_rng(0).beta(2, 3, (2, 10**4))
    ones = np.ones(x.size)
    born = accumulate(Basis(0, 1), x, ones, variations={"up": ones})
    logs = accumulate(Basis(0, 1), other, 0 * ones, variations={"up": 0.3 * ones})
    curve = reconstruct([born, logs])
    assert curve.variation("up").integral() == pytest.approx(1.3)
    assert curve.variation("up")(0.4) == pytest.approx(1.3 * curve(0.4), rel=0.02)


def test_a_correction_with_no_integral_still_has_a_band():
    x = np.random.default_rng(0).random(4000)
    pairs = accumulate(Basis(0, 1), x, np.tile([1.0, -1.0], 2000), np.arange(4000) // 2)
    curve = reconstruct([unweighted(Basis(0, 1), np.ones_like, 10**6), pairs])
    # The pairs measure a tilt, from the middle to either end, to sqrt(6 / 2000) = 0.055.
    assert curve.error(0.05) > 0.015


def test_a_small_correction_that_is_known_better_than_the_leading_order_is_no_misfit():
    for seed in range(3):
        small = unweighted(PT, pt_shape, 300_000, 10 + seed, lambda x: 0.01 + 0 * x)
        curve = reconstruct([unweighted(PT, pt_shape, 10**4, seed), small])
        assert "poor-decay-fit" not in codes(curve)


@pytest.mark.parametrize(
    ("factor", "scatter"),
    [
        (lambda x: 1 + 0.1 * np.exp(-0.5 * ((x - 126) / 4) ** 2), 0.3),
        (lambda x: 1 + 0.08 * (x > 126), 0),
    ],
    ids=["bump", "step"],
)
def test_a_variation_s_feature_below_the_nominal_noise_stays_within_its_band(factor, scatter):
    points = np.linspace(100.5, 150.5, 51)
    for seed in (1, 2):
        rng = np.random.default_rng(seed)
        x = rng.uniform(0, 300, 10**5)
        weight = 300 * np.exp(-x / 100) * rng.exponential(size=x.size)
        varied = {"up": weight * factor(x) * rng.normal(1, scatter, x.size)}
        curve = reconstruct(accumulate(Basis(0, 300), x, weight, variations=varied)).variation("up")
        misses = curve(points) - np.exp(-points / 100) * factor(points)
        assert np.abs(misses / curve.error(points)).max() < 3.5
