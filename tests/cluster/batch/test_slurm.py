"""A real one-node Slurm, inside a network namespace."""

import contextlib
import re
import shutil
import signal
import stat
import sys

import pytest

from tests.cluster.namespaces import HUB, Host
from tests.cluster.support import (
    BIN,
    DEPLOY,
    GatedProject,
    local_digest,
    other_version,
    wait_for,
    write_script,
)
from tests.support import MOMDIST, show, write_project

SLURM_CONF = """
ClusterName=test
SlurmctldHost=node
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
MessageTimeout=60
KillWait=2
MailProg=/bin/true
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=node CPUs=4 RealMemory=16000
PartitionName=main Nodes=node Default=YES State=UP
"""


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch"))):
        pytest.skip("needs slurmctld, slurmd and slurm-client")
    with Host(tmp_path_factory.mktemp("slurm") / "node", HUB) as node:
        # Slurm resolves no name on a host whose only address is loopback.
        node.ip(
            "link add eth0 type veth peer name eth1",
            f"addr add {HUB}/24 dev eth0",
            "link set eth0 up",
            "link set eth1 up",
        )
        node.env["SLURM_CONF"] = conf = node.folder / "slurm.conf"
        conf.write_text(SLURM_CONF.format(folder=node.folder))
        for name in ("state", "spool"):
            (node.folder / name).mkdir()
        daemons = node.start("slurmctld", "-D"), node.start("slurmd", "-D")
        wait_for(lambda: "idle" in node.run("sh", "-c", "sinfo -h -o %t || true"), *daemons)
        yield node


def queue(slurm):
    return slurm.run("squeue", "--noheader", "--format=%i").split()


@pytest.fixture
def start_run(slurm, tmp_path):
    def start(settings):
        project = GatedProject(tmp_path / "my project")
        file = project.folder / "cluster.toml"
        file.write_text(f'system = "slurm"\n{settings}')
        command = "run", project.analysis, "-o", project.store, "--cluster", file
        return project, runs.enter_context(slurm.start(*MOMDIST, *command))

    with contextlib.ExitStack() as runs:
        yield start
    slurm.run("scancel", "--user=root")
    wait_for(lambda: not queue(slurm))


def test_a_run_outlives_a_cancelled_worker_job(slurm, start_run):
    before = set(slurm.listeners())
    project, run = start_run("jobs = 2")
    wait_for(lambda: len(project.starters()) == 2, run)
    assert sorted(queue(slurm)) == project.starters()

    (credentials,) = project.folder.glob("momdist-jobs/*/*.pem")
    assert stat.S_IMODE(credentials.stat().st_mode) == 0o600
    assert stat.S_IMODE(credentials.parent.stat().st_mode) == 0o700
    outward = [a for a in set(slurm.listeners()) - before if not a.startswith("127.0.0.1:")]
    ports = {address.rpartition(":")[2] for address in outward}
    assert len(ports) == 5  # the scheduler, and two workers with their nannies
    for port in ports:
        greeting = slurm.run("sh", "-c", f"openssl s_client -connect {HUB}:{port} || true")
        assert "dask-internal" in greeting

    slurm.run("scancel", project.starters()[0])
    wait_for(lambda: len(project.starters()) == 3, run)
    project.open()
    assert "8 added" in run.finish()
    assert set((project.folder / "threads").read_text().split()) == {"1"}
    assert project.has_local_digest()
    assert not credentials.exists()
    wait_for(lambda: not queue(slurm))


def test_workers_retire_early_and_ctrl_c_cancels_their_jobs(slurm, start_run):
    project, run = start_run('jobs = 1\nwalltime = "5s"')  # Slurm grants a minute

    def has_retired():
        logs = project.folder.glob("momdist-jobs/*/*.log")
        return any("worker-lifetime-reached" in log.read_text() for log in logs)

    wait_for(has_retired, run)
    slurm.run("scontrol", "update", "PartitionName=main", "State=DOWN")
    project.open()  # the worker would give its abandoned task half a minute
    try:
        wait_for(lambda: slurm.run("squeue", "--noheader", "--states=PENDING"), run)
        run.family()[1].send_signal(signal.SIGINT)
        assert "Stopped" in run.finish(130)
        wait_for(lambda: not queue(slurm))
    finally:
        slurm.run("scontrol", "update", "PartitionName=main", "State=UP")
    assert not list(project.folder.glob("momdist-jobs/*/*.pem"))


def test_jobs_that_die_at_the_start_end_the_run_with_their_log(start_run, tmp_path):
    setup = f"export PYTHONPATH={other_version(tmp_path / 'old')}"
    project, run = start_run(f'jobs = 3\nsetup = "{setup}"')
    message = run.finish(1).partition("error: ")[2]
    assert "the worker on node has momdist 0.0.1" in message
    assert any(str(log) in message for log in project.folder.glob("momdist-jobs/*/*.log"))
    assert not project.starters()


def test_a_refused_job_gives_slurms_reason(start_run):
    _, run = start_run('queue = "nowhere"')
    assert "invalid partition" in run.finish(2)


def test_the_array_scripts_report_a_cancelled_task_and_make_up_for_it(slurm, tmp_path):
    analysis = write_project(tmp_path / "my project", shards=3)
    store, events = analysis.with_name("run.zarr"), sorted(analysis.parent.glob("events/*"))
    held = write_script(
        tmp_path / "held",
        f'#!/bin/sh\n[ "$SLURM_ARRAY_TASK_ID" = 1 ] && touch {tmp_path}/held-up && exec sleep 600\n'
        f'exec {sys.executable} -m momdist "$@"\n',
    )

    def submit(files, **env):
        said = slurm.run(DEPLOY / "slurm/submit.sh", analysis, store, "LO", *files, env=env)
        return re.fullmatch(r"array (\d+) .* merge job (\d+); logs in (.*)\n", said).groups()

    array, merge, logs = submit(events, MOMDIST=held, FILES_PER_TASK=2)
    wait_for((tmp_path / "held-up").exists)
    slurm.run("scancel", f"{array}_1")
    wait_for(lambda: not queue(slurm))
    assert "JobState=FAILED" in slurm.run("scontrol", "show", "job", merge)
    assert slurm.run("tail", "-n1", f"{logs}/merge.log") == f"{events[2]}\n"
    assert show(store)["parts"]["LO"]["shards"] == 2

    _, merge, _ = submit(events[2:], MOMDIST=BIN / "momdist")
    wait_for(lambda: not queue(slurm))
    assert "JobState=COMPLETED" in slurm.run("scontrol", "show", "job", merge)
    assert show(store)["digest"] == local_digest(analysis)
