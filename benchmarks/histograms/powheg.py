"""80 real POWHEG seeds, some of them wild: how well two disjoint halves agree."""

import tarfile
import tempfile
from pathlib import Path

import numpy as np

import momdist
from benchmarks.histograms import rules
from benchmarks.measuring import MOMDIST, command
from momdist.sources.histograms.reading import read_seed

OURS = {"robust bins": "histogram", "robust curve": "posterior"}
PEERS = {
    "plain mean": rules.plain_mean,
    "inverse variance": rules.inverse_variance,
    "dokan": rules.dokan,
}


def merged(files, folder):
    """By histogram and rule, values and errors. Ours come from the product, as a user runs it."""
    command(*MOMDIST, "init", *files, "-o", folder / "analysis.toml")
    command(*MOMDIST, "accumulate", folder / "analysis.toml", *files, "-o", folder / "run.zarr")
    result = momdist.open(folder / "run.zarr")
    seeds, found = [read_seed(str(file)) for file in files], {}
    for name, first in seeds[0].histograms.items():
        rows = np.array([[s.histograms[name].values, s.histograms[name].errors] for s in seeds])
        found[name] = {rule: peer(rows[:, 0], rows[:, 1]) for rule, peer in PEERS.items()}
        for rule, method in OURS.items():
            bins = result.curve("NLO", name, method, combine="robust").histogram(first.edges)
            found[name][rule] = np.array([bins.values, bins.errors]) * np.diff(first.edges)
    return found


def scores(one, other):
    """For each rule the halves' distance, and its pulls against the other half's robust bins."""
    middle = np.abs(one["robust bins"][0] + other["robust bins"][0]) / 2
    filled = (one["inverse variance"][1] > 0) & (other["inverse variance"][1] > 0)
    # Relative noise means nothing in bins that are compatible with zero.
    known = filled & (middle > np.hypot(one["robust bins"][1], other["robust bins"][1]))
    if not known.any():
        return None
    found = {}
    for rule in one:
        noise = np.sqrt(np.mean(((one[rule][0] - other[rule][0])[known] / middle[known]) ** 2) / 2)
        pulls = [
            (a[rule][0] - b["robust bins"][0])[filled]
            / np.hypot(a[rule][1], b["robust bins"][1])[filled]
            for a, b in ((one, other), (other, one))
        ]
        found[rule] = noise, np.sqrt(np.mean(np.square(pulls)))
    return found


def measure(shared):
    archive = shared / "histograms/powheg-hj-80seeds.tar.gz"
    if not archive.exists():
        yield f"POWHEG: skipped, as {archive} is absent"
        return
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(archive) as tar:
        tar.extractall(scratch, filter="data")
        files = sorted(Path(scratch).glob("pwg-*.top"))
        one, other = merged(files[:40], Path(scratch, "a")), merged(files[40:], Path(scratch, "b"))
    rows = [found for name in one if (found := scores(one[name], other[name]))]
    noise, pulls = ({r: np.array([row[r][k] for row in rows]) for r in rows[0]} for k in (0, 1))
    yield f"POWHEG: seeds 1-40 against 41-80, in {len(rows)} filled histograms of {len(one)}\n"
    yield (
        "| Rule | Median noise a bin | Median gain on inverse variance "
        "| Worst against robust bins | Pull width: median, worst |"
    )
    yield "|---|--:|--:|--:|--:|"
    for rule in noise:
        gain = np.median(noise["inverse variance"] / noise[rule])
        worst = np.max(noise[rule] / noise["robust bins"])
        widths = np.median(pulls[rule]), pulls[rule].max()
        yield (
            f"| {rule} | {np.median(noise[rule]):.1%} | {gain:.2f} | {worst:.2f} "
            f"| {widths[0]:.2f}, {widths[1]:.2f} |"
        )
    met = (rules.verdict(is_met) for is_met in (gain >= 1.5, worst <= 1.1, widths[1] < 1.3))
    yield "\nTargets of the robust curve: gain 1.5: {}; worst 1.1: {}; widths under 1.3: {}".format(
        *met
    )
