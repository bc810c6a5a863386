"""A store with an index holds and decides exactly what the same store does without."""

import pickle
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import momdist
from momdist.store.index import upkeep
from momdist.store.index.roster import Roster
from momdist.store.ledger import Ledger
from momdist.store.retraction import restore, retract
from momdist.store.store import Store
from momdist.store.verification import verify
from tests.store.helpers import add, digest, index_everything, merge, partial
from tests.support import ANALYSIS, write_project, write_shard

FURTHER = '[observables.half]\nvalue = "x / 2"\nrange = [0, 1]\nmoments = 2\n'


@pytest.fixture(autouse=True)
def small_stores_are_indexed(monkeypatch):
    index_everything(monkeypatch)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Shards that came in several runs: one retracted, one copied, some extended, one bad."""
    folder = tmp_path_factory.mktemp("indexed")
    analysis, store = write_project(folder, shards=12), folder / "run.zarr"
    with pytest.MonkeyPatch.context() as patch:
        index_everything(patch)
        add(analysis, store)
        retract(Store.open(store), ["s3.csv"], "test")
        (folder / "events/s5.csv").unlink()
        shutil.copy(folder / "events/s1.csv", folder / "events/copy.csv")
        analysis.write_text(FURTHER + ANALYSIS)
        add(analysis, store)
        write_shard(folder / "events/s12.csv", 12, rows=6)
        (folder / "events/bad.csv").write_text("nothing")
        add(analysis, store)
    return folder


@pytest.fixture
def store(made, tmp_path):
    return shutil.copytree(made / "run.zarr", tmp_path / "run.zarr")


def replayed(location):
    """The ledger with no index, all in memory."""
    commits, ledger, read = Store(location).commits, Ledger(), []
    for number in reversed(commits.numbers()):
        read.append(commits.parsed(number, commits.data(number)))
        if read[-1]["from_scratch"]:
            break
    for commit in reversed(read):
        ledger.replay(commit)
    return ledger


def assert_same(ledger, plain):
    assert ledger.shelf and not plain.shelf
    for name in ("shards", "inputs"):
        ours, theirs = getattr(ledger, name), getattr(plain, name)
        assert sorted(ours) == sorted(theirs)
        assert {key: ours[key] for key in theirs} == theirs
    small = "number schema packs failures retractions totals history counts stacks rules"
    for name in [*small.split(), "repeated_inputs", "active_count"]:
        assert getattr(ledger, name) == getattr(plain, name), name


def test_the_index_gives_the_ledger_that_the_commits_give(store):
    ledger = Store.open(store).ledger
    assert not ledger.held_shards and ledger.failures and ledger.repeated_inputs
    assert_same(ledger, replayed(store))
    assert_same(pickle.loads(pickle.dumps(ledger)), replayed(store))


def test_a_roster_has_the_columns_of_the_active_shards(made, store, monkeypatch):
    monkeypatch.setattr(upkeep, "WORTH_INDEXING", 1 << 20)
    merge(
        store,
        partial(
            made / "analysis.toml",
            store.with_name("job.zip"),
            write_shard(store.with_name("a.csv"), 50),
        ),
    )
    ledger, plain = Store.open(store).ledger, replayed(store)
    assert ledger.shelf and ledger.held_shards
    roster = Roster.of(ledger).of_part("LO").by_identity
    shards = sorted(plain.active(), key=lambda shard: shard.identity)
    assert list(roster) == shards
    assert roster.total("trials") == 12 * 100 + 6
    assert Counter(len(kind.layouts) for kind in roster.kinds.elements()) == {1: 3, 2: 10}
    assert roster.first_by_name().name == min(shard.name for shard in shards)
    for block in plain.schema.layout("LO").places:
        pieces = {n: piece for n, s in enumerate(shards) if (piece := s.piece_with(block))}
        lines = np.array([p.summary_lines[p.layout.lines[block]] for p in pieces.values()])
        members, table = roster.summary(block)
        assert members.tolist() == list(pieces)
        np.testing.assert_array_equal(table, lines if block else lines[:, :2])
    assert roster.fingerprint() == Roster.of(plain).fingerprint() != roster[1:].fingerprint()
    assert roster.fingerprint("first entry") == Roster.of(plain).fingerprint("first entry")
    assert roster.fingerprint("first entry") != roster.fingerprint()
    assert not roster.sharing("points", "seed")
    assert len(roster[np.array([0, 1, 1])].sharing("points", "start 1")) == 2


def test_copies_and_conflicts_are_found_on_the_shelf(made, store, tmp_path):
    def offered(name, seed, rows=100, **settings):
        events = write_shard(tmp_path / f"{name}.csv", seed, rows)
        job = partial(made / "analysis.toml", tmp_path / f"{name}.zip", events)
        return merge(store, job, **settings)

    assert str(offered("again", 2)) == "0 added; 1 duplicate, counted once"
    assert offered("retracted", 3).retracted == 1
    for name, seed, rows in (("longer", 4, 200), ("shorter", 6, 4), ("grown", 12, 100)):
        assert f"s{seed}.csv" in offered(name, seed, rows).failures[0].cause
    assert offered("better", 4, 300, replace=True).replaced == 1
    assert [Path(s.name).name for s in restore(Store.open(store), ["s3.*"])] == ["s3.csv"]
    assert momdist.open(store).parts["LO"].trials == 11 * 100 + 300 + 6
    assert not verify(store).problems


@pytest.mark.parametrize("place", [0, 0.002, 0.1, 0.6, 0.8, 0.999, "cut", "lost"])
def test_a_damaged_index_changes_nothing_and_is_mended(made, store, place):
    file = min((store / "index").iterdir())
    data = bytearray(file.read_bytes())
    if place == "lost":
        file.unlink()
    elif place == "cut":
        file.write_bytes(data[: len(data) * 3 // 4])
    else:
        data[int(place * len(data))] ^= 1
        file.write_bytes(data)
    assert_same(Store.open(store).ledger, replayed(store))
    assert digest(store) == digest(made / "run.zarr")
    named = [problem.split()[0] for problem in verify(store, repair=True).problems]
    assert named == ([] if place == "lost" else [f"index/{file.name}"])
    assert not verify(store).problems
    assert not Store.open(store).ledger.held_shards


def test_the_index_may_vanish_under_a_reader_and_the_next_writer_makes_it_anew(made, store):
    ledger = Store.open(store).ledger
    shutil.rmtree(store / "index")
    assert_same(ledger, replayed(store))
    assert add(made / "analysis.toml", store).added == 0
    assert list((store / "index").iterdir())


def test_the_index_of_another_store_is_not_used(store, tmp_path):
    other = tmp_path / "other/run.zarr"
    for seed in range(len(Store(store).commits.numbers())):
        write_shard(tmp_path / f"other/events/{seed}.csv", 100 + seed)
        add(write_project(tmp_path / "other", shards=0), other)
    shutil.rmtree(other / "index")
    shutil.copytree(store / "index", other / "index")
    assert_same(Store.open(other).ledger, replayed(other))


def test_a_damaged_entry_is_named_when_it_is_read(store):
    commit = next(p for p in sorted(store.glob("commits/0*/*")) if b"s5.csv" in p.read_bytes())
    commit.write_bytes(commit.read_bytes().replace(b"s5.csv", b"s8.csv"))
    with pytest.raises(momdist.StoreError, match=commit.parent.name):
        list(Store.open(store).ledger.active())
    assert commit.parent.name in verify(store, repair=True).problems[0]
    assert_same(Store.open(store).ledger, replayed(store))


def test_writers_that_take_turns_share_one_short_index(made, store):
    writers = Store.open(store), Store.open(store)
    for turn in range(16):
        writer = writers[turn % 2]
        restore(writer, ["s2.csv"]) if turn % 2 else retract(writer, ["s2.csv"], "test")
        writer.write_index()
    spans = [tuple(map(int, path.name.split("-"))) for path in sorted(store.glob("index/*"))]
    assert [n for a, b in spans for n in range(a, b + 1)] == Store(store).commits.numbers()
    assert len(spans) <= 5
    assert digest(store) == digest(made / "run.zarr")
