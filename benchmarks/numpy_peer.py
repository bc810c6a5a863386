"""The same sums as one would write them by hand, with NumPy and Dask.

python -m benchmarks.numpy_peer FILE...
"""

import json
import sys

import numpy as np
from numpy.polynomial.legendre import legvander

MOMENTS = 64
BLOCK = 2048  # rows; among the fastest of the powers of two


def moment_sums(x, weight, group=None, block=BLOCK):
    """Groups must not straddle blocks, which spares this code some work that momdist does."""
    first, second = np.zeros(MOMENTS), np.zeros((MOMENTS, MOMENTS))
    for start in range(0, x.size, block):
        rows = slice(start, start + block)
        inside = (x[rows] >= 0) & (x[rows] < 1)
        y = legvander(2 * x[rows] - 1, MOMENTS - 1) * (weight[rows] * inside)[:, None]
        if group is not None:
            y = np.add.reduceat(y, np.flatnonzero(np.diff(group[rows], prepend=-1)))
        first += y.sum(axis=0)
        second += y.T @ y
    norm = np.sqrt(np.arange(MOMENTS) + 0.5)
    return first * norm, second * np.outer(norm, norm)


def file_sums(path):
    import pyarrow.parquet

    table = pyarrow.parquet.read_table(path, use_threads=False)
    weight, group = table["weight"].to_numpy(), table["group"].to_numpy()
    return [moment_sums(table[name].to_numpy(), weight, group) for name in ("x", "y")]


if __name__ == "__main__":
    import dask.config
    from distributed import Client

    # By default malloc returns each block's memory to the system, which makes this code several
    # times slower and would flatter momdist.
    environment = dict.fromkeys(("MALLOC_TRIM_THRESHOLD_", "MALLOC_TOP_PAD_"), 1 << 28)
    environment |= {"MALLOC_MMAP_THRESHOLD_": 1 << 25, "OPENBLAS_NUM_THREADS": 1}
    dask.config.set({"distributed.nanny.pre-spawn-environ": environment})
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **options) as client:
        files = client.gather(client.map(file_sums, sys.argv[1:]))
    print(json.dumps(sum(sums[0][0] for sums in files).tolist()))
