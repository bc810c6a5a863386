"""Two stores under a campaign's random changes of mind, against plain dictionaries."""

import math
import os
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

import momdist
from momdist.store.backends.folder import FolderBackend
from momdist.store.backends.zip_file import ZipBackend
from momdist.store.retraction import restore, retract
from momdist.store.store import Store
from momdist.store.verification import verify
from tests.store.helpers import add, give, index_everything, merge, partial

VERSION_1 = Path(__file__).parent / "version_1"
# By the column that each reads. The first is that of the frozen store of version 1.
OBSERVABLES = {
    "x": 'value = "x"\nrange = [1, 100]\nmoments = 3\nmap = "log"\nsplits = [10]\nbins = 4',
    "y": 'value = "y"\nrange = [0, 0.5]\nmoments = 2',
    "z": 'value = "z"\nrange = [0, 0.8]\nmoments = 4',
}
RANGES = {"x": (1, 100), "y": (0, 0.5), "z": (0, 0.8)}
SEEDS = range(100, 112)
stores = st.sampled_from(["a.zarr", "b.zarr.zip"])
seeds = st.sampled_from(SEEDS)
columns = st.sets(st.sampled_from("xyz"), min_size=1).map(frozenset)


def write_analysis(path, reads, prefix="", part="real", renamed_from=None, files="[]"):
    tables = [f"[observables.{prefix}{column}]\n{OBSERVABLES[column]}" for column in sorted(reads)]
    former = f'renamed_from = "{renamed_from}"' if renamed_from else ""
    tables.append(f'[parts.{part}]\nfiles = {files}\nvariations = ["up"]\n{former}')
    path.write_text("\n".join(tables))
    return path


def write_events(path, seed, attempt):
    """A second attempt of a job has its seed, and other events."""
    x, y, z, weight = np.random.default_rng([seed, attempt]).random((4, 20))
    weight *= (-1e3) ** (seed % 5)
    rows = np.column_stack([np.arange(20) // 2, 1 + 120 * x, y, z, weight, 2 * weight])
    header = f"# n_trials = {seed}\n# seed = {seed}\ngroup,x,y,z,weight,up"
    np.savetxt(path, rows, "%.17g", ",", header=header, comments="")


def facts_of(path):
    """The trials, and the sum of weights in each observable's range."""
    lines = path.read_text().splitlines()
    names, *rows = (line.split(",") for line in lines if not line.startswith("#"))
    table = dict(zip(names, np.array(rows, float).T, strict=True))
    ranges = {column: RANGES[column] for column in RANGES if column in table}
    inside = {c: (low <= table[c]) & (table[c] < high) for c, (low, high) in ranges.items()}
    sums = {column: math.fsum(table["weight"][rows]) for column, rows in inside.items()}
    return int(lines[0].split("=")[1]), sums, np.abs(table["weight"]).sum()


@dataclass
class Held:
    """A shard, as a store should hold it."""

    reads: frozenset
    made: frozenset = frozenset()
    undone: frozenset = frozenset()

    @property
    def counts(self):
        return self.made <= self.undone


@dataclass
class Model:
    shown: frozenset = frozenset("x")
    prefix: str = ""
    part: str = "real"
    shards: dict = field(default_factory=dict)
    """By seed and attempt, or by the name of a file of version 1."""

    def take(self, job, other):
        mine = self.shards.setdefault(job, other)
        self.shards[job] = Held(
            *(a | b for a, b in zip(vars(mine).values(), vars(other).values(), strict=True))
        )

    def rival(self, job):
        other = (job[0], 1 - job[1]) if isinstance(job, tuple) else None
        return other if other in self.shards and self.shards[other].counts else None


class Killed(BaseException):
    pass


def dying_at(step):
    """A writer that is stopped before its n-th write. `test_faults.py` kills real ones."""
    calls = iter(range(step))

    def dying(real):
        def call(*arguments):
            if next(calls, None) is None:
                raise Killed
            return real(*arguments)

        return call

    return [
        mock.patch.multiple(
            kind, **{n: dying(getattr(kind, n)) for n in ("write", "publish", "delete")}
        )
        for kind in (FolderBackend, ZipBackend)
    ]


def test_stores_agree_with_a_plain_model(tmp_path, monkeypatch):
    monkeypatch.setattr("momdist.store.store._FEW_SHARDS", 2)  # so that most sums are stored
    index_everything(monkeypatch)
    files = {file.name: file for file in VERSION_1.rglob("*.csv")}
    for seed in SEEDS:
        for attempt in (0, 1):
            write_events(
                files.setdefault((seed, attempt), tmp_path / f"{seed}-{attempt}.csv"), seed, attempt
            )
    facts = {job: facts_of(file) for job, file in files.items()}

    def partial_of(job, reads):
        """As written by a job that still has the first names."""
        path = tmp_path / f"{job[0]}-{job[1]}-{''.join(sorted(reads))}.zarr.zip"
        if not path.exists():
            partial(write_analysis(tmp_path / "job.toml", reads), path, files[job], part="real")
        return path

    class Campaign(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.folder = Path(tempfile.mkdtemp(dir=tmp_path))
            self.models = {"a.zarr": Model(), "b.zarr.zip": Model()}
            self.death = None

        def analysis(self, name, **keys):
            model = self.models[name]
            keys = {"prefix": model.prefix, "part": model.part, **keys}
            return write_analysis(self.folder / "analysis.toml", model.shown, **keys)

        def do(self, command):
            """If a kill is due, the command is cut short and then given again."""
            if self.death is not None:
                first, second = dying_at(self.death)
                self.death = None
                try:
                    with first, second:
                        return command()
                except Killed:
                    pass
            return command()

        @initialize(old=st.booleans())
        def start(self, old):
            if old:
                shutil.copytree(VERSION_1 / "run.zarr", self.folder / "a.zarr")
                self.merged_version_1("a.zarr")
            else:
                give(self.folder / "a.zarr", self.analysis("a.zarr"))
            give(self.folder / "b.zarr.zip", self.analysis("b.zarr.zip"))
            for name in self.models:
                self.add_partials(name, {SEEDS[0]}, frozenset("x"))

        def merged_version_1(self, name):
            for n in range(10):
                out = frozenset({"an example"} if n == 3 else ())
                self.models[name].take(f"{n}.csv", Held(frozenset("x"), out))

        @rule(step=st.integers(0, 12))
        def kill_the_next_writer(self, step):
            self.death = step

        @rule(name=stores, whole=st.booleans())
        def add_version_1(self, name, whole):
            source = VERSION_1 / ("run.zarr" if whole else "late.zarr.zip")
            assert not self.do(lambda: merge(self.folder / name, source)).failures
            if whole:
                self.merged_version_1(name)
            else:
                self.models[name].take("late.csv", Held(frozenset("x")))

        @rule(name=stores, numbers=st.sets(seeds, min_size=1), reads=columns)
        def add_partials(self, name, numbers, reads):
            model, reads = self.models[name], reads | {"x"}
            jobs = [(seed, 0) for seed in numbers]
            paths = [partial_of(job, reads) for job in jobs]
            outcome = self.do(lambda: merge(self.folder / name, *paths))
            refused = [job for job in jobs if job not in model.shards and model.rival(job)]
            assert len(outcome.failures) == len(refused)
            for job in {*jobs} - {*refused}:
                model.take(job, Held(reads))

        @rule(name=stores, seed=seeds, replace=st.booleans())
        def rerun(self, name, seed, replace):
            model, job = self.models[name], (seed, 1)
            if job in model.shards:
                return
            path, rival = partial_of(job, frozenset("xy")), model.rival(job)
            outcome = self.do(lambda: merge(self.folder / name, path, replace=replace))
            assert len(outcome.failures) == bool(rival and not replace)
            if not outcome.failures:
                model.take(job, Held(frozenset("xy")))
                if rival:
                    model.shards[rival].made |= {object()}

        @rule(name=stores, numbers=st.sets(seeds, min_size=1, max_size=5))
        def run(self, name, numbers):
            """Only these files still exist. Those that a rerun has replaced are not among them."""
            model = self.models[name]
            if jobs := [(seed, 0) for seed in numbers if (seed, 1) not in model.shards]:
                analysis = self.analysis(name, files=[str(files[job]) for job in jobs])
                known = Store.open(self.folder / name).ledger.inputs
                assert not self.do(lambda: add(analysis, self.folder / name)).failures
                for job in jobs:
                    is_read = (model.part, str(files[job])) not in known or model.shards[job].counts
                    model.take(job, Held(model.shown if is_read else frozenset()))

        @rule(
            name=stores, shown=columns, prefix=st.sampled_from(["", "new_"]), rename=st.booleans()
        )
        def edit(self, name, shown, prefix, rename):
            model = self.models[name]
            former = model.part if rename else None
            model.shown, model.prefix = shown, prefix
            model.part = {"real": "R", "R": "real"}[model.part] if rename else model.part
            self.do(lambda: give(self.folder / name, self.analysis(name, renamed_from=former)))

        @rule(source=stores, name=stores, large=st.booleans())
        def merge(self, source, name, large):
            ours, theirs = self.models[name], self.models[source]
            union = Model(shards=dict(ours.shards))
            for job, held in theirs.shards.items():
                union.take(job, held)
            if any(held.counts and union.rival(job) for job, held in union.shards.items()):
                # The two count unlike attempts of one job, and must never count both.
                copy = self.folder / f"{os.urandom(4).hex()}{name}"
                (shutil.copy if "zip" in name else shutil.copytree)(self.folder / name, copy)
                assert merge(copy, self.folder / source).failures
                stated = [shard.seed for shard in Store.open(copy).ledger.active() if shard.seed]
                assert len(stated) == len(set(stated))
                fresh = Path(tempfile.mkdtemp(dir=self.folder))
                assert not merge(fresh, self.folder / source).failures
                assert momdist.open(fresh).digest == momdist.open(self.folder / source).digest
                return
            size = 0 if large else 1 << 20
            with mock.patch.multiple(
                "momdist.shards.planning", _WHOLE_STORE_BYTES=size, PACK_BYTES=size
            ):
                assert not self.do(lambda: merge(self.folder / name, self.folder / source)).failures
            for job, held in list(theirs.shards.items()):
                ours.take(job, held)

        @rule(name=stores, pick=st.integers(0, 30), out=st.booleans())
        def retract_or_restore(self, name, pick, out):
            model = self.models[name]
            job = sorted(model.shards, key=str)[pick % len(model.shards)]
            held, label = model.shards[job], [files[job].name]
            if out:
                self.do(lambda: retract(Store.open(self.folder / name), label, "because"))
                held.made |= {object()} if held.counts else set()
            elif model.rival(job) and not held.counts:
                with pytest.raises(momdist.DataError, match="conflicts with"):
                    restore(Store.open(self.folder / name), label)
            else:
                self.do(lambda: restore(Store.open(self.folder / name), label))
                held.undone = held.made

        @invariant()
        def each_observable_counts_the_active_shards_that_have_it(self):
            for name, model in self.models.items():
                result = momdist.open(self.folder / name)
                active = {job: held for job, held in model.shards.items() if held.counts}
                assert list(result.observables) == [model.prefix + c for c in sorted(model.shown)]
                assert list(result.parts) == [model.part] * bool(active)
                for column in model.shown if active else ():
                    part, observable = result.parts[model.part], model.prefix + column
                    having = [facts[job] for job, held in active.items() if column in held.reads]
                    assert part.trials == sum(facts[job][0] for job in active)
                    assert part.observable_shards[observable] == len(having)
                    if having:
                        sums = result.sums(model.part, observable)
                        assert sums.trials == sum(trials for trials, *_ in having)
                        assert sums.estimate.integral * sums.trials == pytest.approx(
                            math.fsum(each[column] for _, each, _ in having),
                            abs=1e-14 * sum(size for *_, size in having),
                            rel=0,
                        )

        def teardown(self):
            assert not any(verify(self.folder / name).problems for name in self.models)
            shutil.rmtree(self.folder)

    chosen = settings(
        max_examples=int(os.environ.get("MOMDIST_CAMPAIGNS", 25)),
        stateful_step_count=25,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    run_state_machine_as_test(Campaign, settings=chosen)
