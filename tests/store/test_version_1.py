"""A store of format version 1, frozen with the events that it was made from. Never remake it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.polynomial.legendre import legvander

import momdist
from momdist.store.verification import verify
from tests.store.helpers import add, merge
from tests.support import cli


@pytest.fixture
def frozen(tmp_path):
    return shutil.copytree(Path(__file__).parent / "version_1", tmp_path / "copy")


def assert_holds(store, files):
    _, x, weight, up = np.vstack([np.loadtxt(f, delimiter=",", skiprows=2) for f in files]).T
    halves = [(x < 10, 2 * np.log10(x) - 1), (x >= 10, 2 * np.log10(x) - 3)]
    functions = np.hstack(
        [legvander(t, 2) * np.sqrt([0.5, 1.5, 2.5]) * inside[:, None] for inside, t in halves]
    )
    groups = (functions * weight[:, None]).reshape(-1, 2, 6).sum(axis=1)
    trials = np.vstack([groups, np.zeros((5 * len(files), 6))])
    estimate = momdist.open(store).estimate("total", "x")
    np.testing.assert_allclose(estimate.moments, trials.mean(axis=0))
    np.testing.assert_allclose(estimate.covariance, np.cov(trials.T) / len(trials))
    np.testing.assert_allclose(estimate.variations["up"], up @ functions / len(trials))
    bins = np.histogram(x, np.geomspace(1, 100, 5), weights=weight)[0]
    np.testing.assert_allclose(estimate.bin_integrals, bins / len(trials))


def test_it_opens_whole(frozen):
    store = frozen / "run.zarr"
    assert not verify(store).problems
    assert_holds(store, [file for file in frozen.glob("events/*") if file.name != "3.csv"])
    assert (
        momdist.open(store).digest == xarray.open_datatree(store, engine="zarr")["results"].digest
    )
    assert momdist.open(store).status()["real"].retracted[0].reason == "an example"


def test_its_shards_are_still_known_by_their_content_and_it_can_be_extended(frozen):
    store = frozen / "run.zarr"
    outcome = add(frozen / "analysis.toml", store)
    assert (outcome.added, outcome.duplicates, outcome.retracted, outcome.failures) == (0, 9, 1, [])
    assert merge(store, frozen / "late.zarr.zip").added == 1
    cli("retract", store, "/srv/example/events/3.csv", "--undo")
    assert_holds(store, list(frozen.rglob("*.csv")))
