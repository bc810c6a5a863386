"""The vegas integrand, against its exact distributions."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import cauchy

import momdist

ANALYSIS = Path(__file__).parents[2] / "workflows" / "vegas" / "analysis.toml"
LINE_SHAPE = cauchy(91.1876, 2.4952 / 2)
TOTAL = LINE_SHAPE.cdf(100) - LINE_SHAPE.cdf(80)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    pytest.importorskip("vegas")
    path = tmp_path_factory.mktemp("vegas") / "peak.zarr"
    program = Path(sys.executable).with_name("momdist")
    subprocess.run([program, "run", ANALYSIS, "-o", path, "--workers", "2"], check=True)
    return momdist.open(path)


def test_the_adapted_map_gives_a_precise_total(store):
    integral = store.curve("total", "mass").integral()
    assert abs(integral.value - TOTAL) < 4 * integral.error
    # Uniform points would leave 1.5e-3.
    assert integral.error < 1.5e-4


@pytest.mark.parametrize(
    ("observable", "edges", "cumulative"),
    [
        ("mass", np.linspace(80, 100, 11), LINE_SHAPE.cdf),
        ("cos_theta", np.linspace(-1, 1, 6), lambda c: TOTAL * (3 / 8 * c + c**3 / 8 + c**2 / 20)),
    ],
)
def test_distributions(store, observable, edges, cumulative):
    bins = store.curve("total", observable).histogram(edges)
    expected = np.diff(cumulative(edges)) / np.diff(edges)
    assert np.all(bins.errors < 0.03 * expected)
    assert np.all(np.abs(bins.values - expected) < 4 * bins.errors)
