"""A campaign that changes its mind: observables, parts, orders and labels."""

import json
import shutil

import numpy as np
import pytest
import xarray

import momdist
from momdist.output.figures.composing import Request, compose
from momdist.output.tables import View
from momdist.store.store import Store
from tests.store.helpers import add, digest, give, merge, partial
from tests.support import cli, show

X = "[observables.x]\nrange = [0, 1]\nmoments = 4\nbins = 2\n"
Y = "[observables.a]\nvalue = 'y'\nrange = [0, 0.5]\nmoments = 3\n"
LO, V = (f"[parts.{part}]\nfiles = '{part}/*.csv'\n" for part in ("LO", "V"))


def write_events(path, seed, columns="x,y"):
    table = np.random.default_rng(seed).random((100, 3))
    path.parent.mkdir(parents=True, exist_ok=True)
    names = ["weight", *columns.split(",")]
    np.savetxt(path, table[:, : len(names)], "%.17g", ",", header=",".join(names), comments="")
    return path


def mean_weight(files, y_below=np.inf):
    table = np.vstack([np.loadtxt(file, delimiter=",", skiprows=1) for file in files])
    return np.mean(table[:, 0] * (table[:, -1] < y_below))


class Project:
    def __init__(self, folder):
        self.folder, self.store = folder, folder / "run.zarr"
        self.lo = [write_events(folder / f"LO/{n}.csv", n) for n in range(10)]
        self.v = [write_events(folder / f"V/{n}.csv", 50 + n) for n in range(2)]

    def analysis(self, *pieces):
        (self.folder / "analysis.toml").write_text("".join(pieces))
        return self.folder / "analysis.toml"

    def run(self, *pieces, expect=0):
        return cli("run", self.analysis(*pieces), "-o", self.store, "--workers", 0, expect=expect)

    def job(self, name, file, *pieces, part="LO"):
        return partial(
            self.analysis(*pieces), self.folder / f"jobs/{name}.zarr.zip", file, part=part
        )

    def fresh_digest(self, *pieces):
        assert not add(self.analysis(*pieces), self.folder / "fresh.zarr").failures
        return digest(shutil.move(self.folder / "fresh.zarr", self.folder / "used.zarr"))


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def stored_numbers(store):
    return sum(rows * width for rows, width in Store.open(store).ledger.packs.values())


def test_a_new_observable_is_read_alone_and_gives_the_bits_of_a_fresh_run(project):
    add(project.analysis(X, LO), project.store)
    before = stored_numbers(project.store)
    outcome = add(project.analysis(X, Y, LO), project.store)
    assert (outcome.added, outcome.unchanged, outcome.extended) == (0, 10, 10)
    assert stored_numbers(project.store) - before == 10 * (3 + 3 + 6)
    assert digest(project.store) == project.fresh_digest(X, Y, LO)
    assert add(project.analysis(X, Y, LO), project.store).extended == 0
    # Though the new column has changed their identities, the two stores hold the same shards.
    assert merge(project.store, project.folder / "used.zarr").added == 0
    assert digest(project.store) == digest(project.folder / "used.zarr")
    cli("verify", project.store)


def test_an_observable_counts_the_shards_that_have_it_and_says_so(project):
    write_events(project.lo[9], 9, columns="x")
    add(project.analysis(X, LO), project.store)
    for file in project.lo[:6]:
        file.unlink()
    said = project.run(X, Y, LO)
    assert "3 of the order's 10 shards" in said.out
    assert "9.csv: no column 'y'" in said.err
    found = show(project.store)["orders"]["total"]
    assert (found["a"]["shards"], found["a"]["trials"], found["x"]["shards"]) == (3, 300, 10)
    assert found["a"]["integral"] == pytest.approx(mean_weight(project.lo[6:9], y_below=0.5))
    exported = cli(
        "export", project.store, "--observable", "a", "--format", "nnlojet", "--weight-unit", "fb"
    ).out
    assert "#neval: 300\n" in exported
    assert "3 of the order's 10 shards" in exported


def test_an_order_that_lacks_an_observable_gives_no_curve_and_the_rest_stands(project):
    orders = "[orders]\nLO = ['LO']\nNLO = ['LO', 'V']\n"
    add(project.analysis(X, LO, V, orders), project.store)
    shutil.rmtree(project.folder / "V")
    assert "no shard of 'V' has the observable 'a'" in project.run(X, Y, LO, V, orders).out
    result = momdist.open(project.store)
    assert (result.orders_of("a"), result.orders_of("x")) == (["LO"], ["LO", "NLO"])
    with pytest.raises(momdist.DataError, match="'V'"):
        result.curve("NLO", "a")
    exported = cli("export", project.store, "--format", "json")
    assert "a is not available in NLO" in exported.err
    assert "--observable a gives the other orders" in exported.err
    plots = compose(result, (), (), View(), Request()).charts
    assert [(len(plot.panels), len(plot.panels[0][1].lines)) for plot in plots] == [(2, 2), (1, 1)]
    cli("export", project.store, "--observable", "a", "--order", "NLO", expect=1)
    assert (plots[1].title, result._repr_html_().count("<td>NLO</td>")) == ("LO only", 1)
    assert "not available in NLO" in cli("report", project.store, "-o", "-").out
    assert "has the observable 'a'" in cli("status", project.store).out
    integrals = xarray.open_datatree(project.store, engine="zarr")["results/a"].integral.values
    np.testing.assert_allclose(integrals, [mean_weight(project.lo, y_below=0.5), np.nan])


def test_a_new_observable_that_no_file_can_give_is_an_error(project):
    add(project.analysis(X, LO), project.store)
    assert "no column 'yy'" in project.run(X, Y.replace("'y'", "'yy'"), LO, expect=1).err
    assert add(project.analysis(X, Y, LO), project.store).extended == 10


def test_stored_seeds_are_run_again_only_when_asked(project):
    (project.folder / "toy.py").write_text(
        "import numpy as np\n"
        "def events(seed, trials):\n"
        "    x, y, weight = np.random.default_rng(seed).random((3, trials))\n"
        "    return {'x': x, 'y': y, 'weight': weight}\n"
    )
    part = "[parts.LO]\ngenerator = 'toy:events'\nseeds = 1\ntrials = 50\n"
    assert not add(project.analysis(X, part), project.store).failures
    assert "--rerun-seeds" in add(project.analysis(X, Y, part), project.store).warnings[0]
    assert add(project.analysis(X, Y, part), project.store, rerun_seeds=True).extended == 1
    expected = np.random.default_rng(1).random((3, 50))
    found = momdist.open(project.store).estimate("total", "a").integral
    assert found == pytest.approx(np.mean(expected[2] * (expected[1] < 0.5)))


def test_a_fixed_variation_is_not_mistaken_for_the_same_shard(project):
    table = np.random.default_rng(0).random((400, 4))
    part = LO + "variations = ['up']\n"
    for analysis in ((X, part), (X, Y, part)):
        np.savetxt(project.lo[0], table, "%.17g", ",", header="weight,x,y,up", comments="")
        outcome = merge(project.store, project.job(len(analysis), project.lo[0], *analysis))
        table[300:, 3] *= 2
    assert "--replace" in outcome.failures[0].cause


def test_observables_are_renamed_dropped_and_brought_back_with_no_event(project):
    old = project.job("old", project.lo[0], X, Y, LO)
    add(project.analysis(X, Y, LO.replace("*", "[1-9]")), project.store)
    whole = project.fresh_digest(X, Y, LO)
    expected = mean_weight(project.lo)
    shutil.rmtree(project.folder / "LO")
    renamed = X.replace(
        ".x]", ".pt]\nvalue = 'x'\nrenamed_from = 'x'\nunit = 'GeV'\nbreaks = [0.5]"
    )
    cli("finalize", project.store, "--analysis", project.analysis(renamed, LO))
    assert merge(project.store, old).added == 1
    result = momdist.open(project.store)
    assert [(name, o.unit, o.breaks) for name, o in result.observables.items()] == [
        ("pt", "GeV", (0.5,))
    ]
    assert result.estimate("total", "pt").integral == pytest.approx(expected)
    give(project.store, project.analysis(X, Y, LO))
    assert digest(project.store) == whole


@pytest.mark.parametrize("change", ["range = [0, 2]", "range = [0, 1]\nwhere = 'y > 0.5'"])
def test_a_changed_range_or_cut_must_become_a_new_observable(project, change):
    add(project.analysis(X, LO), project.store)
    changed = X.replace("range = [0, 1]", change)
    assert "give it a new name, such as 'x_2'" in project.run(changed, LO, expect=2).err
    renamed = changed.replace(".x]", ".x_2]\nvalue = 'x'")
    project.run(renamed.replace("value", "renamed_from = 'x'\nvalue"), LO, expect=2)
    assert add(project.analysis(renamed, LO), project.store).extended == 10
    assert digest(project.store) == project.fresh_digest(renamed, LO)


def test_a_renamed_part_keeps_its_shards_its_retractions_and_its_old_partials(project):
    old = project.job("old", project.v[0], X, LO)
    add(project.analysis(X, LO), project.store)
    cli("retract", project.store, "LO/3.csv", "--reason", "faulty")
    born = LO.replace("parts.LO]", "parts.born]\nrenamed_from = 'LO'")
    assert merge(project.store, project.job("new", project.v[1], X, born, part="born")).added == 1
    outcome = add(project.analysis(X, born), project.store)
    assert (outcome.added, outcome.unchanged, outcome.retracted) == (0, 9, 1)
    assert merge(project.store, old).added == 1
    result = momdist.open(project.store)
    assert (list(result.parts), len(result.provenance["commits"]) > 4) == (["born"], True)
    counting = [*project.lo[:3], *project.lo[4:], *project.v]
    assert result.cross_section("total") == pytest.approx(mean_weight(counting))
    assert "was renamed to 'born'" in project.run(X, LO, expect=2).err
    assert "still the name of a part" in project.run(X, LO, born, expect=2).err
    cli("verify", project.store)


@pytest.mark.parametrize("given", [True, False], ids=["its own analysis", "that of its partials"])
@pytest.mark.parametrize("now", ["['LO']", "['LO', 'W']"], ids=["dropped", "swapped"])
def test_an_older_partial_brings_sums_and_changes_no_order(project, given, now):
    old = (X + "label = 'old'\n", LO, V, "[orders]\nNLO = ['LO', 'V']")
    new = (X + "label = 'new'\n", LO, "[parts.W]\n", f"[orders]\nNLO = {now}")
    late = [project.job("a", project.lo[0], *old), project.job("b", project.v[0], *old, part="V")]
    jobs = [project.job("c", project.lo[1], *new), project.job("d", project.v[1], *new, part="W")]
    options = ["--analysis", project.analysis(*new)] * given
    cli("merge", *jobs, "-o", project.store, *options)
    said = cli("merge", *late, "-o", project.store).err
    assert "part V: it is not in the store's analysis" in said
    assert ("part W: it is in no order" in said) == ("W" not in now)
    result = momdist.open(project.store)
    assert (list(result.orders["NLO"]), result.observables["x"].label) == (
        json.loads(now.replace("'", '"')),
        "new",
    )
    expected = mean_weight(project.lo[:2]) + ("W" in now) * mean_weight(project.v[1:])
    assert result.cross_section("NLO") == pytest.approx(expected)


def test_a_dropped_part_leaves_the_total_and_can_come_back(project):
    old = project.job("old", project.v[0], X, LO, V, part="V")
    add(project.analysis(X, LO, V), project.store)
    add(project.analysis(X, LO), project.store)
    merge(project.store, old)
    total = mean_weight(project.lo)
    assert momdist.open(project.store).cross_section("total") == pytest.approx(total)
    give(project.store, project.analysis(X, LO, V))
    total += mean_weight(project.v)
    assert momdist.open(project.store).cross_section("total") == pytest.approx(total)


def test_analyses_with_no_part_in_common_make_one_total(project):
    further = (X, V, "[parts.W]\n")
    merge(project.store, project.job("a", project.lo[0], X, LO))
    for part, file in zip("VW", project.v, strict=True):
        merge(project.store, project.job(part, file, *further, part=part))
    expected = mean_weight(project.lo[:1]) + 2 * mean_weight(project.v)
    assert momdist.open(project.store).cross_section("total") == pytest.approx(expected)


def test_channels_join_their_order_as_their_partials_arrive(project):
    channels = "[parts.'RR_{c}']\nfiles = 'RR/{c}/*.csv'\n[orders]\nNNLO = ['RR_*']\n"
    analysis, jobs = project.analysis(X, channels), project.folder / "jobs"
    for n in range(3):  # on nodes that have none of the folders
        cli(
            "accumulate", analysis, project.lo[n], "--part", f"RR_{n}", "-o", jobs / f"{n}.zarr.zip"
        )
    merge(project.store, jobs / "2.zarr.zip")
    merge(project.store, jobs)
    result = momdist.open(project.store)
    assert result.orders == {"NNLO": ("RR_0", "RR_1", "RR_2")}
    assert result.cross_section("NNLO") == pytest.approx(3 * mean_weight(project.lo[:3]))

    renamed = channels.replace("RR_", "rr_").replace(
        "files", "renamed_from = 'RR_{c}'\nskip = '1'\nfiles"
    )
    give(project.store, project.analysis(X, renamed))
    assert momdist.open(project.store).orders == {"NNLO": ("rr_0", "rr_2")}
    late = ["--part", "RR_7", "-o", jobs / "7.zarr.zip"]
    cli("accumulate", project.analysis(X, channels), project.lo[7], *late)
    assert merge(project.store, jobs).added == 1
    write_events(project.folder / "RR/8/0.csv", 88)
    assert add(project.analysis(X, renamed), project.store).added == 1
    assert momdist.open(project.store).orders == {"NNLO": ("rr_0", "rr_2", "rr_7", "rr_8")}


@pytest.mark.parametrize(
    "odd",
    [
        (X.replace("[0, 1]", "[0, 2]"), LO),
        (Y, LO),
        (X, LO, "where = 'y > 0.5'"),
        (X, LO, "normalization = 'sum'"),
        (X, LO, "variations = ['y']"),
    ],
)
def test_one_odd_partial_that_sorts_first_does_not_define_a_store(project, odd):
    for n in (1, 2):
        project.job(n, project.lo[n], X, LO)
    first = project.job(0, project.lo[0], *odd)
    outcome = merge(project.store, project.folder / "jobs")
    assert (outcome.added, [failure.location for failure in outcome.failures]) == (2, [str(first)])
    total = momdist.open(project.store).cross_section("total")
    assert total == pytest.approx(mean_weight(project.lo[1:3]))


def test_a_damaged_pack_of_a_later_observable_costs_only_that(project):
    add(project.analysis(X, LO), project.store)
    add(project.analysis(X, Y, LO), project.store)
    expected = digest(project.store)
    later = next(Store.open(project.store).ledger.active()).pieces[1]
    (project.store / f"packs/{later.pack}/c.0.0").unlink()
    cli("verify", project.store, "--repair")
    counts = momdist.open(project.store).parts["LO"].observable_shards
    assert counts["x"] == 10 > counts["a"]
    add(project.analysis(X, Y, LO), project.store)
    assert digest(project.store) == expected
