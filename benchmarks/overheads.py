"""The fixed costs from which docs/benchmarks.md works out the limits of a very large run."""

import numpy as np

from benchmarks.measuring import Row, analysis_text, best_of, seconds
from momdist.analysis.loading import load_analysis
from momdist.cluster.options import ClusterOptions
from momdist.cluster.startup import connect
from momdist.results.result import open_result
from momdist.runs.analysis_schema import schema_for
from momdist.shards.jobs import run_leaf
from momdist.shards.planning import plan_shards
from momdist.store.admitting.admission import Admission
from momdist.store.delivery import Delivery, Destination, combine
from momdist.store.locations import expand
from momdist.store.store import Store

SHARDS, TASKS = 2000, 1000


def measure(folder):
    def cost(work, time, count):
        return Row(work, "", f"{1000 * time / count:.3g} ms", "", "")

    with connect(ClusterOptions(workers=2), []) as connection:
        client = connection.client
        client.submit(abs, 0).result()
        time = seconds(lambda: client.gather([client.submit(abs, n + 1) for n in range(TASKS)]))
    yield cost("one empty Dask task", time, TASKS)

    rng = np.random.default_rng(0)
    for seed in range(SHARDS):
        np.save(folder / f"{seed}.npy", rng.random(200).view([("x", "f8"), ("weight", "f8")]))
    observables = {f"o{n}": f"x ** {1 + n / 10}" for n in range(10)}
    (folder / "analysis.toml").write_text(analysis_text(observables, "*.npy"))
    analysis, store = (
        load_analysis(folder / "analysis.toml"),
        Store.open_or_new(folder / "run.zarr"),
    )
    store.create()
    files, destination = {"LO": expand("*.npy", folder)}, Destination(store.location, "bench")
    jobs = plan_shards(analysis, schema_for(analysis, store), store.ledger, files, {}).jobs
    run_leaf(jobs[:1], destination)
    leaves = []
    time = seconds(lambda: leaves.append(combine([run_leaf(jobs, destination)], destination, True)))
    yield cost("a worker: one tiny shard of 10 observables", time, SHARDS)
    totals = Delivery(totals=leaves[0].totals)
    (time,) = best_of(5, lambda: combine([totals] * 9, destination, False))
    yield cost("a worker: one exact merge of two totals", time, 8)
    time = seconds(lambda: Admission(store, "run", False).commit(leaves[0]))
    time += seconds(store.write_index)
    yield cost("the driver: committing and indexing, for each shard", time, SHARDS)
    (time,) = best_of(3, lambda: open_result(store.location).parts)
    yield cost("opening the store, for each shard", time, SHARDS)
