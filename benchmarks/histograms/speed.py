"""10,000 NNLOJET files, from the disk to a merged result."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.histograms import rules
from benchmarks.measuring import MOMDIST, command, faster, seconds
from benchmarks.merging import dokan_combine

FILES, BINS, SCALES = 10_000, 50, 7


def write_files(folder):
    rng, edges = np.random.default_rng(0), np.linspace(0, 500, BINS + 1)
    labels = ["pt_lower", "pt_center", "pt_upper"]
    labels += [f"tot_scale{n:02}{end}" for n in range(1, SCALES + 1) for end in ("", "_Err")]
    header = "#labels: " + " ".join(f"{label}[{n}]" for n, label in enumerate(labels, 1))
    header += "\n#neval: 100000\n#overflow:lower center upper" + " 0.0" * 2 * SCALES
    centres = (edges[:-1] + edges[1:]) / 2
    shape = np.exp(-centres / 100)
    for seed in range(1, FILES + 1):
        errors = 0.1 * shape * (1 + rng.pareto(3, BINS))
        pair = np.column_stack([shape + errors * rng.normal(size=BINS), errors])
        scales = [pair * (1 + 0.02 * n) for n in range(SCALES)]
        rows = np.column_stack([edges[:-1], centres, edges[1:], *scales])
        path = folder / f"Z.run.R.pt.s{seed}.dat"
        np.savetxt(path, rows, "%.11E", header=header, footer="#nx: 3", comments="")


def measure(_):
    from dokan.combine import NNLOJETHistogram

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_files(folder)
        files = sorted(folder.glob("*.dat"))
        command(*MOMDIST, "init", folder, "-o", folder / "analysis.toml")

        def ours(*options):
            store = folder / f"{len(options)}.zarr"
            return seconds(
                lambda: command(*MOMDIST, "run", folder / "analysis.toml", "-o", store, *options)
            )

        yield "| Work | Peer | momdist | Peer | Ratio |\n|---|---|---|---|---|"
        work = f"{FILES:,} NNLOJET files of {BINS} bins and {SCALES} scales: `run"
        run, plain = ours(), seconds(lambda: dokan_combine(files))
        yield faster(f"{work}`", "dokan's reader and plain mean", run, plain)
        whole = seconds(lambda: rules.dokan_merge([NNLOJETHistogram(filename=f) for f in files]))
        yield faster(f"{work}`", "dokan's combine", run, whole)
        robust = ours("--combine", "robust")
        yield faster(f"{work} --combine robust`", "dokan's combine", robust, whole)
        yield f"\nTarget of `run`, twice dokan's speed: {rules.verdict(whole > 2 * run)}"
