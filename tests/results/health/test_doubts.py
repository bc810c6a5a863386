"""Shards that are not one integral, and those that only look so."""

import json

import numpy as np
import pytest

import momdist
from momdist.results.health.consistency import Quantity, consistency, plainly_off
from tests.store.helpers import add
from tests.support import ANALYSIS, cli, write_project, write_shard


def test_channels_taken_for_seeds_fail_every_command_that_shows_their_mean(tmp_path):
    analysis, store = write_project(tmp_path, 0), tmp_path / "run.zarr"
    for n in range(8):
        write_shard(tmp_path / f"events/LO_{n // 2}_{n}.csv", n, 1000, scale=[1, 2, 0.3, 5][n // 2])
    commands = [
        ("run", analysis, "-o", store, "--workers", 0, "--skip-bad"),
        ("show", store),
        ("report", store, "-o", tmp_path / "report.html"),
        ("export", store, "-o", tmp_path / "x.json"),
    ]
    for command in commands:
        assert "not samples of one integral" in cli(*command, expect=1).err
    for file in ("report.html", "x.json"):
        assert "not samples of one integral" in (tmp_path / file).read_text()
    assert list(json.loads(cli("status", store, "--json").out)["doubts"]) == ["LO"]
    analysis.write_text(ANALYSIS + "allow_inconsistent = true")
    assert "not-one-integral" in cli("finalize", store, "--analysis", analysis).out


def test_files_of_unlike_multiplicity_are_not_passed_as_seeds(shared, tmp_path):
    analysis = shared("cases") / "multiplicity-files-averaged/analysis.toml"
    said = cli("run", analysis, "-o", tmp_path / "run.zarr", "--workers", 0, expect=1).err
    assert "5000 +- 25" in said


def quantity_of(shards):
    figures = [(w.size, w.sum(), w @ w, np.abs(w).max()) for w in shards]
    trials, sums, squares, largest = np.array(figures, float).T
    return Quantity("", np.arange(trials.size), trials, trials, sums, squares, 0 * sums, largest)


def flagged(q):
    return consistency(q.trials, q.sums, q.squares, q.outside, q.largest).flagged


@pytest.mark.parametrize("shards", [2, 5, 30, 100])
def test_a_healthy_heavy_tail_is_never_doubted_and_seldom_flagged(shards):
    rng = np.random.default_rng(shards)
    runs = [quantity_of(1 + rng.pareto(1.8, (shards, 500))) for _ in range(200)]
    assert not any(plainly_off(q)[0].any() for q in runs)
    assert np.mean([flagged(q).any() for q in runs]) <= 0.03


def test_faulty_shards_are_still_found_in_a_heavy_tail():
    rng, found = np.random.default_rng(0), []
    for _ in range(50):
        weights = 1 + rng.pareto(1.8, (40, 2000))
        weights[3] *= 10
        weights[5] *= 0.1
        weights[7, 0] = 1e7
        found.append(flagged(quantity_of(weights))[[3, 5, 7]])
    assert (np.mean(found, axis=0) >= 0.95).all()


def test_a_shard_far_larger_than_the_others_is_not_off():
    rng = np.random.default_rng(0)
    for _ in range(20):
        q = quantity_of([rng.exponential(size=size) for size in (*[100] * 9, 100_000)])
        assert not (flagged(q) | plainly_off(q)[0]).any()


@pytest.mark.parametrize(("row", "partner"), [(30_000, 0.0), (20_000, -0.9), (16, -0.9)])
@pytest.mark.parametrize("grouped", [True, False])
def test_a_dominant_group_is_named_by_part_shard_and_trial(tmp_path, row, partner, grouped):
    analysis = write_project(tmp_path, 2, ANALYSIS + "group = false" * (not grouped))
    x, weight = np.random.default_rng(0).random((2, 40_000))
    weight[row : row + 2] = 1e4, partner * 1e4
    x[50], weight[50] = 7, 1e6  # larger, but out of range
    table = np.column_stack([1000 + np.arange(x.size) // 2, x, weight])
    np.savetxt(
        tmp_path / "events/wild.csv", table, "%.9g", ",", header="group,x,weight", comments=""
    )
    add(analysis, tmp_path / "run.zarr")
    findings = momdist.open(tmp_path / "run.zarr").curve("total", "x").verdict.findings
    (message,) = [finding.message for finding in findings if finding.code == "dominant-groups"]
    group = f", group = {1000 + row // 2}" if grouped else ""
    assert message.endswith(f"wild.csv of part LO, at row {row + 1}{group}.")


@pytest.mark.parametrize(
    ("count", "odd", "combine", "code"),
    [(5, 1, "mean", 0), (4, 1, "mean", 1), (10, 2, "mean", 1), (10, 2, "robust", 0)],
)
def test_a_lone_outlier_among_many_only_warns(tmp_path, count, odd, combine, code):
    analysis = write_project(tmp_path, 0)
    for seed in range(count):
        write_shard(tmp_path / f"events/s{seed}.csv", seed, 2000, 50 if seed < odd else 1)
    options = ("-o", tmp_path / "run.zarr", "--workers", 0, "--combine", combine)
    assert "not-one-integral" in cli("run", analysis, *options, expect=code).out
