import os
import shutil
from pathlib import Path

import pytest

import momdist
from momdist.jit import cpu_kind
from tests.support import cli, cli_process, show, write_project

ANALYSIS = """
[observables.x]
range = [0.01, 1]
moments = 8
map = "log"
splits = [0.5]
bins = 4

[observables.plane]
value = ["x", "x * x"]
range = [[0, 1], [0, 1]]
moments = [3, 4]
bins = [2, 2]
factor = "2 * x"
jointly_with = "x"

[parts.grouped]
files = "events/s0.csv"
variations = ["x"]
where = "x < 0.9"

[parts.lone]
files = "events/s1.csv"
group = false
variations = ["x"]
"""


def test_after_warming_for_its_kind_of_cpu_a_job_compiles_nothing(tmp_path):
    if not (kind := cpu_kind()):
        pytest.skip("this CPU is older than every kind that is warmed for")
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "warm")}
    folder = cli_process("warm", "--cpu", kind, env=environment).err.split(": ")[-1].strip()
    for name in ("lhe.scanner", "hepmc.scanner", "resonances"):
        assert list(Path(folder).glob(f"*.{name}.*.nbc"))

    # An installation with that folder alone, and none for this very CPU.
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(momdist.__file__).parent, tmp_path / "momdist", ignore=ignore)
    shutil.copytree(folder, package / "__pycache__" / Path(folder).name)
    before = set(package.rglob("*.nbc"))
    environment |= {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path)}
    run = "run", write_project(tmp_path, 2, ANALYSIS), "--workers", 0, "-o"
    cli_process(*run, "warm.zarr", cwd=tmp_path, env=environment)
    assert len(list(package.glob("__pycache__/kernels-*"))) == 2
    assert set(package.rglob("*.nbc")) == before
    cli(*run, tmp_path / "own.zarr")
    assert show(tmp_path / "warm.zarr")["digest"] == show(tmp_path / "own.zarr")["digest"]


def test_an_unknown_kind_of_cpu_is_refused():
    assert "not 'zen9'" in cli("warm", "--cpu", "zen9", expect=2).err
