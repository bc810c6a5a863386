"""Scaling decisions that take minutes on a real batch system, against a stand-in and its clock."""

from types import SimpleNamespace

import pytest

from momdist.cluster.batch import worker_jobs
from momdist.cluster.batch.cluster_file import ClusterFile
from momdist.cluster.batch.system import Refused
from momdist.cluster.preflight import Needs
from momdist.errors import MomdistError


class Site:
    """The batch system, the Dask client and the clock in one."""

    folder, scheduler = "logs", SimpleNamespace(address="tls://scheduler")

    def __init__(self, monkeypatch, limit=100, **settings):
        monkeypatch.setattr(worker_jobs, "time", self)
        self.file, self.limit = ClusterFile(system="slurm", **settings), limit
        self.now, self.submitted, self.queue, self.workers, self.retired = 0, 0, {}, {}, []
        self.worker_jobs = worker_jobs.WorkerJobs(self, self)

    def tend(self, tasks, after=2):
        self.now += after
        self.worker_jobs.tend(Needs([]), tasks)
        return sorted(self.queue)

    def start(self, number, busy):
        name = f"{self.queue[number]}-0"
        self.workers[f"at{number}"] = SimpleNamespace(name=name, processing=busy)

    def monotonic(self):
        return self.now

    def require(self, needs):
        pass

    def submit(self, scheduler, name):
        if len(self.queue) >= self.limit:
            raise Refused("too many jobs")
        self.submitted += 1
        self.queue[self.submitted] = name
        return str(self.submitted)

    def alive(self):
        return set(map(str, self.queue))

    def cancel(self, numbers):
        for number in numbers:
            self.queue.pop(int(number), None)
            self.workers.pop(f"at{number}", None)

    def run_on_scheduler(self, function):
        return function(self)

    def retire_workers(self, addresses):
        self.retired += addresses


def test_jobs_follow_the_work_but_not_a_short_lull(monkeypatch):
    site = Site(monkeypatch, jobs=4, cores=2)
    assert site.tend(3) == [1, 2]
    assert site.tend(100) == [1, 2, 3, 4]
    for number, busy in ((1, False), (2, True), (3, False)):
        site.start(number, busy)
    assert site.tend(1, after=30) == [1, 2, 3, 4]
    assert (site.tend(5, after=31), site.retired) == ([1, 2, 3], [])
    assert (site.tend(1), site.retired) == ([2], ["at1", "at3"])


def test_a_limit_on_queued_jobs_is_lived_with(monkeypatch, caplog):
    site = Site(monkeypatch, limit=2, jobs=4)
    assert site.tend(10) == [1, 2]
    assert "too many jobs" in caplog.text
    site.limit = 4
    assert site.tend(10) == [1, 2]
    assert site.tend(10, after=61) == [1, 2, 3, 4]


def test_a_shard_that_outlasts_every_job_ends_the_run(monkeypatch):
    site = Site(monkeypatch, jobs=1)

    def live_and_retire(tasks):
        (number,) = site.tend(tasks, after=100)
        site.start(number, busy=True)
        site.tend(tasks)
        site.cancel([number])

    for tasks in (9, 8, 7, 6, 5, 5):
        live_and_retire(tasks)
    with pytest.raises(MomdistError, match="longer than `walltime`"):
        for _ in range(3):
            live_and_retire(5)
