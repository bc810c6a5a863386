"""How time and memory grow with the number of shards, and with the size of one.

A million shards take 6 GB of disk and an hour of CPU. With `--keep` they are made only once.
"""

import io
import os
import resource
import shutil

import numpy as np

from benchmarks.measuring import MOMDIST, Row, analysis_text, command, watched, within
from benchmarks.runs import write_parquet

BYTES_PER_ROW = 25
FOLDERS, FILES, EVENTS = 100, 10_000, 100
SMALL = '[observables.x]\nvalue = "x"\nrange = [0, 1]\nmoments = 8\nbins = 10\n[parts.LO]\n'


def write_shards(folder, seed, count):
    if not folder.exists():
        file, unfinished = io.BytesIO(), folder.with_name(".unfinished")
        np.save(file, np.zeros(EVENTS, [("x", "f8"), ("weight", "f8")]))
        header = file.getvalue()[: -16 * EVENTS]
        unfinished.mkdir(parents=True, exist_ok=True)
        for number, events in enumerate(np.random.default_rng(seed).random((count, 2 * EVENTS))):
            (unfinished / f"{number:04}.npy").write_bytes(header + events.tobytes())
        unfinished.rename(folder)


def cpu(*words):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command(*MOMDIST, *words)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])


def adding(job, store):
    copy = store.with_name("copy.zarr")
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(store, copy, copy_function=os.link)  # no file is changed in place
    return cpu("merge", job, "-o", copy)


def many_shards(folder):
    for number in range(FOLDERS):
        write_shards(folder / f"shards/{number:03}", number, FILES)
    write_shards(folder / "further", FOLDERS, 10)
    peaks, shows, additions, peer = [], [], [], f"{FILES:,}"
    for name, files in (("many", "shards/[0-9]*/*.npy"), ("few", "shards/000/*.npy")):
        analysis, store = folder / f"{name}.toml", folder / f"{name}.zarr"
        analysis.write_text(f'{SMALL}files = "{files}"\n')
        peaks.append(watched(*MOMDIST, "run", analysis, "-o", store, "--workers", 2)[1])
        shows.append(min(cpu("show", store) for _ in range(3)))
        job = folder / "further.zarr.zip"
        cpu("accumulate", analysis, folder / "further/*.npy", "-o", job)
        additions.append(min(adding(job, store) for _ in range(3)))
    size = f"{FOLDERS * FILES:,} small shards"
    memory = *(f"{peak:.0f} MB" for peak in peaks), f"{peaks[0] / peaks[1]:.2g}x"
    yield Row(f"the driver's peak memory in a `run` of {size}", peer, *memory)
    yield within(f"`show` of {size}", peer, *shows)
    yield within("adding 10 shards to them, with the final step", peer, *additions)
    counts = [sum(1 for _ in (folder / f"{name}.zarr").rglob("*")) for name in ("many", "few")]
    ratio = f"{counts[0] / counts[1]:.2g}x"
    yield Row("their store's files and folders", peer, *map(str, counts), ratio)


def measure(folder):
    yield from many_shards(folder)

    def run(name, files, workers):
        (folder / f"{name}.toml").write_text(analysis_text({"x": "x"}, files))
        shutil.rmtree(store := folder / f"{name}.zarr", ignore_errors=True)
        return watched(*MOMDIST, "run", folder / f"{name}.toml", "-o", store, "--workers", workers)

    sizes = {"large": 5e9, "small": 50e6}
    for name, size in sizes.items():
        write_parquet(folder / f"{name}.parquet", 0, int(size / BYTES_PER_ROW))
    run("small", "small.parquet", 1)  # or the first would count the compiler's memory
    peaks = [run(name, f"{name}.parquet", 1)[2] for name in sizes]
    memory = *(f"{peak:.0f} MB" for peak in peaks), f"{peaks[0] / peaks[1]:.3g}x"
    yield Row("a worker's peak memory, 5 GB shard", "50 MB", *memory)
