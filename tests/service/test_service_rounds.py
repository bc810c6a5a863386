"""The service's decisions, one round at a time."""

import gc
import shutil
import socket
import sys
from unittest import mock

import pytest

import momdist
from momdist.cluster.options import ClusterOptions
from momdist.runs.writer import Settings
from momdist.service import inbox
from momdist.service.loop import Service
from momdist.service.metrics import result_metrics
from momdist.service.publishing import Publisher
from momdist.store.store import Store
from tests.cluster.support import local_digest
from tests.output.stores import lhe_store
from tests.support import ANALYSIS, cli, show, write_project, write_shard


def start(folder, shards=2, partials=(), settle=0):
    analysis, settings = write_project(folder, shards), Settings(ClusterOptions(workers=0))
    return Service(analysis, str(folder / "run.zarr"), list(map(str, partials)), settings, settle)


def stored(service):
    """The trials of each shard, after another round."""
    service.step()
    return sorted(shard.trials for shard in Store.open(service.location).ledger.active())


def failures(service):
    return list(Store.open(service.location).ledger.failures.values())


@pytest.fixture
def clock(monkeypatch):
    clock = type("Clock", (), {"now": 0, "monotonic": lambda self: self.now})()
    monkeypatch.setattr(inbox, "time", clock)
    return clock


def test_a_table_that_stops_in_mid_line_is_waited_for_longer(tmp_path, clock):
    service = start(tmp_path, shards=2, settle=10)
    cut = tmp_path / "events/s0.csv"
    cut.write_text(cut.read_text()[:-8])
    for clock.now, trials in ((0, []), (10, [100]), (399, [100]), (400, [100, 100])):
        assert stored(service) == trials


def test_a_file_is_read_only_once_it_has_stopped_changing(tmp_path, clock):
    service = start(tmp_path, shards=0, settle=10)
    for clock.now, rows in ((0, 20), (9, 40), (18, 60)):
        write_shard(tmp_path / "events/slow.csv", 1, rows)
        assert stored(service) == []
    clock.now = 27
    assert (stored(service), service.activity.waiting) == ([], 1)
    clock.now = 28
    assert (stored(service), service.activity.waiting) == ([60], 0)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows open files in /proc")
def test_open_files_and_temporary_names_are_waited_for(tmp_path):
    service = start(tmp_path, shards=1)
    unfinished = write_shard(tmp_path / "events/s1.csv.part", 1)
    with (tmp_path / "events/s0.csv").open("a"):
        assert stored(service) == []
    assert stored(service) == [100]
    unfinished.rename(unfinished.with_suffix(""))
    assert stored(service) == [100, 100]


def test_an_idle_round_writes_nothing_and_a_bad_file_waits_for_a_change(tmp_path, caplog):
    service = start(tmp_path)
    bad = tmp_path / "events/bad.csv"
    bad.write_text("group,x,weight\n1,0.5,oops\n")
    assert stored(service) == [100, 100]

    def files():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "run.zarr").rglob("*")}

    before = files()
    for _ in range(3):
        service.step()
    assert files() == before
    assert caplog.text.count("left out") == 1
    write_shard(bad, 7, rows=50)
    assert (stored(service), failures(service)) == ([50, 100, 100], [])


def test_a_bad_file_that_is_removed_is_forgotten(tmp_path):
    service = start(tmp_path)
    (bad := tmp_path / "events/bad.csv").touch()
    service.step()
    assert len(failures(service)) == 1
    bad.unlink()
    service.step()
    assert failures(service) == []


def test_only_a_continuation_replaces_what_was_read(tmp_path):
    service = start(tmp_path, shards=3)
    service.step()
    write_shard(tmp_path / "events/s0.csv", 0, rows=200)
    write_shard(tmp_path / "events/s1.csv", 99, rows=300)
    write_shard(tmp_path / "events/s2.csv", 2, rows=50)
    assert stored(service) == [100, 100, 200]
    assert sorted(failure.location[-6:] for failure in failures(service)) == ["s1.csv", "s2.csv"]


@pytest.mark.parametrize("lines", [2, 10])
def test_a_beginning_is_flagged_until_the_whole_file_replaces_it(tmp_path, lines):
    service = start(tmp_path, shards=1)
    publisher, path = Publisher(service.location, service.activity), tmp_path / "events/s0.csv"
    digest, whole = local_digest(tmp_path / "analysis.toml"), path.read_text()
    path.write_text("".join(whole.splitlines(keepends=True)[:lines]))
    service.step()
    path.write_text(whole)
    path.with_name("copy.csv").write_text(whole)
    with mock.patch.object(inbox, "_open_for_writing", return_value={str(path.resolve())}):
        service.step()
    assert "1 file grew" in publisher.page()
    service.step()
    assert "grew" not in publisher.page()
    service.step()
    assert (show(service.location)["digest"], failures(service)) == (digest, [])


def test_a_retraction_lets_in_what_the_shard_kept_out(tmp_path, caplog):
    service = start(tmp_path, shards=1)
    (tmp_path / "events/bad.csv").touch()
    service.step()
    write_shard(tmp_path / "events/s0.csv", 99, rows=300)
    assert stored(service) == [100]
    cli("retract", service.location, "s0.csv", "--reason", "a wrong scale")
    assert (stored(service), service.activity.grown) == ([300], 0)
    assert caplog.text.count("bad.csv") == 1


def test_the_metrics_hold_the_integration_error():
    text = result_metrics(momdist.open(lhe_store()))
    value = text.partition('momdist_integration_error{order="A"} ')[2].split()[0]
    assert float(value) == pytest.approx(0.1)


def test_partial_stores_are_merged_as_they_land(tmp_path):
    partials, elsewhere = tmp_path / "served/partials", write_project(tmp_path / "jobs", shards=4)
    service = start(tmp_path / "served", shards=1, partials=[partials])
    assert stored(service) == [100]
    for seeds, name in (("[01]", "a.zarr.zip"), ("2", "b.zarr.zip"), ("3", "c.zarr")):
        cli("accumulate", elsewhere, tmp_path / f"jobs/events/s{seeds}.csv", "-o", tmp_path / name)
    partials.mkdir()
    shutil.copy(tmp_path / "a.zarr.zip", partials)
    (partials / "b.zarr.zip").write_bytes((tmp_path / "b.zarr.zip").read_bytes()[:500])
    shutil.copytree(tmp_path / "c.zarr", partials / "c.zarr", ignore=shutil.ignore_patterns("c.0*"))
    assert (len(stored(service)), len(failures(service))) == (2, 2)
    shutil.copy(tmp_path / "b.zarr.zip", partials)
    shutil.copytree(tmp_path / "c.zarr", partials / "c.zarr", dirs_exist_ok=True)
    assert (len(stored(service)), failures(service)) == (4, [])
    assert show(service.location)["digest"] == local_digest(elsewhere)


def test_a_new_part_needs_no_restart(tmp_path):
    service = start(tmp_path)
    service.step()
    write_shard(tmp_path / "real/s9.csv", 9, rows=40)
    (tmp_path / "analysis.toml").write_text(f'{ANALYSIS}[parts.R]\nfiles = "real/*"\n')
    assert stored(service) == [40, 100, 100]


def test_a_round_leaves_no_cluster_in_memory(tmp_path):
    from distributed import Scheduler

    def schedulers():
        gc.collect()
        return sum(type(thing) is Scheduler for thing in gc.get_objects())

    before, settings = schedulers(), Settings(ClusterOptions(workers=1))
    service = Service(write_project(tmp_path, 1), str(tmp_path / "run.zarr"), [], settings, 0)
    assert stored(service) == [100]
    assert schedulers() <= before


def test_a_taken_port_is_reported_before_the_store_is_made(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        options = "-o", tmp_path / "run.zarr", "--port", taken.getsockname()[1]
        assert "cannot listen" in cli("serve", write_project(tmp_path), *options, expect=2).err
    assert not (tmp_path / "run.zarr").exists()


def test_a_table_first_read_in_the_middle_of_a_number_is_replaced_by_the_whole(tmp_path):
    service, file = start(tmp_path, shards=0), tmp_path / "events/slow"
    whole = write_shard(file, 0).read_text()
    file.write_text("\n".join(whole.splitlines()[:6])[:-3] + "\n")
    assert stored(service) == [100]
    file.write_text(whole)
    assert (stored(service), failures(service)) == ([100], [])
    assert show(service.location)["digest"] == local_digest(tmp_path / "analysis.toml")
