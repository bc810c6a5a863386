"""The scheduled workflows, really run."""

import os
import re
import shutil
import sys

import pytest
from scipy.integrate import quad

import momdist
from momdist.demo.model import true_density
from tests.cluster.support import BIN, ROOT, Process, local_digest
from tests.support import cli, show, write_project


def test_snakemake_redoes_only_what_changed(tmp_path):
    pytest.importorskip("snakemake")
    ignored = shutil.ignore_patterns("events", "results", ".snakemake")
    folder = shutil.copytree(ROOT / "workflows/snakemake", tmp_path / "my work", ignore=ignored)

    def jobs(real_seeds, *options):
        (folder / "config.yaml").write_text(
            f"seeds: {{LO: 1, V: 1, R: {real_seeds}}}\ntrials: 20000"
        )
        command = sys.executable, "-m", "snakemake", "--cores=1", *options
        with Process(command, tmp_path / "log", cwd=folder) as snakemake:
            return sorted(re.findall(r"(?m)^(?:local)?rule (\w+):", snakemake.finish()))

    assert jobs(1) == [*["accumulate"] * 3, *["generate"] * 3, "merge", "pilot", "report"]
    result = momdist.open(folder / "results/run.zarr.zip")
    assert not isinstance(result.observables["pt_h"].basis.map, str)
    truth = quad(lambda x: float(true_density("pt_h", "NLO", x)), 0, 500)[0]
    estimate = result.estimate("NLO", "pt_h")
    assert abs(estimate.integral - truth) < 4 * estimate.integral_error < 0.2 * truth
    assert "Higgs pT" in (folder / "results/report.html").read_text()

    assert jobs(1, "--dry-run") == []
    assert jobs(2) == ["accumulate", "generate", "merge", "report"]
    assert momdist.open(folder / "results/run.zarr.zip").parts["R"].trials == 40000


def test_two_nightly_merges_may_overlap(tmp_path):
    analysis = write_project(tmp_path / "my campaign", shards=12)
    partials, store, report = map(analysis.with_name, ("partials", "run.zarr", "report.html"))
    for file in analysis.parent.glob("events/*"):
        cli("accumulate", analysis, file, "-o", partial := partials / f"{file.stem}.zarr.zip")
        os.utime(partial, (0, 0))
    (partials / "still-arriving.zarr.zip").write_bytes(b"PK")
    command = ROOT / "workflows/nightly/merge.sh", partials, store, report
    env = {"MOMDIST": BIN / "momdist"}
    with Process(command, tmp_path / "1", env) as one, Process(command, tmp_path / "2", env) as two:
        added = [int(re.search(r"(\d+) added", run.finish())[1]) for run in (one, two)]
    assert sum(added) == 12
    assert show(store)["digest"] == (digest := local_digest(analysis))
    assert digest[:12] in report.read_text()
    cli("verify", store)
