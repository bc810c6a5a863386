"""Workers that cannot do the work, on a real scheduler."""

import json
import pickletools
import re

import dask.config
import pytest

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
    worker,
)
from tests.support import MOMDIST, cli, show, write_project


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


def test_a_task_holds_no_bytecode_which_would_crash_another_python():
    from distributed.protocol.pickle import dumps

    steps = list(pickletools.genops(dumps(preflight.sealed(lambda: 1))))
    names = {argument for _, argument, _ in steps if isinstance(argument, str)}
    assert "eval" in names
    assert not [name for name in names if name.startswith(("cloudpickle", "momdist"))]


def test_a_worker_with_another_python_is_named_and_lives_on(cluster, tmp_path, monkeypatch):
    """The driver poses as the other one, since only one Python may be installed."""
    ours = preflight.versions()
    analysis, store = write_project(tmp_path), tmp_path / "run.zarr"
    with worker(cluster, tmp_path, "standing"):
        with monkeypatch.context() as patch:
            patch.setattr(preflight, "versions", lambda: ours | {"python": "3.99"})
            problem = rf"has Python {ours['python']}, not 3\.99"
            with pytest.raises(momdist.UsageError, match=rf"\(standing\) {problem}"):
                momdist.run(analysis, store, cluster)
            with pytest.raises(momdist.UsageError, match=problem):  # as if it had joined late
                cluster.submit(preflight.sealed(int), {"inputs": []}).result()
            patch.setattr(preflight, "versions", lambda: ours | {"dask": "2020.12.0"})
            with pytest.raises(momdist.UsageError, match=r"scheduler \S+ has Dask .* not 2020"):
                momdist.run(analysis, store, cluster)
        assert momdist.run(analysis, store, cluster).parts["LO"].shards == 4


def test_a_worker_with_another_dask_is_named(cluster, tmp_path):
    older = "--preload", "import distributed; distributed.__version__ = '2020.12.0'"
    with (
        worker(cluster, tmp_path, "older", options=older),
        pytest.raises(momdist.UsageError, match=r"\(older\) has Dask 2020\.12\.0, not"),
    ):
        momdist.run(write_project(tmp_path), tmp_path / "run.zarr", cluster)


DIES_OF_ANY_TASK = """
import os
def dask_setup(worker):
    worker.stream_handlers["compute-task"] = lambda **_: os._exit(1)
"""


def test_no_input_is_blamed_for_workers_that_die_of_any_task(tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "preload": DIES_OF_ANY_TASK}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as dying,
        Client(dying, set_as_default=False) as client,
        pytest.raises(momdist.UsageError, match="no input is at fault"),
    ):
        momdist.run(write_project(tmp_path, shards=1), tmp_path / "run.zarr", client)
    assert not momdist.open(tmp_path / "run.zarr").provenance["failures"]


def test_workers_that_die_before_they_can_be_asked_are_mentioned(cluster, tmp_path):
    """As one does whose Dask cannot unpickle the scheduler's tasks."""
    preflight_of_run = preflight.Preflight(cluster, preflight.Needs([]), patience=0)
    task = cluster.submit(int)
    command = *DASK, "worker", cluster.scheduler.address, "--no-nanny", "--host=127.0.0.1"
    with Process([*command, *QUIET_HTTP, "--preload", DIES_OF_ANY_TASK], tmp_path / "log") as dying:
        dying.finish(1)
    wait_for(lambda: not cluster.nthreads())
    with pytest.raises(momdist.MomdistError, match=r"1 left at their first task.*have Dask"):
        preflight_of_run.check_workers()
    assert not task.done()


OTHER_CODE = """
from momdist.store.delivery import Delivery
Delivery.__reduce__ = lambda self: (__import__, ("module_of_a_later_commit",))
"""


def test_results_that_the_driver_cannot_open_end_the_run(cluster, tmp_path):
    """As from another commit of momdist under the same version number."""
    with (
        worker(cluster, tmp_path, "later", options=("--preload", OTHER_CODE)),
        pytest.raises(momdist.UsageError, match=r"cannot open.*module_of_a_later_commit"),
    ):
        momdist.run(write_project(tmp_path, shards=1), tmp_path / "run.zarr", cluster)
    assert not momdist.open(tmp_path / "run.zarr").provenance["failures"]
