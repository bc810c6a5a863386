"""A store of format version 1, frozen with the events that it was made from. Never remake it."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.polynomial.legendre import legvander

import momdist
from momdist.store.store import Store
from momdist.store.verification import verify
from tests.store.helpers import add, merge, partial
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


def test_the_final_step_alone_leaves_it_a_store_of_version_1(frozen):
    cli("finalize", frozen / "run.zarr")
    assert Store.open(frozen / "run.zarr").root["format_version"] == 1


def test_it_gains_an_observable_and_merges_with_any_cpu_s_log_edges(frozen):
    analysis, store = frozen / "analysis.toml", frozen / "run.zarr"
    text, stored = analysis.read_text(), momdist.open(store).observables["x"].basis.bins
    odd = [1, *np.nextafter(stored[1:-1], [0, np.inf, 0]).tolist(), 100]
    analysis.write_text(text.replace("bins = 4", f"bins = {odd}"))
    job = partial(analysis, frozen / "job.zarr.zip", frozen / "late.csv", part="real")
    assert merge(store, job).added == 1
    analysis.write_text(f"{text}\n[observables.group]\nrange = [0, 30]\nmoments = 2")
    assert add(analysis, store).extended == 9
    assert_holds(store, [file for file in frozen.rglob("*.csv") if file.name != "3.csv"])
    result = momdist.open(store)
    assert result.observables["x"].basis.bins == stored
    assert result.parts["real"].observable_shards == {"x": 10, "group": 9}


def test_log_edges_are_the_nearest_floats_to_the_true_ones():
    assert momdist.Basis(1e-3, 1e5, map="log", bins=8).bins[3:] == (1, 10, 100, 1e3, 1e4, 1e5)
    assert momdist.Basis(1, 4, map="log", bins=4).bins == (1, math.sqrt(2), 2, math.sqrt(8), 4)


def test_its_shards_are_still_known_by_their_content_and_it_can_be_extended(frozen):
    store = frozen / "run.zarr"
    outcome = add(frozen / "analysis.toml", store)
    assert (outcome.added, outcome.duplicates, outcome.retracted, outcome.failures) == (0, 9, 1, [])
    assert merge(store, frozen / "late.zarr.zip").added == 1
    cli("retract", store, "/srv/example/events/3.csv", "--undo")
    assert_holds(store, list(frozen.rglob("*.csv")))
