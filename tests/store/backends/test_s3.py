"""Stores and inputs on an S3 server on loopback."""

import os

import pytest
from moto.s3.exceptions import S3ClientError
from moto.s3.responses import S3Response

import momdist
from momdist.store.backends import remote_writing
from momdist.store.backends.remote_writing import stamp_of
from tests.cluster.support import broken_library, own_scheduler, worker
from tests.store.helpers import add, digest, merge, partial
from tests.support import ANALYSIS, cli, cli_process, write_project

STORE = "s3://bucket/run.zarr"


def test_inputs_partials_and_stores_at_urls(s3, tmp_path):
    local = write_project(tmp_path, shards=10)
    add(local, tmp_path / "local.zarr")
    expected, store = digest(tmp_path / "local.zarr"), "s3://bucket/run.zarr"
    s3.put(str(tmp_path / "events"), "bucket/events", recursive=True)
    remote = tmp_path / "remote.toml"
    remote.write_text(ANALYSIS.replace("events/*", "s3://bucket/events/*.csv"))

    cli_process("run", remote, "-o", store, "--workers", 1)
    assert digest(store) == expected
    assert add(remote, store).unchanged == 10
    partial(remote, "s3://bucket/jobs/a.zarr.zip", "s3://bucket/events/s[0-6].csv")
    partial(remote, "s3://bucket/jobs/b.zarr.zip", "s3://bucket/events/s[4-9].csv")
    assert merge("s3://bucket/merged.zarr", "s3://bucket/jobs").added == 10
    merge(tmp_path / "back.zarr", store)
    assert digest("s3://bucket/merged.zarr") == digest(tmp_path / "back.zarr") == expected

    s3.rm(s3.glob("bucket/run.zarr/packs/*/c.0.0")[0])
    assert "c.0.0 is missing" in cli("verify", store, expect=1).err
    cli("verify", store, "--repair")
    add(remote, store)
    assert digest(store) == expected


def test_a_foreign_prefix_and_a_missing_bucket_are_reported(s3, tmp_path):
    analysis = write_project(tmp_path, shards=1)
    s3.pipe("bucket/theirs/file", b"x")
    with pytest.raises(momdist.UsageError, match="not a momdist store"):
        add(analysis, "s3://bucket/theirs")
    with pytest.raises(momdist.StoreError, match="s3://absent/run"):
        add(analysis, "s3://absent/run.zarr")


def objects(s3):
    listed = s3.call_s3("list_objects_v2", Bucket="bucket").get("Contents", ())
    return {entry["Key"]: entry["ETag"] for entry in listed}


def mark_folders(s3, *more, ending="/"):
    """As a web console, a mount or Hadoop leaves them."""
    keys = [key.split("/") for key in objects(s3)]
    folders = {"/".join(key[:depth]) for key in keys for depth in range(1, len(key))}
    for folder in [*folders, *more]:
        s3.call_s3("put_object", Bucket="bucket", Key=folder + ending, Body=b"")


@pytest.mark.parametrize("answer", ["ignores", "rejects"])
def test_a_server_without_conditional_writes_is_left_as_it_is(s3, tmp_path, monkeypatch, answer):
    add(write_project(tmp_path, shards=1), STORE)
    before, put = objects(s3), S3Response.put_object

    def put_unconditionally(self):
        if answer == "rejects" and "If-None-Match" in self.headers:
            raise S3ClientError("NotImplemented", "this header is not implemented")
        self.headers = {k: v for k, v in self.headers.items() if k.lower() != "if-none-match"}
        return put(self)

    monkeypatch.setattr(S3Response, "put_object", put_unconditionally)
    analysis = write_project(tmp_path, shards=3)
    assert add(analysis, "s3://bucket/job.zarr.zip").added == 3  # as a job writes its own
    s3.rm("bucket/job.zarr.zip")
    with pytest.raises(momdist.StoreError, match=r"two writers.*botocore.*MOMDIST_SOLE_WRITER=1"):
        add(analysis, STORE)
    assert objects(s3) == before
    assert momdist.open(STORE).parts["LO"].shards == 1

    monkeypatch.setenv("MOMDIST_SOLE_WRITER", "1")
    add(analysis, STORE)
    add(analysis, tmp_path / "local.zarr")
    assert digest(STORE) == digest(tmp_path / "local.zarr")


@pytest.mark.parametrize("shards_before", [0, 1])
def test_a_writer_that_slips_in_before_the_upload_of_a_zip_file_loses_nothing(
    s3, tmp_path, monkeypatch, shards_before
):
    analysis, store = write_project(tmp_path, shards=3), f"{STORE}.zip"
    jobs = [partial(analysis, f"{file}.zarr.zip", file) for file in list(tmp_path.glob("events/*"))]
    if shards_before:
        merge(store, jobs[2])

    def look_and_be_overtaken(url):
        monkeypatch.setattr(remote_writing, "stamp_of", stamp_of)
        stamp = stamp_of(url)
        merge(store, jobs[1])
        return stamp

    monkeypatch.setattr(remote_writing, "stamp_of", look_and_be_overtaken)
    merge(store, jobs[0])
    merge(tmp_path / "local.zarr", *jobs[: 2 + shards_before])
    assert digest(store) == digest(tmp_path / "local.zarr")


@pytest.mark.parametrize("ending", ["/", "_$folder$"])
def test_folder_markers_are_neither_inputs_nor_foreign_files(s3, tmp_path, ending):
    analysis = write_project(tmp_path, shards=2)
    add(analysis, tmp_path / "local.zarr")
    s3.put(str(tmp_path / "events"), "bucket/events", recursive=True)
    partial(analysis, "s3://bucket/jobs/a.zarr", tmp_path / "events/s0.csv")
    partial(analysis, "s3://bucket/jobs/deep/b.zarr.zip", tmp_path / "events/s1.csv")
    mark_folders(s3, "run.zarr", "merged.zarr", "jobs/empty", ending=ending)
    analysis.write_text(ANALYSIS.replace("events/*", "s3://bucket/events/*"))
    for outcome in (add(analysis, STORE), merge("s3://bucket/merged.zarr", "s3://bucket/jobs")):
        assert (outcome.added, outcome.failures) == (2, [])
    assert digest(STORE) == digest("s3://bucket/merged.zarr") == digest(tmp_path / "local.zarr")


@pytest.mark.parametrize("damage", ["no bytes", "no files"])
def test_an_emptied_pack_is_repaired_among_folder_markers(s3, tmp_path, damage):
    add(write_project(tmp_path, shards=1), STORE)
    (pack,) = (key for key in objects(s3) if key.endswith("c.0.0"))
    add(analysis := write_project(tmp_path, shards=3), STORE)
    expected = digest(STORE)
    mark_folders(s3, "run.zarr/packs/abandoned", "run.zarr/totals/abandoned/deeper")
    if damage == "no bytes":
        s3.pipe(f"bucket/{pack}", b"")
    else:
        for name in ("c.0.0", "zarr.json"):
            s3.call_s3("delete_object", Bucket="bucket", Key=f"{os.path.dirname(pack)}/{name}")
    assert "s0.csv (part LO) are lost" in cli("verify", STORE, expect=1).err
    cli("verify", STORE, "--repair")
    cli("verify", STORE)
    left = {key for key in objects(s3) if key.startswith(os.path.dirname(pack))}
    assert left <= {f"{os.path.dirname(pack)}/"}  # an old s3fs cannot remove a marker
    assert add(analysis, STORE).added == 1
    assert digest(STORE) == expected


def test_a_worker_without_s3fs_needs_it_for_inputs_only(s3, tmp_path):
    analysis = write_project(tmp_path, shards=3)
    add(analysis, tmp_path / "local.zarr")
    path = broken_library(tmp_path / "path", "s3fs", "ModuleNotFoundError(name='s3fs')")
    with own_scheduler() as client, worker(client, tmp_path, "plain", PYTHONPATH=path):
        assert momdist.run(analysis, STORE, client).digest == digest(tmp_path / "local.zarr")
        s3.put(str(tmp_path / "events"), "bucket/events", recursive=True)
        analysis.write_text(ANALYSIS.replace("events/*", "s3://bucket/events/*"))
        with pytest.raises(momdist.UsageError, match=r"\(plain\) cannot read s3:// inputs"):
            momdist.run(analysis, tmp_path / "other.zarr", client)
