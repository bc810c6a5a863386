"""Workers that cannot do the work, on a real scheduler."""

import contextlib
import json
import re

import dask.config
import pytest
from distributed import Client, LocalCluster

import momdist
from momdist.cluster import preflight, probe
from tests.cluster.namespaces import require_namespaces
from tests.cluster.support import (
    DASK,
    QUIET_HTTP,
    GatedProject,
    Process,
    other_version,
    wait_for,
    without_momdist,
)
from tests.support import MOMDIST, cli, show, write_project


@pytest.fixture
def cluster():
    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def worker(client, folder, name, *, prefix=(), **env):
    options = "--no-nanny", "--nthreads=1", "--host=127.0.0.1", f"--name={name}", *QUIET_HTTP
    command = *prefix, *DASK, "worker", client.scheduler.address, *options
    with Process(command, folder / f"{name}.log", {"WHO": name, **env}, cwd=folder) as process:
        wait_for(lambda: "Registered to" in process.log, process)
        yield process


def test_each_unfit_worker_is_named_before_work_starts(cluster, tmp_path):
    project = GatedProject(tmp_path / "project")
    modules = tmp_path / "modules"
    modules.mkdir()
    (modules / "my_generator.py").touch()
    with project.analysis.open("a") as file:
        file.write('[parts.V]\ngenerator = "my_generator:events"\nseeds = 1\n')
    old, bare = other_version(tmp_path / "old"), without_momdist(tmp_path / "bare")
    with (
        worker(cluster, tmp_path, "old", PYTHONPATH=f"{old}:{modules}"),
        worker(cluster, tmp_path, "bare", PYTHONPATH=bare),
        pytest.raises(momdist.UsageError) as raised,
    ):
        momdist.run(project.analysis, project.store, cluster)
    lines = sorted(re.findall(r"worker tcp://\S+ \((\w+)\) (.*)", str(raised.value)))
    assert [name for name, _ in lines] == ["bare", "bare", "old"]
    assert "cannot import momdist" in lines[0][1]
    assert "finds no module 'my_generator'" in lines[1][1]
    assert lines[2][1] == f"has momdist 0.0.1, not {momdist.__version__}"
    assert not project.starters()


@pytest.mark.parametrize(
    ("make_path", "message"),
    [(other_version, "has momdist 0.0.1"), (without_momdist, "cannot import momdist")],
)
def test_an_unfit_worker_that_joins_later_adds_nothing(cluster, tmp_path, make_path, message):
    project = GatedProject(tmp_path / "project")
    project.open()
    command = "run", project.analysis, "-o", project.store, "--scheduler", cluster.scheduler.address
    with Process([*MOMDIST, *command], tmp_path / "run.log") as run:
        wait_for(lambda: cluster.cluster.scheduler.tasks, run)
        with worker(cluster, tmp_path, "late", PYTHONPATH=make_path(tmp_path / "path")):
            assert f"(late) {message}" in run.finish(2)
    assert not project.starters()
    assert not momdist.open(project.store).provenance["failures"]


def test_a_scheduler_without_workers_is_not_waited_for_in_silence(
    cluster, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(preflight, "_NOTICE_SECONDS", (0, 0))
    command = "run", write_project(tmp_path), "-o", tmp_path / "run.zarr"
    with dask.config.set({"momdist.worker-wait": "1s"}):
        said = cli(*command, "--scheduler", cluster.scheduler.address, expect=1).err
    assert "no worker for" in said
    assert "waiting for workers" in caplog.text


def test_an_input_that_only_the_driver_sees_is_blamed_on_the_worker(cluster, tmp_path):
    require_namespaces()
    analysis = write_project(tmp_path / "project")
    hidden = 'mount -t tmpfs none "$0" && exec "$@"', analysis.with_name("events")
    command = "run", analysis, "-o", tmp_path / "run.zarr", "--scheduler", cluster.scheduler.address
    with worker(cluster, tmp_path, "blind", prefix=("unshare", "--mount", "sh", "-c", *hidden)):
        assert f"(blind) cannot read {analysis.parent}/events/" in cli(*command, expect=2).err
    assert not show(tmp_path / "run.zarr")["parts"]


def test_commands_are_looked_for_as_they_will_be_run(tmp_path):
    project = GatedProject(tmp_path)
    commands = [
        [str(tmp_path), name] for name in ("./shard.sh", "sh", "shard.sh", "./analysis.toml")
    ]
    needs = {"version": momdist.__version__, "paths": [], "modules": [], "commands": commands}
    assert probe.problems(json.dumps(needs)) == [
        f"cannot run the command {name!r} in {project.folder}"
        for name in ("shard.sh", "./analysis.toml")
    ]


def test_tasks_check_the_version_and_use_one_blas_thread(monkeypatch):
    from threadpoolctl import threadpool_info, threadpool_limits

    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    with threadpool_limits(2):
        pools = preflight.sealed(threadpool_info)()
    assert {pool["num_threads"] for pool in pools} == {1}
    with pytest.raises(momdist.UsageError, match=r"not 0\.0\.1"):
        preflight.sealed(pytest.fail, "0.0.1")()
