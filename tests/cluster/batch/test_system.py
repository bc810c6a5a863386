"""Set-ups of batch systems that one node cannot show, against stand-ins for their commands."""

import os
import re
import subprocess
import sys

import pytest

from momdist.cluster.batch.cluster_file import ClusterFile
from momdist.cluster.batch.system import BatchSystem, Refused
from momdist.cluster.preflight import Needs
from tests.cluster.support import write_script

COMMANDS = "sbatch squeue scancel qsub qselect qdel condor_submit condor_q condor_rm"
# Each cluster is a folder with a file for each job. The first of `--clusters` takes new ones.
SLURM = f"""#!{sys.executable} -S
import os, re, sys
command, arguments = os.path.basename(sys.argv[0]), sys.argv[1:]
text = open(arguments[-1]).read() if command == "sbatch" else " ".join(arguments)
named = re.search(r"(?:--clusters=|-M )(\\w+)", text)
os.chdir(os.path.join(os.environ["CLUSTERS"], named[1] if named else "local"))
if command == "sbatch":
    number = len(os.listdir()) + 1
    open(str(number), "w")
    print("Maintenance begins in 3 days")
    print(f"Submitted batch job {{number}}" + (f" on cluster {{named[1]}}" if named else ""))
elif command == "scancel":
    [os.remove(number) for number in arguments if number.isdigit()]
elif "SQUEUE_PARTITION" not in os.environ:
    print(f"CLUSTER: {{named[1]}}" if named else "", *os.listdir(), sep="\\n")
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Every command is a stand-in, which unless given notes its arguments in `calls`."""

    def site(scripts, **settings):
        for name in COMMANDS.split():
            note = f'#!/bin/sh\necho {name} "$@" >>{tmp_path}/calls'
            write_script(tmp_path / "bin" / name, scripts.get(name, note))
        monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=":")
        (folder := tmp_path / "it's $(my) jobs").mkdir()
        return BatchSystem(ClusterFile(**settings), folder)

    return site


@pytest.mark.parametrize("directive", ["--clusters=far", "-M far", "--clusters=far,local"])
def test_slurm_jobs_are_listed_and_cancelled_on_their_own_cluster(
    site, tmp_path, monkeypatch, directive
):
    for name in ("far", "local"):
        (tmp_path / name).mkdir()
    (tmp_path / "local/2").touch()
    monkeypatch.setenv("CLUSTERS", str(tmp_path))
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    scripts = dict.fromkeys(("sbatch", "squeue", "scancel"), SLURM)
    slurm = site(scripts, system="slurm", directives=[directive])
    first, second = (slurm.submit("tls://127.0.0.1:0", name) for name in ("job1", "job2"))
    assert slurm.alive() == {first, second}
    slurm.cancel([second])
    assert slurm.alive() == {first}
    assert (os.listdir(tmp_path / "far"), os.listdir(tmp_path / "local")) == (["1"], ["2"])
    (slurm.folder / "job2-2.log").write_text("out of memory")
    assert slurm.last_words(second).endswith("out of memory")


def test_pbs_jobs_are_listed_and_cancelled_on_their_own_server(site, tmp_path):
    pbs = site({"qsub": "#!/bin/sh\necho 17.far.example"}, system="pbs", queue="long@far")
    job = pbs.submit("tls://127.0.0.1:0", "job1")
    pbs.alive()
    pbs.cancel([job])
    listing, cancelling = (tmp_path / "calls").read_text().splitlines()
    assert listing.endswith(" -q @far")
    assert cancelling == "qdel 17@far"


def test_an_answer_without_a_job_number_is_a_refusal(site):
    slurm = site({"sbatch": "#!/bin/sh\necho Closed for 2 days"}, system="slurm")
    with pytest.raises(Refused, match="Closed for 2 days"):
        slurm.submit("tls://127.0.0.1:0", "job1")


def test_htcondors_setup_lines_run_as_in_a_login_shell(site, tmp_path):
    """HTCondor expands the submit file; the test starts the job in the place of a node."""
    htcondor = pytest.importorskip("htcondor2")
    (tmp_path / ".bash_profile").write_text('module() { export LOADED="$2"; }')
    (tmp_path / "setup.sh").write_text('export SOURCED="with $# arguments"')
    setup = [
        "module load lhapdf  # a comment hides no later line",
        "source ./setup.sh",
        "if true; then",
        '    export PLACE="$(pwd)"',
        "fi",
    ]
    python = write_script(tmp_path / "python", '#!/bin/sh\nenv >env; printf "%s\\n" "$@" >argv')
    keep = f'#!/bin/sh\ncp "$1" {tmp_path}/job; echo "1 job(s) submitted to cluster 17."'
    condor = site({"condor_submit": keep}, system="htcondor", setup=setup, python=str(python))
    condor.require(Needs([]).to_json())
    condor.submit("tls://127.0.0.1:0", "job1")

    job = htcondor.Submit((tmp_path / "job").read_text())
    line = re.fullmatch(r"\"-c '(.*)'\"", job.expand("Arguments"))[1]
    command = job["Executable"], "-c", line.replace("''", "'").replace('""', '"')
    subprocess.run(command, cwd=tmp_path, env={"HOME": str(tmp_path)}, check=True)
    assert {
        "LOADED=lhapdf",
        "SOURCED=with 0 arguments",
        f"PLACE={tmp_path}",
        "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",
    } <= set((tmp_path / "env").read_text().splitlines())
    arguments = (tmp_path / "argv").read_text().splitlines()
    assert arguments[:3] == ["-m", "distributed.cli.dask_worker", "tls://127.0.0.1:0"]
    assert f"--tls-key={condor.folder}/credentials.pem" in arguments
    assert job.expand("Error").startswith(f"{condor.folder}/")
