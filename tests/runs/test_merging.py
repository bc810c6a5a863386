import shutil
import subprocess

import numpy as np
import pytest
import xarray
import zarr

import momdist
from momdist.store.store import Store
from tests.store.helpers import add, contents, digest, merge, partial
from tests.support import ANALYSIS, MOMDIST, cli, write_project, write_shard


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Twelve shards, each also as a partial store, and the digest of their run."""
    folder = tmp_path_factory.mktemp("project")
    analysis = write_project(folder, shards=12)
    add(analysis, folder / "whole.zarr")
    for n in range(12):
        partial(analysis, folder / f"partials/p{n}.zarr.zip", folder / f"events/s{n}.csv")
    return folder


def partials(project, numbers):
    return [project / f"partials/p{n}.zarr.zip" for n in numbers]


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("suffix", ["zarr", "zarr.zip"])
def test_overlapping_stores_merge_to_their_union(project, tmp_path, suffix, large, monkeypatch):
    if large:  # so that they are copied pack by pack
        monkeypatch.setattr("momdist.shards.planning._WHOLE_STORE_BYTES", 0)
        monkeypatch.setattr("momdist.shards.planning.PACK_BYTES", 0)
    a, b, union = (tmp_path / f"{name}.{suffix}" for name in ("a", "b", "union"))
    merge(a, *partials(project, range(10)))
    merge(b, *partials(project, range(11, 4, -1)))
    assert merge(union, b, a).added == 12
    merge(a, b)
    assert digest(union) == digest(a) == digest(project / "whole.zarr")
    cli("verify", union)


@pytest.mark.parametrize("suffix", ["zarr", "zarr.zip"])
def test_merging_again_or_into_itself_changes_no_byte(project, tmp_path, suffix):
    store = tmp_path / f"run.{suffix}"
    cli("merge", project / "partials", project / "whole.zarr", "-o", store)
    before = contents(tmp_path)
    cli("merge", project / "partials", project / "whole.zarr", "-o", store)
    cli("merge", store, "-o", store)
    assert contents(tmp_path) == before


def test_a_source_may_grow_from_a_small_store_into_a_large_one(project, tmp_path, monkeypatch):
    source, store = tmp_path / "source.zarr", tmp_path / "run.zarr"
    merge(source, *partials(project, range(3)))
    merge(store, source)
    merge(source, project / "partials")
    monkeypatch.setattr("momdist.shards.planning._WHOLE_STORE_BYTES", 0)
    assert not merge(store, source, replace=True).replaced
    assert digest(store) == digest(project / "whole.zarr")


def test_globs_folders_and_lists_name_the_same_stores(project, tmp_path):
    lines = ["# jobs", "", *map(str, partials(project, range(12)))]
    (tmp_path / "list.txt").write_text("\r\n".join(lines), encoding="utf-8-sig")
    sources = [project / "partials", project / "partials/*.zip", f"@{tmp_path / 'list.txt'}"]
    for n, source in enumerate(sources):
        merge(tmp_path / f"{n}.zarr", source)
        assert digest(tmp_path / f"{n}.zarr") == digest(project / "whole.zarr")
    assert "nothing*" in cli("merge", tmp_path / "nothing*", "-o", tmp_path / "x", expect=2).err


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("[0, 1]", "[0, 2]", "range is [0.0, 2.0], but [0.0, 1.0]"),
        ("moments = 8", "moments = 9", "moments is 9, but 8"),
        ("moments = 8", 'moments = 8\nvalue = "x**2"', "observable 'x': value"),
        ("[parts.LO]", '[parts.LO]\nwhere = "x > 0.5"', "part 'LO': where"),
        ("[parts.LO]", "[parts.LO]\ngroup = false", "part 'LO': group"),
        ("[parts.LO]", '[parts.LO]\nvariations = ["x"]', "variations"),
    ],
)
def test_analyses_that_differ_are_refused_by_name(project, tmp_path, old, new, named):
    other = write_project(tmp_path, shards=0, analysis=ANALYSIS.replace(old, new))
    odd = partial(other, tmp_path / "odd.zarr.zip", write_shard(tmp_path / "events/a.csv", 99))
    store = shutil.copytree(project / "whole.zarr", tmp_path / "run.zarr")
    assert named in cli("run", other, "-o", store, expect=2).err
    (failure,) = merge(store, odd).failures
    assert named in failure.cause
    assert digest(store) == digest(project / "whole.zarr")


def test_labels_parts_orders_and_spelling_are_no_difference(project, tmp_path):
    text = ANALYSIS.replace("moments = 8", 'moments = 8\nlabel = "X"\nvalue = "( x )"')
    text += '[parts.V]\n[orders]\nNLO = ["LO", "V"]\n'
    other = write_project(tmp_path, shards=0, analysis=text)
    more = partial(other, tmp_path / "v.zarr.zip", write_shard(tmp_path / "v.csv", 99), part="V")
    assert momdist.open(more).unavailable == {"NLO": "no shards yet for 'LO'"}
    assert not merge(tmp_path / "run.zarr", project / "whole.zarr", more).failures
    result = momdist.open(tmp_path / "run.zarr")
    assert result.observables["x"].label == "X"
    parts = [result.sums(part, "x") for part in ("LO", "V")]
    estimate = result.estimate("NLO", "x")
    np.testing.assert_array_equal(estimate.moments, parts[0].moments + parts[1].moments)
    np.testing.assert_array_equal(estimate.covariance, parts[0].covariance + parts[1].covariance)


RECTIFIED = 'moments = 8\nmap = "rectified"\nreference = {store = "lo.zarr", order = "total"}'


def test_a_rectified_map_is_frozen_and_must_match(tmp_path):
    lo = write_project(tmp_path, shards=6)
    momdist.run(lo, tmp_path / "lo.zarr", workers=0)
    second = tmp_path / "second.toml"
    second.write_text(ANALYSIS.replace("moments = 8", RECTIFIED))
    (caution,) = add(second, tmp_path / "run.zarr").warnings
    assert "make it from other seeds" in caution
    frozen = momdist.open(tmp_path / "run.zarr").observables["x"].basis.map
    assert frozen == momdist.rectifying_map(momdist.open(tmp_path / "lo.zarr").curve("total", "x"))

    write_shard(tmp_path / "events/s6.csv", 6)
    momdist.run(lo, tmp_path / "lo.zarr", workers=0)
    assert add(second, tmp_path / "run.zarr").added == 1
    late = partial(second, tmp_path / "late.zarr.zip", write_shard(tmp_path / "late.csv", 7))
    (failure,) = merge(tmp_path / "run.zarr", late).failures
    assert "rectified map differs from the store's at knot" in failure.cause


@pytest.mark.parametrize("kind", ["folder", "zarr", "file"])
def test_an_output_that_is_no_store_is_refused_and_untouched(project, tmp_path, kind):
    target = tmp_path / "precious"
    if kind == "zarr":
        zarr.create_group(str(target), attributes={"theirs": 1})
    elif kind == "file":
        target.write_text("thesis")
    else:
        target.mkdir()
        (target / "thesis.tex").write_text("thesis")
    before = contents(tmp_path)
    assert "left as it is" in cli("run", project / "analysis.toml", "-o", target, expect=2).err
    assert "left as it is" in cli("merge", project / "partials", "-o", target, expect=2).err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("suffix", ["zarr", "zarr.zip"])
def test_writers_at_once_lose_nothing(project, tmp_path, suffix):
    store = tmp_path / f"run.{suffix}"
    script = (
        "import sys; from tests.store.helpers import merge; import momdist\n"
        "print(flush=True); input()\n"
        "for source in sys.argv[2:]: assert not merge(sys.argv[1], source).failures\n"
        "momdist.merge(source, sys.argv[1])"
    )
    writers = [
        subprocess.Popen(
            [MOMDIST[0], "-c", script, store, *partials(project, numbers)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        for numbers in (range(9), range(11, 2, -1))
    ]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.write(b"\n")
        writer.stdin.close()
    assert [writer.wait(200) for writer in writers] == [0, 0]
    assert digest(store) == digest(project / "whole.zarr")
    assert Store.open(store).root["results"]["commit"] == Store.open(store).ledger.number
    cli("verify", store)


def test_a_writer_that_is_overtaken_decides_again(project, tmp_path):
    store = tmp_path / "run.zarr"
    merge(store, *partials(project, range(10)))
    slow, victim = Store.open(store), next(Store.open(store).ledger.active())
    rivals = [lambda: merge(store, *partials(project, [10, 11]))]

    def decide(draft):
        if rivals:
            rivals.pop()()
        draft.retract(victim.key, "test")

    slow.change("retract", decide)
    assert momdist.open(store).parts["LO"].shards == 11
    cli("verify", store)


@pytest.mark.parametrize("suffix", ["zarr", "zarr.zip"])
def test_xarray_and_zarr_read_a_store(project, tmp_path, suffix):
    path = tmp_path / f"run.{suffix}"
    result = momdist.merge(project / "partials", path)
    store = zarr.storage.ZipStore(path) if suffix.endswith("zip") else path
    results = xarray.open_datatree(store, engine="zarr")["results/x"].to_dataset(inherit=True)
    density = results.density.sel(order="total", reconstruction="posterior")
    np.testing.assert_array_equal(density, result.curve("total", "x")(results.x.values))
    np.testing.assert_array_equal(results.moments[0], result.sums("LO", "x").moments)

    root = zarr.open_group(store, mode="r")
    rows = np.vstack([array[:] for _, array in root["packs"].arrays()])
    assert rows[:, 0].sum() / 1200 == pytest.approx(result.cross_section("total"))
    ((_, totals),) = root["totals"].arrays()
    assert totals[:].shape[1] == rows.shape[1]


def test_results_are_withdrawn_when_the_sums_change(project, tmp_path):
    store = tmp_path / "run.zarr"
    momdist.merge(partials(project, range(3)), store)
    merge(store, project / "whole.zarr")
    assert "results" not in xarray.open_datatree(store, engine="zarr").children
    assert not (store / "results").exists()
    cli("finalize", store)
    assert xarray.open_datatree(store, engine="zarr")["results"].digest == digest(store)


@pytest.mark.parametrize("name", ["../up", "a/b", "zarr.json", "__x", "order", "Δφ <b>", "."])
def test_any_observable_name_stays_inside_the_results(tmp_path, name):
    text = ANALYSIS.replace("observables.x]", f'observables."{name}"]\nvalue = "x"')
    momdist.run(write_project(tmp_path, 1, text), tmp_path / "run.zarr", workers=0)
    (node,) = xarray.open_datatree(tmp_path / "run.zarr", engine="zarr")[
        "results"
    ].children.values()
    assert node.attrs["name"] == name
