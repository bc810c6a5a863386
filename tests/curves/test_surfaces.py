"""Surfaces, against the shapes that their events were drawn from."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legval2d

import momdist
from benchmarks.surfaces.cases import (
    HARD_SHAPES,
    SHAPES,
    SIGNED_SHAPES,
    bin_means,
    subtracted,
    unweighted,
    weighted,
)
from benchmarks.surfaces.toys import BASIS, judged
from momdist import Basis, Basis2D, DataError, UsageError, accumulate, reconstruct

AXIS = Basis(0, 1, 10, bins=6)
SQUARE = Basis2D(AXIS, AXIS)


def sums_of(shape, sampler=weighted, seed=0, trials=40_000):
    return accumulate(SQUARE, **sampler(shape, np.random.default_rng(seed), trials))


def codes(surface):
    return {finding.code for finding in surface.verdict.findings}


def plain_gaps(sums, truth):
    return sums.estimate.bin_integrals.reshape(6, 6) * 36 - truth


@pytest.fixture(scope="module")
def uneven():
    """exp(-x / 100) (2 + y) / 300, on unlike axes with a log map and a split."""
    rng = np.random.default_rng(1)
    x, y = rng.uniform(10, 310, 60_000), rng.uniform(-1, 3, 60_000)
    weight = 4 * np.exp(-x / 100) * (2 + y)
    basis = Basis2D(Basis(10, 310, 10, map="log", bins=4), Basis(-1, 3, 4, splits=[0.3], bins=2))
    return accumulate(basis, (x, y), weight, variations={"up": weight * (1.5 + 0.1 * y)})


def uneven_integral(x, y):
    along_x = (np.exp(-x[0] / 100) - np.exp(-x[1] / 100)) / 3
    return along_x * (2 * (y[1] - y[0]) + (y[1] ** 2 - y[0] ** 2) / 2)


@pytest.mark.parametrize("method", ["posterior", "truncated"])
def test_points_bins_slices_and_variations(uneven, method):
    surface = reconstruct(uneven, method)
    x, y = np.array([[20.0], [90], [250]]), np.array([-0.5, 0.6, 1.2, 2.9])
    truth = np.exp(-x / 100) * (2 + y) / 300
    assert np.all(np.abs(surface(x, y) - truth) < 4 * surface.error(x, y))
    assert np.median(surface.error(x, y) / truth) < 0.05
    assert np.isnan(surface(5, 0)) and np.isnan(surface.error(20, 4))
    np.testing.assert_allclose(surface.variation("up")(x, y) / surface(x, y) - 0.1 * y, 1.5, 0.03)
    np.testing.assert_allclose(
        surface.envelope(x, y), [surface(x, y), surface.variation("up")(x, y)]
    )

    whole = surface.integral()
    assert whole == pytest.approx(uneven.estimate.integral, rel=1e-9)
    assert whole.error == pytest.approx(uneven.estimate.integral_error, rel=1e-5)
    box = surface.integral(x=(50, 120), y=(0, 1))
    assert abs(box - uneven_integral((50, 120), (0, 1))) < 4 * box.error
    bins = surface.histogram([10, 50, 120, 310], [0, 1, 3])
    assert bins.values.shape == bins.errors.shape == (3, 2)
    assert (70 * bins.values[1, 0], 70 * bins.errors[1, 0]) == pytest.approx((box, box.error))
    assert bins.covariance[2, 2] == pytest.approx(bins.errors[1, 0] ** 2)
    for same in (
        surface.slice(y=(0, 1)).integral(50, 120),
        surface.slice(x=(50, 120)).integral(0, 1),
    ):
        assert (same, same.error) == pytest.approx((box, box.error), rel=1e-6)
        assert (same - box).error < 1e-6 * box.error
    assert surface.slice(y=1.2)(90) == pytest.approx(surface(90, 1.2), rel=1e-6)
    shape = surface.normalized()
    for same in (shape.integral(x=(50, 120), y=(0, 1)), shape.slice(y=(0, 1)).integral(50, 120)):
        assert (same, same.error) == pytest.approx((box / whole, (box / whole).error), rel=1e-6)
    assert shape.variation("up").projection("x").integral() == pytest.approx(1)
    projection = surface.projection("y")
    assert isinstance(projection, momdist.Curve)
    assert projection.estimate.integral == pytest.approx(whole)
    assert abs(projection.mean() - 13 / 9) < 4 * projection.mean().error


def test_the_truncated_surface_is_the_series_of_the_moments_that_it_keeps():
    sums = sums_of(lambda x, y: 1 + x + x * y)
    surface = reconstruct(sums, "truncated")
    norms = np.sqrt(np.arange(10) + 0.5)
    series = 4 * sums.moments.reshape(10, 10) * np.outer(norms, norms)
    assert 4 <= surface.retained < 20
    linear = legval2d(0.4, -0.2, series[:2, :2])
    assert surface(0.7, 0.4) == pytest.approx(linear, abs=3 * surface.error(0.7, 0.4))


def test_the_plain_bins_are_untouched(uneven):
    x, y = (np.array(axis.bins) for axis in uneven.basis.axes)
    bins, areas = reconstruct(uneven, "histogram").histogram(x, y), np.outer(np.diff(x), np.diff(y))
    np.testing.assert_allclose((bins.values * areas).ravel(), uneven.estimate.bin_integrals)
    np.testing.assert_allclose((bins.errors * areas).ravel() ** 2, uneven.estimate.bin_variances)


def test_plain_bins_say_nothing_beyond_their_ends():
    basis = Basis2D(Basis(0, 1, 3, bins=[0.2, 0.6]), Basis(0, 1, 3, bins=1))
    bins = reconstruct(accumulate(basis, ([0.1, 0.3, 0.5, 0.9], [0.5] * 4)), "histogram")
    assert bins.projection("x").integral() == pytest.approx(0.5)
    assert np.isnan(bins(0.1, 0.5))
    with pytest.raises(UsageError, match="beyond the range"):
        bins.slice(x=(0, 1))


@pytest.mark.parametrize(
    ("shape", "sampler", "gain"),
    [("correlated", unweighted, 1.2), ("y < x", weighted, 1.2), ("waves", subtracted, 5)],
)
def test_the_posterior_covers_and_beats_the_histogram(shape, sampler, gain):
    truth, pulls, ours, theirs = bin_means(SHAPES[shape], 6), [], [], []
    for seed in range(3):
        sums = sums_of(SHAPES[shape], sampler, seed)
        bins, live = reconstruct(sums).histogram(6, 6), truth > 1e-3 * truth.max()
        pulls += list((bins.values - truth)[live] / bins.errors[live])
        ours += [bins.values - truth]
        theirs += [plain_gaps(sums, truth)]
    assert 0.6 < np.std(pulls) < 1.4
    assert np.linalg.norm(theirs) > gain * np.linalg.norm(ours)


def test_a_boundary_is_followed_or_named():
    sums = sums_of(SHAPES["y < x"])
    surface = reconstruct(sums)
    assert surface.verdict.ok
    assert surface(0.3, 0.36) == surface(0.1, 0.9) == 0
    assert (
        abs(surface(0.36, 0.3) - SHAPES["y < x"](0.36, 0.3)) < 3 * surface.error(0.36, 0.3) < 0.07
    )
    truncated = reconstruct(sums, "truncated")
    assert "kinematic-boundary" in codes(truncated)
    assert '"histogram"' in str(truncated.verdict)


def test_a_noisy_correction_leaves_the_shape():
    shape, rng = SHAPES["two humps"], np.random.default_rng(2)
    lo, events = sums_of(shape), weighted(shape, rng, 40_000)
    events["weight"] *= 0.1 + 0.1 * events["x"][0] + rng.normal(0, 10, 40_000)
    correction = accumulate(SQUARE, **events)
    truth = bin_means(lambda x, y: shape(x, y) * (1.1 + 0.1 * x), 6)
    bins = reconstruct([lo, correction]).histogram(6, 6)
    summed = plain_gaps(lo, truth) + plain_gaps(correction, 0)
    assert np.linalg.norm(bins.values - truth) < 0.6 * np.linalg.norm(summed)
    assert np.abs((bins.values - truth) / bins.errors).max() < 4
    k = momdist.ratio({"lo": lo, "c": correction}, {"lo": lo})
    plain = 1 + correction.estimate.integral / lo.estimate.integral
    assert k.integral() == pytest.approx(plain)
    assert abs(k(0.3, 0.4) - 1.13) < 3 * k.error(0.3, 0.4)
    assert k.slice(y=(0, 1)).integral().error == pytest.approx(k.integral().error)


@pytest.mark.parametrize("unit", [1e-120, -1e120])
def test_a_change_of_unit_only_rescales(unit):
    events = weighted(SHAPES["waves"], np.random.default_rng(3), 20_000)
    one, other = (
        reconstruct(accumulate(SQUARE, events["x"], events["weight"] * u)).histogram(4, 4)
        for u in (1, unit)
    )
    assert np.abs((other.values / unit - one.values) / one.errors).max() < 0.05
    np.testing.assert_allclose(other.errors / abs(unit), one.errors, rtol=0.05)


@pytest.mark.parametrize(
    ("place", "trials", "code"),
    [
        (lambda x, y: (x + 2, y), 100, "no-events"),
        (lambda x, y: (x, y), 1, "single-trial"),
        (lambda x, y: (x, y), 3, "few-events"),
        (lambda x, y: (x, x), 20_000, "kinematic-boundary"),
        (lambda x, y: (x, (3 * y).round() / 4), 20_000, "kinematic-boundary"),
        (lambda x, y: (0 * x + 0.5, 0 * y + 0.5), 20_000, "kinematic-boundary"),
    ],
)
def test_what_cannot_be_a_surface_is_said(place, trials, code):
    sums = accumulate(SQUARE, place(*np.random.default_rng(4).random((2, trials))))
    surface = reconstruct(sums)
    assert code in codes(surface)
    assert surface.integral() == pytest.approx(sums.estimate.integral)


def peak(x, y):
    return 1 + 10 * np.exp(-((x - 0.4) ** 2 + (y - 0.6) ** 2) / 0.03**2)


SHARP = ("resonance", "step", "ridge", "spill", "curved ridge", "step askew")


@pytest.mark.parametrize("shape", [peak, *map(HARD_SHAPES.get, SHARP)])
def test_what_is_too_sharp_for_the_moments_is_followed(shape):
    sums = sums_of(shape, unweighted, trials=200_000)
    surface = reconstruct(sums)
    for binning in ((20, 20), (30, 1), (1, 30)):
        bins = surface.histogram(*binning)
        pulls = (bins.values - bin_means(shape, *binning)) / bins.errors
        assert np.sqrt(np.mean(pulls**2)) < 1.5
    truth = bin_means(shape, 6)
    gaps = surface.histogram(6, 6).values - truth
    assert np.linalg.norm(gaps) < np.linalg.norm(plain_gaps(sums, truth))
    assert surface.integral() == pytest.approx(sums.estimate.integral)
    box, same = (
        surface.integral((0.3, 0.5), (0.4, 0.7)),
        surface.slice(x=(0.3, 0.5)).integral(0.4, 0.7),
    )
    assert (same, same.error) == pytest.approx((box, box.error), rel=1e-6)


def test_what_only_spots_can_follow_is_named():
    def lattice(x, y):
        return 1 + 3 * (np.sin(10 * x) * np.sin(13 * y)) ** 12

    assert "sharp-structure" in codes(reconstruct(sums_of(lattice, trials=100_000)))


@pytest.mark.parametrize("name", ["changing sign", "interference"])
def test_a_density_that_changes_sign_beats_its_histogram(name):
    sums, truth = sums_of(SIGNED_SHAPES[name]), bin_means(SIGNED_SHAPES[name], 6)
    bins, plain = reconstruct(sums).histogram(6, 6), 36 * np.sqrt(sums.estimate.bin_variances)
    assert np.sqrt(np.mean(((bins.values - truth).ravel() / plain) ** 2)) < 1
    assert np.abs((bins.values - truth) / bins.errors).max() < 4


def test_a_surface_far_less_precise_than_its_bins_is_named():
    x, y = np.random.default_rng(8).random((2, 60_000))
    basis = Basis2D(Basis(0, 1, 1, bins=6), Basis(0, 1, 2, bins=6))
    assert "too-few-moments" in codes(reconstruct(accumulate(basis, (x, y), x - y)))


def test_an_integral_that_is_not_held_is_named():
    (x, y), weight = np.random.default_rng(7).random((2, 40_000)), np.full(40_000, 0.1)
    weight[0] = 20_000
    surface = reconstruct([sums_of(lambda x, y: 1 + x), accumulate(SQUARE, (x, y), weight)])
    assert "its integral is not the plain one" in str(surface.verdict)
    assert surface.integral() == pytest.approx(1.6, abs=0.3)  # with the wild group, it is 2.1


def test_a_bump_in_a_correction_stays_within_the_band():
    def bump(x, y):
        return 0.1 + 0.6 * SHAPES["gaussian"](x, y, 0, 0.07)

    lo, rng = sums_of(lambda x, y: 1 + 0 * x, trials=200_000), np.random.default_rng(6)
    events = weighted(bump, rng, 40_000)
    correction = accumulate(SQUARE, events["x"], events["weight"] + rng.normal(0, 3, 40_000))
    bins = reconstruct([lo, correction]).histogram(10, 10)
    assert np.abs((bins.values - 1 - bin_means(bump, 10)) / bins.errors).max() < 4


@pytest.mark.parametrize("rows", [1, 5])
def test_one_wild_group_makes_no_peak(rows):
    (x, y), weight = np.random.default_rng(5).random((2, 40_000)), np.ones(40_000)
    x[:rows], y[:rows], weight[:rows] = 0.51 + np.arange(rows) / 60, 0.51, 100 / rows
    sums = accumulate(SQUARE, (x, y), weight, np.maximum(np.arange(x.size), rows - 1))
    assert reconstruct(sums)(0.51, 0.51) == pytest.approx(1, abs=0.15)


def test_weights_that_fall_by_forty_decades_leave_the_bulk_precise():
    def shape(x, y):
        return np.exp(-90 * (x - y) ** 2 * np.sqrt(0.1 + x))

    sums = sums_of(shape)
    errors = reconstruct(sums).histogram(6, 6).errors.diagonal()
    assert np.all(errors < 36 * np.sqrt(sums.estimate.bin_variances[::7]))


def test_tails_whose_weights_span_decades_are_not_too_low():
    """Events thin out along x, and their weights, whose mean is one, scatter ever more."""
    pulls, truth = [], np.exp(-4 * 0.75) - np.exp(-4)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, y = rng.exponential(1 / 4, 10_000), rng.random(10_000)
        power = 1 / (1 + 8 * x * x)
        surface = reconstruct(accumulate(SQUARE, (x, y), rng.gamma(power, 1 / power)))
        tail = surface.integral(x=(0.75, 1))
        pulls.append(float(tail - truth) / tail.error)
    assert abs(np.mean(pulls)) < 1.3


@pytest.mark.parametrize(
    ("bulk", "count", "weight", "loss"),
    # Eight scattered events blur the box's boundary, which costs precision.
    [("peak", 30, 1, 1.6), ("peak", 3, 1, 1.6), ("box", 4, 30, 1.6), ("box", 8, 1, 2.5)],
)
def test_a_few_events_far_from_the_bulk_keep_their_weight_and_error(bulk, count, weight, loss):
    rng = np.random.default_rng(1)
    shape = 2, 100_000
    near = rng.normal(0.25, 0.05, shape) if bulk == "peak" else rng.random(shape) * [[0.5], [1]]
    far = rng.uniform([[0.72], [0.6]], [[0.95], [0.9]], (2, count))
    weights = np.r_[np.ones(shape[1]), np.full(count, weight)]
    surface = reconstruct(accumulate(BASIS, tuple(np.c_[near, far]), weights))
    found, poisson = surface.integral(x=(2 / 3, 1)) * weights.size, weight * np.sqrt(count)
    assert float(found) == pytest.approx(count * weight, abs=1.2 * found.error)
    assert 0.8 * poisson < found.error < loss * poisson


@pytest.mark.parametrize(("height", "band"), [(0, 0.35), (0.012, 1)])
def test_a_flat_density_has_a_narrow_band_unless_it_hints_at_a_wave(height, band):
    def shape(x, y):
        return 1 + height * np.cos(4 * np.pi * x) + 0 * y  # 0.012 is 2.7 sigma

    sums = accumulate(BASIS, **unweighted(shape, np.random.default_rng(0), 100_000))
    (gaps, errors, plain), worst = judged(reconstruct(sums), shape)
    assert worst < 4
    assert np.median(errors / plain) < band
    assert np.mean(np.abs(gaps) < 2 * errors) > 0.85


def test_bad_calls(uneven):
    surface = reconstruct(uneven, "truncated")
    for call, words in [
        (lambda: reconstruct(uneven, "rectified"), "in two dimensions"),
        (lambda: reconstruct(uneven, breaks=[50]), "`breaks` is for curves"),
        (lambda: surface.residuals(np.add), "plain bins"),
        (lambda: surface.slice(), "either x or y"),
        (lambda: surface.slice(y=(0, 9)), "beyond the range"),
        (lambda: surface.integral(0, 1), "pair of limits"),
        (lambda: surface.projection("z"), '"x" or "y"'),
    ]:
        with pytest.raises(UsageError, match=words):
            call()
    bare = Basis2D(Basis(0, 1, 3), Basis(0, 1, 3))
    with pytest.raises(DataError, match="`bins`"):
        reconstruct(accumulate(bare, ([0.1, 0.2], [0.3, 0.4])), "histogram")
