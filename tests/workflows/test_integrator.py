"""The programs of the guide to integrators, against their exact answers."""

import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import momdist
from tests.support import cli

SOURCES = Path(__file__).parents[2] / "workflows" / "integrator"
INCLUDE = Path(momdist.__file__).parent / "include"


def built_and_run(tmp_path, compiler, program, analysis):
    if not (shutil.which(compiler) and shutil.which("make")):
        pytest.skip(f"needs {compiler} and make")
    folder = shutil.copytree(SOURCES, tmp_path / "toy")
    subprocess.run(["make", program, f"INCLUDE={INCLUDE}"], cwd=folder, check=True)
    return cli("run", folder / analysis, "-o", tmp_path / "run.zarr", "--workers", 0).out


def test_the_stratified_program_in_cpp(tmp_path):
    summary = built_and_run(tmp_path, "g++", "integrator", "cpp.toml")
    assert "--errors scatter" in " ".join(summary.split())
    plain, result = (momdist.open(tmp_path / "run.zarr", errors=e) for e in ("trials", "scatter"))
    total = result.cross_section("NLO")
    assert (
        abs(total - (1 - math.exp(-4)))
        < 4 * total.error
        < 4 * plain.cross_section("NLO").error / 1.3
    )
    edges = np.linspace(0, 1, 6)
    bins = result.curve("LO", "x").histogram(edges)
    assert np.all(abs(bins.values + np.diff(np.exp(-4 * edges)) / 0.2) < 4 * bins.errors)
    # The first moment is sqrt(3/2) (2x - 1), and the correction's integral is zero.
    assert result.sums("real", "x").moments[1] / math.sqrt(6) == pytest.approx(-0.05, rel=0.01)


def test_the_powheg_style_hook_adds_two_integrands_and_leaves_out_the_warm_up(tmp_path):
    built_and_run(tmp_path, "gfortran", "powheg_style", "fortran.toml")
    result = momdist.open(tmp_path / "run.zarr")
    assert result.parts["nlo"].trials == 6 * 10_000
    total = result.cross_section("total")
    assert abs(total - 0.8) < 4 * total.error < 0.02
