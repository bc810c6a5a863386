"""`init` writes a file that runs, or one that runs once its marked lines are settled."""

import re

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot

from tests.analysis.starter.support import started, uniform, write
from tests.sources.event_files import hepmc2_file, lhe_event, lhe_file, lhe_particle
from tests.sources.hepmc.test_madgraph import event, vetoed
from tests.sources.root.test_root import write_tree
from tests.support import cli, show

X, TWOS = np.array(uniform(40)), np.full(40, 2.0)


@pytest.fixture(autouse=True)
def _in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(expect=0):
    cli("run", "analysis.toml", "-o", "run.zarr", "--workers", 0, expect=expect)
    return None if expect else show("run.zarr")["parts"]["events"]["cross_section"]


def text(content):
    return lambda path: path.write_text(content, encoding="cp1252")


def trees(**weights):
    def save(path):
        with uproot.recreate(path) as file:
            for tree, weight in weights.items():
                write_tree(file, tree, {"x": X, weight: TWOS})

    return save


def datasets(columns):
    def save(path):
        with h5py.File(path, "w") as file:
            file.update(columns)

    return save


def arrays(**entries):
    def save(path):
        with path.open("wb") as file:
            np.savez(file, **entries)

    return save


def parquet(**columns):
    return lambda path: pq.write_table(pa.table(columns), path)


@pytest.mark.parametrize(
    "save",
    [
        text("note,x,weight\n" + "a,0.5,2\n,0.25,2\nµ,0.75,2\n" * 5),
        text("y,x,weight\n" + "0.1,0.5,2\n" * 2000 + ",0.25,2\n"),
        text("x dsigma\n" + "0.5 1\n0.25 3\n"),
        text("weight\n1\n3\n"),
        trees(Runs="count", Events="genWeight"),
        datasets({"edges": np.arange(5.0), "x": X, "wgt": TWOS}),
        parquet(y=[None, *X[1:]], z=[np.nan, *X[1:]], x=X, weight=TWOS),
        arrays(objects=np.array([{}] * 40), x=X, weight=TWOS),
    ],
)
def test_what_the_analysis_does_not_use_is_no_obstacle(tmp_path, save):
    save(tmp_path / "events")
    cli("init", "events")
    assert run() == pytest.approx(2)


@pytest.mark.parametrize(
    ("save", "key", "xsec"),
    [
        (text(lhe_file([2] * 5, strategy=3, xsec="1 1e14")), "normalization", 2),
        (text(lhe_file([2] * 5, xsec="7 0.1")), "normalization", 2),
        (text(lhe_file([2] * 5).removesuffix("</LesHouchesEvents>\n")), "allow_unclosed", 2),
        (text(vetoed([1, 0, 1, 1], **{"Weight_MERGING=45.000": 250})), "weight", 750),
        (text("0.5 1\n0.25 3\n"), "weight", 2),
        (text("x weight_a weight_b\n0.5 1 7\n0.25 3 7\n"), "weight", 2),
        (text("x\tweight\n1,750\t1,500\n1,250\t2,500\n"), "decimal", 2),
        (arrays(rows=np.column_stack([X, TWOS])), "weight", 2),
        (datasets({"rows": np.column_stack([X, TWOS])}), "weight", 2),
        (trees(signal="weight", background="weight"), "tree", 2),
    ],
)
def test_an_open_question_is_marked_and_stops_the_run(tmp_path, save, key, xsec):
    save(tmp_path / "events")
    assert re.search(rf"TO DECIDE:.*\] {key}:", cli("init", "events").err, re.DOTALL)
    run(expect=1)
    analysis = tmp_path / "analysis.toml"
    analysis.write_text(analysis.read_text().replace(f"# {key} = ", f"{key} = "))
    assert run() == pytest.approx(xsec)


@pytest.mark.parametrize(("stated", "is_open"), [("1 1e14", True), ("3 0.1", False)])
def test_the_normalisation_of_a_long_file_is_judged_from_its_start(tmp_path, stated, is_open):
    (tmp_path / "a.lhe").write_text(lhe_file([1] * 70_000, strategy=3, xsec=stated))
    assert ("TO DECIDE" in cli("init", "a.lhe").err) == is_open


def test_guesses_are_printed(tmp_path):
    write(tmp_path / "a.csv", event=np.arange(40) // 2, x=X)
    said = cli("init", "a.csv", "-o", "-").err
    assert all(guess in said for guess in ("weight = 1:", 'group = "event":', "trials:"))


def test_counter_events_without_an_id_are_a_question(tmp_path):
    weights = np.repeat(np.random.default_rng(1).lognormal(0, 3, 200), 2) * ([1, -0.99] * 200)
    write(tmp_path / "a.csv", x=uniform(), weight=weights)
    assert re.search(r"TO DECIDE:\n.*group: the table looks grouped", cli("init", "a.csv").err)


def test_a_crashed_seed_is_named_and_the_others_are_used(tmp_path):
    (tmp_path / "s1.csv").touch()
    write(tmp_path / "s2.csv", x=uniform(), weight=uniform())
    analysis = started(tmp_path, [tmp_path])
    assert analysis.observables["x"].range == (0, 1)
    assert "TO DECIDE: s1.csv: it is empty" in analysis.text


def test_parts_with_no_observable_in_common_get_a_marked_one(tmp_path):
    paths = [write(tmp_path / f"{name}.csv", **{name: uniform()}) for name in "uv"]
    assert "TO DECIDE: nothing that all parts have" in started(tmp_path, paths).text


def test_photons_are_known_and_those_of_a_shower_are_not_chosen(tmp_path):
    def events(*others):
        photons = [[lhe_particle(22, px=px), lhe_particle(22, px=-px)] for px in 20 + 50 * X]
        return [lhe_event(1, particles=[*pair, *others]) for pair in photons]

    (tmp_path / "hard.lhe").write_text(lhe_file(events(lhe_particle(21, px=99))))
    assert next(iter(started(tmp_path, ["hard.lhe"]).observables)) == "pt_a1"
    (tmp_path / "soft.lhe").write_text(lhe_file(events(*[lhe_particle(211, px=99)] * 30)))
    assert next(iter(started(tmp_path, ["soft.lhe"]).observables)) == "ht"


def test_a_nominal_weight_that_the_reader_guessed_is_printed(tmp_path):
    (tmp_path / "a.hepmc").write_text(hepmc2_file([event(0, {"MUR2_MUF1": 1, "plain": 2}, 10)]))
    assert "'plain' is taken" in " ".join(cli("init", "a.hepmc").err.split())
