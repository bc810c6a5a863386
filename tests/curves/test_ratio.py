import numpy as np
import pytest

from momdist.curves.arithmetic.ratio import ratio
from momdist.curves.reconstruct import METHODS, reconstruct
from momdist.errors import UsageError
from momdist.sums.accumulator import accumulate
from tests.curves.samples import PT, draw, k_factor, pt_sums, rms

X = np.linspace(10, 180, 35)


def correction(seed, **options):
    return pt_sums(seed, 20_000, lambda x: k_factor(x) - 1, **options)


@pytest.mark.parametrize("method", METHODS)
def test_an_order_over_itself_is_exactly_one(method):
    parts = {"LO": pt_sums(0, 20_000)}
    unit = ratio(parts, parts, method)
    np.testing.assert_allclose(unit(X), 1)
    assert unit.error(X).max() < 1e-7


@pytest.mark.parametrize("method", METHODS)
def test_the_inclusive_k_factor_has_the_textbook_error(method):
    born, real = pt_sums(0, 20_000).estimate, correction(1).estimate
    k = ratio({"LO": born, "R": real}, {"LO": born}, method).integral()
    share = real.integral / born.integral
    assert k == pytest.approx(1 + share)
    relative = np.hypot(real.integral_error / real.integral, born.integral_error / born.integral)
    assert k.error == pytest.approx(share * relative)


@pytest.mark.parametrize("method", ["truncated", "posterior"])
def test_errors_match_the_scatter_and_are_far_below_those_of_unshared_parts(method):
    pulls = []
    for seed in range(12):
        born, real = pt_sums(seed, 20_000), correction(100 + seed)
        shared = ratio({"LO": born, "R": real}, {"LO": born}, method)
        pulls.append((shared(X) - k_factor(X)) / shared.error(X))
    assert 0.6 < rms(pulls) < 1.4
    apart = ratio({"LO": born, "R": real}, {"another LO": born}, method)
    assert rms(shared.error(X)) < 0.5 * rms(apart.error(X))


def test_values_bins_and_envelope_are_those_of_the_two_curves():
    scales = {"up": lambda x: 1.2 + 0 * x}
    born, real = pt_sums(0, 20_000, variations=scales), correction(1, variations=scales)
    k = ratio({"LO": born, "R": real}, {"LO": born})
    top, bottom = reconstruct([born, real]), reconstruct(born)
    np.testing.assert_allclose(k(X), top(X) / bottom(X))
    np.testing.assert_allclose(k.envelope(X), [k(X), 1.2 * k(X)])
    bins = k.histogram([0, 50, 200])
    np.testing.assert_allclose(
        bins, top.histogram(bins.edges).values / bottom.histogram(bins.edges)
    )
    assert bins.errors[1] == pytest.approx(k.integral(50, 200).error)


def test_an_empty_denominator_gives_nan():
    k = ratio({"R": correction(0)}, {"LO": accumulate(PT, [], trials=10)})
    assert np.isnan([k(50), k.error(50), k.integral()]).all()


def test_parts_must_fit_together():
    born = pt_sums(0, 100)
    for other, message in [
        ({"LO": pt_sums(1, 100)}, "'LO' differs"),
        ({"y": draw("rapidity", 100)}, "one basis"),
        (born, "two mappings"),
    ]:
        with pytest.raises(UsageError, match=message):
            ratio({"LO": born}, other)
