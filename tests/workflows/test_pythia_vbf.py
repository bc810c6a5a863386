"""The Pythia workflow, against the same events cut with Pythia's own jet finder."""

import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander

import momdist

pythia8mc = pytest.importorskip("pythia8mc")
pytest.importorskip("fastjet")

WORKFLOW = Path(__file__).parents[2] / "workflows" / "pythia_vbf"
EVENTS = 300
MOMENTS = 5


def tagged_higgs_bosons(seed):
    """The weight in pb, pT and rapidity of the events that pass the cuts."""
    pythia = pythia8mc.Pythia("", False)
    run = ["Beams:eCM = 13000", "PartonLevel:MPI = off", "HadronLevel:all = off"]
    run += ["Random:setSeed = on", f"Random:seed = {seed}"]
    for setting in (*runpy.run_path(WORKFLOW / "vbf_events.py")["SETTINGS"], *run):
        assert pythia.readString(setting)
    assert pythia.init()
    # Anti-kT on visible particles with their masses, without Pythia's copy of FastJet.
    finder = pythia8mc.SlowJet(-1, 0.4, 25.0, 25.0, 2, 2, None, False)
    passed = []
    for _ in range(EVENTS):
        while not pythia.next():
            pass
        (index,) = (p.index() for p in pythia.event if p.id() == 25 and p.isFinal())
        higgs = pythia.event[index]
        higgs.statusNeg()
        finder.analyze(pythia.event)
        jets = [finder.p(i) for i in range(finder.sizeJet()) if abs(finder.y(i)) < 4.5]
        if len(jets) >= 2 and (jets[0] + jets[1]).mCalc() > 600:
            first, second = jets[0].rap(), jets[1].rap()
            if first * second < 0 and abs(first - second) > 4.5:
                passed.append((higgs.pT(), higgs.y()))
    weight = 1e9 * pythia.infoPython().sigmaGen() / EVENTS
    return [(weight, pt, y) for pt, y in passed]


def test_moments_after_jet_cuts(tmp_path):
    shutil.copytree(WORKFLOW, tmp_path, dirs_exist_ok=True)
    analysis = tmp_path / "analysis.toml"
    text = analysis.read_text().replace("seeds = 8", "seeds = 2")
    analysis.write_text(text.replace("trials = 2000", f"trials = {EVENTS}"))
    program = Path(sys.executable).with_name("momdist")
    command = [program, "run", analysis, "-o", tmp_path / "vbf.zarr", "--workers", "2"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    assert "FastJet" not in run.stdout
    assert "PYTHIA" not in run.stdout

    result = momdist.open(tmp_path / "vbf.zarr")
    assert result.parts["pythia"].trials == 2 * EVENTS
    weight, pt, y = np.array([*tagged_higgs_bosons(1), *tagged_higgs_bosons(2)]).T
    assert 50 < weight.size < EVENTS
    for name, mapped in (("pt_h", pt / 250 - 1), ("y_h", y / 3)):
        pooled = weight * (np.abs(mapped) < 1) / 2
        expected = np.sqrt(np.arange(MOMENTS) + 0.5) * (pooled @ legvander(mapped, MOMENTS - 1))
        assert result.sums("pythia", name).moments[:MOMENTS] == pytest.approx(expected, rel=1e-9)
