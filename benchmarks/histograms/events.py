"""The robust rule on shards of events with Pareto weights, through a real store."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import momdist
from benchmarks.histograms import rules
from benchmarks.histograms.toys import EDGES, INDICES, TRUTH
from momdist.analysis.loading import load_analysis
from momdist.runs.accumulate import accumulate_files
from momdist.runs.writer import Settings, Writer

SHARDS, POINTS, RUNS = 20, 2000, 150
ANALYSIS = '[observables.x]\nrange = [0, 1]\nmoments = 16\n[parts.LO]\nfiles = "*.npz"\n'


def pulls(rng, index, folder):
    """By rule: the total's relative error and pull, and the same for the curve in bins."""
    (folder / "analysis.toml").write_text(ANALYSIS)
    for shard in range(SHARDS):
        x, tail = rng.random(POINTS), (1 + rng.pareto(index, POINTS)) * (index - 1) / index
        np.savez(folder / f"{shard}.npz", x=x, weight=np.exp(-3 * x) * tail)
    with Writer(folder / "run.zarr", "accumulate", Settings()) as writer:
        accumulate_files(writer, load_analysis(folder / "analysis.toml"), "LO", [f"{folder}/*.npz"])
    found, truth = [], np.r_[TRUTH.sum(), TRUTH / np.diff(EDGES)]
    for combine in ("mean", "robust"):
        result = momdist.open(folder / "run.zarr", combine=combine)
        total, bins = result.cross_section("total"), result.curve("total", "x").histogram(EDGES)
        off = np.r_[total, bins.values] - truth
        found.append([off / truth, off / np.r_[total.error, bins.errors]])
    return found


def measure(_):
    yield f"Pareto weights of one sign: {RUNS} runs of {SHARDS} shards, each of {POINTS} events\n"
    yield "| Index | Rule | Total: bias | In 2 sigma | Curve: RMS error | In 2 sigma | Target |"
    yield "|--:|---|--:|--:|--:|--:|---|"
    for index in INDICES:
        rng, runs = np.random.default_rng(round(10 * index)), []
        for _ in range(RUNS):
            with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
                runs.append(pulls(rng, index, Path(folder)))
        for name, (off, pull) in zip(
            ("plain mean", "robust"), np.moveaxis(runs, 0, 2), strict=True
        ):
            total, curve = np.mean(abs(pull[:, 0]) < 2), np.mean(abs(pull[:, 1:]) < 2)
            target = f"90%: {rules.verdict(min(total, curve) >= 0.9)}" * (name == "robust")
            yield (
                f"| {index} | {name} | {off[:, 0].mean():+.1%} | {total:.0%} "
                f"| {np.sqrt(np.mean(off[:, 1:] ** 2)):.1%} | {curve:.0%} | {target} |"
            )
