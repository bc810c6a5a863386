import json
import os
import random
import shutil
import zipfile

import pytest

import momdist
from momdist.store.store import Store
from momdist.store.verification import verify
from tests.store.helpers import add, contents, digest, index_everything, merge, partial
from tests.support import cli, write_project, write_shard


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A finalized store of several commits, with totals."""
    folder = tmp_path_factory.mktemp("project")
    analysis = write_project(folder, shards=9)
    add(analysis, folder / "run.zarr")
    write_shard(folder / "events/s9.csv", 9)
    momdist.run(analysis, folder / "run.zarr", workers=0)
    partial(analysis, folder / "job.zarr.zip", folder / "events/s0.csv")
    return folder


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def test_a_partial_cut_off_or_flipped_anywhere_is_refused(project, tmp_path):
    whole, broken = (project / "job.zarr.zip").read_bytes(), tmp_path / "broken.zarr.zip"
    for offset in range(len(whole)):
        for data in (whole[:offset], flipped(whole, 8 * offset + offset % 8)):
            broken.write_bytes(data)
            with pytest.raises(momdist.StoreError, match=r"broken\.zarr\.zip"):
                Store.open(broken)


def test_a_broken_partial_is_named_and_the_good_one_committed(project, tmp_path):
    (tmp_path / "cut.zarr.zip").write_bytes((project / "job.zarr.zip").read_bytes()[:900])
    sources, store = [tmp_path / "cut.zarr.zip", project / "job.zarr.zip"], tmp_path / "run.zarr"
    assert "cut.zarr.zip: it is cut off" in cli("merge", *sources, "-o", store, expect=1).err
    assert digest(store) == digest(project / "job.zarr.zip")
    cli("merge", *sources, "-o", store, "--skip-bad")
    cli("merge", sources[0], "-o", tmp_path / "none.zarr", "--skip-bad", expect=1)


@pytest.mark.parametrize("fault", ["flip", "delete", "cut"])
def test_damage_to_any_file_is_named_and_never_shown_and_can_be_repaired(project, tmp_path, fault):
    original, rng = project / "run.zarr", random.Random(1)
    expected = digest(original)
    keys = sorted(str(p.relative_to(original)) for p in original.rglob("*") if p.is_file())
    results = [key for key in keys if key.startswith("results")]
    for n, key in enumerate([*sorted({*keys} - {*results}), *rng.sample(results, 2)]):
        store = shutil.copytree(original, tmp_path / f"{n}.zarr")
        data = (store / key).read_bytes()
        if fault == "delete":
            (store / key).unlink()
        else:
            place = rng.randrange(8 * len(data))
            (store / key).write_bytes(
                flipped(data, place) if fault == "flip" else data[: place // 8]
            )
        if fault == "delete" and key.startswith("cache/"):  # which an archive may leave out
            cli("verify", store)
        else:
            assert key in cli("verify", store, expect=1).err
        try:
            assert digest(store) == expected
        except momdist.StoreError as error:
            assert key in str(error)
        cli("verify", store, "--repair")
        assert not verify(store).problems
        assert not add(project / "analysis.toml", store).failures
        assert digest(store) == expected


def test_repair_drops_only_the_damaged_shard(project, tmp_path):
    store = shutil.copytree(project / "run.zarr", tmp_path / "run.zarr")
    ledger = Store.open(store).ledger
    victim = next(shard for shard in ledger.active() if shard.name.endswith("s3.csv"))
    (victim,) = victim.pieces
    chunk = store / f"packs/{victim.pack}/c.0.0"
    chunk.write_bytes(flipped(chunk.read_bytes(), 64 * victim.row * ledger.packs[victim.pack][1]))
    assert "s3.csv" in cli("verify", store, expect=1).err
    assert "s3.csv" in cli("retract", store, "s3.csv", "--reason", "test", expect=1).err
    assert "s3.csv" in merge(tmp_path / "other.zarr", store).failures[0].cause
    cli("verify", store, "--repair")
    assert add(project / "analysis.toml", store).added == 1
    assert digest(store) == digest(project / "run.zarr")


def test_the_loss_of_the_last_commit_is_noticed(project, tmp_path):
    store = shutil.copytree(project / "run.zarr", tmp_path / "run.zarr")
    shutil.rmtree(max((store / "commits").glob("0*")))
    assert "is missing" in cli("show", store, expect=1).err


def test_a_zip_store_can_be_repaired(project, tmp_path):
    store = tmp_path / "run.zarr.zip"
    merge(store, project / "run.zarr")
    data = store.read_bytes()
    store.write_bytes(flipped(data, 8 * (data.index(b"/c.0.0") + 50)))
    cli("show", store, expect=1)
    cli("verify", store, "--repair")
    assert merge(store, project / "run.zarr").added == 1
    assert digest(store) == digest(project / "run.zarr")


def test_repair_sweeps_only_what_was_abandoned_long_ago(project, tmp_path):
    store = shutil.copytree(project / "run.zarr", tmp_path / "run.zarr")
    for name in ("old", "young"):
        (store / "packs" / name).mkdir()
        (store / "packs" / name / "c.0.0").write_bytes(b"x")
    os.utime(store / "packs/old/c.0.0", (1, 1))
    cli("verify", store, "--repair")
    assert [(store / "packs" / name).exists() for name in ("old", "young")] == [False, True]


def test_a_newer_format_is_refused_by_name(project, tmp_path):
    store = shutil.copytree(project / "run.zarr", tmp_path / "run.zarr")
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["momdist"]["format_version"] = 3
    (store / "zarr.json").write_text(json.dumps(root))
    for command in (["show"], ["verify", "--repair"], ["run", project / "analysis.toml", "-o"]):
        assert "store format version 3" in cli(*command, store, expect=1).err


def test_a_long_analysis_is_deflated_in_a_partial_that_any_zip_reader_opens(project, tmp_path):
    analysis = tmp_path / "analysis.toml"
    analysis.write_text((project / "analysis.toml").read_text() + "# a remark\n" * 2000)
    job = partial(analysis, tmp_path / "job.zarr.zip", project / "events/s0.csv")
    assert job.stat().st_size < (project / "job.zarr.zip").stat().st_size + 1000
    assert zipfile.ZipFile(job).read("commits/00000001/zarr.json").count(b"a remark") == 2000
    assert digest(job) == digest(project / "job.zarr.zip")


@pytest.mark.parametrize("indexed", [False, True], ids=["plain", "indexed"])
@pytest.mark.parametrize("shared", [0, 1], ids=["made anew", "a copy that went its own way"])
def test_a_store_copied_over_another_is_refused(tmp_path, monkeypatch, indexed, shared):
    """The old one's last commit would give the sums, and the new one's the trials."""
    if indexed:
        index_everything(monkeypatch)
    analysis, old, new = write_project(tmp_path, shards=9), tmp_path / "old", tmp_path / "new"
    add(analysis, old)
    if shared:
        shutil.copytree(old, new)
    for seed in (9, 10):
        write_shard(tmp_path / f"events/s{seed}.csv", seed)
        add(analysis, old)
    write_shard(tmp_path / "events/s11.csv", 11)
    add(analysis, new)
    shutil.copytree(new, old, dirs_exist_ok=True)
    before = contents(old)
    assert "another store" in cli("show", old, expect=1).err
    assert "into an empty folder" in cli("verify", old, "--repair", expect=1).err
    assert "another store" in merge(tmp_path / "merged.zarr", old).failures[0].cause
    assert contents(old) == before


def test_the_root_of_another_store_is_named_and_mended(project, tmp_path):
    store = shutil.copytree(project / "run.zarr", tmp_path / "run.zarr")
    merge(other := tmp_path / "other.zarr", store)
    shutil.copy(other / "zarr.json", store)
    assert "zarr.json is that of another store" in cli("show", store, expect=1).err
    cli("verify", store, "--repair")
    assert digest(store) == digest(other)


def test_a_store_that_is_replaced_by_a_longer_one_is_not_continued(project, tmp_path):
    merge(store := tmp_path / "run.zarr", project / "job.zarr.zip")
    opened = Store.open(store)
    shutil.rmtree(store)
    shutil.copytree(project / "run.zarr", store)
    with pytest.raises(momdist.StoreError, match="replaced while in use"):
        opened.refresh()
