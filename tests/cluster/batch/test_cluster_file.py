"""The cluster file, and the jobs for batch systems that do not run here."""

import re
import shlex
import subprocess

import pytest

from momdist.cluster.batch.cluster_file import load_cluster_file
from momdist.cluster.batch.system import BatchSystem
from tests.cluster.support import DEPLOY, write_script
from tests.support import cli, write_project


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('system = "slurm"\nwaltime = "1h"', "unknown key 'waltime' (did you mean 'walltime'?)"),
        ('system = "condor"', "did you mean 'htcondor'?"),
        ("jobs = 4", "system: this key is required"),
        ('system = "pbs"\nwalltime = 60', 'walltime: must be a time such as "04:00:00"'),
        ('system = "pbs"\nmemory = 4', "memory: must be a size"),
        ('system = "pbs"\njobs = 0', "jobs: must be greater than or equal to 1"),
        ('system = "htcondor"\ndirectives = ["-x"]', '"name = value"'),
        ("system = slurm", "not valid TOML"),
        (None, "cannot read the cluster file"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    file = tmp_path / "cluster.toml"
    if text:
        file.write_text(text)
    options = "-o", tmp_path / "run.zarr", "--cluster", file
    said = cli("run", write_project(tmp_path, shards=1), *options, expect=2).err
    assert said.startswith(f"error: {file}: ")
    assert message in said


@pytest.mark.parametrize(
    ("walltime", "seconds"),
    [('"1-02:03:04"', 93784), ('"48:00:00"', 172800), ('"1.5h"', 5400), ("04:00:00", 14400)],
)
def test_wall_times(tmp_path, walltime, seconds):
    (file := tmp_path / "cluster.toml").write_text(f'system = "Slurm"\nwalltime = {walltime}')
    assert load_cluster_file(file).walltime == seconds


def test_a_missing_batch_system_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (file := tmp_path / "cluster.toml").write_text('system = "pbs"')
    options = "-o", tmp_path / "run.zarr", "--cluster", file
    assert "no `qsub` here" in cli("run", write_project(tmp_path), *options, expect=2).err
    assert not list(tmp_path.glob("momdist-jobs/*"))


@pytest.fixture
def submitted(tmp_path, monkeypatch):
    """The script that an example file submits, to a command that only keeps it."""

    def submit(system, command, answer, number):
        write_script(
            tmp_path / "bin" / command, f'#!/bin/sh\ncp "$1" {tmp_path}/job\necho {answer}'
        )
        monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=":")
        (folder := tmp_path / "my jobs").mkdir()
        batch = BatchSystem(load_cluster_file(DEPLOY / system / "cluster.toml"), folder)
        assert batch.submit("tls://127.0.0.1:0", "job1") == number
        return (tmp_path / "job").read_text()

    return submit


def check_worker_command(line, folder):
    from distributed.cli.dask_worker import main

    module, *arguments = shlex.split(line.partition(" -m ")[2])
    assert module == "distributed.cli.dask_worker"
    options = main.make_context("worker", arguments).params
    assert (options["nthreads"], options["protocol"]) == (1, "tls")
    assert options["tls_key"] == str(folder / "credentials.pem")
    assert (
        float(options["lifetime"][:-1]) + float(options["lifetime_stagger"][:-1]) < 4 * 3600 - 300
    )


def test_the_pbs_job(submitted, tmp_path):
    script = submitted("pbs", "qsub", "17.server", "17")
    (tmp_path / "my jobs/credentials.pem").touch()
    subprocess.run(["bash", "-n", tmp_path / "job"], check=True)
    directives = re.findall(r"(?m)^#PBS (.*)", script)
    assert {"-l select=1:ncpus=8:mem=16GB", "-l walltime=04:00:00"} <= set(directives)
    check_worker_command(script.strip().splitlines()[-1], tmp_path / "my jobs")


def test_the_htcondor_job(submitted, tmp_path):
    htcondor = pytest.importorskip("htcondor2")
    job = htcondor.Submit(submitted("htcondor", "condor_submit", "submitted to cluster 17.", "17"))
    (tmp_path / "my jobs/credentials.pem").touch()
    assert (job["Executable"], job["should_transfer_files"]) == ("/bin/sh", "NO")
    assert int(job["MY.DaskWorkerMemory"]) == 2 << 30
    line = re.fullmatch(r"\"-c '(.*)'\"", job["Arguments"])[1].replace("''", "'")
    check_worker_command(line, tmp_path / "my jobs")
