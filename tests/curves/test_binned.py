"""Bins as measurements of a curve."""

import numpy as np
import pytest

from benchmarks.calibration.cases import pt_shape
from momdist.curves.arithmetic.ratio import ratio
from momdist.curves.binned import Binned
from momdist.curves.reconstruct import reconstruct
from momdist.errors import DataError, UsageError
from momdist.sums.basis import Basis
from tests.curves.samples import bin_means, pulls, rms, unweighted

EDGES = np.r_[np.arange(0.0, 200, 10), np.arange(200, 501, 50)]
BASIS = Basis(0, 500, bins=EDGES)


def noisy(density, precision, seed=0):
    integrals = bin_means(density, EDGES) * np.diff(EDGES)
    errors = precision * np.abs(integrals)
    values = np.random.default_rng(seed).normal(integrals, errors)
    return Binned(BASIS, EDGES, values, np.diag(errors**2))


def test_uneven_bins_give_a_curve_that_beats_them_and_keeps_their_sum():
    truth, misses, scores = bin_means(pt_shape, EDGES), [], []
    for seed in range(6):
        curve = reconstruct(bins := noisy(pt_shape, 0.05, seed))
        assert curve.integral() == pytest.approx(bins.integrals.sum(), rel=1e-10)
        misses.append(curve.histogram(EDGES).values / truth - 1)
        scores.append(pulls(curve, pt_shape, EDGES))
    assert rms(misses) < 0.8 * 0.05
    assert 0.7 < rms(scores) < 1.3


def test_empty_bins_beside_full_ones_are_a_cut():
    def density(x):
        return pt_shape(x) * (x > 30)

    curve = reconstruct(noisy(density, 0.01))
    assert abs(curve(29)) < 0.01 * curve(31)
    assert curve(31) == pytest.approx(density(31), rel=0.05)


def test_bins_and_events_add_up_to_an_order():
    born, correction = unweighted(BASIS, pt_shape, 10**5), noisy(lambda x: 0.3 * pt_shape(x), 0.3)
    k = ratio({"LO": born, "R": correction}, {"LO": born})
    x = np.linspace(20, 300, 15)
    assert np.abs((k(x) - 1.3) / k.error(x)).max() < 3.5
    assert k.error(100) < 0.05


def test_the_method_histogram_leaves_bins_and_their_ratio_untouched():
    one, other = noisy(pt_shape, 0.05), noisy(pt_shape, 0.1, seed=1)
    bins = reconstruct(one, "histogram").histogram(EDGES)
    np.testing.assert_allclose(bins.values * np.diff(EDGES), one.integrals, rtol=1e-12)
    np.testing.assert_allclose(bins.errors * np.diff(EDGES), np.diag(one.covariance) ** 0.5)
    k = ratio({"a": one}, {"b": other}, "histogram").histogram(EDGES)
    np.testing.assert_allclose(k.values, one.integrals / other.integrals)
    relative = [np.diag(side.covariance) ** 0.5 / side.integrals for side in (one, other)]
    np.testing.assert_allclose(k.errors, k.values * np.hypot(*relative))


def test_the_method_histogram_on_events_needs_stored_bins():
    sums = unweighted(Basis(0, 500, bins=[100, 150, 300]), pt_shape, 1000)
    curve = reconstruct(sums, "histogram")
    assert curve(120) == pytest.approx(sums.estimate.bin_integrals[0] / 50)
    assert np.isnan(curve(50))
    with pytest.raises(DataError, match="`bins`"):
        reconstruct(unweighted(Basis(0, 500), pt_shape, 10), "histogram")


def test_residuals_are_the_bins_pulls():
    bins = noisy(pt_shape, 0.05)
    expected = (bins.integrals / np.diff(EDGES) / bin_means(pt_shape, EDGES) - 1) / 0.05
    np.testing.assert_allclose(reconstruct(bins).residuals(pt_shape), expected, atol=1e-4)


def test_edges_must_span_the_range():
    with pytest.raises(UsageError, match="include the range's ends"):
        Binned(Basis(0, 600), EDGES, np.ones(26), np.eye(26))


def test_sparse_bins_do_not_pull_the_curve_down():
    edges, ratios = np.linspace(0, 4, 101), []
    expected = 600 * -np.diff(np.exp(-edges))
    for seed in range(6):
        counts = np.random.default_rng(seed).poisson(expected).astype(float)
        curve = reconstruct(Binned(Basis(0, 4), edges, counts, np.diag(counts)))
        ratios.append(curve.integral(2, 4) / counts[50:].sum())
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)


def test_one_wild_bin_keeps_its_spike_to_itself():
    calm = noisy(pt_shape, 0.01)
    spike = 0.5 * (np.arange(26) == 7)
    wild = Binned(BASIS, EDGES, calm.integrals + spike, calm.covariance + np.outer(spike, spike))
    curve = reconstruct(wild)
    assert curve.integral() == pytest.approx(wild.integrals.sum())
    ratios = curve.histogram(EDGES).values / bin_means(pt_shape, EDGES)
    np.testing.assert_allclose(np.delete(ratios, 7), 1, atol=0.03)


def test_the_curve_does_not_swing_inside_a_wide_last_bin():
    curve, x = reconstruct(noisy(pt_shape, 0.01)), np.linspace(450, 499, 8)
    np.testing.assert_allclose(curve(x), pt_shape(x), rtol=0.2)
    assert np.all(curve.error(x) < 0.5 * pt_shape(x))


@pytest.mark.parametrize(
    ("density", "place"),
    [
        (lambda x: x / (x**2 + 9) ** 2, 2),
        (lambda x: pt_shape(x) * (1 + 9 * np.exp(-(((x - 95) / 2) ** 2))), 95),
    ],
    ids=["in the first bin", "in the middle"],
)
def test_a_peak_within_one_bin_is_a_finding(density, place):
    findings = reconstruct(noisy(density, 0.01)).verdict.findings
    spans = [finding.where for finding in findings if finding.code == "too-few-moments"]
    assert any(low < place < high for low, high in spans)
    assert reconstruct(noisy(pt_shape, 0.01)).verdict.ok
