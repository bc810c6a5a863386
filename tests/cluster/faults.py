"""Real runs that can be watched and killed. `python -m tests.cluster.faults 50` is the soak."""

import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import momdist
from momdist.store.verification import verify
from tests.store.helpers import add, digest
from tests.support import ANALYSIS, MOMDIST, write_project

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


@contextlib.contextmanager
def running(analysis, store, seconds_per_shard, workers=2):
    """A driver in a process group of its own, which is ended whatever happens."""
    driver = subprocess.Popen(
        [*MOMDIST, "run", analysis, "-o", store, "--workers", str(workers)],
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
        time.sleep(0.01)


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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        counts = kill_at_random(Path(scratch), int(sys.argv[1]), seed=time.time_ns())
    print(f"{len(counts)} kills, each resumed to the same digest. Shards kept: {sorted(counts)}")
