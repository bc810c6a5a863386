import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import fixed_quad

from benchmarks.calibration.cases import pt_shape
from momdist.curves.reconstruct import METHODS, reconstruct
from momdist.errors import DataError, UsageError
from momdist.sums.accumulator import accumulate
from momdist.sums.basis import Basis
from tests.curves.samples import draw, k_factor, pt_sums, rms

BASES = {
    "linear": Basis(10, 500),
    "log": Basis(10, 500, 32, map="log"),
    "split": Basis(10, 500, 24, splits=[100, 250]),
}
X = np.array([12.0, 47.0, 130.0, 260.0, 480.0])


@pytest.fixture(scope="module", params=[(b, m) for b in BASES for m in METHODS], ids=str)
def curve(request):
    basis, method = request.param
    scales = {"up": lambda x: 1.1 + 0 * x, "down": lambda x: 0.8 + 0 * x}
    sums = pt_sums(1, 50_000, k_factor, BASES[basis], scales)
    return reconstruct(sums, method, reference=pt_shape)


def test_the_curve_follows_the_truth_within_its_band(curve):
    x = np.linspace(10, curve.safe_region[1] if curve.safe_region else 500, 100)
    assert rms((curve(x) - pt_shape(x) * k_factor(x)) / curve.error(x)) < 2


def test_the_whole_integral_is_the_unbiased_one_with_its_plain_error(curve):
    total = curve.integral()
    assert total == pytest.approx(curve.estimate.integral, rel=1e-13)
    assert total.error == pytest.approx(curve.estimate.integral_error, rel=1e-9)
    assert curve.cumulative(500) == pytest.approx(total, rel=1e-13)
    assert (curve.cumulative(10), curve.cumulative_error(10)) == (0, 0)


def test_integrals_and_bins_agree_with_quadrature(curve):
    edges = [30, 100, 180, 250, 420]
    expected = np.array([fixed_quad(curve, a, b, n=200)[0] for a, b in pairwise(edges)])
    np.testing.assert_allclose(curve.histogram(edges), expected / np.diff(edges), rtol=1e-4)
    assert curve.integral(30, 420) == pytest.approx(expected.sum(), rel=1e-5)
    assert curve.integral(420, 30) == -curve.integral(30, 420)


def test_the_covariance_of_bins_gives_the_error_of_their_sum(curve):
    bins = curve.histogram([10, 60, 110, 300])
    widths = np.diff(bins.edges)
    assert np.sqrt(widths @ bins.covariance @ widths) == pytest.approx(curve.cumulative_error(300))
    np.testing.assert_allclose(bins.errors**2, np.diag(bins.covariance))


def test_a_narrow_bin_has_the_error_of_a_point(curve):
    assert curve.histogram([130, 130.001]).errors[0] == pytest.approx(curve.error(130), rel=1e-3)


def test_the_derivative_agrees_with_differences(curve):
    differences = (curve(X + 1e-4) - curve(X - 1e-4)) / 2e-4
    np.testing.assert_allclose(curve.derivative(X), differences, rtol=1e-5, atol=1e-12)


def test_variations_pass_through_the_nominal_filter(curve):
    np.testing.assert_allclose(curve.variation("up")(X), 1.1 * curve(X), rtol=1e-7)
    expected = np.sort([0.8 * curve(X), 1.1 * curve(X)], axis=0)
    np.testing.assert_allclose(curve.envelope(X), expected, rtol=1e-7)
    bins = curve.histogram([10, 50, 200])
    np.testing.assert_allclose(bins.envelope, np.outer([0.8, 1.1], bins), rtol=1e-7)
    with pytest.raises(UsageError, match="down, up"):
        curve.variation("sideways")


def test_a_normalized_curve_has_a_certain_integral_of_one(curve):
    shape = curve.normalized()
    assert shape.integral() == pytest.approx(1)
    assert shape.integral().error < 1e-12
    assert shape.integral(10, 80).error == pytest.approx(shape.integral(80, 500).error)
    np.testing.assert_allclose(shape.envelope(X), [shape(X)] * 2, rtol=1e-7)


def test_nothing_is_extrapolated(curve):
    assert np.isnan(curve([9.9, 500.1, np.nan, np.inf])).all()
    assert np.isnan(curve.error(0))
    assert np.isfinite(curve([10, 500])).all()
    for call in (lambda: curve.integral(0, 50), lambda: curve.histogram([400, 600])):
        with pytest.raises(UsageError, match="beyond the range"):
            call()


def test_curves_and_values_pickle(curve):
    copy, value = pickle.loads(pickle.dumps((curve, curve.integral(20, 30))))
    assert np.array_equal(copy.error(X), curve.error(X))
    assert (value.value, value.error) == (curve.integral(20, 30), curve.integral(20, 30).error)


def test_results_take_the_shape_of_x():
    curve = reconstruct(pt_sums(0, 5000), "truncated")
    assert isinstance(curve(3), float)
    assert curve.error(np.ones((2, 3))).shape == (2, 3)
    assert curve([]).shape == (0,)
    assert curve.envelope(X) is curve.histogram(4).envelope is curve.safe_region is None
    many = np.linspace(0, 500, 20_001)
    np.testing.assert_allclose(curve(many)[::5000], curve(many[::5000]), atol=1e-16)


def test_a_normalized_share_of_unweighted_events_has_the_binomial_error():
    sums = accumulate(Basis(0, 2, 8, splits=[1]), np.repeat([0.5, 1.5], [300, 700]), trials=10**5)
    share = reconstruct(sums, "truncated").normalized().integral(0, 1)
    assert (share, share.error) == pytest.approx((0.3, np.sqrt(0.3 * 0.7 / 1000)), rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("x_unit", "weight_unit"), [(1e-3, 1e3), (7, 1e-150), (1e3, -1e150)])
def test_a_change_of_unit_only_rescales(method, x_unit, weight_unit):
    x = np.random.default_rng(2).uniform(0, 500, 20_000)

    def in_units(length, weight):
        sums = accumulate(Basis(0, 500 * length), x * length, weight * 500 * pt_shape(x))
        curve = reconstruct(sums, method, reference=lambda y: pt_shape(y / length) + 1e-4)
        scale = length / weight
        return curve(X * length) * scale, curve.error(X * length) * abs(scale), curve.retained

    for changed, plain in zip(in_units(x_unit, weight_unit), in_units(1, 1), strict=True):
        np.testing.assert_allclose(changed, plain, rtol=1e-6)


@pytest.mark.parametrize("method", ["truncated", "posterior"])
class TestAwkwardSamples:
    def test_no_events(self, method):
        curve = reconstruct(accumulate(Basis(0, 1), [5.0], trials=100), method)
        assert (curve(0.5), curve.error(0.5), curve.retained, curve.integral()) == (0, 0, 0, 0)

    def test_a_single_trial_gives_its_integral_and_no_error(self, method):
        curve = reconstruct(accumulate(Basis(0, 4), [1.0], [2.0]), method)
        assert curve(3) == pytest.approx(0.5)
        assert np.isnan([curve.error(3), curve.integral().error, *curve.histogram(2).errors]).all()

    @pytest.mark.parametrize("moments", [1, 2, 3, 5])
    def test_very_few_moments_have_a_band_that_admits_it(self, method, moments):
        curve = reconstruct(draw("normal on [-1, 2]", 10**5, basis=Basis(-1, 2, moments)), method)
        assert abs(curve(0) - (2 * np.pi) ** -0.5) < 5 * curve.error(0)
        assert not curve.verdict.ok

    def test_unweighted_events_fix_the_integral(self, method):
        curve = reconstruct(
            accumulate(Basis(0, 1), np.random.default_rng(0).beta(2, 2, 9999)), method
        )
        assert curve.integral() == pytest.approx(1)
        assert curve.integral().error < 1e-9
        assert abs(curve(0.5) - 1.5) < 4 * curve.error(0.5) < 0.2

    def test_a_pure_correction(self, method):
        x = np.random.default_rng(0).uniform(-1, 1, 10**4)
        pairs = np.column_stack([x, -x]).ravel()
        sums = accumulate(Basis(-1, 1), pairs, np.sin(3 * pairs), np.arange(pairs.size) // 2)
        curve = reconstruct(sums, method)
        assert abs(curve(0.5) - np.sin(1.5)) < 4 * curve.error(0.5) < 0.2
        with pytest.raises(DataError, match="compatible with zero"):
            curve.normalized()

    def test_odd_moments_that_vanish_exactly(self, method):
        x = np.random.default_rng(0).normal(size=10**4)
        pairs = np.column_stack([x, -x]).ravel()
        curve = reconstruct(
            accumulate(Basis(-3, 3), pairs, 0.5, np.arange(pairs.size) // 2), method
        )
        assert curve.retained > 2
        assert abs(curve(0) - (2 * np.pi) ** -0.5) < 4 * curve.error(0) < 0.05

    @pytest.mark.parametrize(
        "x", [[0.3] * 2000, [0.0] * 2000, [0.2, 0.7]], ids=["spike", "edge", "two"]
    )
    def test_degenerate_samples_stay_finite_and_warn(self, method, x):
        curve = reconstruct(accumulate(Basis(0, 1), x), method)
        assert curve.integral() == pytest.approx(1)
        assert np.isfinite([curve(0.5), curve.error(0.5)]).all()
        assert not curve.verdict.ok


def test_bad_calls_are_named():
    sums = pt_sums(0, 100)
    for arguments, options, message in [
        ((sums, "spline"), {}, "truncated, rectified, posterior"),
        ((sums,), {"band": "wide"}, "covariance, diagonal"),
        ((sums, "rectified"), {}, "needs a reference"),
        (([],), {}, "expected the sums"),
        ((np.ones(3),), {}, "expected the sums"),
        (([sums, draw("rapidity", 100)],), {}, "share one basis"),
    ]:
        with pytest.raises(UsageError, match=message):
            reconstruct(*arguments, **options)
