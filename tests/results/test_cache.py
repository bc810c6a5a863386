"""What is reused equals what is computed, whatever has happened to the store."""

import dataclasses
import os
import pickle
import shutil
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

import momdist
from momdist.cluster.sharing import Workers
from momdist.curves.verdict import Finding
from momdist.results import datasets
from momdist.results.cache import FITS, file_of
from momdist.results.finalizing import finalize
from momdist.results.health.consistency import chi2_tail
from momdist.results.packing import Unpackable, Unpacker, packed
from momdist.results.result import open_lazily
from momdist.store.nodes import checksum
from momdist.store.store import Store
from tests.store.helpers import add, contents, give
from tests.support import cli

ANALYSIS = """
[observables.x]
range = [-1, 1]
moments = 2
bins = 4
[observables.y]
range = [0, 1]
moments = 2
[defaults]
variations = ["up", "down"]
[parts.born]
files = "born/*.npz"
[parts.real]
files = "real/*.npz"
[orders]
LO = ["born"]
NLO = ["born", "real"]
"""
"""With two moments there is nothing to search for, so that its final step is quick."""
SMOOTH = ANALYSIS.replace("moments = 2", "moments = 8", 1)


def write_events(folder, part, seed, scale=1.0):
    rng = np.random.default_rng([seed, part == "born"])
    x, y, weight = rng.beta(2, 3, 400) * 2 - 1, rng.random(400), scale * rng.random(400)
    (folder / part).mkdir(exist_ok=True)
    columns = {"x": x, "y": y, "weight": weight, "up": weight * (1.2 + x / 9), "down": weight * 0.9}
    columns["z"] = np.full(400, 0.5 + seed % 2)  # half of the shards have none in [0, 1]
    np.savez(folder / part / f"{seed}.npz", **columns)


def project(folder, analysis):
    for part in ("born", "real"):
        for seed in range(5):
            write_events(folder, part, seed)
    (folder / "analysis.toml").write_text(analysis)
    return Path(momdist.run(folder / "analysis.toml", folder / "run.zarr", workers=0).location)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick")
    store = project(folder, ANALYSIS)
    return store, shutil.copytree(folder, f"{folder}-pristine"), outputs(store)


@pytest.fixture
def store(original):
    """Always at one path, since a store knows its files by theirs."""
    store, pristine, _ = original
    shutil.rmtree(store.parent)
    shutil.copytree(pristine, store.parent)
    return store


@pytest.fixture(scope="module")
def smooth(tmp_path_factory):
    return project(tmp_path_factory.mktemp("smooth"), SMOOTH)


def outputs(store, *options):
    commands = [["show", "--json"], ["show"], ["export", "--format", "json"]]
    found = [cli(*words, store, *options) for words in commands]
    return found if options else [*found, cli("status", store, "--json", "--shards")]


def computed(store, make=outputs):
    """With the cache out of the way."""
    aside = (store / "cache").rename(store.parent / "aside")
    try:
        return make(store)
    finally:
        aside.rename(store / "cache")


def arrays(store):
    files = (path for path in (store / "results").rglob("*") if path.is_file())
    return {path.relative_to(store): path.read_bytes() for path in files}


def afresh(store):
    copy = shutil.copytree(store, store.parent / f"{uuid.uuid4().hex}.zarr")
    shutil.rmtree(copy / "cache")
    finalize(Store.open(copy))
    return arrays(copy)


def test_commands_need_no_sums_and_give_the_same_bytes(smooth, tmp_path):
    def everything(store):
        exports = [["--ratio-to", "LO"], ["--method", "rectified", "--points", 7], ["--normalized"]]
        more = [cli("export", store, "--format", "json", *words) for words in exports]
        return *outputs(store), *more, cli("report", store, "-o", "-"), cli("table", store)

    store = shutil.copytree(smooth, tmp_path / "run.zarr")
    expected = computed(store, everything)
    shutil.rmtree(store / "packs")
    assert everything(store) == expected


def test_reused_curves_keep_their_correlations(smooth):
    def derived(store):
        result = momdist.open(store)
        lo, nlo = (result.curve(order, "x") for order in result.orders)
        numbers = nlo.integral(0, 1) - lo.integral(0, 1), result.cross_section("NLO") / 2
        return [(float(n), n.error) for n in numbers], (nlo / lo).error(0.3), nlo.residuals(np.exp)

    np.testing.assert_equal(derived(smooth), computed(smooth, derived))
    curve = pickle.loads(pickle.dumps(momdist.open(smooth).curve("NLO", "x")))
    assert curve(0.3) == momdist.open(smooth).curve("NLO", "x")(0.3)


def edit(old, new):
    def change(store):
        assert old in ANALYSIS
        (store.parent / "analysis.toml").write_text(ANALYSIS.replace(old, new))
        give(store, store.parent / "analysis.toml")

    return change


def shard(part, seed, scale=1.0, **settings):
    def change(store):
        write_events(store.parent, part, seed, scale)
        add(store.parent / "analysis.toml", store, **settings)

    return change


def another_store(store):
    """With the same number of commits and the same names, and the old one's cache."""
    aside = (store / "cache").rename(store.parent / "old")
    shutil.rmtree(store)
    shard("real", 0, 1.1)(store)
    aside.rename(store / "cache")


def retraction(store):
    kept = shutil.copytree(store / "cache", store.parent / "old")
    cli("retract", store, "*/real/1.npz", "--reason", "test")
    shutil.copytree(kept, store / "cache", dirs_exist_ok=True)


CHANGES = {
    "a shard": shard("real", 5),
    "a shard of the reference": shard("born", 5),
    "a replaced shard": shard("real", 0, 1.1, replace=True),
    "a retraction": retraction,
    "another store": another_store,
    "symmetric": edit("bins = 4", "bins = 4\nsymmetric = true"),
    "restrict": edit("bins = 4", "bins = 4\nrestrict = [0, 1]"),
    "labels": edit("bins = 4", 'bins = 4\nlabel = "other"\nunit = "GeV"'),
    "an order's parts": edit('LO = ["born"]', 'LO = ["real"]'),
    "a further order": edit("[orders]", '[orders]\nR = ["real"]'),
    "the reference": edit("\n[observables.x]", 'reference = "NLO"\n[observables.x]'),
    "a PDF set": edit("[orders]", '[pdf]\nmembers = ["up"]\nerrors = "symmhessian"\n[orders]'),
    "a dropped observable": edit("[observables.y]\nrange = [0, 1]\nmoments = 2\n", ""),
    "a new name": edit("[observables.y]", '[observables.z]\nvalue = "y"\nrenamed_from = "y"'),
}


@pytest.mark.parametrize("change", CHANGES)
def test_nothing_stale_is_shown_before_or_after_the_final_step(store, original, change):
    CHANGES[change](store)
    expected = computed(store)
    assert outputs(store) == expected != original[2]
    finalize(Store.open(store), lazy=True)
    assert outputs(store) == expected
    assert arrays(store) == afresh(store)
    listed = Store.open(store).root["results"]["checksums"]
    assert all(f"cache/{name}" in listed for name in os.listdir(store / "cache"))


@pytest.mark.parametrize(
    "options", [["--combine", "robust"], ["--errors", "scatter"]], ids=["robust", "scatter"]
)
def test_other_rules_take_nothing_of_the_plain_mean(store, options):
    assert outputs(store, *options) == computed(store, lambda s: outputs(s, *options))
    plain = outputs(store)
    finalize(Store.open(store), "robust")
    assert outputs(store) == plain
    assert outputs(store, *options) == computed(store, lambda s: outputs(s, *options))


def test_a_call_with_other_choices_gets_its_own_curve(smooth):
    def broken(store):
        return momdist.open(store).adjusted("x", breaks=[0.2]).curve("LO", "x").error(0.2)

    assert broken(smooth) == computed(smooth, broken)
    assert broken(smooth) != momdist.open(smooth).curve("LO", "x").error(0.2)


def test_other_code_of_the_same_version_reuses_nothing(store, tmp_path):
    package = Path(momdist.__file__).parent
    copy = shutil.copytree(package, tmp_path / "code/momdist")
    with open(copy / "curves/verdict.py", "a") as source:
        source.write("_MIN_EFFECTIVE_GROUPS = 10**9\n")
    words = [sys.executable, "-m", "momdist", "finalize", store]
    assert "few-events" in subprocess.check_output(words, cwd=copy.parent, text=True)
    assert b"unweighted events" in (store / "results/x/zarr.json").read_bytes()
    assert "few-events" not in cli("show", store).out


def test_a_new_observable_or_label_leaves_the_other_curves_alone(store):
    def files(name):
        return [(store / file_of(name, kind)).stat().st_mtime_ns for kind in (FITS, "dataset")]

    before, fits = files("x"), (store / file_of("y", FITS)).read_bytes()
    further = 'unit = "m"\n[observables.z]\nvalue = "x * y"\nrange = [-1, 1]\nmoments = 2\n[def'
    (store.parent / "analysis.toml").write_text(ANALYSIS.replace("[def", further))
    cli("run", store.parent / "analysis.toml", "-o", store, "--workers", 0)
    assert files("x") == before
    assert (store / file_of("y", FITS)).read_bytes() == fits
    assert arrays(store) == afresh(store)


def test_a_doubt_from_one_observable_reaches_the_verdict_of_another(store):
    assert b"one integral" not in (store / "results/x/zarr.json").read_bytes()
    further = "[observables.z]\nrange = [0, 1]\nmoments = 2\n[def"
    (store.parent / "analysis.toml").write_text(ANALYSIS.replace("[def", further))
    cli("run", store.parent / "analysis.toml", "-o", store, "--workers", 0, expect=1)
    assert b"one integral" in (store / "results/x/zarr.json").read_bytes()


@pytest.mark.parametrize("fault", ["flip", "cut", "delete", "swap"])
def test_a_damaged_cache_changes_no_number_and_is_written_anew(store, original, fault):
    expected, whole = original[2], contents(store / "cache")
    files = sorted((store / "cache").iterdir())
    every = [path.read_bytes() for path in files]
    for n, (path, data) in enumerate(zip(files, every, strict=True)):
        flipped = data[:-9] + bytes([data[-9] ^ 64]) + data[-8:]
        faults = {"flip": flipped, "cut": data[: len(data) // 2], "swap": every[n - 4]}
        path.unlink() if fault == "delete" else path.write_bytes(faults[fault])
    assert outputs(store) == expected
    cli("finalize", store)
    assert contents(store / "cache") == whole


def test_viewing_writes_nothing_and_neither_does_a_run_with_nothing_new(store):
    def times():
        return {path: path.stat().st_mtime_ns for path in store.rglob("*")}

    before = times()
    outputs(store), outputs(store, "--combine", "robust")
    cli("run", store.parent / "analysis.toml", "-o", store)
    assert times() == before


@pytest.mark.parametrize("kind", ["zip", "url"])
def test_stores_elsewhere(store, kind):
    other = store.parent / "a.zarr.zip" if kind == "zip" else f"memory://{uuid.uuid4().hex}.zarr"
    for step in range(2):
        shard("real", 5 + step)(store)
        momdist.merge(store, other, workers=0)
        assert outputs(other)[:2] == outputs(store)[:2]
        assert len(Store.open(other).backend.children("cache")) == (1 if kind == "zip" else 9)


def test_curves_beyond_the_room_are_computed_when_needed(store, monkeypatch):
    monkeypatch.setattr(datasets, "_LEAST_ROOM", 0)
    shard("real", 5)(store)
    finalize(Store.open(store))
    assert {path.suffix for path in (store / "cache").iterdir()} == {"", ".dataset"}
    assert outputs(store) == computed(store)


def test_a_result_stays_as_it_was_opened(store):
    for seed in range(5, 9):  # enough for stored totals, which the next commit clears away
        write_events(store.parent, "real", seed)
    add(store.parent / "analysis.toml", store)
    held, lazy, expected = momdist.open(store), open_lazily(store), momdist.open(store).digest
    shard("real", 9)(store)
    finalize(Store.open(store))
    assert lazy.digest == expected != momdist.open(store).digest
    shutil.rmtree(store)
    assert held.curve("NLO", "x")(0.1) == pytest.approx(held.curve("NLO", "x", "truncated")(0.1))
    assert held.digest == expected


def finalize_tasks(client):
    log = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.transition_log))
    return {
        entry[0] for entry in log if str(entry[0]).startswith("finalize-") and "memory" in entry
    }


def test_workers_give_the_same_store(store, client):
    before = finalize_tasks(client)
    write_events(store.parent, "real", 5)
    momdist.run(store.parent / "analysis.toml", store, client)
    assert len(finalize_tasks(client) - before) == 1
    assert arrays(store) == afresh(store)
    assert outputs(store) == computed(store)
    cli("verify", store)


def test_the_driver_does_what_workers_cannot_reach(store, client):
    other = f"memory://{uuid.uuid4().hex}.zarr"
    momdist.merge(store, other, workers=0)
    Store.open(other).backend.delete("cache")
    finalize(Store.open(other), spread=Workers(lambda: client))
    assert outputs(other)[:2] == outputs(store)[:2]
    cli("verify", other)


def test_packing_keeps_every_bit_and_builds_only_records_of_results():
    matrix = np.asfortranarray(np.random.default_rng(1).random((3, 4)))
    plain = {("a", 1): [None, True, -0.0, 2**70, float("inf"), b"\0", frozenset("xy")]}
    entry = Unpacker(packed({"k": (matrix, matrix, plain, np.float64(0.1))}, {})).entry("k", list)
    assert entry[0] is entry[1] and entry[0].flags.f_contiguous and (entry[0] == matrix).all()
    assert entry[2:] == (plain, 0.1) and type(entry[3]) is np.float64
    for odd in (len, np.array([None]), dataclasses.make_dataclass("Other", [])()):
        with pytest.raises(Unpackable):
            packed({"k": odd}, {})
    body = packed({"k": Finding("a", "b", "c")}, {})[32:]
    body = body.replace(b'momdist.curves.verdict:Finding"', b'momdist.results.cache:Cache"   ')
    with pytest.raises(Unpackable):
        Unpacker(checksum(body).encode() + body).entry("k", list)


def test_equal_arrays_and_half_of_a_symmetric_one_take_no_room():
    root = np.random.default_rng(2).random((40, 40))
    square = np.asfortranarray(root + root.T)
    square[3, 5] = square[5, 3] = 0.0
    nearly = square.copy()
    nearly[3, 5] = -0.0
    data = packed({"k": (square, square.copy(), nearly)}, {})
    assert len(data) < 1.6 * square.nbytes
    one, other, third = Unpacker(data).entry("k", list)
    assert one is not other and one.flags.f_contiguous and other.flags.c_contiguous
    assert [a.tobytes() for a in (one, other, third)] == [square.tobytes()] * 2 + [nearly.tobytes()]


@pytest.mark.parametrize("dof", [1, 2, 3, 10, 299, 20_000])
def test_the_tail_of_chi_squared(dof):
    for value in (0, 1e-9, dof / 3, dof, dof + 9 * dof**0.5, np.inf):
        assert chi2_tail(value, dof) == pytest.approx(chi2.sf(value, dof), rel=1e-9, abs=0)
