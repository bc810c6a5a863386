import numpy as np
import pytest

from benchmarks.calibration.cases import pt_shape
from momdist.curves.reconstruct import METHODS, reconstruct
from momdist.curves.rectification import rectifying_map
from momdist.errors import DataError, UsageError
from momdist.sums.accumulator import accumulate
from momdist.sums.basis import Basis
from tests.curves.samples import PT, codes, draw, k_factor, pt_sums, rms


@pytest.fixture(scope="module")
def leading():
    return reconstruct(pt_sums(100, 10**6))


def test_the_map_is_the_cumulative_distribution():
    x = np.linspace(0, 500, 51)
    cumulative = 1 - (1 + (x / 130) ** 2) ** -3
    mapping = rectifying_map(pt_shape, PT)
    np.testing.assert_allclose(mapping.forward(x), 2 * cumulative / cumulative[-1] - 1, atol=2e-5)
    np.testing.assert_allclose(mapping.inverse(mapping.forward(x)), x, atol=1e-4)


def test_it_halves_the_moments_and_cuts_the_tails_error_threefold(leading):
    tail = np.linspace(300, 500, 41)
    kept, misses, bands = ({"truncated": [], "rectified": []} for _ in range(3))
    for seed in range(9):
        sums = pt_sums(seed, 10**5, k_factor)
        for method in kept:
            curve = reconstruct(sums, method, reference=leading)
            truth = pt_shape(tail) * k_factor(tail)
            kept[method].append(curve.retained)
            misses[method].append(curve(tail) / truth - 1)
            bands[method].append(curve.error(tail) / truth)
    assert 2 * np.median(kept["rectified"]) <= np.median(kept["truncated"])
    assert 3 * rms(misses["rectified"]) < rms(misses["truncated"])
    assert 3 * rms(bands["rectified"]) < rms(bands["truncated"])


@pytest.mark.parametrize("splits", [(), (120,)])
def test_the_final_step_agrees_with_two_passes(leading, splits):
    plain, frozen = (
        Basis(0, 500, map=m, splits=splits) for m in ("linear", rectifying_map(leading))
    )
    one = reconstruct(pt_sums(0, 10**5, k_factor, plain), "rectified", reference=leading)
    two = reconstruct(pt_sums(0, 10**5, k_factor, frozen), "rectified")
    assert one.rectified_map == two.rectified_map
    for derived, direct in zip(one.series, two.series, strict=True):
        usable = derived.moments.size
        assert 10 <= usable < 64
        assert np.abs((derived.moments - direct.moments[:usable]) / derived.errors).max() < 0.2
        np.testing.assert_allclose(derived.errors, direct.errors[:usable], rtol=0.02)


def test_an_order_rectified_by_itself_keeps_the_references_error():
    x = np.linspace(5, 200, 40)
    pulls = []
    for seed in range(8):
        sums = draw("pT, unweighted", 20_000, seed)
        curve = reconstruct(sums, "rectified", reference=sums)
        pulls.append((curve(x) - pt_shape(x)) / curve.error(x))
    assert 0.6 < rms(pulls) < 1.4


def test_a_reference_that_dips_below_zero_in_its_tail_still_gives_a_map():
    dipping = reconstruct(draw("normal on [-1.5, 5]", 10**5), "truncated")
    x = np.linspace(-1.5, 5, 500)
    assert dipping(x).min() < 0
    for reference in (dipping, lambda x: dipping(x)):
        mapping = rectifying_map(reference, dipping.basis)
        assert np.all(np.diff(mapping.forward(x)) > 0)
        assert mapping.forward(np.zeros(1))[0] == pytest.approx(2 * 0.4332 / 0.9332 - 1, abs=0.03)


@pytest.mark.parametrize(
    ("reference", "reason"),
    [
        (lambda x: pt_shape(x) * (90 - x), "changes sign"),
        (lambda x: 0 * x, "compatible with zero"),
        (lambda x: np.where(x > 400, np.nan, 1), "not finite"),
        (lambda x: np.exp(-20 * x), "too few to follow"),
    ],
)
def test_declining_gives_the_reason(reference, reason):
    sums = pt_sums(0, 1000)
    with pytest.raises(DataError, match=reason):
        reconstruct(sums, "rectified", reference=reference)
    assert reconstruct(sums, "truncated", reference=reference).retained > 1


def test_sums_that_are_empty_or_too_short_are_no_reference(leading):
    with pytest.raises(DataError, match="compatible with zero"):
        rectifying_map(accumulate(PT, [], trials=10))
    with pytest.raises(UsageError, match="does not cover"):
        rectifying_map(leading, Basis(0, 600))


def test_it_says_when_the_truncation_wants_more_than_can_be_rectified():
    sums = pt_sums(0, 10**5, lambda x: 1 + 0.5 * np.sin(x / 8), Basis(0, 500, 24))
    findings = reconstruct(sums, "rectified", reference=pt_shape).verdict.findings
    assert any("rectified ones" in f.message for f in findings if f.code == "too-few-moments")


@pytest.mark.parametrize("method", METHODS)
def test_a_frozen_map_reports_its_safe_region_under_every_method(leading, method):
    basis = Basis(0, 500, map=rectifying_map(leading))
    curve = reconstruct(pt_sums(0, 10**5, k_factor, basis), method)
    low, high = curve.safe_region
    # The last few percent of the cross section, which the paper also sets aside.
    assert low == 0
    assert 0.005 < leading.integral(high, 500) < 0.06
    assert "safe-region" in codes(curve)


def test_a_gentle_reference_leaves_the_whole_range_safe():
    curve = reconstruct(draw("normal on [-1, 2]", 10**4), "rectified", reference=lambda x: 4 - x)
    assert curve.safe_region == (-1, 2)
    assert curve.verdict.ok


@pytest.mark.parametrize("basis", [PT, Basis(1e-3, 500, map="log")])
def test_the_map_is_continuous_and_rising_across_its_knots(basis):
    mapping = rectifying_map(pt_shape, basis)
    knots = np.array(mapping.knots)
    below, at = mapping.forward(np.nextafter(knots[1:], 0)), mapping.forward(knots)
    np.testing.assert_allclose(below, at[1:], rtol=0, atol=1e-14)
    middles = mapping.forward((knots[1:] + knots[:-1]) / 2)
    assert np.all((at[:-1] <= middles) & (middles <= at[1:]))
    assert at[[0, -1]] == pytest.approx([-1, 1], abs=1e-14)
