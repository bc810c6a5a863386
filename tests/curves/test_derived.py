"""Errors that follow arithmetic, against the package `uncertainties` and textbook formulas."""

import json
import math
import pickle

import numpy as np
import pytest
import uncertainties
from uncertainties import umath

import momdist
from momdist import Basis, MomdistWarning, UsageError, accumulate, reconstruct

BASIS, N = Basis(-1, 1, 12, bins=4), 40_000


def sample(seed, size=1.0, slope=0.5, **options):
    """size (1 + slope x) / 2, with weights that scatter."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, N)
    weight = size * (1 + slope * x) * rng.exponential(size=N)
    variations = {"up": weight * (1.2 + 0.1 * x), "down": weight * 0.9}
    return x, weight, accumulate(BASIS, x, weight, variations=variations)


@pytest.fixture(scope="module")
def curve():
    return reconstruct(sample(1)[2])


@pytest.fixture(scope="module")
def orders():
    lo, correction = sample(2)[2], sample(3, 0.2, -0.5)[2]
    return lo, correction, reconstruct(lo), reconstruct([lo, correction])


@pytest.mark.parametrize(
    "formula",
    [
        lambda f, b, m: (f - b) / (f + b),
        lambda f, b, m: 2 - f * b / 3 + 1 / b,
        lambda f, b, m: f**b + 2**f - (-b) ** 2,
        lambda f, b, m: m.sqrt(f) * m.log(b) + m.exp(f) / m.cos(b) + m.hypot(f, b),
        lambda f, b, m: m.tanh(f) - m.tan(b) + m.sin(f) * m.log10(b),
        lambda f, b, m: sum([f, b, f]),
    ],
)
def test_formulas_agree_with_the_package_uncertainties(curve, formula):
    bins = curve.histogram([-1, 0, 1])
    backward, forward = uncertainties.correlated_values(bins.values, bins.covariance)
    expected = formula(forward, backward, umath)
    found = formula(curve.integral(0, 1), curve.integral(-1, 0), np)
    assert isinstance(found, float)
    assert (found, found.error) == pytest.approx((expected.n, expected.s), rel=1e-7)


def test_a_value_is_still_a_float(curve):
    value = curve.integral(0, 1)
    assert (np.float64(2) * value).error == pytest.approx(2 * value.error)
    assert (value - value).error == (abs(-value) - value).error == 0
    assert float(f"{value * 1}") == value.value
    assert json.loads(json.dumps(value * 1)) == value.value == math.fsum([value])
    assert (value * np.ones(2)).tolist() == (np.ones(2) * value).tolist() == [value.value] * 2
    assert (pickle.loads(pickle.dumps(value)) - value).error == 0
    assert (value * 1j).imag == value.value
    with pytest.raises(ZeroDivisionError):
        value / 0


@pytest.mark.parametrize("method", ["posterior", "truncated"])
def test_the_mean_is_that_of_the_events(method):
    x, weight, sums = sample(4)
    mean = np.average(x, weights=weight)
    error = np.linalg.norm(weight * (x - mean)) / weight.sum()
    found = reconstruct(sums, method).mean()
    assert abs(found - mean) < 0.3 * error
    assert found.error == pytest.approx(error, rel=0.05)


def test_expectations(curve):
    square = curve.expectation(lambda x: x**2)
    assert abs(square - 1 / 3) < 3 * square.error
    assert curve.expectation(lambda x: 1).error < 1e-12
    assert curve.expectation(math.cos) == pytest.approx(curve.expectation(np.cos))
    with pytest.raises(UsageError, match="inf at"):
        curve.expectation(lambda x: np.where(x > 0, np.inf, 0))


def test_what_two_orders_share_cancels_in_their_difference(orders):
    _, correction, lo, nlo = orders
    difference = nlo - lo
    assert difference.integral() == pytest.approx(correction.estimate.integral)
    assert difference.integral().error == pytest.approx(correction.estimate.integral_error)
    x = np.linspace(-0.9, 0.9, 7)
    assert np.all(np.abs(difference(x) - 0.1 * (1 - 0.5 * x)) < 4 * difference.error(x))
    assert np.all(difference.error(x) < lo.error(x))
    assert np.isnan(difference(1.5))


def test_independent_curves_add_in_quadrature(curve, orders):
    other = orders[2]
    total = sum([curve, np.float64(2) * other]).histogram(3)
    expected = curve.histogram(3).covariance + 4 * other.histogram(3).covariance
    np.testing.assert_allclose(total.covariance, expected, atol=1e-9 * expected.max())
    np.testing.assert_allclose(total.errors**2, np.diag(expected))
    with pytest.raises(UsageError, match="one range"):
        curve + reconstruct(orders[0], restrict=(0, 1))


@pytest.mark.parametrize("method", ["posterior", "truncated", "rectified", "histogram"])
def test_a_ratio_has_one_error_however_it_is_reached(orders, method):
    lo, correction, *_ = orders
    ratio = momdist.ratio({"lo": lo, "c": correction}, {"lo": lo}, method)
    value = ratio.integral(-0.5, 0.5)
    assert (value * 1).error == pytest.approx(value.error)
    assert abs(value - 1.2) < 4 * value.error
    shapes = ratio.normalized()
    assert shapes.integral() == pytest.approx(1)
    assert shapes.integral().error < 1e-10
    bins = shapes.histogram(2)
    assert np.all(np.abs(bins.values - [0.5 / 0.45, 0.7 / 0.75]) < 4 * bins.errors)


def test_dividing_by_the_integral_normalises(curve):
    x = np.linspace(-1, 1, 5)
    for same in (curve / curve.integral(), (curve + curve).normalized()):
        np.testing.assert_allclose(same(x), curve.normalized()(x))
        np.testing.assert_allclose(same.error(x), curve.normalized().error(x), rtol=1e-6)
    np.testing.assert_allclose((2 * curve).normalized().envelope(x), curve.normalized().envelope(x))


@pytest.mark.parametrize("weighted", [True, False])
def test_shared_events_are_not_taken_for_independent(weighted):
    x, weight, _ = sample(5)
    weight = weight if weighted else None
    one = reconstruct(accumulate(Basis(0, 1, 8), x, weight), "truncated").integral()
    other = reconstruct(accumulate(Basis(0, 0.5, 8), x**2, weight), "truncated").integral()
    with pytest.warns(MomdistWarning, match="correlation .* is unknown"):
        assert (one - other).error == pytest.approx(one.error + other.error)


def total(x, weight=None, **options):
    sums = accumulate(Basis(0, 0.5, 4), x, weight, **options)
    return reconstruct(pickle.loads(pickle.dumps(sums)), "truncated").integral()


def rows(seed, count=5000):
    rng = np.random.default_rng(seed)
    return rng.random(count), rng.exponential(size=count), rng.random(count)


@pytest.mark.parametrize(
    "pair",
    [
        lambda x, w, u: (total(x, w), total(x[u < 0.1], w[u < 0.1], trials=x.size)),
        lambda x, w, u: (total(x), total(x[u < 0.5])),
        lambda x, w, u: (total(x, w), total(u[x < 0.5], w[x < 0.5], trials=x.size)),
        lambda x, w, u: (total(np.sort(x)), total(np.sort(x[u < 0.5]))),
        lambda x, w, u: (total(x), total(x * u)),
        lambda x, w, u: (total(x), total(np.abs(2 * x - 1))),
        lambda x, w, u: (total(x, w), total(u, w * (1 + x))),
    ],
)
def test_a_selection_or_a_function_of_the_same_rows_is_related(pair):
    one, other = pair(*rows(6))
    with pytest.warns(MomdistWarning, match="correlation .* is unknown"):
        assert (one - other).error == pytest.approx(one.error + other.error)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make",
    [
        lambda x, w, u: total(x),
        lambda x, w, u: total(x, w),
        lambda x, w, u: total(x.round(2), w.round(1)),
        lambda x, w, u: total(x.astype(np.float32), np.where(u < 0.2, -1.0, 1.0)),
        lambda x, w, u: total(np.sort(x).round(3), w),
        lambda x, w, u: total((np.arange(x.size) // 2 % 10 + x) / 10, w),
        lambda x, w, u: total(x, np.resize([2.0, -1.0], x.size)),
        lambda x, w, u: total(x.repeat(2), w.repeat(2), group=np.arange(x.size).repeat(2)),
    ],
)
def test_independent_samples_raise_no_alarm(make):
    values = [make(*rows(seed)) for seed in range(6)]
    assert sum(values).error == pytest.approx(math.hypot(*(value.error for value in values)))


def test_unweighted_selections_that_cannot_be_compared_are_named():
    x, _, u = rows(7)
    one, other = total(x[u < 0.5], trials=x.size), total(u[x < 0.7], trials=x.size)
    with pytest.warns(MomdistWarning, match="taken as independent"):
        assert (one - other).error == pytest.approx(math.hypot(one.error, other.error))
