"""Every command on a campaign of 100 parts, 20 observables, 7 scales and 300 shards."""

import shutil
import sys
from typing import NamedTuple

import numpy as np
from distributed import Client, LocalCluster

from benchmarks.measuring import MOMDIST, command, faster, seconds, within
from momdist.analysis.loading import load_analysis
from momdist.cluster.sharing import Workers
from momdist.results.finalizing import finalize
from momdist.runs.accumulate import accumulate_files
from momdist.runs.writer import Settings, Writer
from momdist.store.store import Store

PARTS, OBSERVABLES, SHARDS_OF_A_PART, GROUPS = 100, 20, 3, 5000
SCALES = [(0.5, 0.5), (0.5, 1), (1, 0.5), (1, 2), (2, 1), (2, 2)]  # beside the central one
# Each kind of part: its share of the parts, its rows in a group, and the size of its weights.
KINDS = {
    "B": (0.1, 1, 1.0),
    "V": (0.1, 1, 0.15),
    "R": (0.2, 2, 0.1),
    "VV": (0.1, 1, 0.02),
    "RV": (0.2, 2, -0.02),
    "RR": (0.3, 4, 0.01),
}
ORDERS = (
    '[orders]\nLO = ["B_*"]\nNLO = ["LO", "V_*", "R_*"]\nNNLO = ["NLO", "VV_*", "RV_*", "RR_*"]\n'
)
READ_AND_HASH = (
    "import hashlib, sys\n"
    "for path in sys.argv[1:]: hashlib.sha256(open(path, 'rb').read()).digest()"
)
# A child's peak memory starts at its parent's, so a small process stands between.
LAUNCH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3)
"""


class Cost(NamedTuple):
    cpu: float
    """Seconds, with those of its workers."""
    megabytes: float


def cost(*words):
    return Cost(*map(float, command(sys.executable, "-c", LAUNCH, *words).split()))


def least_cpu(*words, repeats=3):
    return min(cost(*words).cpu for _ in range(repeats))


def write_events(path, seed, rows, size):
    """An event with `rows - 1` counter-events, the closer to it the larger their weights."""
    rng = np.random.default_rng(seed)
    x, y = rng.beta(2, 4, GROUPS), rng.beta(3, 3, GROUPS)
    weight = size * (1 + x * rng.random(GROUPS))
    softness = rng.uniform(0.03, 1, (GROUPS, 1))
    signs = np.resize([1.0, -1.0], rows) if rows > 1 else np.zeros(1)
    weight = weight[:, None] * (signs / softness + 1 / rows)
    x, y = (v[:, None] * (1 - 0.1 * softness * rng.random((GROUPS, rows))) for v in (x, y))
    columns = {"x": x, "y": y, "weight": weight, "group": np.arange(GROUPS).repeat(rows)}
    for number, (r, f) in enumerate(SCALES):
        columns[f"w{number}"] = weight * (1 - 0.1 * np.log(r) + 0.05 * np.log(f) * (1 - 2 * x))
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, **{name: column.ravel() for name, column in columns.items()})


def write_campaign(folder, parts=PARTS, observables=OBSERVABLES):
    """The events, the analysis file, and a partial store for each part, which it returns."""
    partials, names, text = [], [], ""
    for number in range(observables):
        share = number / observables
        value = f"({share} * x + {1 - share} * y) ** {1 + number % 4 / 2}"
        text += f'[observables.o{number}]\nvalue = "{value}"\nrange = [0, 1]\nbins = 25\n'
    variations = [f"w{number}" for number in range(len(SCALES))]
    for kind, (share, rows, size) in KINDS.items():
        for name in (f"{kind}_{channel}" for channel in range(round(share * parts))):
            text += f'[parts.{name}]\nfiles = "events/{name}/*.npz"\nvariations = {variations}\n'
            names.append((name, rows, size))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "analysis.toml").write_text(text + ORDERS)
    analysis = load_analysis(folder / "analysis.toml")
    for number, (name, rows, size) in enumerate(names):
        partials.append(folder / f"partials/{name}.zarr.zip")
        if not partials[-1].exists():
            files = [folder / f"events/{name}/{n}.npz" for n in range(SHARDS_OF_A_PART)]
            for shard, path in enumerate(files):
                write_events(path, (number, shard), rows, size)
            with Writer(partials[-1], "accumulate", Settings()) as writer:
                accumulate_files(writer, analysis, name, list(map(str, files)))
    return partials


def merged(partials, store):
    shutil.rmtree(store, ignore_errors=True)
    return cost(*MOMDIST, "merge", *partials, "-o", store, "--workers", 0)


def unfinalized(store):
    for derived in ("cache", "results"):
        shutil.rmtree(store / derived)
    return store


def on_workers(store, count):
    """By the clock, on a cluster that is up and warm, as it is at the end of a run."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:

        def final_step():
            opened = Store.open(unfinalized(store))
            return seconds(lambda: finalize(opened, lazy=True, spread=Workers(lambda: client)))

        return min(final_step(), final_step())


def commands(folder, partials, store):
    """The words of those that have nothing to compute."""
    return {
        "`show`": ["show", store],
        "`status`": ["status", store],
        "`run` with nothing new": ["run", folder / "analysis.toml", "-o", store],
        "`merge` with nothing new": ["merge", *partials, "-o", store],
        "`plot` of one observable": ["plot", store, "--observable", "o1", "-o", folder / "o1.pdf"],
        "YODA export of all": ["export", store, "-o", folder / "all.yoda"],
    }


def measure(folder):
    partials, store = write_campaign(folder), folder / "run.zarr"
    merging, alone = merged(partials, store), cost(*MOMDIST, "finalize", unfinalized(store))
    hashing = least_cpu(sys.executable, "-c", READ_AND_HASH, *partials)
    peer = "the final step, plus 3 times reading and hashing them"
    yield within(f"`merge` of {PARTS} partials", peer, merging.cpu, alone.cpu + 3 * hashing)

    cost(*MOMDIST, "run", folder / "analysis.toml", "-o", store)  # which takes note of the files
    for work, words in commands(folder, partials, store).items():
        importing = least_cpu(sys.executable, "-c", "import numpy, zarr")
        yield within(work, "`import numpy, zarr`", least_cpu(*MOMDIST, *words), importing)
    report = [*MOMDIST, "report", store, "-o", folder / "report.html"]
    yield within("`report`", "the final step", cost(*report).cpu, alone.cpu)

    one, two = (on_workers(store, workers) for workers in (1, 2))
    yield faster("the final step on 2 workers, by the clock", "1 worker", two, one)
    yield from growth(folder, merging)


def growth(folder, merging):
    """The campaign against a tenth of it."""

    def costs(own, merge):
        export = [*MOMDIST, "export", own / "run.zarr", "-o", own / "all.yoda"]
        return {"`merge`": merge, "export": cost(*export)}

    whole = costs(folder, merging)
    tenths = {"parts": (PARTS // 10, OBSERVABLES), "observables": (PARTS, OBSERVABLES // 10)}
    for what, sizes in tenths.items():
        own = folder / f"few-{what}"
        for work, small in costs(
            own, merged(write_campaign(own, *sizes), own / "run.zarr")
        ).items():
            peer, large = f"a tenth of the {what}", whole[work]
            yield within(work, peer, large.cpu, small.cpu)
            yield within("its peak memory", peer, large.megabytes, small.megabytes, "MB")
