"""`--combine robust` on shards of events."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import momdist
from momdist.errors import UsageError
from tests.output.stores import csv_export, run
from tests.support import cli

ANALYSIS = """
[observables.x]
range = [0, 1]
moments = 8
bins = 5
[parts.LO]
files = "*.npz"
variations = ["double"]
"""


def store_of(folder, spike):
    """A flat density of one, and in one of 12 shards an event with the weight `spike`."""
    for seed in range(12):
        x, weight = np.random.default_rng(seed).random((2, 2000)) * [[1], [2]]
        weight[0] = spike if seed == 4 else weight[0]
        np.savez(folder / f"s{seed}.npz", x=x, weight=weight, double=2 * weight)
    return run(folder, ANALYSIS)


@pytest.fixture(scope="module")
def wild(tmp_path_factory):
    return store_of(tmp_path_factory.mktemp("wild"), 24_000)


def test_the_plain_mean_stays_the_default_and_the_summary_shows_both(wild):
    assert momdist.open(wild).cross_section("total") == pytest.approx(2, abs=0.02)
    text = " ".join(cli("show", wild).out.split())
    assert "--combine robust" in text and "s4.npz" in text


def test_the_robust_result_is_near_the_bulk_and_consistent(wild):
    result = momdist.open(wild, combine="robust")
    total, curve = result.cross_section("total"), result.curve("total", "x")
    assert abs(total - 1) < total.error < 0.1
    assert curve.integral() == pytest.approx(total, rel=1e-9)
    assert_allclose(curve.histogram(5).values, 1, atol=0.1)
    assert_allclose(curve.variation("double").integral(), 2 * total)
    assert curve(0.3) == momdist.open(wild).curve("total", "x", combine="robust")(0.3)
    table = csv_export(wild, "--method", "histogram", "--combine", "robust")
    assert table["value"].mean() == pytest.approx(total, rel=1e-9)


def test_every_output_says_how_far_it_moved(wild):
    data = json.loads(cli("show", wild, "--json", "--combine", "robust").out)
    assert data["combine"] == "robust"
    assert data["combinations"]["total"]["shift"] == pytest.approx(-1, abs=0.05)
    done = cli("export", wild, "--format", "json", "--combine", "robust")
    assert json.loads(done.out)["distributions"][0]["shift_from_mean"] == pytest.approx(
        -1, abs=0.05
    )
    assert "plain mean" in done.err
    assert "plain mean" in cli("report", wild, "-o", "-", "--combine", "robust").out


def test_healthy_shards_are_left_alone(tmp_path):
    result = momdist.open(store := store_of(tmp_path, 1))
    plain, robust = (result.cross_section("total", combine=rule) for rule in ("mean", "robust"))
    assert abs(plain - robust) < 0.1 * plain.error
    assert "robust" not in cli("show", store).out.replace(str(tmp_path), "")
    with pytest.raises(UsageError, match="mean or robust"):
        result.cross_section("total", combine="median")
