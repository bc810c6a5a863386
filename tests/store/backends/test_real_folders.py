"""Stores at URLs whose folders have to be made."""

import os
import shutil
import socket

import pytest

import momdist
from momdist.store.locations import file_state, filesystem
from tests.cluster.support import Process
from tests.store.helpers import add, contents, digest, merge, partial
from tests.support import ANALYSIS, MOMDIST, cli, cli_process, write_project


@pytest.mark.parametrize("kind", ["ftp", "local"])
def test_partials_stores_and_repairs(ftp, tmp_path, kind):
    url = ftp.url if kind == "ftp" else f"local://{ftp.folder}"
    analysis, store = write_project(tmp_path, shards=10), f"{url}/new/run.zarr"
    add(analysis, tmp_path / "local.zarr")
    events = sorted(tmp_path.glob("events/*"))
    partial(analysis, f"{url}/jobs/today/a.zarr.zip", *events[:6])
    partial(analysis, f"{url}/jobs/today/b.zarr", *events[4:])
    cli("merge", f"{url}/jobs", "-o", store, "--workers", 0)
    folder = ftp.folder / "new/run.zarr"
    assert digest(store) == digest(folder) == digest(tmp_path / "local.zarr")

    next(folder.glob("packs/*/c.0.0")).write_bytes(b"")
    for name in ("old", "young"):
        (folder / "packs" / name).mkdir()
        (folder / "packs" / name / "c.0.0").touch()
    os.utime(folder / "packs/old/c.0.0", (1e9, 1e9))
    cli("verify", store, expect=1)
    cli("verify", store, "--repair")
    assert {"old", "young"} & set(os.listdir(folder / "packs")) == {"young"}
    add(analysis, store)
    assert digest(store) == digest(tmp_path / "local.zarr")
    assert not list(ftp.folder.rglob(".momdist-tmp-*"))


def test_a_run_on_ftp_with_the_password_in_the_environment_does_not_store_it(ftp, tmp_path):
    local, url = write_project(ftp.folder), ftp.url.replace("writer:dummy@", "")
    add(local, tmp_path / "local.zarr")
    remote = tmp_path / "remote.toml"
    remote.write_text(ANALYSIS.replace("events/*", f"{url}/events/*.csv"))
    login = {**os.environ, "FSSPEC_FTP_USERNAME": "writer", "FSSPEC_FTP_PASSWORD": "dummy"}
    cli_process("run", remote, "-o", f"{url}/run.zarr", "--workers", 1, env=login)
    assert digest(ftp.folder / "run.zarr") == digest(tmp_path / "local.zarr")
    assert not [path for path in ftp.folder.rglob("zarr.json") if b"dummy" in path.read_bytes()]


def test_racing_merges_lose_no_shard(ftp, tmp_path):
    analysis, store = write_project(tmp_path, shards=2), f"{ftp.url}/run.zarr"
    jobs = [partial(analysis, f"{file}.zarr.zip", file) for file in list(tmp_path.glob("events/*"))]
    first, second = ([*MOMDIST, "merge", job, "-o", store, "--workers", 0] for job in jobs)
    with Process(first, tmp_path / "a.log") as one, Process(second, tmp_path / "b.log") as other:
        one.finish()
        other.finish()
    merge(tmp_path / "local.zarr", *jobs)
    assert digest(store) == digest(tmp_path / "local.zarr")
    cli("verify", store)


def test_a_file_that_the_server_withholds_is_not_taken_for_lost(ftp, tmp_path):
    add(write_project(tmp_path), ftp.folder / "run.zarr")
    before, store = contents(ftp.folder), f"{ftp.url}/run.zarr".replace("writer", "blind")
    assert "550" in cli("verify", store, "--repair", expect=1).err
    assert contents(ftp.folder) == before


def test_one_login_serves_until_the_connection_ends(ftp, tmp_path):
    add(write_project(tmp_path), f"{ftp.url}/run.zarr")
    assert (tmp_path / "ftp.log").read_text().count("logged in") == 1
    filesystem(ftp.url)[0].ftp.sock.shutdown(socket.SHUT_RDWR)
    assert digest(f"{ftp.url}/run.zarr") == digest(ftp.folder / "run.zarr")


def test_a_wrong_password_is_reported(ftp):
    with pytest.raises(momdist.StoreError, match="530"):
        momdist.open(f"{ftp.url}/run.zarr".replace("dummy", "wrong"))


def test_an_input_that_changes_but_keeps_its_size_is_noticed(ftp):
    shutil.copy(__file__, ftp.folder / "events")
    before = file_state(f"{ftp.url}/events")
    os.utime(ftp.folder / "events", (1e9, 1e9))
    assert file_state(f"{ftp.url}/events").stamp != before.stamp


def test_the_final_step_clears_a_stray_file_from_the_cache(ftp, tmp_path):
    add(write_project(tmp_path), store := f"{ftp.url}/run.zarr")
    cli("finalize", store)
    (stray := ftp.folder / "run.zarr/cache/stray.fits").write_text("left over")
    (ftp.folder / "run.zarr/cache/summary").unlink()
    cli("finalize", store)
    assert not stray.exists()
