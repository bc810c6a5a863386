"""Stores and inputs on an S3 server on loopback."""

import fsspec
import pytest
from moto.server import ThreadedMotoServer

import momdist
from momdist.store.backends.remote import RemoteBackend
from tests.store.helpers import add, digest, merge, partial
from tests.support import ANALYSIS, cli, cli_process, write_project


@pytest.fixture
def s3(monkeypatch):
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    settings = {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    fsspec.get_filesystem_class("s3").clear_instance_cache()
    files = fsspec.filesystem("s3")
    files.mkdir("bucket")
    yield files
    files.rm("bucket", recursive=True)
    server.stop()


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


def test_only_one_writer_publishes_a_commit(s3):
    backend = RemoteBackend("s3://bucket/run.zarr")
    assert backend.publish("commits/1/zarr.json", b"first")
    assert not backend.publish("commits/1/zarr.json", b"second")
    assert backend.read("commits/1/zarr.json") == b"first"


def test_a_foreign_prefix_and_a_missing_bucket_are_reported(s3, tmp_path):
    analysis = write_project(tmp_path, shards=1)
    s3.pipe("bucket/theirs/file", b"x")
    with pytest.raises(momdist.UsageError, match="not a momdist store"):
        add(analysis, "s3://bucket/theirs")
    with pytest.raises(momdist.StoreError, match="s3://absent/run"):
        add(analysis, "s3://absent/run.zarr")
