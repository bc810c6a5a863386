"""Peaks, steps and edges, found with no hint from the user."""

import numpy as np
import pytest

from benchmarks.calibration.cases import normal
from momdist.curves.posterior.local.suspects import allowance
from momdist.curves.reconstruct import reconstruct
from momdist.sums.accumulator import accumulate
from momdist.sums.basis import Basis
from tests.curves.samples import BY_NAME, codes, draw, gain, pulls, rms, unweighted


def resonance(x, mass, width):
    return width / (2 * np.pi) / ((x - mass) ** 2 + width**2 / 4)


def z_peak(x):
    return resonance(x, 91.2, 2.5) + 0.3 / x


SHAPES = {
    "peak": (lambda x: np.exp(-2 * x) + 0.012 * normal(x, 0.4, 0.012), 0.4),
    "dip": (lambda x: np.exp(-x) * (1 - 0.4 * np.exp(-(((x - 0.6) / 0.02) ** 2))), 0.6),
    "step": (lambda x: (1 + x) * np.where(x < 0.35, 1, 0.6), 0.35),
    "edge": (lambda x: 0.1 + np.sqrt(np.clip(x - 0.3, 0, None)) * np.exp(-3 * x) * 8, 0.3),
}


@pytest.mark.parametrize("kind", SHAPES)
def test_a_feature_is_found_and_the_curve_beats_the_histogram(kind):
    density, place = SHAPES[kind]
    curves = [reconstruct(unweighted(Basis(0, 1, bins=25), density, 10**5, s)) for s in range(3)]
    for curve in curves:
        (feature,) = curve.features
        assert feature.position == pytest.approx(place, abs=0.02)
        assert feature.kind == kind or kind == "edge"  # a smeared edge is much like a step
        assert np.abs(pulls(curve, density, 50)).max() < 4
    assert gain(curves, density) > 1.1


def test_two_features_at_once():
    def density(x):
        return SHAPES["step"][0](x) + 0.03 * normal(x, 0.7, 0.01)

    curve = reconstruct(unweighted(Basis(0, 1), density, 10**5))
    assert [f.position for f in curve.features] == pytest.approx([0.35, 0.7], abs=0.01)
    assert np.abs(pulls(curve, density, 50)).max() < 4


def test_the_defaults_resolve_a_z_peak():
    curves = [reconstruct(unweighted(Basis(50, 200, bins=25), z_peak, 10**5, s)) for s in range(3)]
    assert all(curve.verdict.ok for curve in curves)
    assert gain(curves, z_peak) > 1.1
    assert all(curve(91.2) == pytest.approx(z_peak(91.2), rel=0.03) for curve in curves)


def test_smooth_curves_have_no_features():
    curves = [
        reconstruct(draw(name, 10**4)) for name in ("rapidity", "pT, weighted", "subtraction")
    ]
    assert not any(curve.features for curve in curves)


def test_a_mirrored_observable_gives_the_mirrored_curve():
    rng = np.random.default_rng(0)
    x, points = np.r_[rng.beta(2, 4, 20_000), rng.normal(0.6, 0.01, 300)], np.linspace(0, 1, 101)
    one, other = reconstruct(accumulate(Basis(0, 1), x)), reconstruct(accumulate(Basis(-1, 0), -x))
    assert np.abs((one(points) - other(-points)) / one.error(points)).max() < 0.01
    np.testing.assert_allclose(one.error(points), other.error(-points), rtol=0.01)
    assert one.features[0].position == pytest.approx(-other.features[0].position)


def test_a_peak_that_is_too_narrow_is_named_with_its_place():
    x = np.r_[np.random.default_rng(0).random(10**5), np.full(10**4, 0.37)]
    findings = reconstruct(accumulate(Basis(0, 1), x)).verdict.findings
    low, high = next(f.where for f in findings if f.code == "too-few-moments")
    assert 0.25 < low < 0.37 < high < 0.5


def test_a_hint_of_a_feature_is_listed_or_warned_about():
    def density(x):
        return 1 + 0.008 * normal(x, 0.5, 0.01)

    noticed = []
    for seed in range(5):  # the bump is worth five sigma, so now and then it shows three
        curve = reconstruct(unweighted(Basis(0, 1), density, 20_000, seed))
        stretches = [f.where for f in curve.verdict.findings if f.code == "local-residual"]
        stretches += [(f.position - 0.03, f.position + 0.03) for f in curve.features]
        noticed.append(any(low < 0.5 < high for low, high in stretches))
    assert sum(noticed) >= 4


def steep(power, seed=0):
    rng = np.random.default_rng(seed)
    x = 10 ** rng.random(10**5)
    weight = np.log(10) * x ** (1 - power) * rng.exponential(size=x.size)
    return reconstruct(accumulate(Basis(1, 10, map="log", bins=25), x, weight))


def test_seven_decades_keep_a_band_as_narrow_as_the_histograms():
    curve = steep(7)
    bins, estimate = curve.histogram(25), curve.estimate
    assert np.all(bins.errors * np.diff(bins.edges) < 1.1 * np.sqrt(estimate.bin_variances))
    assert rms(pulls(curve, lambda x: x**-7.0)) < 1.6
    assert not codes(curve) & {"rounding-floor", "too-few-moments"}


def test_beyond_the_rounding_floor_the_verdict_says_where():
    curve = steep(12)
    assert codes(curve) == {"rounding-floor"}
    low, high = curve.verdict.findings[0].where
    assert 3 < low < high == pytest.approx(10)
    assert curve.error(0.9 * low) < 0.15 * curve(0.9 * low)


@pytest.mark.parametrize("periods", [2, 12])
def test_an_oscillation_is_kept(periods):
    def density(x):
        return 1 + 0.03 * np.cos(2 * np.pi * periods * x)

    curve = reconstruct(unweighted(Basis(0, 1), density, 10**5))
    assert np.abs(pulls(curve, density, 50)).max() < 4
    assert curve(0.5) - curve(0.5 + 0.5 / periods) == pytest.approx(0.06, abs=0.02)


def test_a_cut_in_a_falling_spectrum():
    def density(x):
        return (x > 30) / np.maximum(x, 30) ** 3

    curves = [reconstruct(unweighted(Basis(0, 300, bins=25), density, 10**5, s)) for s in range(2)]
    assert gain(curves, density) > 1.2
    for curve in curves:
        assert curve.features[0].position == pytest.approx(30, abs=0.3)
        assert curve(np.linspace(25, 35, 400)).max() < 1.15 * 30.0**-3


def test_the_band_beyond_the_last_event_allows_for_about_one():
    for seed in range(3):
        curve = reconstruct(unweighted(Basis(-10, 10), normal, 10**5, seed))
        assert np.abs(pulls(curve, normal, 50)).max() < 4
        assert 0.05 < 10**5 * curve.integral(4.4, 4.8).error < 2


@pytest.mark.parametrize("moments", [8, 12])
def test_a_short_series_that_cannot_hold_a_peak_says_so(moments):
    def density(x):
        return np.exp(-2 * x) + 0.006 * normal(x, 0.45, 0.015)

    for seed in range(4):
        assert not reconstruct(unweighted(Basis(0, 1, moments), density, 10**5, seed)).verdict.ok


def test_an_exact_integral_does_not_bend_the_tails_of_a_peak():
    def density(x):
        return resonance(x, 91.2, 2.5)

    for seed in range(2):
        curve = reconstruct(unweighted(Basis(20, 200), density, 10**6, seed))
        assert np.abs(pulls(curve, density)).max() < 3.5


def test_a_cusp_on_a_slope_is_not_given_the_band_of_a_step():
    def density(x):
        return np.exp(-2.5 * x) * (1 + 0.1 * np.exp(-np.sqrt(np.abs(x - 0.3) / 0.06)))

    curve = reconstruct(unweighted(Basis(0, 1, bins=50), density, 2 * 10**6))
    assert curve.features
    assert np.all(curve.histogram(50).errors / 50 < 1.5 * np.sqrt(curve.estimate.bin_variances))


def test_the_band_allows_for_a_step_that_a_series_could_bend_to():
    def density(x):
        return np.exp(-x) * np.where(x < 0.45, 1, 1.17)

    x = np.linspace(0.4025, 0.4975, 20)
    curves = [reconstruct(unweighted(Basis(0, 1), density, 50_000, seed)) for seed in range(12)]
    worst = np.array([np.max(np.abs(curve(x) - density(x)) / curve.error(x)) for curve in curves])
    assert worst.max() < 5


def test_a_step_with_long_tails_is_found_though_a_series_could_ring_through_it():
    case = BY_NAME["step"]
    for seed in range(3):
        curve = reconstruct(draw("step", 10**4, seed))
        assert [f.position for f in curve.features] == pytest.approx([0], abs=0.02)
        assert np.max(np.abs(curve(case.points) - case.truth) / curve.error(case.points)) < 4


@pytest.mark.parametrize("rise", [np.sqrt, lambda x: -np.log(x) / 4])
def test_a_faint_root_or_logarithm_at_an_end_stays_within_the_band(rise):
    def density(x):
        return np.exp(-x) * (1 + 0.5 * rise(x))

    x = np.geomspace(5e-4, 0.05, 12)
    curves = [reconstruct(unweighted(Basis(0, 1), density, 10**5, seed)) for seed in range(8)]
    assert rms([(curve(x) - density(x)) / curve.error(x) for curve in curves]) < 1.5


@pytest.mark.parametrize("end", [0, 1 - 1e-9])
def test_a_spike_at_an_end_is_named_and_keeps_its_area(end):
    x = np.r_[np.full(5000, end), np.random.default_rng(0).random(95_000)]
    curve = reconstruct(accumulate(Basis(0, 1), x))
    (finding,) = (each for each in curve.verdict.findings if each.code == "too-few-moments")
    assert finding.where == pytest.approx((end, end), abs=0.01)
    assert curve.histogram(20).values[int(20 * end)] == pytest.approx(1.95, rel=0.02)


def test_data_that_look_flat_do_not_rule_out_a_slope():
    """The band can be no narrower than about the error of a fitted slope, sqrt(3 / N) u."""
    x = (np.arange(20_000) + 0.5) / 10_000 - 1
    curve, u = reconstruct(accumulate(Basis(-1, 1), x)), np.linspace(-1, 1, 21)
    assert np.all(2 * curve.error(u) > 0.5 * np.sqrt(3 / x.size) * np.maximum(np.abs(u), 0.5))


def test_a_few_events_beyond_a_gap_are_shown_or_named():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = np.r_[rng.normal(0, 1, 20_000), rng.normal(7, 0.2, 8)]
        curve = reconstruct(accumulate(Basis(-5, 10), x))
        shown = curve.integral(6, 8)
        named = any(f.where and 5 < f.where[0] < 7 < f.where[1] for f in curve.verdict.findings)
        assert named or abs(shown - 8 / x.size) < 2 * shown.error


def test_a_curve_that_rings_below_zero_in_a_crack_is_flagged():
    def density(x):
        return np.exp(-x * x / 8) * ((np.abs(x) < 1.44) | (np.abs(x) > 1.57))

    x = np.linspace(-2.5, 2.5, 401)[1::2]
    for seed in (1, 4):
        curve = reconstruct(unweighted(Basis(-2.5, 2.5), density, 10**5, seed))
        assert "too-few-moments" in codes(curve) or np.all(curve(x) > -4 * curve.error(x))


def test_a_precise_jacobian_peak_is_not_taken_for_a_narrow_window():
    """The inverse root of 1 - x, smeared by a width of 0.026."""

    def density(x):
        return np.abs(((1 - x + 0.026j) ** -0.5).real) * x**2

    for seed in range(2):
        curve = reconstruct(unweighted(Basis(0.5, 1.5, bins=50), density, 10**6, seed))
        assert np.all(curve.histogram(50).errors / 50 < 2 * np.sqrt(curve.estimate.bin_variances))


def test_the_allowance_is_the_least_that_brings_each_miss_within_reach():
    misses = np.array([[10.0, 0, 1], [0, 5, 2]])
    shares = allowance(misses, np.ones(2))
    bands = np.sqrt(1 + misses**2 @ shares**2)
    assert [10, 5] / bands == pytest.approx(2.5)
    assert shares[2] == 0


def test_a_tail_that_lost_a_few_events_by_chance_is_not_ruled_out():
    """Four are expected beyond 5.5; one sample in fifty has none."""
    x = np.linspace(5.5, 8, 20)
    for seed in range(4):
        events = np.random.default_rng(seed).exponential(size=1000)
        curve = reconstruct(accumulate(Basis(0, 10), np.where(events < 5.5, events, 11)))
        assert np.max(np.abs(curve(x) - np.exp(-x)) / curve.error(x)) < 3
