"""The NLO calculation in Fortran, against the known total and angular distribution."""

import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import dblquad

import momdist

WORKFLOW = Path(__file__).parents[2] / "workflows" / "ee_nlo"
A = 0.118 / math.pi
LONGITUDINAL = (8 * math.log(1.5) - 3) * 4 / 3 * A


def shell(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(command, shell=True, cwd=folder, env=os.environ | {"PATH": path}, check=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not (shutil.which("gfortran") and shutil.which("make")):
        pytest.skip("gfortran or make is not installed")
    folder = tmp_path_factory.mktemp("ee_nlo")
    for name in ("Makefile", "ee_nlo.f90", "analysis.toml"):
        shutil.copy(WORKFLOW / name, folder)
    shell("make && momdist run analysis.toml -o ee.zarr --workers 2", folder)
    return folder


def cumulative(c, total, longitudinal):
    return 0.75 * (c + c**3 / 3) * (total - longitudinal) + 1.5 * (c - c**3 / 3) * longitudinal


def test_the_closed_form_of_the_longitudinal_part():
    quark_leads, _ = dblquad(
        lambda x2, x1: 2 * (x1 + x2 - 1) / x1**2, 2 / 3, 1, lambda x1: 2 - 2 * x1, lambda x1: x1
    )
    gluon_leads, _ = dblquad(
        lambda x1, x3: 4 * (1 - x3) / x3**2, 2 / 3, 1, lambda x3: 2 - 2 * x3, lambda x3: x3
    )
    assert pytest.approx(LONGITUDINAL) == 4 / 3 * A / 2 * (2 * quark_leads + gluon_leads)


@pytest.mark.parametrize(
    ("order", "total", "longitudinal", "precision"),
    [("LO", 1, 0, 2e-4), ("NLO", 1 + A, LONGITUDINAL, 3e-4), ("correction", A, LONGITUDINAL, 3e-4)],
)
def test_total_and_shape(folder, order, total, longitudinal, precision):
    curve = momdist.open(folder / "ee.zarr").curve(order, "cos_thrust")
    integral = curve.integral()
    assert integral.error < precision
    assert abs(integral.value - total) < 4 * integral.error
    edges = np.linspace(0, 1, 6)
    bins = curve.histogram(edges)
    expected = np.diff(cumulative(edges, total, longitudinal)) / np.diff(edges)
    assert np.all(bins.errors < 2e-3)
    assert np.all(np.abs(bins.values - expected) < 4 * bins.errors)


def test_a_piped_job_is_the_same_shard_as_that_seed_on_a_worker(folder):
    def digest():
        shell("momdist show ee.zarr --json > shown.json", folder)
        return json.loads((folder / "shown.json").read_text())["digest"]

    before = digest()
    shell(
        "./ee_nlo real 2 250000 0.118 | momdist accumulate analysis.toml - --part real "
        "-o job.zarr.zip && momdist merge job.zarr.zip -o ee.zarr --workers 1",
        folder,
    )
    assert digest() == before
