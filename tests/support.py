"""Small inputs, and ways to run the command line, for tests of every area."""

import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace
from unittest import mock

import numpy as np

MOMDIST = [sys.executable, "-m", "momdist"]
ANALYSIS = """
[observables.x]
range = [0, 1]
moments = 8

[parts.LO]
files = "events/*"
"""


def cli(*arguments, expect=0):
    """Run a command in this process, which saves seconds of imports."""
    from momdist.cli.main import main

    out, err, code = io.StringIO(), io.StringIO(), 0
    argv = ["momdist", *map(str, arguments)]
    with mock.patch("sys.argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    assert code == expect, err.getvalue()
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue())


def cli_process(*arguments, expect=0, **options):
    """Run a command as a process of its own."""
    done = subprocess.run(
        [*MOMDIST, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr
    return SimpleNamespace(out=done.stdout, err=done.stderr)


def show(store):
    return json.loads(cli("show", store, "--json").out)


def write_shard(path, seed, rows=100, scale=1.0):
    """A table of pairs of events and counter-events. A longer one starts with the shorter."""
    x, weight = np.random.default_rng(seed).random((rows, 2)).T
    lines = [
        f"{n // 2},{x[n]:.17g},{scale * (weight[n] - 0.4 * (n % 2)):.17g}" for n in range(rows)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([f"# n_trials = {rows}", "group,x,weight", *lines, ""]))
    return path


def write_project(folder, shards=4, analysis=ANALYSIS):
    """An analysis file with `events/s0.csv` and so on beside it."""
    folder.mkdir(parents=True, exist_ok=True)
    for seed in range(shards):
        write_shard(folder / "events" / f"s{seed}.csv", seed)
    (folder / "analysis.toml").write_text(analysis)
    return folder / "analysis.toml"
