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


def test_an_old_undo_elsewhere_does_not_cancel_a_new_retraction(tmp_path):
    analysis, here, there = write_project(tmp_path, 3), tmp_path / "a.zarr", tmp_path / "b.zarr"
    for store in (here, there):
        add(analysis, store)
        cli("retract", store, "s1.csv", "--reason", "wrong PDF")
    cli("retract", there, "s1.csv", "--undo")
    merge(here, there)
    assert momdist.open(here).parts["LO"].shards == 2
    (warning,) = merge(there, here).warnings
    assert warning.endswith("s1.csv: wrong PDF")
    assert digest(here) == digest(there)


def test_a_merge_does_not_revive_a_shard_beside_its_longer_run(tmp_path):
    analysis, here, there = write_project(tmp_path, 2), tmp_path / "a.zarr", tmp_path / "b.zarr"
    add(analysis, there)
    cli("retract", there, "s1.csv", "--reason", "too short")
    merge(here, there)
    write_shard(tmp_path / "events/s1.csv", 1, rows=400)
    assert "too short" in add(analysis, here).warnings[0]
    cli("retract", there, "s1.csv", "--undo")
    assert "retract one of the two" in merge(here, there).failures[0].cause
    assert momdist.open(here).parts["LO"].trials == 500


def test_opposite_replacements_never_lose_both_shards(tmp_path):
    analysis, here, there = write_project(tmp_path, 1), tmp_path / "a.zarr", tmp_path / "b.zarr"
    short = partial(analysis, tmp_path / "s.zarr.zip", tmp_path / "events/s0.csv")
    long = partial(analysis, tmp_path / "l.zarr.zip", write_shard(tmp_path / "l.csv", 0, rows=400))
    for store, first, second in ((here, short, long), (there, long, short)):
        merge(store, first)
        merge(store, second, replace=True)
    assert "other way round" in merge(here, there).failures[0].cause
    assert digest(here) == digest(long)
    assert not merge(here, there, replace=True).failures
    assert digest(here) == digest(short)


def test_undo_after_a_replacement_means_the_newer_shard(tmp_path):
    analysis, store = write_project(tmp_path, 2), tmp_path / "run.zarr"
    add(analysis, store)
    write_shard(tmp_path / "events/s1.csv", 1, rows=400)
    add(analysis, store, replace=True)
    cli("retract", store, "s1.csv", "--reason", "test")
    cli("retract", store, "s1.csv", "--undo")
    assert momdist.open(store).parts["LO"].trials == 500
