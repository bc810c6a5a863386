"""Real runs to watch and kill. `python -m tests.cluster.faults [KILLS]` is the soak."""

import contextlib
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import psutil

import momdist
from momdist.store.verification import verify
from tests.store.helpers import add, digest, merge, partial
from tests.support import ANALYSIS, MOMDIST, cli, write_project, write_shard

# An observable that takes its time, so that a run lasts long enough to be disturbed.
SLOW = """
import os, signal, time

def x(events):
    time.sleep(float(os.environ.get("SECONDS_PER_SHARD", 0)))
    if len(events) == 13:
        os.kill(os.getpid(), signal.SIGKILL)
    return events["x"]
"""


def slow_project(folder, shards):
    """The analysis file, and the digest of its undisturbed run."""
    text = ANALYSIS.replace("moments = 8", "moments = 8\nvalue = 'python(\"slow:x\")'")
    analysis = write_project(folder, shards, text)
    (folder / "slow.py").write_text(SLOW)
    assert not add(analysis, folder / "undisturbed.zarr").failures
    return analysis, digest(folder / "undisturbed.zarr")


def running(analysis, store, seconds_per_shard, workers=2):
    return started(["run", analysis, "-o", store, "--workers", workers], seconds_per_shard)


@contextlib.contextmanager
def started(command, seconds_per_shard=0, stdin=None):
    """A driver in a process group of its own, which is ended whatever happens."""
    driver = subprocess.Popen(
        [*MOMDIST, *map(str, command)],
        stdin=stdin,
        env={**os.environ, "SECONDS_PER_SHARD": str(seconds_per_shard)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        yield driver
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(driver.pid, signal.SIGKILL)
        driver.wait()
        driver.stderr.close()


def wait_for(driver, condition):
    deadline = time.monotonic() + 240
    while not condition() and driver.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def has_packs(store):
    return any(Path(store).glob("packs/*/c.0.0"))


def stored_shards(store):
    with contextlib.suppress(momdist.MomdistError):
        return sum(part.shards for part in momdist.open(store).parts.values())
    return 0


def workers_of(driver):
    children = psutil.Process(driver.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def kill_at_random(folder, kills, seed=0):
    """SIGKILL drivers between their first pack and their end; return the shards each had kept."""
    rng, kept = random.Random(seed), []
    analysis, expected = slow_project(folder, shards=60)
    while len(kept) < kills:
        store = Path(tempfile.mkdtemp(dir=folder))
        with running(analysis, store, seconds_per_shard=0.08) as driver:
            wait_for(driver, lambda store=store: has_packs(store))
            time.sleep(rng.uniform(0, 1) * rng.choice([0.02, 3.5]))
            driver.kill()
            if driver.wait() == 0:
                continue
            assert driver.returncode == -signal.SIGKILL, driver.stderr.read()
            # Its workers may still be writing packs, which must not matter.
            assert not verify(store).problems
            kept.append(stored_shards(store))
            outcome = add(analysis, store)
        assert (outcome.unchanged, outcome.added) == (kept[-1], 60 - kept[-1])
        assert digest(store) == expected
    return kept


class Change(NamedTuple):
    """A command that changes a store, and the digest that a fresh run gives for its outcome."""

    start: Path
    command: list
    """The store goes last."""
    expected: str
    seconds: float
    """About how long it writes."""
    piped: Path | None = None


def changes(folder):
    """What a campaign does to its store after the first run."""
    analysis, whole = slow_project(folder, shards=24)
    start, text = folder / "undisturbed.zarr", analysis.read_text()

    def variant(name, text):
        (folder / f"{name}.toml").write_text(text)
        assert not add(folder / f"{name}.toml", folder / f"{name}.zarr").failures
        return folder / f"{name}.toml", digest(folder / f"{name}.zarr")

    further = "[observables.y]\nvalue = \"python('slow:x') * group\"\nrange = [0, 50]\nmoments = 4"
    wider, with_y = variant("wider", f"{text}\n{further}")
    renaming = text.replace("parts.LO]", "parts.born]\nrenamed_from = 'LO'")
    renamed, as_born = variant("renamed", renaming.replace("observables.x", "observables.pt"))
    _, fewer = variant("fewer", text.replace("events/*", "events/s1?.csv"))
    longer = [write_shard(folder / f"longer/s{n}.csv", n, rows=150) for n in range(24)]
    _, redone = variant("redone", text.replace("events/*", "longer/*"))
    for n, file in enumerate(longer):
        partial(analysis, folder / f"reruns/{n}.zarr.zip", file)
        partial(wider, folder / f"jobs/{n}.zarr.zip", folder / f"events/s{n}.csv")
    merge(folder / "half.zarr", folder / "jobs/1*")
    pipe = ["accumulate", analysis, "-", "--replace", "-o"]
    with longer[0].open() as first:
        subprocess.run(
            [*MOMDIST, *pipe, folder / "job.zarr.zip"], stdin=first, capture_output=True, check=True
        )
    second = digest(folder / "reruns/1.zarr.zip")
    assert len({whole, with_y, as_born, fewer, redone}) == 5
    return {
        "add an observable": Change(start, ["run", wider, "--workers", 0, "-o"], with_y, 2.5),
        "merge": Change(folder / "half.zarr", ["merge", start, folder / "jobs", "-o"], with_y, 1),
        "merge --analysis": Change(
            start, ["merge", folder / "jobs", "--analysis", wider, "-o"], with_y, 1.5
        ),
        "merge --replace": Change(
            start, ["merge", folder / "reruns", "--replace", "-o"], redone, 1
        ),
        "rename": Change(start, ["finalize", "--analysis", renamed], as_born, 1),
        "retract": Change(start, ["retract", "--reason", "soak"], fewer, 1),
        "pipe --replace": Change(folder / "job.zarr.zip", pipe, second, 0.02, longer[1]),
    }


def kill_changes(folder, kills, seed=0):
    """SIGKILL each kind of change in turn, once it has begun to write, and then repeat it.

    Returns how often each was killed.
    """
    rng, killed, table = random.Random(seed), Counter(), changes(folder)
    while killed.total() < kills:
        name, change = list(table.items())[killed.total() % len(table)]
        place = Path(tempfile.mkdtemp(dir=folder))
        store = place / change.start.name
        (shutil.copytree if change.start.is_dir() else shutil.copy)(change.start, store)
        command = [*change.command, store, *(["s?.csv", "s2?.csv"] if name == "retract" else [])]
        before = files_in(place)
        with open(change.piped or os.devnull) as stdin, started(command, 0.05, stdin) as driver:
            wait_for(driver, lambda place=place, before=before: files_in(place) != before)
            time.sleep(rng.uniform(0, 1) * rng.choice([0.005, 0.03, change.seconds]))
            driver.kill()
            if driver.wait() == 0:
                continue
            assert driver.returncode == -signal.SIGKILL, driver.stderr.read()
        assert not verify(store).problems, name
        if name in ("rename", "retract", "pipe --replace"):  # these are one commit
            assert digest(store) in (digest(change.start), change.expected), name
        with open(change.piped or os.devnull) as stdin, mock.patch("sys.stdin", stdin):
            cli(*command)
        assert digest(store) == change.expected, name
        assert not verify(store).problems, name
        killed[name] += 1
        shutil.rmtree(place)
    return killed


def files_in(folder):
    return {(path, *folders, *files) for path, folders, files in os.walk(folder)}


if __name__ == "__main__":
    total, seed = int(sys.argv[1]) if sys.argv[1:] else 200, time.time_ns()
    print(f"seed {seed}", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        counts = kill_at_random(Path(scratch, "runs"), total // 4, seed)
        print(f"run: {len(counts)} kills. Shards kept: {sorted(counts)}", flush=True)
        for name, count in kill_changes(
            Path(scratch, "changes"), total - len(counts), seed
        ).items():
            print(f"{name}: {count} kills")
    print(f"{total} kills, each resumed to the digest of a fresh run")
