"""Every fault ends in the digest of an undisturbed run."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

import momdist
from momdist.store.verification import verify
from tests.cluster.faults import (
    kill_at_random,
    running,
    slow_project,
    stored_shards,
    wait_for,
    workers_of,
)
from tests.store.helpers import add, digest
from tests.support import MOMDIST, cli_process, write_project, write_shard


def test_the_driver_killed_at_random_moments(tmp_path):
    assert len(kill_at_random(tmp_path, kills=3)) == 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_cleanly_and_says_how_to_go_on(tmp_path, number):
    (analysis, expected), store = slow_project(tmp_path, shards=200), tmp_path / "run.zarr"
    with running(analysis, store, seconds_per_shard=0.1, workers=1) as driver:
        wait_for(driver, lambda: stored_shards(store))
        # Ctrl-C goes to the whole process group.
        (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
        message = driver.communicate(timeout=120)[1]
    assert driver.returncode == 128 + number
    assert "run the same command again" in message
    assert "Traceback" not in message
    assert 0 < add(analysis, store).unchanged < 200
    assert digest(store) == expected


def test_workers_killed_in_mid_run(tmp_path):
    (analysis, expected), store = slow_project(tmp_path, shards=60), tmp_path / "run.zarr"
    with running(analysis, store, seconds_per_shard=0.2) as driver:
        wait_for(driver, lambda: stored_shards(store))
        victims = workers_of(driver)
        for worker in victims:
            worker.kill()
        message = driver.communicate(timeout=280)[1]
    assert (len(victims), driver.returncode) == (2, 0), message
    assert digest(store) == expected


def test_a_shard_that_keeps_killing_its_worker_is_named_and_left_out(tmp_path):
    (analysis, expected), store = slow_project(tmp_path, shards=16), tmp_path / "run.zarr"
    write_shard(tmp_path / "events/s3-poison.csv", 99, rows=13)
    message = cli_process("run", analysis, "-o", store, "--workers", 2, expect=1).err
    assert "s3-poison.csv (part LO): it killed its worker" in message
    assert digest(store) == expected


# Forks a writer for each step in turn, and ends it just before that step, as a power cut would.
CRASH = """
import itertools, os, shutil, sys
from tests.store.helpers import add
from momdist.results import finalizing
from momdist.results import result_arrays
from momdist.store.store import Store

analysis, start, prefix = sys.argv[1:]
add(analysis, prefix + "warm.zarr")
for step in itertools.chain(range(45), range(45, 1000, 25)):
    store = f"{prefix}{step}{os.path.splitext(start)[1]}"
    if os.path.exists(start):
        (shutil.copytree if os.path.isdir(start) else shutil.copy)(start, store)
    if not os.fork():
        steps = itertools.count()
        def crashing(real):
            return lambda *a, **k: os._exit(9) if next(steps) == step else real(*a, **k)
        for name in ("fsync", "replace", "rename", "mkdir", "unlink"):
            setattr(os, name, crashing(getattr(os, name)))
        add(analysis, store)
        finalizing.finalize(Store.open(store))
        os._exit(0)
    code = os.waitstatus_to_exitcode(os.wait()[1])
    assert code in (0, 9)
    print(store)
    if code == 0:
        break
"""


@pytest.mark.parametrize("start", ["new.zarr", "old.zarr", "old.zip"])
def test_a_crash_at_each_step_of_a_commit(tmp_path, start, monkeypatch):
    monkeypatch.setattr("momdist.store.backends.zip_file._CLAIM_SECONDS", 0.05)
    analysis = write_project(tmp_path, shards=9)
    before = 0 if start.startswith("new") else 9
    if before:
        momdist.run(analysis, tmp_path / start, workers=0)
    write_shard(tmp_path / "events/s9.csv", 9)
    command = [sys.executable, "-c", CRASH, analysis, tmp_path / start, tmp_path / "crash"]
    stores = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
    assert len(stores) > 10
    for store in stores:
        kept = stored_shards(store)
        assert before <= kept <= 10
        assert not (kept and verify(store).problems)
        assert add(analysis, store).added == 10 - kept
        assert digest(store) == digest(tmp_path / "crashwarm.zarr")


FULL_DISK = """
set -e
disk=$1; shift
mount -t tmpfs -o size=2m none "$disk"
cp -r "$disk/../start.zarr" "$disk/run.zarr"
for free in 0 12k; do
    cat /dev/zero > "$disk/filler" 2> /dev/null || truncate -s "-$free" "$disk/filler"
    "$@" -o "$disk/run.zarr" && exit 1
    cp -r "$disk/run.zarr" "$disk/../full-$free.zarr"
done
rm "$disk/filler"
"$@" -o "$disk/run.zarr"
cp -r "$disk/run.zarr" "$disk/../resumed.zarr"
"""


def test_a_full_disk(tmp_path):
    unshare = ["unshare", "--mount", "--map-root-user"]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], check=False).returncode:
        pytest.skip("a small file system needs a mount namespace")
    analysis = write_project(tmp_path, shards=9)
    add(analysis, tmp_path / "start.zarr")
    for seed in range(9, 14):
        write_shard(tmp_path / f"events/s{seed}.csv", seed)
    add(analysis, tmp_path / "clean.zarr")
    (tmp_path / "disk").mkdir()
    run = [*MOMDIST, "run", analysis, "--workers", "0"]
    command = [*unshare, "bash", "-c", FULL_DISK, "-", tmp_path / "disk", *run]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stderr.count("run.zarr: No space left on device") == 2
    assert "Traceback" not in done.stderr
    for free in ("0", "12k"):
        assert not verify(tmp_path / f"full-{free}.zarr").problems
        assert stored_shards(tmp_path / f"full-{free}.zarr") >= 9
    assert digest(tmp_path / "resumed.zarr") == digest(tmp_path / "clean.zarr")


NO_LOCKS = """
#include <errno.h>
int flock(int file, int operation) { errno = ENOLCK; return -1; }
int lockf(int file, int operation, long size) { errno = ENOLCK; return -1; }
int link(const char *from, const char *to) { errno = EPERM; return -1; }
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD")
def test_a_file_system_without_locks_or_hard_links(tmp_path):
    analysis, library = write_project(tmp_path, shards=9), tmp_path / "no_locks.so"
    compiler = ["cc", "-shared", "-fPIC", "-x", "c", "-o", library, "-"]
    subprocess.run(compiler, input=NO_LOCKS, text=True, check=True)
    environment = {**os.environ, "LD_PRELOAD": str(library)}
    probe = [sys.executable, "-c", "import fcntl; fcntl.flock(1, fcntl.LOCK_SH)"]
    assert (
        b"No locks available" in subprocess.run(probe, env=environment, capture_output=True).stderr
    )
    cli_process("run", analysis, "-o", tmp_path / "run.zarr", "--workers", 1, env=environment)
    add(analysis, tmp_path / "clean.zarr")
    assert digest(tmp_path / "run.zarr") == digest(tmp_path / "clean.zarr")
