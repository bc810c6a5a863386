"""Errors from the shards' scatter, on stratified samples whose true errors are known."""

import numpy as np
import pytest

import momdist
from momdist.results.health.error_budget import overstated_errors
from momdist.results.parts.scatter import with_scatter
from tests.output import stores
from tests.support import cli, show

ANALYSIS = """
observables.x = {range = [0, 1], moments = 8, bins = 4}
parts.strata.files = "strata*.csv"
parts.free.files = "free*.csv"
parts.few.files = "few*.csv"
"""


def sample(rng, strata, size=400):
    x = (np.arange(size) % strata + rng.random(size)) / strata
    return x, 3 * np.exp(-3 * x)


def test_a_store_names_the_stratified_part_and_offers_its_scatter(tmp_path):
    rng, means = np.random.default_rng(5), {}
    for part, strata, shards in (("strata", 8, 12), ("free", 1, 12), ("few", 1, 4)):
        for seed in range(shards):
            rows = np.column_stack(sample(rng, strata))
            np.savetxt(
                tmp_path / f"{part}{seed}.csv", rows, delimiter=",", header="x,weight", comments=""
            )
            means.setdefault(part, []).append(rows[:, 1].mean())
    store = stores.run(tmp_path, ANALYSIS)
    plain, result = momdist.open(store), momdist.open(store, errors="scatter")
    assert list(overstated_errors(plain)) == list(show(store)["overstated_errors"]) == ["strata"]
    errors = [np.std(means[part], ddof=1) / np.sqrt(12) for part in ("strata", "free")]
    expected = np.linalg.norm([*errors, plain.parts["few"].cross_section.error])
    assert result.cross_section("total").error == pytest.approx(expected)
    assert result.curve("total", "x").integral().error == pytest.approx(expected, rel=1e-4)
    assert float(result.cross_section("total")) == float(plain.cross_section("total"))
    done = cli("show", store, "--errors", "scatter")
    assert "--errors scatter" not in done.out
    assert "part few: errors from the scatter need 5 shards" in done.err
    assert "scatter" in cli("export", store, "--errors", "scatter", "--format", "yoda").out
    cli("show", store, "--errors", "scatter", "--combine", "robust", expect=2)
    cli("show", store, "--errors", "shards", expect=2)


@pytest.mark.parametrize("shards", [7, 30])
def test_the_errors_of_low_and_high_moments_and_of_bins_are_right_on_average(shards):
    rng, basis = np.random.default_rng(shards), momdist.Basis(0, 1, 16, bins=12)
    values, variances = [], []
    for _ in range(600 // shards + 10):
        each = [
            momdist.accumulate(basis, x, weight=w)
            for x, w in (sample(rng, 8) for _ in range(shards))
        ]
        blocks = np.array([own._exact.rounded() for own in each])
        trials = np.array([own.trials for own in each], float)
        found = with_scatter(sum(each).estimate, trials, blocks)
        variances.append(np.r_[np.diag(found.covariance), found.bin_variances])
        values += [np.r_[own.moments, own.estimate.bin_integrals] for own in each]
    truth = np.std(values, axis=0) / np.sqrt(shards)
    ratios = np.sqrt(np.mean(variances, axis=0)) / truth
    assert sum(each).estimate.moment_errors[0] > 5 * truth[0]
    assert ratios[0] == pytest.approx(1, abs=0.1)
    assert np.all((ratios > 0.75) & (ratios < 1.6)), ratios
