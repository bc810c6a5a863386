"""Whole commands, from the start of the process to its end."""

import json
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import momdist
from benchmarks.measuring import MOMDIST, analysis_text, best_of, command, faster, seconds, within

FILES, ROWS = 48, 1 << 21


def write_parquet(path, seed, rows):
    """Groups of four rows, with two observables."""
    rng, schema = np.random.default_rng(seed), None
    for start in range(0, rows, 1 << 20):
        count = min(1 << 20, rows - start)
        columns = {"x": rng.random(count), "y": rng.random(count), "weight": rng.random(count)}
        table = pa.table({**columns, "group": np.arange(start, start + count) // 4})
        if schema is None:
            schema = table.schema
            writer = pq.ParquetWriter(path, schema, use_dictionary=False)
        writer.write_table(table)
    writer.close()


def measure(folder):
    times = best_of(
        20,
        lambda: command(*MOMDIST, "--help"),
        lambda: command(sys.executable, "-c", "import numpy"),
    )
    yield within("`momdist --help`", "`import numpy`", *(1000 * t for t in times), "ms")

    files = [folder / f"{seed}.parquet" for seed in range(FILES)]
    for seed, path in enumerate(files):
        write_parquet(path, seed, ROWS)

    def run(name, observables, workers):
        (folder / f"{name}.toml").write_text(analysis_text(observables, "*.parquet"))
        words = [
            "run",
            folder / f"{name}.toml",
            "-o",
            folder / f"{name}.zarr",
            "--workers",
            workers,
        ]
        return seconds(lambda: command(*MOMDIST, *words))

    ours, printed = run("two", {"x": "x", "y": "y"}, 2), []
    peer = [sys.executable, "-m", "benchmarks.numpy_peer", *files]
    theirs = seconds(lambda: printed.append(command(*peer)))
    sums = momdist.open(folder / "two.zarr").sums("LO", "x")
    np.testing.assert_allclose(
        sums.moments, np.divide(json.loads(printed[0]), sums.trials), atol=1e-12
    )
    yield faster("`run`, Parquet, 2 observables", "Dask and NumPy by hand", ours, theirs)

    many = {f"o{n}": f"x * {n / 20} + y * {1 - n / 20}" for n in range(20)}
    one, two = run("serial", many, 1), run("parallel", many, 2)
    yield faster("`run`, 20 observables, 2 workers", "1 worker", two, one)
