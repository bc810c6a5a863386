"""The kernels' rounding, against the definition in long double."""

import numpy as np
import pytest

from momdist.sums.accumulator import Accumulator, accumulate
from momdist.sums.basis import Basis
from momdist.sums.blocks import Blocker

ROWS = 20_000


def sample(name):
    rng = np.random.default_rng(0)
    x, weight, group = rng.random(ROWS), rng.normal(1, 1, ROWS), np.arange(ROWS)
    if name.startswith("steep"):
        weight *= np.exp(-30 * x)
    if name == "crowded at one end":
        x = rng.exponential(1e-3, ROWS)
    if name == "a few values":
        x = rng.integers(0, 7, ROWS) / 7
    if name == "mostly out of range":
        x = 5 * x - 2
    if name.endswith("groups"):
        group //= 4
    if name.startswith("cancelling"):
        x = np.repeat(x[::2], 2) + rng.normal(0, 1e-6, ROWS)
        weight += np.repeat(1e4 * rng.random(ROWS // 2), 2) * np.tile([1, -1], ROWS // 2)
    return x, weight, group


def legendre(x, moments):
    t = 2 * np.clip(x, 0, 1).astype(np.longdouble) - 1
    rows = [np.ones_like(t), t]
    for k in range(1, moments - 1):
        rows.append(((2 * k + 1) * t * rows[k] - k * rows[k - 1]) / (k + 1))
    norms = np.sqrt(np.arange(moments, dtype=np.longdouble) + 0.5)
    return np.array(rows) * norms[:, None] * ((x >= 0) & (x < 1))


@pytest.mark.parametrize(
    "name",
    [
        "steep",
        "steep, in groups",
        "cancelling groups",
        "crowded at one end",
        "a few values",
        "mostly out of range",
    ],
)
def test_sums_are_within_a_billionth_of_their_statistical_error(name):
    x, weight, group = sample(name)
    found = accumulate(Basis(0, 1), x, weight, group, variations={"same": weight}).estimate
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    y = np.add.reduceat(legendre(x, 64) * weight, starts, axis=1)
    mean = y.mean(axis=1)
    y -= mean[:, None]
    covariance = np.einsum("in,jn->ij", y, y) / (starts.size * (starts.size - 1))
    variance = np.diag(covariance)
    for moments in (found.moments, found.variations["same"]):
        assert (abs(moments - mean) < 1e-9 * np.sqrt(variance)).all()
    if name.startswith("steep"):
        assert abs(found.covariance - covariance).max() < 1e-14 * variance.max()
    assert (abs(found.covariance - covariance) < 1e-9 * np.sqrt(np.outer(variance, variance))).all()


@pytest.mark.parametrize("moments", [2, 5, 64, 512])
def test_a_variation_has_no_bias_that_many_rows_at_one_place_would_show(moments):
    places = np.r_[np.arange(0, 64, 3) / 64, 0.5, 2.0**-14, 1 - 2.0**-14, 1 - 2.0**-53]
    basis = Basis(0, 1, moments)
    for x, expected in zip(places, legendre(places, moments).T, strict=True):
        accumulator = Accumulator(basis, 1)
        (block,) = [
            *(blocker := Blocker()).push(np.array([[x], [0.0], [1.0]]), None),
            *blocker.finish(),
        ]
        accumulator.add(*block.columns[:2], block.starts, block.columns[2:])
        assert abs(accumulator.finish()[0][-moments:] - expected).max() < 1e-14 * moments**0.5


@pytest.mark.parametrize("rows", [1, 2047, 2049, 17_003])
def test_each_of_many_variations_gets_its_own_sums(rows):
    rng = np.random.default_rng(rows)
    x, weights = rng.uniform(-0.1, 1.1, rows), rng.normal(size=(19, rows))
    members = {f"{n:02}": weight for n, weight in enumerate(weights)}
    found = accumulate(Basis(0, 1, 9), x, variations=members).estimate.variations
    expected = (weights @ legendre(x, 9).T / rows).astype(float)
    np.testing.assert_allclose(list(found.values()), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("name", ["steep", "cancelling groups", "mostly out of range"])
def test_the_read_size_changes_no_bit(name):
    x, weight, group = (np.tile(column, 2) for column in sample(name))
    columns = [x, weight, *(weight * x**n for n in range(6))]

    def read_in(size):
        accumulator, blocker, blocks = Accumulator(Basis(0, 1, splits=[0.3]), 6), Blocker(), []
        for start in range(0, x.size, size):
            part = slice(start, start + size)
            blocks += blocker.push([column[part] for column in columns], group[part])
        for block in [*blocks, *blocker.finish()]:
            accumulator.add(*block.columns[:2], block.starts, block.columns[2:])
        return accumulator.finish()[0].tobytes()

    assert len({read_in(size) for size in (37, 1024, 16385, x.size)}) == 1
