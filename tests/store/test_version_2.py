"""A store of format version 2, frozen with the events that it was made from. Never remake it.

Its part and an observable were renamed, another of each was dropped, the seed 3 was retracted, and
`y` was added once `gone.csv` was gone. `late.zarr.zip` is a partial from before all that.
`indexed.zarr` holds `real` less the seed 3, with an index, which alone is built again when the
index's own version rises. `deflated.zarr.zip` holds `late.csv`.
"""

import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander

import momdist
from momdist.store.schema import Schema
from momdist.store.store import Store
from momdist.store.verification import verify
from tests.store.helpers import add, merge

WRITTEN_DIGEST = "32a63241a8d015edc67cc57dfd6423c3ebde627cdd1acf4bc7dd663cb76c01af"


@pytest.fixture
def frozen(tmp_path):
    return shutil.copytree(Path(__file__).parent / "version_2", tmp_path / "copy")


def assert_holds(store, observable, files):
    _, x, y, weight, up = np.vstack([np.loadtxt(f, delimiter=",", skiprows=3) for f in files]).T
    t, count = (np.log10(x) - 1, 3) if observable == "pt" else (2 * y - 1, 2)
    functions = legvander(t, count - 1) * np.sqrt(np.arange(count) + 0.5)
    groups = (functions * weight[:, None]).reshape(-1, 2, count).sum(axis=1)
    trials = np.vstack([groups, np.zeros((2 * len(files), count))])
    estimate = momdist.open(store).estimate("NLO", observable)
    np.testing.assert_allclose(estimate.moments, trials.mean(axis=0))
    np.testing.assert_allclose(estimate.covariance, np.cov(trials.T) / len(trials))
    np.testing.assert_allclose(estimate.variations["up"], up @ functions / len(trials))


def counting(frozen):
    return [file for file in frozen.glob("real/qq/*") if file.name != "3.csv"]


def test_it_opens_whole(frozen):
    store = frozen / "run.zarr.zip"
    assert not verify(store).problems
    assert_holds(store, "y", counting(frozen))
    assert_holds(store, "pt", [*counting(frozen), frozen / "gone.csv"])
    result = momdist.open(store)
    assert (result.digest, result.orders) == (WRITTEN_DIGEST, {"NLO": ("real_qq",)})
    assert (list(result.observables), result.observables["y"].breaks) == (["pt", "y"], (0.5,))
    assert result.parts["virtual"].shards == 1


def test_its_shards_are_still_known_and_it_can_be_extended(frozen):
    store = frozen / "run.zarr.zip"
    (frozen / "gone.csv").rename(frozen / "real/qq/0.csv")
    outcome = add(frozen / "analysis.toml", store)
    assert (outcome.added, outcome.extended, outcome.retracted, outcome.failures) == (0, 1, 1, [])
    assert merge(store, frozen / "late.zarr.zip").added == 1
    assert_holds(store, "y", counting(frozen))
    assert_holds(store, "pt", [*counting(frozen), frozen / "late.csv"])


def test_its_index_is_used_and_is_what_the_commits_give(frozen):
    store = frozen / "indexed.zarr"
    ledger = Store.open(store).ledger
    assert (ledger.counts, ledger.held_shards) == ({"real_qq": 9}, {})
    assert not verify(store).problems
    assert_holds(store, "y", counting(frozen))
    outcome = add(frozen / "analysis.toml", store)
    assert (outcome.added, outcome.duplicates, outcome.retracted) == (0, 8, 1)
    assert merge(store, frozen / "deflated.zarr.zip").added == 1
    assert_holds(store, "pt", [*counting(frozen), frozen / "late.csv"])


def test_a_key_of_a_later_momdist_is_refused_by_name(frozen):
    store = Store.open(frozen / "run.zarr.zip")
    later = store.schema.as_text.replace('"weight":', '"hologram":true,"weight":', 1)
    with mock.patch.object(Schema, "as_text", property(lambda _: later)):
        store.change("test", lambda draft: draft.restore(next(iter(draft.ledger.retractions))))
    with pytest.raises(momdist.StoreError, match=r"'hologram'.*Use a newer momdist"):
        momdist.open(store.location)
