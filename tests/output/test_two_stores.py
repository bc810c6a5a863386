"""`compare`, and its chi-squared."""

import json

import numpy as np
import pytest
from scipy.stats import kstest

import momdist
from momdist.results.two_stores import moments_chi2
from tests.output import stores
from tests.support import cli


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """B is 1 + x/2 times A. It names its order and its observable differently."""
    made = []
    for seed, (name, order) in enumerate([("x", "LO"), ("y", "NLO")]):
        folder, x = tmp_path_factory.mktemp(name), np.random.default_rng(seed).random(5000)
        rows = np.column_stack([x, np.exp(-x) * (1 + seed * x / 2)])
        np.savetxt(folder / "a.csv", rows, delimiter=",", header=f"{name},weight", comments="")
        analysis = f"""
            observables.{name} = {{range = [0, 1], moments = 8}}
            parts.a.files = "a.csv"
            orders.{order} = ["a"]
        """
        made.append((stores.run(folder, analysis), rows[:, 1]))
    return made


def test_ratios_and_pulls(pair, tmp_path):
    (a, one), (b, other) = pair
    options = "compare", a, b, "--observable", "x=y", "--bins", 4
    data = json.loads(cli(*options, "--json").out)
    total, (bins,) = data["cross_sections"]["LO = NLO"], data["distributions"]
    error = np.sqrt((one.var(ddof=1) + other.var(ddof=1)) / 5000)
    assert total["ratio"] == pytest.approx(other.mean() / one.mean())
    assert total["pull"] == pytest.approx((other.mean() - one.mean()) / error)
    expected = 1 + np.array([1, 3, 5, 7]) / 16
    assert np.all(np.abs(bins["ratio"] - expected) < 4 * np.array(bins["ratio_error"]))
    assert bins["probability"] < 1e-6
    assert cli(*options, "-o", tmp_path / "both.pdf").out.count("differ\n") == 2
    assert (tmp_path / "both.pdf").read_bytes().startswith(b"%PDF")
    assert "--observable X=Y" in cli("compare", a, b).err
    assert "B has 'NLO'" in cli("compare", a, b, "--order", "LO", expect=2).err


def test_stores_that_share_events_are_told_so(pair):
    done = cli("compare", pair[0][0], pair[0][0])
    assert "share events (LO: 1 shard)" in done.err
    assert "differ\n" not in done.out


@pytest.mark.parametrize("shape_only", [False, True])
def test_the_chi2_of_two_samples_of_one_integral_has_its_distribution(shape_only):
    rng = np.random.default_rng(3)

    def estimate(moments, scale):
        x, basis = rng.random(2000), momdist.Basis(0, 1, moments, splits=[0.3])
        return momdist.accumulate(basis, x, weight=scale * np.exp(-3 * x)).estimate

    found = [
        moments_chi2(estimate(6, 1), estimate(9, 1 + shape_only), shape_only=shape_only)
        for _ in range(150)
    ]
    assert kstest([chi2.probability for chi2 in found], "uniform").pvalue > 0.01
