"""A library that is missing, too old or built for another NumPy is named, and not the input."""

import os
import re

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot

import momdist
from momdist.errors import OLDEST, is_older
from tests.cluster.support import ROOT, broken_library, worker
from tests.support import cli, cli_process, show, write_project

OTHER_NUMPY = 'ValueError("numpy.dtype size changed, may indicate binary incompatibility")'


def events(seed):
    return dict(zip(("x", "weight"), np.random.default_rng(seed).random((2, 50)), strict=True))


@pytest.fixture
def analysis(tmp_path):
    """One file of each format."""
    analysis = write_project(tmp_path, shards=0)
    analysis.write_text(analysis.read_text() + "trials = 50\n")
    (folder := tmp_path / "events").mkdir()
    np.savez(folder / "a.npz", **events(0))
    pq.write_table(pa.table(events(1)), folder / "b.parquet")
    with h5py.File(folder / "c.h5", "w") as file:
        file.update(events(2))
    with uproot.recreate(folder / "d.root") as file:
        file["events"] = events(3)
    return analysis


def test_good_files_are_not_blamed_and_are_taken_up_later(analysis, tmp_path):
    path = broken_library(tmp_path / "path", "h5py", OTHER_NUMPY)
    broken_library(path, "pyarrow", OTHER_NUMPY)
    (path / "uproot.py").write_text('__version__ = "5.3.0"')
    command = "run", analysis, "-o", tmp_path / "run.zarr", "--workers", 0
    said = cli_process(*command, expect=1, env={**os.environ, "PYTHONPATH": str(path)}).err
    causes = dict(re.findall(r"/(\w\.\w+) \(part LO\): the fault is in the software (.*)", said))
    assert "the package pyarrow fails to import (ValueError: numpy.dtype" in causes["b.parquet"]
    assert "h5py, which is installed but fails to import" in causes["c.h5"]
    assert re.search("or newer, not 5.3.0.*pip install --upgrade uproot", causes["d.root"])
    assert show(tmp_path / "run.zarr")["parts"]["LO"]["shards"] == 1
    cli(*command)
    assert show(tmp_path / "run.zarr")["parts"]["LO"]["shards"] == 4


def test_a_worker_without_the_library_of_a_format_is_named_first(cluster, analysis, tmp_path):
    path = broken_library(tmp_path / "path", "h5py", OTHER_NUMPY)
    broken_library(path, "uproot", "ModuleNotFoundError(name='uproot')")
    with (
        worker(cluster, tmp_path, "plain", PYTHONPATH=path),
        pytest.raises(momdist.UsageError, match=r"(?s)\(plain\) cannot take HDF5.*take ROOT"),
    ):
        momdist.run(analysis, tmp_path / "run.zarr", cluster)
    assert not momdist.open(tmp_path / "run.zarr").provenance["failures"]


def test_an_rntuple_is_not_blamed_for_an_uproot_that_predates_it(analysis, tmp_path, monkeypatch):
    with uproot.recreate(tmp_path / "events/d.root") as file:
        file.mkrntuple("events", events(3))
    monkeypatch.setattr(uproot, "__version__", "5.5.2")
    absent = property(lambda ntuple: ntuple.not_yet_written)
    monkeypatch.setattr(uproot.behaviors.RNTuple.HasFields, "items", absent)
    said = cli("run", analysis, "-o", tmp_path / "run.zarr", "--workers", 0, expect=1).err
    assert "an RNTuple needs uproot 5.6.1 or newer, not 5.5.2" in said


def test_no_version_that_the_floors_allow_is_refused():
    floors = dict(re.findall(r'"(\w+)>=([\d.]+)"', (ROOT / "pyproject.toml").read_text()))
    assert not [name for name, oldest in OLDEST.items() if is_older(floors[name], oldest)]
    assert is_older("5.3.9", "5.3.10")
