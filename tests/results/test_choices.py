"""The final step's choices and exports, as a user of a store meets them."""

import io
import json

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander

import momdist
from tests.support import cli, show

ANALYSIS = """
[observables.y]
range = [-2, 2]
bins = 20
symmetric = true
breaks = [1]
restrict = [-1.6, 1.6]

[observables.m]
range = [0, 1]

[parts.born]
files = "born.npz"

[parts.extra]
files = "extra.npz"

[orders]
LO = ["born"]
NLO = ["born", "extra"]
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("choices"), np.random.default_rng(0)
    for name, count, size in (("born", 40_000, 1.0), ("extra", 5000, 0.1)):
        y = rng.uniform(-2, 2, count)
        m = np.where(rng.random(count) < 0.05, rng.normal(0.6, 0.015, count), rng.random(count))
        np.savez(folder / f"{name}.npz", y=y, m=m, weight=size * np.where(abs(y) < 1, 1.2, 0.8))
    (folder / "analysis.toml").write_text(ANALYSIS)
    momdist.run(folder / "analysis.toml", folder / "run.zarr", workers=0)
    return folder / "run.zarr"


def exported(store, *options):
    text = cli("export", store, "--order", "LO", *options).out
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


def test_the_analysis_files_choices_reach_curves_exports_and_pictures(store, tmp_path):
    curve = momdist.open(store).curve("NLO", "y")
    assert curve(-0.99) - curve(-1.01) == pytest.approx(1.1 * 0.1, abs=0.02)
    assert curve(0.5) == pytest.approx(curve(-0.5))
    bins = exported(store, "--observable", "y")
    assert (bins["low"][0], bins["high"][-1]) == pytest.approx((-1.6, 1.6))
    cli("plot", store, "--histogram", "-o", tmp_path / "curves.pdf")
    assert "from -1.6 to 1.6" in cli("report", store, "-o", "-").out


def test_flags_override_them(store):
    options = "--observable", "y", "--asymmetric", "--restrict", "-2,2", "--breaks", "-1,1"
    values = exported(store, *options, "--bins", 4)["value"]
    np.testing.assert_allclose(values, [0.2, 0.3, 0.3, 0.2], atol=0.01)
    assert values[0] != pytest.approx(values[-1], rel=1e-6)
    assert "--observable" in cli("export", store, "--breaks", "0.5", expect=2).err
    assert (
        "m: breaks must lie" in cli("plot", store, "--observable", "m", "--breaks", 3, expect=2).err
    )


def test_results_list_the_features(store):
    (feature,) = momdist.open(store).curve("NLO", "m").features
    assert (feature.kind, feature.position) == ("peak", pytest.approx(0.6, abs=0.005))
    assert "a peak at 0." in cli("show", store).out
    assert '"kind": "peak"' in json.dumps(show(store))
    assert '"peak"' in cli("export", store, "--observable", "m", "--format", "json").out


def test_the_moments_are_exported_as_their_definition_says(store):
    text = cli("export", store, "--moments", "--observable", "m", "--order", "LO").out
    (entry,) = json.loads(text)["distributions"]
    events = np.load(store.parent / "born.npz")
    functions = legvander(2 * events["m"] - 1, 63) * np.sqrt(np.arange(64) + 0.5)
    terms = events["weight"][:, None] * functions
    np.testing.assert_allclose(entry["moments"], terms.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(entry["covariance"], np.cov(terms.T) / len(terms), atol=1e-14)
    assert "no option of a curve" in cli("export", store, "--moments", "--bins", 3, expect=2).err
