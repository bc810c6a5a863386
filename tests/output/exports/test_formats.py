"""Each format, read back by a reader that is not ours."""

import json
import shutil

import numpy as np
import pytest
import yaml

import momdist
from tests.output import stores
from tests.support import cli

EDGES = [0.25, 0.5, 1.0, 2.0]
CHOICE = ("--observable", "x", "--bins", "0.25,0.5,1,2")


@pytest.fixture(scope="module")
def bins():
    return momdist.open(stores.nlo_store()).curve("NLO", "x").histogram(EDGES)


def read_yoda(path):
    return pytest.importorskip("babyyoda.grogu").read(str(path))


def validate_hepdata(**where):
    module = pytest.importorskip("hepdata_validator.full_submission_validator")
    validator = module.FullSubmissionValidator()
    valid = validator.validate(**{key: str(path) for key, path in where.items()})
    assert valid, [m.message for found in validator.get_messages().values() for m in found]


def read_nnlojet(path):
    return pytest.importorskip("dokan.combine._util").NNLOJETHistogram(filename=str(path))


def test_yoda(tmp_path, bins):
    cli("export", stores.nlo_store(), *CHOICE, "-o", tmp_path / "x.yoda")
    objects = read_yoda(tmp_path / "x.yoda")
    assert len(objects) == 6
    estimate = objects["/momdist/x_NLO"]
    assert (estimate.xEdges(), estimate.error_labels()) == (EDGES, ["stats"])
    np.testing.assert_allclose([cell.value() for cell in estimate.bins()], bins.values)
    np.testing.assert_allclose(estimate.errors_up()[1:-1], bins.errors)
    np.testing.assert_allclose(estimate.errors_dn()[1:-1], -bins.errors)
    np.testing.assert_allclose(json.loads(estimate.d_annotations["Covariance"]), bins.covariance)
    varied = objects[f"/momdist/x_NLO[{stores.LOW}]"]
    np.testing.assert_allclose(varied.values()[1:-1], 1.2 * bins.values)


@pytest.mark.parametrize("name", ["x.zip", "x.tar.gz"])
def test_hepdata(tmp_path, bins, name):
    cli("export", stores.nlo_store(), *CHOICE, "-o", tmp_path / name)
    validate_hepdata(archive=tmp_path / name)
    shutil.unpack_archive(tmp_path / name, tmp_path)
    table = yaml.safe_load((tmp_path / "x_NLO.yaml").read_text())
    assert [cell["high"] for cell in table["independent_variables"][0]["values"]] == EDGES[1:]
    cells = table["dependent_variables"][0]["values"]
    np.testing.assert_allclose([cell["value"] for cell in cells], bins.values)
    np.testing.assert_allclose([cell["errors"][0]["symerror"] for cell in cells], bins.errors)
    shifts = {"minus": -0.1 * bins.values[0], "plus": 0.2 * bins.values[0]}
    assert cells[0]["errors"][1]["asymerror"] == pytest.approx(shifts)
    matrix = yaml.safe_load((tmp_path / "x_NLO_covariance.yaml").read_text())
    entries = [cell["value"] for cell in matrix["dependent_variables"][0]["values"]]
    np.testing.assert_allclose(entries, bins.covariance.ravel())


def test_root(tmp_path, bins):
    uproot = pytest.importorskip("uproot")
    cli("export", stores.nlo_store(), *CHOICE, "-o", tmp_path / "x.root")
    with uproot.open(tmp_path / "x.root") as file:
        histogram = file["x_NLO"]
        assert (histogram.classname, histogram.axis().edges().tolist()) == ("TH1D", EDGES)
        assert histogram.axis().member("fTitle") == "$p_T^H$ [GeV]"
        np.testing.assert_allclose(histogram.values(), bins.values)
        np.testing.assert_allclose(histogram.errors(), bins.errors)
        np.testing.assert_allclose(file["x_NLO_covariance"].values(), bins.covariance)
        np.testing.assert_allclose(file["x_NLO_scale_high"].values(), 1.2 * bins.values)


@pytest.mark.parametrize(("unit", "factor"), [((), 1000), (("--weight-unit", "fb"), 1)])
def test_nnlojet_is_in_femtobarns(tmp_path, bins, unit, factor):
    done = cli(
        "export", stores.nlo_store(), *CHOICE, "--order", "NLO", *unit, "-o", tmp_path / "x.dat"
    )
    assert ("taken to be in pb" in done.err) != bool(unit)
    histogram = read_nnlojet(tmp_path / "x.dat")
    assert (histogram.nx, histogram._neval) == (3, 120_000)
    np.testing.assert_allclose(histogram._xval[:, 2], EDGES[1:])
    np.testing.assert_allclose(histogram._yval, factor * np.outer(bins.values, [1, 1.2, 0.9]))
    np.testing.assert_allclose(histogram._yerr[:, 0], factor * bins.errors)


def test_no_format_loses_the_integration_error(tmp_path):
    """5 ± 0.1 pb of unweighted events in one bin of 100 GeV, whose sample shows no error."""
    uproot = pytest.importorskip("uproot")

    def export(name):
        cli("export", stores.lhe_store(), "--order", "A", "--bins", 1, "-o", tmp_path / name)
        return tmp_path / name

    (estimate,) = read_yoda(export("a.yoda")).values()
    assert estimate.error_labels() == ["stats", "integration"]
    assert estimate.errors_up(1)[1] == pytest.approx(1e-3)
    assert estimate.d_annotations["YLabel"].endswith('[pb/GeV]"')
    validate_hepdata(directory=export("hepdata/submission.yaml").parent)
    (cell,) = yaml.safe_load((tmp_path / "hepdata/pt_A.yaml").read_text())["dependent_variables"][
        0
    ]["values"]
    assert cell["errors"][-1] == {"symerror": pytest.approx(1e-3), "label": "integration"}
    dat, root = export("a.dat"), export("a.root")
    histogram = read_nnlojet(dat)
    assert (histogram._yval[0, 0], histogram._yerr[0, 0]) == pytest.approx((50, 1))
    with uproot.open(root) as file:
        assert file["pt_A"].errors() == pytest.approx([1e-3])
        assert file["pt_A_covariance"].values()[0] == pytest.approx([1e-6])


def test_odd_names_and_missing_errors_give_valid_files(tmp_path):
    uproot, store = pytest.importorskip("uproot"), stores.shared_odd_store()
    for name in ("odd.yoda", "odd.root", "odd.json"):
        cli("export", store, "-o", tmp_path / name)
    cli("export", store, "--format", "hepdata", "-o", tmp_path / "hepdata")
    validate_hepdata(directory=tmp_path / "hepdata")
    objects = read_yoda(tmp_path / "odd.yoda")
    assert len(objects) == 4
    label = yaml.safe_load(objects["/momdist/x_single"].d_annotations["XLabel"])
    assert label.startswith("[red]<script>alert(1)</script>$\\x{")
    with uproot.open(tmp_path / "odd.root") as file:
        assert file["x_single"].values() == pytest.approx([2] * 4)
    data = json.loads((tmp_path / "odd.json").read_text(), parse_constant=pytest.fail)
    assert data["distributions"][0]["label"] == stores.MARKUP


def test_uhi(bins):
    from matplotlib.figure import Figure

    hist, mplhep = pytest.importorskip("hist"), pytest.importorskip("mplhep")
    assert isinstance(bins.to_uhi(), pytest.importorskip("uhi.typing.plottable").PlottableHistogram)
    converted = hist.Hist(bins.to_uhi())
    assert converted.axes[0].edges.tolist() == EDGES
    np.testing.assert_allclose(converted.values(), bins.values)
    np.testing.assert_allclose(converted.variances(), bins.errors**2)
    (drawn,) = mplhep.histplot(bins.to_uhi(), ax=Figure().subplots())
    np.testing.assert_allclose(drawn.stairs.get_data().values, bins.values)
    ends = np.array(drawn.errorbar.lines[2][0].get_segments())[:, :, 1]
    np.testing.assert_allclose(np.diff(ends).ravel() / 2, bins.errors, rtol=0.02)


def test_top(tmp_path, bins):
    cli("export", stores.nlo_store(), *CHOICE, "-o", tmp_path / "x.top")
    blocks = (tmp_path / "x.top").read_text().split("\n\n\n")  # as gnuplot counts them
    assert blocks[1].startswith("# x_NLO index   1\n")
    table = np.loadtxt(blocks[1].splitlines())
    np.testing.assert_allclose(table.T, [EDGES[:-1], EDGES[1:], bins.values, bins.errors])
    assert blocks[5].startswith("# x_NLO_scale_high index")
    np.testing.assert_allclose(np.loadtxt(blocks[5].splitlines())[:, 2], 1.2 * bins.values)


def test_hwu_is_not_divided_by_the_width(tmp_path, bins):
    options = ("--order", "NLO", "--weight-unit", "fb", "-o", tmp_path / "x.HwU")
    cli("export", stores.nlo_store(), *CHOICE, *options)
    text = (tmp_path / "x.HwU").read_text()
    assert text.splitlines()[0].endswith("@aux & muR=0.5 muF=0.5 & muR=2.0 muF=2.0")
    assert '<histogram> 3 "x_NLO |' in text and text.endswith("<\\histogram>\n")
    table = np.loadtxt(text.splitlines(), comments=("#", "<")).T
    values, errors = np.array([bins.values, bins.errors]) * np.diff(EDGES) / 1000
    expected = [values, errors, 0.9 * values, 1.2 * values, 1.2 * values, 0.9 * values]
    np.testing.assert_allclose(table[2:], expected)
