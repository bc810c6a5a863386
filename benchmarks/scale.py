"""How time and memory grow with the number of shards, and with the size of one."""

import numpy as np

from benchmarks.measuring import MOMDIST, Row, analysis_text, watched, within
from benchmarks.runs import write_parquet

BYTES_PER_ROW = 25


def measure(folder):
    rng, runs = np.random.default_rng(0), {}
    for seed in range(100_000):
        path = folder / f"shards/{seed // 10_000}/{seed}.npy"
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, rng.random(200).view([("x", "f8"), ("weight", "f8")]))

    def run(name, files, workers):
        (folder / f"{name}.toml").write_text(analysis_text({"x": "x"}, files))
        store = folder / f"{name}.zarr"
        return watched(*MOMDIST, "run", folder / f"{name}.toml", "-o", store, "--workers", workers)

    for name, files in (("few", "shards/0/*.npy"), ("many", "shards/*/*.npy")):
        runs[name] = run(name, files, 2)
    (few, few_driver, _), (many, driver, _) = runs.values()
    yield within("`run` of 100,000 small shards", "10,000", many, few)
    memory = f"{driver:.0f} MB", f"{few_driver:.0f} MB", f"{driver / few_driver:.2g}x"
    yield Row("its driver's peak memory", "10,000", *memory)
    counts = [sum(1 for _ in (folder / f"{name}.zarr").rglob("*")) for name in ("many", "few")]
    yield Row(
        "its store's files and folders",
        "10,000",
        *map(str, counts),
        f"{counts[0] / counts[1]:.2g}x",
    )

    peaks = []
    for name, size in (("large", 5e9), ("small", 50e6)):
        write_parquet(folder / f"{name}.parquet", 0, int(size / BYTES_PER_ROW))
        peaks.append(run(name, f"{name}.parquet", 1)[2])
    memory = *(f"{peak:.0f} MB" for peak in peaks), f"{peaks[0] / peaks[1]:.3g}x"
    yield Row("a worker's peak memory, 5 GB shard", "50 MB", *memory)
