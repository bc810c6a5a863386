import json
import shutil

import pytest

import momdist
from tests.store.helpers import add, digest, merge, partial
from tests.support import cli, write_project, write_shard


@pytest.fixture(params=[3, 12], ids=["summed on opening", "with stored totals"])
def project(tmp_path, request):
    analysis = write_project(tmp_path, shards=request.param)
    add(analysis, tmp_path / "without.zarr")
    write_shard(tmp_path / "events/wild.csv", 99, scale=1e40)
    add(analysis, tmp_path / "run.zarr")
    return tmp_path


def test_retraction_is_exact_lasts_and_can_be_undone(project):
    store = project / "run.zarr"
    before = shutil.copytree(store, project / "before.zarr")
    assert "--reason" in cli("retract", store, "wild.csv", expect=2).err
    cli("retract", store, "wild.csv", "--reason", "wrong unit")
    shutil.copy(project / "events/wild.csv", project / "events/renamed.csv")
    assert add(project / "analysis.toml", store).retracted == 2
    merge(store, before)
    assert digest(store) == digest(project / "without.zarr")
    assert "wrong unit" in json.dumps(json.loads(cli("status", store, "--json").out))
    clean = momdist.open(project / "without.zarr").estimate("total", "x")
    assert momdist.open(store).estimate("total", "x").largest_share == clean.largest_share

    merge(project / "elsewhere.zarr", before, store)
    assert digest(project / "elsewhere.zarr") == digest(store)
    cli("retract", store, "wild.csv", "--undo")
    merge(store, project / "elsewhere.zarr")
    merge(project / "elsewhere.zarr", store)
    assert digest(store) == digest(project / "elsewhere.zarr") == digest(before)
    cli("verify", store)


def test_a_shard_cannot_come_back_beside_its_replacement(tmp_path):
    analysis, store = write_project(tmp_path, shards=2), tmp_path / "run.zarr"
    add(analysis, store)
    write_shard(tmp_path / "events/longer.csv", 0, rows=200)
    add(analysis, store, replace=True)
    assert "longer.csv" in cli("retract", store, "s0.csv", "--undo", expect=1).err


def test_shards_are_chosen_by_partial_glob_or_identity_and_never_ambiguously(tmp_path):
    analysis, store = write_project(tmp_path, shards=3), tmp_path / "run.zarr"
    twin = write_shard(tmp_path / "other/s0.csv", 50)
    add(analysis, store)
    merge(store, partial(analysis, tmp_path / "job.zarr.zip", twin))
    assert "could be" in cli("retract", store, "s0.csv", "--reason", "r", expect=2).err
    assert "no shard" in cli("retract", store, "absent", "--reason", "r", expect=2).err
    cli("retract", store, "job.zarr.zip", "events/s[12].csv", "--reason", "r")
    (left,) = momdist.open(store).status()["LO"].listing
    assert left.shard.endswith("events/s0.csv")
    cli("retract", store, left.identity[:10], "--reason", "r")
    assert not momdist.open(store).parts
