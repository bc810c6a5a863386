"""Two stores under random adds, merges, retractions and restorations, against plain sets."""

import math
import shutil
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

import momdist
from momdist.store.retraction import restore, retract
from momdist.store.store import Store
from momdist.store.verification import verify
from tests.store.helpers import merge, partial
from tests.support import write_project, write_shard

SHARDS = 12
stores = st.sampled_from(["a.zarr", "b.zarr.zip"])


def test_stores_agree_with_a_plain_model(tmp_path):
    analysis = write_project(tmp_path, shards=0)
    totals = []
    for n in range(SHARDS):
        file = write_shard(tmp_path / f"s{n}.csv", n, rows=2, scale=(-1e9) ** (n - 6))
        totals.append(np.loadtxt(file, delimiter=",", skiprows=2)[:, 2].sum())
        partial(analysis, tmp_path / f"p{n}.zarr.zip", file)

    class Stores(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.folder = Path(tempfile.mkdtemp(dir=tmp_path))
            self.model = {}  # store -> shard -> (retractions made, those undone)
            self.held = {}

        @rule(name=stores, numbers=st.sets(st.integers(0, SHARDS - 1), min_size=1))
        def add(self, name, numbers):
            merge(self.folder / name, *(tmp_path / f"p{n}.zarr.zip" for n in numbers))
            self.model[name] = dict.fromkeys(numbers, (frozenset(), frozenset())) | self.model.get(
                name, {}
            )

        @rule(source=stores, name=stores)
        def merge(self, source, name):
            if source in self.model:
                assert not merge(self.folder / name, self.folder / source).failures
                mine = self.model.setdefault(name, {})
                for n, state in list(self.model[source].items()):
                    mine[n] = tuple(map(frozenset.union, state, mine.get(n, state)))

        @rule(name=stores, n=st.integers(0, SHARDS - 1), out=st.booleans())
        def retract_or_restore(self, name, n, out):
            if n in self.model.get(name, {}):
                if name not in self.held:
                    self.held[name] = Store.open(self.folder / name)
                made, undone = self.model[name][n]
                if out:
                    retract(self.held[name], [f"s{n}.csv"], "because")
                    self.model[name][n] = made | ({object()} if made == undone else set()), undone
                else:
                    restore(self.held[name], [f"s{n}.csv"])
                    self.model[name][n] = made, made

        @rule(name=stores)
        def reopen(self, name):
            self.held.pop(name, None)

        @invariant()
        def sums_are_those_of_the_active_shards(self):
            for name, shards in self.model.items():
                active = [totals[n] for n, (made, undone) in shards.items() if made == undone]
                store = Store.open(self.folder / name)
                assert sum(t.rounded()[0] for t in store.totals("LO").values()) == math.fsum(active)
                parts = momdist.open(self.folder / name).parts
                assert sum(part.trials for part in parts.values()) == 2 * len(active)

        def teardown(self):
            assert not any(verify(self.folder / name).problems for name in self.model)
            shutil.rmtree(self.folder)

    run_state_machine_as_test(Stores, settings=settings(max_examples=25, stateful_step_count=20))
