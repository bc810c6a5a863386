"""Processes, waiting and a project whose shards can be held up, for the tests of this folder."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil

import momdist
from tests.support import cli, show, write_shard

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
BIN = Path(sys.executable).parent
DEADLINE = 300
DASK = [sys.executable, "-m", "dask"]
QUIET_HTTP = ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]

GATED_ANALYSIS = """
[observables.x]
range = [0, 1]
moments = 8

[parts.LO]
command = ["./shard.sh", "{seed}"]
seeds = 8
"""
GATED_SHARD = """#!/bin/sh
touch "started/${SLURM_JOB_ID:-$WHO}"
echo "$OPENBLAS_NUM_THREADS" >>threads
while [ ! -e gate ]; do sleep 0.1; done
cat "events/s$1.csv"
"""


def wait_for(condition, *processes):
    """Poll until `condition` gives something true. The processes must live meanwhile."""
    end = time.monotonic() + DEADLINE
    while not (value := condition()):
        for process in processes:
            assert process.popen.poll() is None, process.log
        assert time.monotonic() < end, [process.log for process in processes]
        time.sleep(0.1)
    return value


class Process:
    """A process with its output in a file. It and its descendants end with the `with` block."""

    def __init__(self, command, log, env=None, **options):
        self._log = log
        with open(log, "w") as file:
            self.popen = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env={**os.environ, **{k: str(v) for k, v in (env or {}).items()}},
                start_new_session=True,
                **options,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.popen.poll() is None:
            for process in self.family():
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            self.popen.wait()

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def family(self):
        parent = psutil.Process(self.popen.pid)
        return [parent, *parent.children(recursive=True)]

    def listeners(self):
        """The addresses on which it and its descendants listen."""
        found = set()
        for process in self.family():
            with contextlib.suppress(psutil.NoSuchProcess):
                found |= {c.laddr for c in process.net_connections() if c.status == "LISTEN"}
        return found

    def finish(self, expect=0):
        assert self.popen.wait(DEADLINE) == expect, f"exit {self.popen.returncode}: {self.log}"
        assert "Traceback" not in self.log, self.log
        return self.log


@contextlib.contextmanager
def own_scheduler():
    """A client of a scheduler with no worker."""
    from distributed import Client, LocalCluster

    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def worker(client, folder, name, *, prefix=(), options=(), **env):
    if "PYTHONPATH" in env and (ours := os.environ.get("PYTHONPATH")):
        env["PYTHONPATH"] = f"{env['PYTHONPATH']}{os.pathsep}{ours}"
    options = "--no-nanny", "--nthreads=1", "--host=127.0.0.1", f"--name={name}", *options
    command = *prefix, *DASK, "worker", client.scheduler.address, *options, *QUIET_HTTP
    with Process(command, folder / f"{name}.log", {"WHO": name, **env}, cwd=folder) as process:
        wait_for(lambda: "Registered to" in process.log, process)
        yield process


class GatedProject:
    """Eight seeds of a command that says who started it, and then waits for `open`."""

    def __init__(self, folder):
        self.folder, self.analysis = folder, folder / "analysis.toml"
        self.store = folder / "run.zarr"
        for seed in range(1, 9):
            write_shard(folder / "events" / f"s{seed}.csv", seed)
        (folder / "started").mkdir()
        self.analysis.write_text(GATED_ANALYSIS)
        write_script(folder / "shard.sh", GATED_SHARD)

    def starters(self):
        return sorted(os.listdir(self.folder / "started"))

    def open(self):
        (self.folder / "gate").touch()

    def has_local_digest(self):
        return show(self.store)["digest"] == local_digest(self.analysis)


def local_digest(analysis, *options):
    store = analysis.parent / "local.zarr"
    cli("run", analysis, "-o", store, "--workers", 0, *options)
    return show(store)["digest"]


def write_script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)
    return path


def other_version(folder):
    """An import path that holds a whole momdist 0.0.1."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(momdist.__file__).parent, folder / "momdist", ignore=ignored)
    (folder / "momdist" / "_version.py").write_text('__version__ = "0.0.1"\n')
    return folder


def without_momdist(folder):
    """An import path on which importing momdist fails as it does where it is not installed."""
    return broken_library(folder, "momdist", "ModuleNotFoundError(\"No module named 'momdist'\")")


def broken_library(folder, name, error):
    """An import path on which importing a library raises `error`, which is Python text."""
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.py").write_text(f"raise {error}")
    return folder
