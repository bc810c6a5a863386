"""Workers that a grid fills to over four fifths of their memory, at which Dask pauses them."""

import pytest

import momdist
from momdist.cluster import paused
from tests.cluster.support import local_digest, wait_for, worker
from tests.support import ANALYSIS, write_project

# A real grid would have to be sized to the libraries' own memory, so the limit is moved instead.
WITH_GRID = """
import os, pathlib, time

FULL = pathlib.Path(__file__).with_name("full")

def same(x):
    if os.environ.get("WHO") == "small" and not FULL.exists():
        from distributed import get_worker

        worker = get_worker()
        worker.memory_manager.memory_limit = int(worker.monitor.get_process_memory() / 0.87)
        end = time.monotonic() + 60
        while worker.memory_manager.memory_pause_fraction and time.monotonic() < end:
            if worker.status.name == "paused":
                break
            time.sleep(0.05)
        FULL.touch()
    while os.environ.get("WHO") == "large" and not FULL.exists():
        time.sleep(0.05)
    return x
"""


@pytest.fixture
def analysis(tmp_path):
    (tmp_path / "with_grid.py").write_text(WITH_GRID)
    text = ANALYSIS.replace("moments", "value = 'python(\"with_grid:same\", x)'\nmoments")
    return write_project(tmp_path, shards=6, analysis=text)


def test_paused_workers_end_the_run_with_the_cause_unless_another_can_go_on(
    cluster, analysis, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(paused, "_PATIENCE_SECONDS", 1)
    with worker(cluster, tmp_path, "small"):
        with pytest.raises(momdist.MomdistError, match=r"\(small\) is paused.*--memory-limit"):
            momdist.run(analysis, tmp_path / "run.zarr", cluster)
        kept = momdist.open(tmp_path / "run.zarr")
        assert (kept.parts["LO"].shards, len(kept.provenance["failures"])) == (1, 0)

        (tmp_path / "full").unlink()
        cluster.run(lambda dask_worker: setattr(dask_worker.memory_manager, "memory_limit", 1e12))
        wait_for(cluster.cluster.scheduler.get_ncores_running)
        caplog.clear()
        with worker(cluster, tmp_path, "large"):
            digest = momdist.run(analysis, tmp_path / "run.zarr", cluster).digest
    assert "(small) is paused at" in caplog.text
    assert digest == local_digest(analysis)


def test_local_workers_never_pause(analysis, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("WHO", "small")
        digest = momdist.run(analysis, tmp_path / "run.zarr", workers=1).digest
    assert (tmp_path / "full").exists()
    assert digest == local_digest(analysis)
