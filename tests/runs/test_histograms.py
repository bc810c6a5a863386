"""Per-seed histograms, from `init` to the exports."""

import io
import itertools
import json
import shutil
import tarfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import momdist
from momdist.cluster.options import ClusterOptions
from momdist.errors import DataError
from momdist.runs.writer import Settings
from momdist.service.loop import Service
from momdist.service.publishing import Publisher
from tests.sources.histograms import files
from tests.support import cli, show

pytestmark = pytest.mark.filterwarnings("ignore::momdist.errors.MomdistWarning")

EDGES = np.linspace(0, 100, 21)
TRUTH = -10 * np.diff(np.exp(-EDGES / 50))
JETS = np.arange(4) - 0.5


def numbers(seed):
    """Bins that trade weight with their neighbours, and their errors."""
    rng = np.random.default_rng(seed)
    transfers = np.pad(0.2 * TRUTH[1:] * rng.normal(size=19), 1)
    return TRUTH * (1 + 0.01 * rng.normal(size=20)) + np.diff(transfers), 0.28 * TRUTH


def histograms(seed):
    values, errors = numbers(seed)
    total = np.array([values.sum()])
    return {
        "total": (np.array([0.0, 1.0]), total, np.array([0.022])),
        "H-pt": (EDGES, values, errors),
        "Njet": (JETS, total * [0.7, 0.1, 0.2], np.full(3, 0.01)),
    }


def powheg(folder, seeds=range(1, 13)):
    return [files.top(folder / f"run/pwg-{seed:04}-NLO.top", histograms(seed)) for seed in seeds]


def started(folder, *inputs):
    cli("init", *inputs, "-o", folder / "analysis.toml")
    return folder / "analysis.toml"


def run(folder, *options, store="run.zarr", expect=0):
    arguments = (folder / "analysis.toml", "-o", folder / store, "--workers", 0, *options)
    return cli("run", *arguments, expect=expect)


def exported(store, *options):
    text = cli("export", store, *options).out
    return np.atleast_1d(np.genfromtxt(io.StringIO(text), delimiter=",", names=True))


def bins(store, order="NLO", name="H-pt", **options):
    curve = momdist.open(store).curve(order, name, "histogram", **options)
    return curve.histogram(EDGES).values * np.diff(EDGES)


def mean(seeds, weights=None):
    return np.average([numbers(seed)[0] for seed in seeds], axis=0, weights=weights)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("powheg")
    started(folder, *powheg(folder))
    (folder / "summary").write_text(run(folder).out)
    return folder


def test_the_bins_are_numpy_s_mean_and_the_summary_states_the_rule(project):
    in_files = [np.loadtxt(path)[1:21, 2] for path in sorted(project.glob("run/*.top"))]
    table = exported(project / "run.zarr", "--observable", "H-pt", "--method", "histogram")
    assert_allclose(table["value"], np.mean(in_files, axis=0), rtol=1e-13)
    assert "averaged with equal weights" in " ".join((project / "summary").read_text().split())
    total = momdist.open(project / "run.zarr").cross_section("NLO")
    assert total == pytest.approx(mean(range(1, 13)).sum())
    assert total.error == pytest.approx(0.022 / 12**0.5, rel=0.5)


def test_the_curve_undoes_migration(project):
    curve = momdist.open(project / "run.zarr").curve("NLO", "H-pt").histogram(EDGES)
    off = curve.values * 5 / TRUTH - 1
    assert np.std(off) < np.std(mean(range(1, 13)) / TRUTH) / 4
    assert np.abs(off * TRUTH / 5 / curve.errors).max() < 3.5


def test_counts_are_not_smoothed_and_not_split(project):
    table = exported(project / "run.zarr", "--observable", "Njet")
    assert_allclose(table["value"], mean(range(1, 13)).sum() * np.array([0.7, 0.1, 0.2]))
    refused = cli("export", project / "run.zarr", "--observable", "Njet", "--bins", 2, expect=2)
    assert "no edge" in refused.err


def test_every_output_works(project, tmp_path):
    store = project / "run.zarr"
    assert "H-pt" in cli("report", store, "-o", "-", "--combine", "robust").out
    cli("plot", store, "--histogram", "-o", tmp_path / "plot.svg")
    assert (tmp_path / "plot.svg").read_text().count("plain histogram") == 1
    assert json.loads(cli("status", store, "--json").out)["parts"]["NLO"]["shards"] == 12
    assert "whole: 12" in cli("verify", store).out
    cli("export", store, "--method", "histogram", "-o", tmp_path / "all.top")
    titles = [line for line in (tmp_path / "all.top").read_text().splitlines() if " index " in line]
    assert titles == ["# total index   0", "# H-pt index   1", "# Njet index   2"]


def test_workers_partials_and_resuming_give_the_same_bits(project, tmp_path, client):
    analysis, expected = project / "analysis.toml", momdist.open(project / "run.zarr")
    assert momdist.run(analysis, tmp_path / "dask.zarr", client).digest == expected.digest
    paths = sorted(project.glob("run/*.top"))
    for number, some in enumerate([paths[7:], paths[:1], paths[:8]]):
        cli("accumulate", analysis, *some, "-o", tmp_path / f"jobs/{number}.zarr.zip")
    merged = momdist.merge(tmp_path / "jobs", tmp_path / "merged.zarr", workers=0)
    assert merged.digest == expected.digest
    assert (bins(tmp_path / "merged.zarr") == bins(project / "run.zarr")).all()
    assert "12 already stored" in run(project).err


def test_copies_retraction_and_a_further_observable(tmp_path):
    paths = powheg(tmp_path, range(1, 6))
    shutil.copy(paths[0], tmp_path / "run/pwg-0006-NLO.top")
    text = '[observables.pt]\nhistogram = "H-pt"\n[parts.NLO]\nhistograms = "run/*.top"\n'
    (tmp_path / "analysis.toml").write_text(text)
    assert "1 duplicate" in run(tmp_path).err
    cli("retract", tmp_path / "run.zarr", 3, "--reason", "test")
    (tmp_path / "analysis.toml").write_text(text + "[observables.Njet]\n")
    shutil.copy(paths[1], tmp_path / "run/pwg-0007-NLO.top")
    run(tmp_path, "--skip-bad")
    assert_allclose(bins(tmp_path / "run.zarr", "total", "pt"), mean([1, 2, 4, 5]), rtol=1e-6)
    assert momdist.open(tmp_path / "run.zarr").parts["NLO"].observable_shards["Njet"] == 4
    shutil.rmtree(tmp_path / "run")
    assert "4 already stored" in run(tmp_path).err


def test_bad_files_are_named_and_never_stop_the_good(tmp_path):
    good = range(2, 14)
    powheg(tmp_path, good)
    place = tmp_path / "run/pwg-{:04}-NLO.top"

    def write(number, change=lambda text: text, **others):
        path = files.top(tmp_path / str(place).format(number), histograms(number) | others)
        (tmp_path / path).write_text(change((tmp_path / path).read_text()))

    write(1, lambda text: "\n".join(text.splitlines()[:15]) + "\n")
    write(14, lambda text: text.replace("0.10000000E-01", "NaN", 1))
    write(15, lambda text: text.replace("0.10000000E-01", "*" * 14, 1))
    write(16, **{"H-pt": (2 * EDGES, *numbers(16))})
    write(17, lambda text: text.replace("Njet", "other"))
    each = [histograms(seed) for seed in good]
    merged = {
        name: (edges, np.mean([one[name][1] for one in each], axis=0), errors / 12**0.5)
        for name, (edges, _, errors) in each[0].items()
    }
    write(18, **merged)
    files.top(tmp_path / "run/pwg-all-NLO.top", merged)
    text = '[observables.H-pt]\n[observables.Njet]\n[parts.NLO]\nhistograms = "run/*.top"\n'
    (tmp_path / "analysis.toml").write_text(text)
    lines = run(tmp_path, expect=1).err.splitlines()
    for name, cause in {
        "0001": "cut off",
        "0014": "line 29, column 4: 'NaN'",
        "0015": "too large for its Fortran format",
        "0016": "line 5: the histogram 'H-pt' has other bins",
        "0017": "'Njet' is missing",
        "0018": "already merged",
        "all": "already merged",
    }.items():
        assert any(f"pwg-{name}-NLO.top" in line and cause in line for line in lines), name
    assert_allclose(bins(tmp_path / "run.zarr", "total"), mean(good), rtol=1e-6)


def test_the_service_waits_for_a_first_seed_and_follows_the_rest(tmp_path):
    text = '[observables.H-pt]\n[parts.NLO]\nhistograms = "run/*.top"\n'
    (tmp_path / "analysis.toml").write_text(text)
    store, settings = tmp_path / "run.zarr", Settings(ClusterOptions(workers=0), combine="robust")
    service = Service(tmp_path / "analysis.toml", str(store), [], settings, 0)
    publisher = Publisher(service.location, service.activity, "robust")
    for seeds in ([], [1, 2], [3]):
        powheg(tmp_path, seeds)
        service.step()
        publisher.update()
        assert publisher.health() == (True, "ok")
    assert json.loads(publisher.json())["combine"] == "robust"
    assert_allclose(bins(store, "total"), mean([1, 2, 3]), rtol=1e-6)


def test_two_integrals_in_one_part_are_not_passed_off_as_one(tmp_path):
    for seed in range(6):
        factor = 1 if seed % 2 else 0.3
        scaled = {name: (x, factor * y, dy) for name, (x, y, dy) in histograms(seed).items()}
        files.top(tmp_path / f"pwg-{seed:04}.top", scaled)
    (tmp_path / "analysis.toml").write_text('[observables.Njet]\n[parts.a]\nhistograms = "*.top"')
    assert "not samples of one integral" in run(tmp_path, expect=1).err


def test_a_pattern_of_channels_with_weights_in_files_and_a_later_analysis(tmp_path):
    for channel, seeds in (("gg", [1, 2, 3]), ("qg", [4, 5, 6])):
        for seed, (number, ratio) in itertools.product(seeds, enumerate([1, 0.8, 1.3], 1)):
            varied = {name: (x, ratio * y, dy) for name, (x, y, dy) in histograms(seed).items()}
            files.top(tmp_path / f"run/{channel}/pwg-{seed:04}-NLO-W{number}.top", varied)
    parts = '[parts."R_{channel}"]\nhistograms = "run/{channel}/*.top"\n[orders]\nR = ["R_*"]\n'
    analysis = tmp_path / "analysis.toml"
    analysis.write_text(parts + "[observables.H-pt]\n")
    for channel in ("gg", "qg"):
        job = ("--part", f"R_{channel}", "-o", tmp_path / f"jobs/{channel}.zarr.zip")
        cli("accumulate", analysis, tmp_path / f"run/{channel}/*", *job)
    shutil.rmtree(tmp_path / "run")
    cli("merge", tmp_path / "jobs", "--analysis", analysis, "-o", store := tmp_path / "run.zarr")
    renamed = '[observables.pt]\nrenamed_from = "H-pt"\nmoments = 16\nsmooth = false\n'
    analysis.write_text(parts + renamed)
    cli("finalize", store, "--analysis", analysis)
    table, expected = exported(store), 2 * mean(range(1, 7)) / 5
    assert_allclose([table["value"], table["scale_low"]], [expected, 0.8 * expected], rtol=1e-6)


def test_ten_seeds_of_two_hundred_bins(tmp_path):
    edges = np.linspace(0, 100, 201)
    truth = -10 * np.diff(np.exp(-edges / 50))
    for seed in range(10):
        rng = np.random.default_rng(seed)
        transfers = np.pad(0.5 * truth[1:] * rng.normal(size=199), 1)
        values = truth * (1 + 0.05 * rng.normal(size=200)) + np.diff(transfers)
        files.top(tmp_path / f"pwg-{seed:04}-NLO.top", {"pt": (edges, values, 0.7 * truth)})
    analysis = started(tmp_path, tmp_path)
    cli("accumulate", analysis, tmp_path / "*.top", "-o", tmp_path / "run.zarr")
    found = momdist.open(tmp_path / "run.zarr").curve("NLO", "pt").histogram(edges)
    assert np.std(found.values / 2 / truth) < 0.01  # the bins have 22%
    assert np.mean(np.abs(found.values - 2 * truth) < 2 * found.errors) > 0.8


def test_a_lone_file_without_errors_has_no_band(tmp_path):
    files.top(tmp_path / "pwg-NLO.top", {"pt": (EDGES, TRUTH, 0 * TRUTH)})
    started(tmp_path, tmp_path / "pwg-NLO.top")
    run(tmp_path)
    result = momdist.open(tmp_path / "run.zarr")
    assert np.isnan(result.cross_section("NLO").error)
    table = exported(tmp_path / "run.zarr")
    assert_allclose(table["value"], TRUTH / 5, rtol=1e-6)
    assert np.isnan(table["error"]).all()


def test_a_cumulant_keeps_the_values_of_its_file(tmp_path):
    for seed, scale in enumerate([900.0, 1100.0], 1):
        lines = ["#labels: t_upper[1] tot_scale01[2] tot_scale01_Err[3]", "#neval: 5"]
        lines += [f"{5.0 * n} {scale * n} 10.0" for n in range(1, 6)]
        files.save(tmp_path / f"Z.run.LO.t.s{seed}.dat", [*lines, "#nx: 1"])
        files.nnlojet(tmp_path / f"Z.run.LO.cross.s{seed}.dat", {"cross": (None, 5, 0.1)}, points=5)
    started(tmp_path, tmp_path)
    run(tmp_path)
    table = exported(tmp_path / "run.zarr", "--observable", "t")
    assert_allclose([table["high"], table["value"]], [5 * np.arange(1, 6), np.arange(1, 6)])


def test_seeds_that_each_hold_a_rare_spike_are_one_integral(tmp_path):
    for seed in range(10):
        values, errors = numbers(seed)
        values[seed] += 100 * (seed < 3)
        errors[seed] += 100 * (seed < 3)
        files.top(tmp_path / f"pwg-{seed:04}.top", {"pt": (EDGES, values, errors)})
    (tmp_path / "analysis.toml").write_text('[observables.pt]\n[parts.a]\nhistograms = "*.top"')
    assert "not-one-integral" not in run(tmp_path).out


@pytest.mark.parametrize("key", ['unit = "fb"', "divided = false"])
def test_a_changed_convention_is_not_pooled_with_the_old(project, tmp_path, key):
    shutil.copytree(project, tmp_path, dirs_exist_ok=True)
    analysis = tmp_path / "analysis.toml"
    analysis.write_text(analysis.read_text().replace("histograms =", f"{key}\nhistograms ="))
    assert f"{key.split()[0]} is" in " ".join(run(tmp_path, "--replace", expect=2).err.split())


def test_one_file_uses_its_errors_and_says_so(tmp_path):
    started(tmp_path, *powheg(tmp_path, [1]))
    assert "one-file" in run(tmp_path).out
    table = exported(tmp_path / "run.zarr", "--observable", "H-pt", "--method", "histogram")
    assert_allclose(table["error"] * 5, numbers(1)[1], rtol=1e-6)


def test_nnlojet_is_weighted_by_points_and_its_channels_are_added(tmp_path):
    points = [1000, 2000, 5000]
    for first, channel in ((1, "LO_1"), (11, "V_1"), (21, "R_1")):
        for seed, count in enumerate(points, first):
            values, errors = numbers(seed)
            job = tmp_path / f"raw/production/{channel}/s{seed}"
            for name, own in {
                "cross": (None, values.sum(), 0.02),
                "pt": (EDGES, values, errors),
            }.items():
                path = job / f"Z.run.{channel[:-2]}.{name}.s{seed}.dat"
                files.nnlojet(path, {name: own}, points=count, scales=(0.9, 1.2))
    started(tmp_path, tmp_path)
    run(tmp_path)
    expected = sum(mean(range(first, first + 3), points) for first in (1, 11, 21))
    options = ("--order", "NLO", "--observable", "pt", "--method", "histogram")
    table = exported(tmp_path / "run.zarr", *options)
    assert_allclose([table["value"], table["scale_high"]], [expected / 5, 1.2 * expected / 5])
    assert show(tmp_path / "run.zarr")["parts"]["R_1"]["trials"] == 8000
    assert "retracted" in cli("retract", tmp_path / "run.zarr", path, "--reason", "test").err


def test_madgraph_s_jobs_are_added_and_a_lost_one_is_named(tmp_path):
    for seed, job in enumerate(["P0_gg/all_G1_1", "P0_gg/all_G1_3", "P0_uu/all_G1"]):
        files.hwu(tmp_path / f"SubProcesses/{job}/MADatNLO.HwU", {"pt": (EDGES, *numbers(seed))})
    started(tmp_path, tmp_path / "SubProcesses")
    said = run(tmp_path)
    assert "P0_gg/all_G1_2" in said.err and "are added" in " ".join(said.out.split())
    assert_allclose(bins(tmp_path / "run.zarr", "all", "pt"), 3 * mean(range(3)), rtol=1e-6)


def test_an_order_adds_events_to_histograms(tmp_path):
    powheg(tmp_path)
    x = np.random.default_rng(0).uniform(0, 100, 20_000)
    np.savez(tmp_path / "events.npz", pt=x, weight=np.full_like(x, 2.0))
    (tmp_path / "analysis.toml").write_text(
        '[observables.pt]\nhistogram = "H-pt"\n[parts.seeds]\nhistograms = "run/*.top"\n'
        '[parts.events]\nfiles = "events.npz"\n[orders]\nA = ["events"]\nB = ["events", "seeds"]\n'
    )
    run(tmp_path)
    counted = np.histogram(x, EDGES)[0] / 10_000
    assert_allclose(bins(tmp_path / "run.zarr", "A", "pt"), counted)
    assert_allclose(bins(tmp_path / "run.zarr", "B", "pt"), counted + mean(range(1, 13)), rtol=1e-6)
    result = momdist.open(tmp_path / "run.zarr")
    assert_allclose(result.curve("B", "pt").histogram(EDGES).values * 5, TRUTH + 0.1, rtol=0.04)
    assert_allclose(result.ratio("B", "A", "pt").histogram(EDGES).values, 1 + TRUTH / 0.1, rtol=0.1)
    with pytest.raises(DataError, match="histograms"):
        result.sums("seeds", "pt")


@pytest.mark.parametrize(
    ("observable", "part", "message"),
    [
        ("[observables.H-pT]", "", "no histogram 'H-pT'"),
        ("[observables.H-pt]\nrange = [0, 50]", "", "`restrict` narrows"),
        ("[observables.H-pt]\nwhere = 'x > 1'", "", "cannot be applied to histograms"),
        ("[observables.H-pt]", "weight = 2", "weight is for events"),
        ("[observables.H-pt]", "total = 'sigma'", "'sigma' is missing"),
    ],
)
def test_mistakes_in_the_analysis(tmp_path, observable, part, message):
    powheg(tmp_path, [1, 2])
    text = f'{observable}\n[parts.NLO]\nhistograms = "run/*.top"\n{part}\n'
    (tmp_path / "analysis.toml").write_text(text)
    assert message in " ".join(run(tmp_path, expect=2).err.split())


def test_the_wild_powheg_seed(shared, tmp_path):
    with tarfile.open(shared("histograms") / "powheg-hj-80seeds.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    text = '[observables.H-y]\n[parts.NLO]\nhistograms = "pwg-*.top"\n'
    (tmp_path / "analysis.toml").write_text(text)
    summary = run(tmp_path).out
    assert "--combine robust" in " ".join(summary.split()) and "pwg-0031-NLO.top" in summary
    totals = [np.loadtxt(path, max_rows=3)[1, 2] for path in tmp_path.glob("pwg-*.top")]
    result = momdist.open(tmp_path / "run.zarr")
    assert result.cross_section("total") == pytest.approx(np.mean(totals), rel=1e-13)
    robust = result.cross_section("total", combine="robust")
    assert abs(robust - np.median(totals)) < robust.error < 0.5
    assert result.curve("total", "H-y", combine="robust").integral() == pytest.approx(
        robust, rel=1e-3
    )
    assert "pwg-0031" in result.status()["NLO"].outliers[0].shard
