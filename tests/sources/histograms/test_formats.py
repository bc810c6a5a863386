"""Every format gives the same cross sections, and its own rule, points and variations."""

import gzip
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from momdist.errors import DataError, UsageError
from momdist.sources.histograms.checks import check_edges
from momdist.sources.histograms.grouping import group_seeds
from momdist.sources.histograms.nnlojet import runcard_variations
from momdist.sources.histograms.opening import histogram_format
from momdist.sources.histograms.reading import read_seed
from momdist.sources.histograms.seed import Conventions
from tests.sources.histograms import files
from tests.sources.histograms.files import EDGES, ERRORS, VALUES

LOW, HIGH = "muR=0.5,muF=0.5", "muR=2,muF=2"
TEXT_FORMATS = {
    "POWHEG": (files.top, "pwg-0007-NLO.top", "pt", "averaged", None),
    "NNLOJET": (files.nnlojet, "Z.run.LO.pt.s7.dat", "pt", "weighted", 1000),
    "YODA 1": (files.yoda, "job_7.yoda", "/A/pt", "weighted", 500),
    "YODA 2": (partial(files.yoda, version=2), "job_7.yoda", "/A/pt", "weighted", 500),
    "HwU": (files.hwu, "P0_gg/all_G1_7/MADatNLO.HwU", "pt", "added", None),
    "MCFM": (files.mcfm, "seed7/Z_nlo_pt.txt", "pt", "averaged", None),
}
FORMATS = TEXT_FORMATS | {"ROOT": (files.root, "out_7.root", "pt", "added", None)}


def only_seed(*locations, **options):
    (seed,) = group_seeds(locations).seeds
    return read_seed(seed, **options)


def assert_standard(histogram):
    assert_allclose(histogram.edges, EDGES)
    assert_allclose(histogram.values, VALUES, rtol=1e-6)
    assert_allclose(histogram.errors, ERRORS, rtol=1e-6)


@pytest.mark.parametrize("kind", FORMATS)
def test_units_widths_rule_and_points(tmp_path, kind):
    write, name, histogram, rule, points = FORMATS[kind]
    location = write(tmp_path / name)
    seed = only_seed(location)
    assert_standard(seed.histograms[histogram])
    assert (seed.rule, seed.points, seed.number, seed.merged) == (rule, points, 7, "")
    assert histogram_format(location) == seed.format == kind.split()[0]


@pytest.mark.parametrize("kind", TEXT_FORMATS)
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.rstrip().encode(),
    ],
    ids=["gzip", "windows", "utf-16", "no last line end"],
)
def test_files_as_people_save_them(tmp_path, kind, saved):
    write, name, histogram, *_ = FORMATS[kind]
    path = Path(write(tmp_path / name))
    path.write_bytes(saved(path.read_text()))
    assert_standard(only_seed(str(path)).histograms[histogram])


@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_cut_anywhere_is_refused_or_right(tmp_path, kind):
    write, name, histogram, *_ = FORMATS[kind]
    path = Path(write(tmp_path / name))
    whole, refused = path.read_bytes(), 0
    lengths = range(0, len(whole), 1 + len(whole) // (15 if kind == "ROOT" else 300))
    for length in lengths:
        path.write_bytes(whole[:length])
        try:
            found = read_seed(str(path), [histogram]).histograms[histogram]
            check_edges(histogram, found, EDGES)
        except DataError as error:
            assert str(path) in str(error)
            refused += 1
        else:
            assert_standard(found)
    assert refused > 0.9 * len(lengths)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("NaN", "not a finite number"),
        ("-Infinity", "not a finite number"),
        ("**************", "too large for its Fortran format"),
        ("0,25", "not a number"),
    ],
)
def test_a_bad_number_is_named_with_its_place(tmp_path, cell, cause):
    path = Path(files.top(tmp_path / "a.top", {"good": files.ONE["pt"], "bad": files.ONE["pt"]}))
    before, _, after = path.read_text().rpartition("-.12500000E+00")
    path.write_text(before + cell + after)
    with pytest.raises(DataError, match=rf"a\.top: line 10, column 3: .*{cause}.*'bad'"):
        read_seed(str(path))
    assert_standard(read_seed(str(path), ["good"]).histograms["good"])
    assert list(read_seed(str(path), tolerant=True).faults) == ["bad"]


def test_fortran_spellings(tmp_path):
    lines = ["# a b index ***", " 0.0D+00 0.2D+01 -.25000000D+01 0.10000000-119"]
    found = read_seed(files.save(tmp_path / "a.top", lines)).histograms["a b"]
    assert (found.values[0], found.errors[0], found.kind) == (-5.0, 2e-120, "total")


def test_a_missing_histogram_and_other_edges(tmp_path):
    location = files.top(tmp_path / "a.top")
    with pytest.raises(DataError, match=r"a\.top: the histogram 'pt1' is missing.*'pt'"):
        read_seed(location, ["pt1"])
    with pytest.raises(DataError, match=r"a\.top: line 1: .*an edge at 30 in place of 40"):
        check_edges("pt", read_seed(location).histograms["pt"], np.array([0, 10, 40, 60, 100.0]))


def test_powheg_weights_lie_in_files_of_their_own(tmp_path):
    locations = [
        files.top(tmp_path / f"pwg-0001-NLO-W{n}.top", {"pt": (EDGES, ratio * VALUES, ERRORS)})
        for n, ratio in enumerate([1, 0.8, 1.3], 1)
    ]
    seed = only_seed(*locations)
    assert seed.envelope == ("W2", "W3")
    assert_allclose(seed.histograms["pt"].varied, [0.8 * VALUES, 1.3 * VALUES], rtol=1e-6)
    named = only_seed(*locations, conventions=Conventions(variation_names=(HIGH, LOW)))
    assert (named.envelope, named.doubts) == ((LOW, HIGH), ())
    assert_allclose(named.histograms["pt"].varied, [1.3 * VALUES, 0.8 * VALUES], rtol=1e-6)


@pytest.mark.parametrize("in_one_file", [False, True])
def test_both_forms_of_nnlojet(tmp_path, in_one_file):
    histograms = {"cross": (None, 3.5, 0.1), **files.ONE}
    write = partial(files.nnlojet, scales=(0.9, 1.2), outside=(0.25, 0.01))
    if in_one_file:
        locations = [write(tmp_path / "Z.run.R.all.s3.dat", histograms)]
    else:
        locations = [write(tmp_path / f"Z.run.R.{n}.s3.dat", {n: h}) for n, h in histograms.items()]
    seed = only_seed(*locations, names=["cross", "pt"])
    assert_standard(seed.histograms["pt"])
    assert seed.envelope == ("scale02", "scale03")
    assert_allclose(seed.histograms["pt"].varied, [0.9 * VALUES, 1.2 * VALUES])
    assert_allclose(seed.histograms["pt"].outside, [0.25, 0.225, 0.3])
    assert_allclose(seed.histograms["cross"].values, [3.5])


def test_files_of_one_nnlojet_seed_must_have_the_same_points(tmp_path):
    one = files.nnlojet(tmp_path / "Z.run.R.pt.s3.dat")
    other = files.nnlojet(tmp_path / "Z.run.R.y.s3.dat", points=2000)
    with pytest.raises(DataError, match="cannot be from the same job"):
        only_seed(one, other)


def test_an_nnlojet_cumulant_is_the_density_below_each_edge(tmp_path):
    lines = ["#labels: t_upper[1] tot_scale01[2] tot_scale01_Err[3]", "#neval: 5"]
    lines += ["5.0 1000.0 10.0", "10.0 3000.0 20.0", "#nx: 1"]
    found = read_seed(files.save(tmp_path / "Z.r.R.t.s1.dat", lines)).histograms["t"]
    assert (found.kind, found.values.tolist(), found.edges[-1]) == ("cumulant", [5, 15], 10)


def test_scales_of_a_runcard():
    card = "SCALES\n muf = mll mur = mll ! central\n muf = 0.5*mll mur = 2.0 * mll\nEND_SCALES"
    assert runcard_variations(card) == ("muR=2,muF=0.5",)
    assert runcard_variations("SCALES\n muf=80 mur=80\n muf=40 mur=40\nEND_SCALES") == (LOW,)
    assert runcard_variations(card.replace("0.5*mll", "[a+b]")) == ()


@pytest.mark.parametrize("version", [1, 2])
def test_yoda_variations_and_flows(tmp_path, version):
    weights = [("MUR=2__MUF=2", 0.8), ("MUR=0.5__MUF=0.5", 1.3), ("EXTRA__NTrials", 9.0)]
    seed = read_seed(files.yoda(tmp_path / "a.yoda", version=version, weights=weights))
    assert [variation.name for variation in seed.variations] == [LOW, HIGH]
    found = seed.histograms["/A/pt"]
    assert_allclose(found.varied, [1.3 * VALUES, 0.8 * VALUES], rtol=1e-6)
    assert_allclose(found.outside, [0.25, 0.325, 0.2], rtol=1e-6)
    total = seed.histograms["/_XSEC"]
    assert_allclose([*total.values, *total.errors, *total.varied[:, 0]], [8, 0.1, 10.4, 6.4])


def test_finalised_yoda_2_is_divided_by_width(tmp_path):
    rows = ["Edges(A1): [0.0, 2.0, 6.0]", 'ErrorLabels: ["stats"]', "nan\t---\t---"]
    rows += ["1.5\t-0.1\t0.1", "0.5\t---\t---", "nan\t---\t---"]
    lines = files.yoda_object("ESTIMATE1D_V3", "/A/x", rows)
    seed = read_seed(files.save(tmp_path / "a.yoda", lines))
    assert_allclose(
        [seed.histograms["/A/x"].values, seed.histograms["/A/x"].errors], [[3, 2], [0.2, 0]]
    )
    assert "unit area" in seed.doubts[0]


def test_hwu_scales_and_runs(tmp_path):
    seed = read_seed(files.hwu(tmp_path / "run_1.HwU", scales=[(2, 0.8), (0.5, 1.3)]))
    assert (seed.envelope, seed.rule) == ((LOW, HIGH), "averaged")
    assert_allclose(seed.histograms["pt"].varied, [1.3 * VALUES, 0.8 * VALUES])


def test_mcfm_scale_files_hold_differences(tmp_path):
    central = files.mcfm(tmp_path / "Z_nlo_pt.txt")
    shift = {"pt": (EDGES, 0.1 * VALUES, ERRORS)}
    varied = files.mcfm(tmp_path / "Z_nlo_pt_scalevar_01.txt", shift, overflow=0.025)
    found = only_seed(central, varied).histograms["pt"]
    assert_allclose(found.varied, [1.1 * VALUES])
    assert_allclose(found.outside, [0.25, 0.275])


def test_stated_conventions_replace_the_format_s(tmp_path):
    stated = Conventions(rule="averaged", unit="fb", divided=True)
    seed = read_seed(files.root(tmp_path / "a.root"), conventions=stated)
    assert_allclose(seed.histograms["pt"].values, VALUES * np.diff(EDGES) / 1000)
    assert (seed.rule, seed.doubts) == ("averaged", ())
    with pytest.raises(UsageError, match="unit 'barn' is unknown"):
        Conventions(unit="barn")
    with pytest.raises(DataError, match="no number of points"):
        read_seed(files.top(tmp_path / "a.top"), conventions=Conventions(rule="weighted"))


def test_events_are_not_histograms(tmp_path):
    table = files.save(tmp_path / "events.dat", ["# n_trials = 2", "x weight", "0.5 1.0"])
    assert histogram_format(table) is None
