"""Sums over two axes and over two observables, against plain NumPy."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander

from momdist import Basis, DataError, UsageError, accumulate
from momdist.sums.accumulator_2d import JointAccumulator
from momdist.sums.basis_2d import Basis2D
from momdist.sums.exact import ExactSum
from momdist.sums.sums import joint_covariance

ROWS = 18_000  # more than a block
PLAIN = Basis2D(Basis(0, 2, 7, bins=3), Basis(1, 9, 5, bins=[2, 3, 8]))
SPLIT = Basis2D(Basis(0, 2, 3, splits=[0.5, 1]), Basis(1, 9, 4, map="log", splits=[3]))
THIN = Basis2D(Basis(0, 2, 1), Basis(1, 9, 2))


def functions(basis, x):
    change = np.log if basis.map == "log" else np.asarray
    columns = []
    for low, high in zip(basis.boundaries[:-1], basis.boundaries[1:], strict=True):
        u = 2 * (change(np.clip(x, low, high)) - change(low)) / (change(high) - change(low)) - 1
        values = legvander(u, basis.moments - 1) * np.sqrt(np.arange(basis.moments) + 0.5)
        columns.append(values * ((x >= low) & (x < high))[:, None])
    return np.hstack(columns)


def outer(basis, x, y):
    return (functions(basis.x, x)[:, :, None] * functions(basis.y, y)[:, None]).reshape(x.size, -1)


def events(grouped):
    """Some out of range, on edges and on one point; groups of 1 to 100 rows."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-0.2, 2.2, ROWS), rng.uniform(0.5, 9.5, ROWS)
    x[::3], y[::5], x[7] = x[::3].round(), y[::5].round(), np.inf
    x[1::4], y[1::4] = x[::4], y[::4]
    group = np.cumsum(rng.random(ROWS) < 0.4) if grouped else np.arange(ROWS)
    if grouped:
        group[100:200] = group[100]
    return x, y, rng.normal(1, 2, ROWS), group, np.flatnonzero(np.diff(group, prepend=-1))


@pytest.mark.parametrize("basis", [PLAIN, SPLIT, THIN])
@pytest.mark.parametrize("grouped", [False, True])
def test_moments_covariance_and_variations(basis, grouped):
    x, y, weight, group, starts = events(grouped)
    sums = accumulate(basis, (x, y), weight, group, variations={"v": weight**2})
    table = outer(basis, x, y)
    trials = np.add.reduceat(table * weight[:, None], starts)
    np.testing.assert_allclose(sums.moments, trials.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(sums.covariance * len(trials), np.cov(trials.T), atol=1e-10)
    np.testing.assert_allclose(sums.estimate.variations["v"], weight**2 @ table / len(trials))
    inside = np.add.reduceat(weight * (x >= 0) * (x < 2) * (y >= 1) * (y < 9), starts)
    assert sums.estimate.integral == pytest.approx(inside.mean())
    assert sums.estimate.integral_error == pytest.approx(inside.std(ddof=1) / len(trials) ** 0.5)


def test_plain_bins_add_a_group_before_squaring():
    x, y, weight, group, starts = events(True)
    estimate = accumulate(PLAIN, (x, y), weight, group).estimate
    trials = np.add.reduceat(weight * (x >= 4 / 3) * (x < 2) * (y >= 2) * (y < 3), starts)
    assert estimate.bin_integrals[4] == pytest.approx(trials.mean())
    assert estimate.bin_variances[4] == pytest.approx(trials.var(ddof=1) / len(trials))


def test_pooling_is_exact():
    x, y, weight, *_ = events(False)
    a, b, c = (accumulate(PLAIN, (x[n::3], y[n::3]), weight[n::3] * 1e9**n) for n in range(3))
    assert (a + b) + c == c + (b + a) == sum([b, c, a])
    with pytest.raises(UsageError, match="number of axes"):
        a + accumulate(PLAIN.x, x)


@pytest.mark.parametrize("grouped", [False, True])
def test_the_covariance_between_two_observables(grouped):
    x, y, weight, _, starts = events(grouped)
    joint = JointAccumulator(SPLIT.y, PLAIN)
    joint.add([[y], [x, y]], [weight * y, weight], np.r_[starts, ROWS][: None if grouped else 0])
    found = joint_covariance(ExactSum.of(joint.finish(2.0)[None]), (8, 35), starts.size)
    both = np.hstack([functions(SPLIT.y, y) * y[:, None], outer(PLAIN, x, y)])
    trials = np.add.reduceat(2 * both * weight[:, None], starts)
    np.testing.assert_allclose(found * starts.size, np.cov(trials.T)[:8, 8:], atol=1e-9)


def test_bad_calls():
    with pytest.raises(UsageError, match=r"64 x 64 moments need 67 MB for each shard.*`moments`"):
        Basis2D(Basis(0, 1), Basis(0, 1))
    with pytest.raises(UsageError, match="both axes"):
        Basis2D(Basis(0, 1, 4, bins=3), Basis(0, 1, 4))
    with pytest.raises(UsageError, match="pair of arrays"):
        accumulate(PLAIN, np.ones(5))
    with pytest.raises(UsageError, match="y must have one value"):
        accumulate(PLAIN, (np.ones(5), np.ones(4)))
    with pytest.raises(DataError, match="y is nan at index 1"):
        accumulate(PLAIN, ([1, 1], [2, np.nan]))
    with pytest.raises(DataError, match="cannot be squared"):
        accumulate(PLAIN, ([1, 1], [2, 2]), 1e200)
