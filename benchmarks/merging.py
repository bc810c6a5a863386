"""Merging many partial stores, and adding a few to a large store."""

import hashlib
import os
import shutil
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import momdist
from benchmarks.measuring import MOMDIST, analysis_text, command, faster, seconds, within
from momdist.analysis.loading import load_analysis
from momdist.runs.accumulate import accumulate_files
from momdist.runs.writer import Settings, Writer

PARTIALS, OBSERVABLES, BINS, TRIALS = 10_000, 10, 50, 200


def write_partials(folder, seeds):
    """What each batch job would leave: a partial store, and for dokan one histogram file."""
    analysis, events = load_analysis(folder / "analysis.toml"), folder / f"{os.getpid()}.npz"
    for seed in seeds:
        x, weight = np.random.default_rng(seed).random((2, TRIALS))
        np.savez(events, x=x, weight=weight)
        with Writer(folder / f"jobs/{seed:05}.zarr.zip", "accumulate", Settings()) as writer:
            accumulate_files(writer, analysis, "LO", [str(events)])
        sums, edges = np.histogram(x, BINS, (0, 1), weights=weight + 1)
        values = sums * BINS / TRIALS
        rows = np.column_stack(
            [edges[:-1], edges[:-1] + 0.5 / BINS, edges[1:], values, 0.1 + values / 2]
        )
        labels = "x_lower[1] x_center[2] x_upper[3] tot_scale01[4] tot_scale01_Err[5]"
        header = f"#labels: {labels}\n#neval: {TRIALS}\n#overflow:lower center upper 0.0 0.0"
        path = folder / f"jobs/{seed:05}.dat"
        np.savetxt(path, rows, "%.11E", header=header, footer="#nx: 3", comments="")


def dokan_combine(files):
    """Its plain merge, without the outlier trimming and the k-scan that it runs by default."""
    from dokan.combine import NNLOJETContainer, NNLOJETHistogram

    container = NNLOJETContainer(size=len(files))
    for file in files:
        container.append(NNLOJETHistogram(nx=3, filename=file))
    container.merge(weighted=False)


def measure(folder):
    observables = {f"o{n}": f"x ** {1 + n / 10}" for n in range(OBSERVABLES)}
    (folder / "analysis.toml").write_text(analysis_text(observables, "none"))
    todo = [n for n in range(PARTIALS + 10) if not (folder / f"jobs/{n:05}.dat").exists()]
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(partial(write_partials, folder), [todo[::2], todo[1::2]]))
    old = sorted(folder.glob("jobs/*.zarr.zip"))
    old, new = old[:PARTIALS], old[PARTIALS:]
    (folder / "old.txt").write_text("\n".join(map(str, old)))
    for store in folder.glob("*.zarr"):
        shutil.rmtree(store)
    os.sync()

    def hash_all():
        for path in old:
            hashlib.sha256(path.read_bytes()).digest()

    def copy_all():
        with (folder / "copy").open("wb") as file:
            file.writelines(path.read_bytes() for path in old)
            file.flush()
            os.fsync(file.fileno())

    hashing = min(seconds(hash_all) for _ in range(2))
    ours = seconds(
        lambda: command(*MOMDIST, "merge", f"@{folder}/old.txt", "-o", folder / "large.zarr")
    )
    work = f"`merge` of {PARTIALS:,} partials, {OBSERVABLES} observables"
    yield within(work, "reading them, and SHA-256", ours, hashing)
    yield within(work, "copying them into one flushed file", ours, seconds(copy_all))
    (folder / "copy").unlink()
    histograms = sorted(folder.glob("jobs/*.dat"))[:PARTIALS]
    theirs = seconds(lambda: dokan_combine(histograms))
    yield faster(work, f"dokan's combine, {PARTIALS:,} files of one histogram", ours, theirs)

    momdist.merge(old[:100], folder / "small.zarr")

    def adding(name, add):
        """The least of three, each on a copy made of hard links."""
        times = []
        for _ in range(3):
            copy = shutil.copytree(folder / name, folder / "copy.zarr", copy_function=os.link)
            times.append(seconds(partial(add, copy)))
            shutil.rmtree(copy)
        return min(times)

    def by_command(store):
        command(*MOMDIST, "merge", *new, "-o", store)

    times = [adding(name, by_command) for name in ("large.zarr", "small.zarr")]
    yield within(f"adding 10 shards to {PARTIALS:,}", "adding them to 100", *times)
