"""Small stores whose answers are known."""

import functools
import io
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tests.support import cli, write_shard

LOW, HIGH = "muR=0.5,muF=0.5", "muR=2,muF=2"
NLO_ANALYSIS = f"""
[observables.x]
range = [0, 2]
moments = 12
label = "$p_T^H$"
unit = "GeV"
bins = 8

[observables.shifted]
value = "x + 1"
range = [1, 3]
moments = 12
map = "log"
splits = [2]

[parts.LO]
files = "LO/*.parquet"
variations = ["{LOW}", "{HIGH}"]

[parts.V]
files = "V/*.parquet"
variations = ["{LOW}", "{HIGH}"]

[orders]
LO = ["LO"]
NLO = ["LO", "V"]
"""
MARKUP = "[red]<script>alert(1)</script>$\\x{=1+1\x1b[2J"
ODD_ANALYSIS = r"""
[observables.x]
range = [0, 1]
moments = 6
bins = 4
label = "[red]<script>alert(1)</script>$\\x{=1+1\u001b[2J"
unit = "$\\nope$"

[observables.empty]
value = "x"
range = [5, 6]
moments = 6
bins = 2

[parts."[bold]<i>"]
files = "it's here/*.csv"

[parts.lone]
files = "lone.csv"

[parts.late]
files = "late.csv"

[orders]
"_$<b>" = ["[bold]<i>"]
single = ["lone"]
later = ["[bold]<i>", "late"]
"""
ODD_PART, ODD_ORDER = "[bold]<i>", "_$<b>"
_FOLDER = tempfile.TemporaryDirectory()


def true_integral(order, low, high):
    """Of 3 exp(-x) at LO, and of 3 exp(-x) (1 + x/2) at NLO."""

    def primitive(x):
        return -3 * np.exp(-x) * (1 + (order == "NLO") * (x + 1) / 2)

    return primitive(high) - primitive(low)


@functools.cache
def nlo_store():
    """The variations are 1.2 and 0.9 times the nominal weight."""
    folder = Path(_FOLDER.name, "nlo")
    for number, part in enumerate(["LO", "V"]):
        (folder / part).mkdir(parents=True)
        for seed in range(3):
            x = np.random.default_rng([number, seed]).uniform(0, 2, 20_000)
            weight = 2 * 3 * np.exp(-x) * (x / 2 if part == "V" else 1)
            table = pa.table({"x": x, "weight": weight, LOW: 1.2 * weight, HIGH: 0.9 * weight})
            pq.write_table(table, folder / part / f"{seed}.parquet")
    return run(folder, NLO_ANALYSIS)


@functools.cache
def lhe_store():
    """Two parts of unweighted events, flat in pT on [0, 100]: 5 ± 0.1 pb and 2 ± 0.2 pb."""
    folder = Path(_FOLDER.name, "lhe")
    folder.mkdir()
    for seed, (name, xsec, error) in enumerate([("a", 5.0, 0.1), ("b", 2.0, 0.2)]):
        lines = ['<LesHouchesEvents version="1.0">', "<init>"]
        lines += ["2212 2212 6500 6500 0 0 0 0 3 1", f"{xsec} {error} 1 1", "</init>"]
        for pt in np.random.default_rng(seed).uniform(0, 100, 3000):
            particle = f"25 1 0 0 0 0 {pt} 0 0 {np.hypot(pt, 125)} 125 0 9"
            lines += ["<event>", "1 1 1.0 100 0.0078 0.118", particle, "</event>"]
        (folder / f"{name}.lhe").write_text("\n".join([*lines, "</LesHouchesEvents>", ""]))
    analysis = """
        [observables.pt]
        value = "pt(pdg(25))"
        range = [0, 100]
        moments = 8
        unit = "GeV"
        [parts.a]
        files = "a.lhe"
        [parts.b]
        files = "b.lhe"
        [orders]
        A = ["a"]
        AB = ["a", "b"]
    """
    return run(folder, analysis)


def odd_store(folder):
    """Markup in names, an empty range, a single trial, an outlier, a gap and unreadable files."""
    events = folder / "it's here"
    events.mkdir(parents=True)
    for seed in [0, 1, 2, 3, 5, 6]:
        x, weight = np.random.default_rng(seed).random((2, 200))
        rows = np.column_stack([x, weight * (50 if seed == 3 else 1)])
        np.savetxt(events / f"s{seed}.csv", rows, delimiter=",", header="x,weight", comments="")
    (folder / "lone.csv").write_text("x,weight\n0.5,2\n")
    (folder / "late.csv").write_text("x,weight\n0.5,nan\n")
    return run(folder, ODD_ANALYSIS, "--skip-bad")


@functools.cache
def shared_odd_store():
    return odd_store(Path(_FOLDER.name, "odd"))


@functools.cache
def twin_store():
    """Two orders of the same events, and one without shards. B changes sign at x = 0.5."""
    folder = Path(_FOLDER.name, "twin")
    write_shard(folder / "s.csv", 0, rows=2000)
    analysis = """
        [observables.x]
        range = [0, 1]
        moments = 6
        [parts.all]
        files = "s.csv"
        [parts.odd]
        files = "s.csv"
        weight = "weight * (x - 0.5)"
        [parts.late]
        [orders]
        A = ["all"]
        B = ["odd"]
        C = ["all", "late"]
    """
    return run(folder, analysis)


def run(folder, analysis, *options):
    (folder / "analysis.toml").write_text(analysis)
    cli("run", folder / "analysis.toml", "-o", folder / "run.zarr", "--workers", 0, *options)
    return folder / "run.zarr"


def csv_export(store, *options):
    text = cli("export", store, *options).out
    return np.atleast_1d(np.genfromtxt(io.StringIO(text), delimiter=",", names=True))
