import numpy as np
import pytest
from scipy.stats import f_oneway

import momdist
from momdist.results.health.consistency import consistency
from tests.store.helpers import add
from tests.support import write_project, write_shard


def test_status_finds_gaps_failures_and_an_outlier_and_trims_nothing(tmp_path):
    analysis, store = write_project(tmp_path, shards=20), tmp_path / "run.zarr"
    (tmp_path / "events/s7.csv").unlink()
    (tmp_path / "events/s8.csv").write_text("group,x,weight\n1,0.5,nan\n")
    (tmp_path / "events/s19.csv").unlink()
    add(analysis, tmp_path / "sound.zarr")
    write_shard(tmp_path / "events/s19.csv", 19, scale=10)
    add(analysis, store)
    sound, result = momdist.open(tmp_path / "sound.zarr"), momdist.open(store)
    assert not sound.status()["LO"].outliers
    assert sound.status()["LO"].chi2 < 3 * sound.status()["LO"].dof

    status = result.status()["LO"]
    assert (status.shards, status.trials, status.missing_seeds) == (18, 1800, ((7, 8),))
    assert list(status.failures) == [str(tmp_path / "events/s8.csv")]
    assert status.variance_shares == {"total": 1.0}
    assert status.chi2 > 10 * status.dof
    (outlier,) = status.outliers
    assert outlier.shard.endswith("s19.csv")
    moved = result.cross_section("total") - sound.cross_section("total")
    assert outlier.shift == pytest.approx(moved)


def test_chi_squared_is_that_of_equal_normal_samples():
    weights = np.random.default_rng(1).normal(5, 1, (2000, 400))
    check = consistency(np.full(2000, 400.0), weights.sum(1), (weights**2).sum(1), np.zeros(2000))
    assert check.chi2 / check.dof == pytest.approx(1, abs=4 * np.sqrt(2 / 1999))
    assert not check.flagged.any()


def test_real_heavy_tails_raise_no_flag_but_a_spike_and_a_wrong_scale_do(data):
    ensemble = np.load(data / "nlo-dis/ensemble.npz")
    rows, columns = np.triu_indices(64)
    squares = ensemble["products_upper"][:, rows == columns]
    trials, none = np.full(300, 20_000.0), np.zeros(300)
    for k in (0, 1):
        for size in (3, 5, 10, 30, 300):
            for first in range(0, 300, size):
                some = slice(first, first + size)
                check = consistency(
                    trials[some], ensemble["sums"][some, k], squares[some, k], none[some]
                )
                assert not check.flagged.any()
    sums, squares = ensemble["sums"][:, 0].copy(), squares[:, 0].copy()
    spike = 20 * np.sqrt(np.median(squares))
    sums[5], squares[5] = sums[5] + spike, squares[5] + spike**2
    sums[9], squares[9] = 1.5 * sums[9], 1.5**2 * squares[9]
    assert np.flatnonzero(consistency(trials, sums, squares, none).flagged).tolist() == [5, 9]


def test_very_many_small_shards_of_one_integral_scatter_as_their_errors_say():
    weights = np.random.default_rng(0).normal(1, 1, (20_000, 10))
    trials, sums, squares = np.full(len(weights), 10.0), weights.sum(1), (weights**2).sum(1)
    found = consistency(trials, sums, squares, np.zeros(len(weights)))
    anova = f_oneway(*weights[:50]).statistic
    few = consistency(trials[:50], sums[:50], squares[:50], np.zeros(50))
    assert few.chi2 / few.dof == pytest.approx(anova)
    assert found.chi2 / found.dof == pytest.approx(1, abs=0.04)
