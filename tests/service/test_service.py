"""`momdist serve` as a real process."""

import http.client
import json
import re
import shutil
import signal

import psutil
from prometheus_client.parser import text_string_to_metric_families

from momdist.store.store import Store
from tests.cluster.support import (
    DASK,
    DEADLINE,
    QUIET_HTTP,
    Process,
    local_digest,
    wait_for,
    without_momdist,
)
from tests.support import ANALYSIS, MOMDIST, cli, show, write_project, write_shard


class Serving(Process):
    def __init__(self, analysis, *options, **settings):
        self.store = analysis.with_name("run.zarr")
        timing = "--port", 0, "--interval", 0.1, "--settle", 0.3
        command = *MOMDIST, "serve", analysis, "-o", self.store, *timing, *options
        super().__init__(command, analysis.with_name("serve.log"), **settings)

    def get(self, path, method="GET", **headers):
        port = wait_for(lambda: re.search(r"http://127.0.0.1:(\d+)/", self.log), self)[1]
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE)
        try:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def status(self):
        return json.loads(self.get("/status.json")[1])

    def shards(self):
        return sum(part["shards"] for part in self.status().get("parts", {}).values())

    def stop(self):
        self.popen.send_signal(signal.SIGTERM)
        return self.finish()


def test_a_messy_feed_and_a_kill_give_the_digest_of_a_clean_run(tmp_path):
    analysis = write_project(tmp_path / "served", shards=0)
    clean = write_project(tmp_path / "clean", shards=160)
    events, whole = analysis.with_name("events"), clean.with_name("events")
    events.mkdir()

    def land(seeds, name="s"):
        for seed in seeds:
            shutil.copy(whole / f"s{seed}.csv", events / f"{name}{seed}.csv")

    def start_slowly(seeds, name="s"):
        """A table that is cut at the end of a line looks whole."""
        for seed in seeds:
            lines = (whole / f"s{seed}.csv").read_text().splitlines(keepends=True)
            (events / f"{name}{seed}.csv").write_text("".join(lines[: 12 + seed % 80]))

    with Serving(analysis, "--workers", 0) as service:
        land(range(50))
        land(range(10), "copy")
        start_slowly(range(140, 150))
        start_slowly(range(150, 155), "copy")
        for n in range(5):
            (events / f"bad{n}.csv").write_text(f"group,x,weight\n1,0.5,oops{n}\n")
            (events / f"bad{n}.parquet").write_bytes(b"PAR1" + bytes(range(n, 200)))
        wait_for(lambda: service.shards() == 65, service)
        land(range(50, 120))
        wait_for(lambda: service.status()["service"]["working"] or service.shards() > 65, service)
        service.popen.kill()
        service.popen.wait()

    land(range(140, 145))
    with Serving(analysis, "--workers", 1) as service:
        land([*range(120, 140), *range(150, 160)])
        land(range(10, 25), "copy")
        start_slowly(range(25, 30), "copy")
        wait_for(lambda: "opens with the same events" in service.log, service)
        land(range(145, 150))
        land([*range(25, 30), *range(150, 155)], "copy")
        assert len(list(events.iterdir())) == 205
        digest = local_digest(clean)
        wait_for(lambda: service.status().get("digest") == digest, service)
        wait_for(lambda: service.status()["service"]["left_out"] == 10, service)
        log = service.stop()
    assert show(service.store)["digest"] == digest
    assert "whole: 1" in cli("verify", service.store).out
    assert log.count("bad0.csv") == 1
    assert all(re.match(r"\S+ (info|warning): ", line) for line in log.splitlines())


def test_the_pages_show_the_store_and_nothing_of_a_damaged_one(tmp_path):
    part = 'a "b" \\ <script>'
    analysis = write_project(tmp_path, 10, ANALYSIS.replace("LO", f"'{part}'"))
    with Serving(analysis, "--workers", 0) as service:
        wait_for(lambda: service.shards() == 10, service)
        status, expected = service.status(), show(service.store)
        assert status.pop("service")["health"] == "ok"
        assert status == expected
        assert service.get("/healthz") == (200, "ok\n")
        code, page = service.get("/")
        assert (code, "<script>" in page) == (200, False)
        assert expected["digest"][:12] in page
        assert "0 inputs waiting" in page

        def samples():
            families = text_string_to_metric_families(service.get("/metrics")[1])
            return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

        assert samples()["momdist_shards", part] == 10
        assert samples()["momdist_trials", part] == 1000
        assert samples()["momdist_shards_added_total",] == 10
        assert service.get("/", "POST")[0] == 405
        assert service.get("/run.zarr/zarr.json")[0] == 404
        assert service.get("/status.json", Host="example.org")[0] == 403
        assert service.get("/healthz", "HEAD") == (200, "")

        wait_for(lambda: "finalized: 10" in service.log, service)
        totals = max(service.store.glob("totals/*/c*"), key=lambda path: path.stat().st_size)
        intact = totals.read_bytes()
        totals.write_bytes(bytes([intact[0] ^ 1]) + intact[1:])
        wait_for(lambda: service.get("/healthz")[0] == 503, service)
        assert list(service.status()) == ["service"]
        assert expected["digest"][:12] not in service.get("/")[1]
        assert samples()["momdist_healthy",] == 0
        assert ("momdist_shards", part) not in samples()
        totals.write_bytes(intact)
        wait_for(lambda: service.shards() == 10, service)
        service.stop()


def test_it_outlives_its_scheduler_and_logs_for_the_journal(tmp_path):
    analysis = write_project(tmp_path, shards=0)
    (tmp_path / "serve.log").touch()
    stream = (tmp_path / "serve.log").stat()

    bare = {"PYTHONPATH": without_momdist(tmp_path / "bare")}  # only workers need it

    def scheduler(port):
        command = *DASK, "scheduler", f"--host=127.0.0.1:{port}", *QUIET_HTTP
        return Process(command, tmp_path / "scheduler.log", bare, cwd=tmp_path)

    with scheduler(0) as first:
        found = wait_for(lambda: re.search(r"Scheduler at: +(\S+:(\d+))", first.log), first)
        address, port = found.groups()
        journal = {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
        with Serving(analysis, "--scheduler", address, env=journal) as service:
            write_shard(tmp_path / "events" / "s0.csv", 0)
            wait_for(lambda: "<4>waiting for workers" in service.log, service)
            psutil.Process(first.popen.pid).kill()
            wait_for(lambda: "<3>lost the Dask scheduler" in service.log, service)
            code, health = service.get("/healthz")
            assert (code, health[:9]) == (200, "retrying:")
            command = *DASK, "worker", address, "--no-nanny", "--nthreads=1", *QUIET_HTTP
            with scheduler(port), Process(command, tmp_path / "worker.log"):
                wait_for(lambda: service.get("/healthz")[1] == "ok\n", service)
                log = service.stop()
    assert Store.open(service.store).ledger.counts == {"LO": 1}
    assert all(re.match(r"<[346]>\S", line) for line in log.splitlines())
