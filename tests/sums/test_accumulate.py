import math

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander

from momdist.errors import DataError, UsageError
from momdist.sums.accumulator import Accumulator, accumulate
from momdist.sums.basis import Basis
from momdist.sums.blocks import MAX_ROWS_PER_GROUP, Blocker


def events(seed, rows, longest):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(rows), rng.integers(1, longest + 1, rows))[:rows]
    x = rng.uniform(0.5, 11, rows)
    repeated = np.flatnonzero(rng.random(rows - 1) < 0.3)
    x[repeated + 1] = x[repeated]
    return x, rng.normal(1, 2, rows), group


def plain_sums(basis, x, weight, group):
    """Each group's Y_k, straight from the definition."""
    scale = np.log if basis.map == "log" else np.asarray
    ends = [basis.low, *basis.splits, basis.high]
    columns = []
    for low, high in zip(ends, ends[1:], strict=False):  # noqa: RUF007
        inside = (x >= low) & (x < high)
        t = 2 * (scale(np.clip(x, low, high)) - scale(low)) / (scale(high) - scale(low)) - 1
        norm = np.sqrt(np.arange(basis.moments) + 0.5)
        columns.append(legvander(t, basis.moments - 1) * norm * (weight * inside)[:, None])
    return np.add.reduceat(np.hstack(columns), np.flatnonzero(np.diff(group, prepend=-1)))


@pytest.mark.parametrize("longest", [1, 4, 150])
@pytest.mark.parametrize(
    "basis",
    [
        Basis(1, 10),
        Basis(1, 10, 1),
        Basis(1, 10, 7, map="log"),
        Basis(1, 10, 13, splits=[2, 7.5]),
        Basis(1, 10, 6, map="log", splits=[3]),
    ],
)
def test_moments_covariance_and_variations_follow_the_definition(basis, longest):
    x, weight, group = events(longest, 20_000, longest)
    varied = {f"v{n}": weight * x**n for n in range(5)}
    sums = accumulate(basis, x, weight, group, trials=30_000, variations=varied)
    y = plain_sums(basis, x, weight, group)
    y = np.vstack([y, np.zeros((30_000 - len(y), basis.size))])
    covariance = np.atleast_2d(np.cov(y.T)) / 30_000
    np.testing.assert_allclose(sums.moments, y.mean(axis=0), rtol=0, atol=1e-13)
    np.testing.assert_allclose(sums.covariance, covariance, atol=1e-11 * covariance.max())
    for name, column in varied.items():
        expected = plain_sums(basis, x, column, group).sum(axis=0) / 30_000
        np.testing.assert_allclose(
            sums.estimate.variations[name], expected, atol=1e-12 * abs(expected).max()
        )


@pytest.mark.parametrize("bins", [9, [1, 1.5, 4, 9]])
@pytest.mark.parametrize("longest", [1, 5])
def test_histogram_squares_after_grouping(bins, longest):
    x, weight, group = events(3, 5000, longest)
    x[:10] = np.arange(1, 11)
    basis = Basis(1, 10, 4, bins=bins)
    estimate = accumulate(basis, x, weight, group).estimate
    edges = np.array(basis.bins)
    inside = (x[:, None] >= edges[:-1]) & (x[:, None] < edges[1:])
    y = np.add.reduceat(inside * weight[:, None], np.flatnonzero(np.diff(group, prepend=-1)))
    np.testing.assert_allclose(estimate.bin_integrals, y.mean(axis=0))
    np.testing.assert_allclose(estimate.bin_variances, y.var(axis=0, ddof=1) / len(y))


def test_sums_are_the_same_bits_for_any_read_size():
    x, weight, group = events(4, 60_000, 6)

    def read_in(size):
        accumulator, blocker, blocks = Accumulator(Basis(1, 10, bins=5)), Blocker(), []
        for start in range(0, x.size, size):
            part = slice(start, start + size)
            blocks += blocker.push([x[part], weight[part]], group[part])
        for block in [*blocks, *blocker.finish()]:
            accumulator.add(*block.columns, block.starts, ())
        return accumulator.finish()[0].tobytes()

    assert len({read_in(size) for size in (7, 1000, 16384, 16385, 60_000)}) == 1


def test_pooling_is_exact_and_agrees_with_one_sample():
    basis = Basis(1, 10, 16)
    x, weight, _ = events(5, 3000, 1)
    a, b, c = (accumulate(basis, x[n::3], weight[n::3]) for n in range(3))
    assert (a + b) + c == c + (b + a) == sum([b, c, a])
    np.testing.assert_allclose((a + b + c).covariance, accumulate(basis, x, weight).covariance)
    with pytest.raises(UsageError, match="high"):
        a + accumulate(Basis(1, 11, 16), x)


def test_range_is_closed_below_and_open_above():
    sums = accumulate(Basis(0, 1), [0, 1, np.inf, -np.inf], [1, 10, 100, 1000])
    assert sums.estimate.integral == pytest.approx(1 / 4)


def test_weight_diagnostics():
    estimate = accumulate(Basis(0, 1), [0.1, 0.2, 0.3, 2], [1, -2, 2, 9]).estimate
    assert estimate.groups == 3
    assert estimate.effective_groups == pytest.approx(25 / 9)
    assert estimate.largest_share == pytest.approx(4 / 9)


def test_unweighted_events_fix_the_integral():
    x = np.random.default_rng(0).random(100_000)
    assert accumulate(Basis(0, 1), x, 0.37).estimate.integral_error == 0


def test_one_trial_has_a_mean_and_no_error():
    estimate = accumulate(Basis(0, 1), [0.5], [2.0]).estimate
    assert estimate.integral == pytest.approx(2)
    assert math.isnan(estimate.integral_error)


def test_trials_without_rows_give_zero():
    sums = accumulate(Basis(0, 1), [], trials=10)
    assert not sums.moments.any()
    assert not sums.covariance.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [0.1, np.nan]}, "x is nan at index 1"),
        ({"x": [0.1, 5], "weight": [1, np.inf]}, "weight is inf at index 1"),
        ({"x": [0.1, 5], "variations": {"up": [1, np.inf]}}, "'up' is inf at index 1"),
        ({"x": [0.1, 0.2], "trials": 1}, "fewer trials"),
        ({"x": [0.1], "weight": [1e200]}, "cannot be squared"),
        ({"x": [0.1], "weight": [1e-200]}, "cannot be squared"),
        ({"x": [0.1], "group": [np.nan]}, "group is nan"),
    ],
)
def test_bad_rows_are_refused(arguments, message):
    with pytest.raises(DataError, match=message):
        accumulate(Basis(0, 1), **arguments)


def test_an_endless_group_is_refused():
    rows = MAX_ROWS_PER_GROUP + 1
    with pytest.raises(DataError, match="a group has more than"):
        accumulate(Basis(0, 1), np.zeros(rows), group=np.zeros(rows))
