"""Surfaces and ratios of observables, through the commands and other programs' readers."""

import io
import json

import babyyoda
import hist
import numpy as np
import pytest
import uproot
import yaml
from hepdata_validator.full_submission_validator import FullSubmissionValidator
from matplotlib.figure import Figure

import momdist
from momdist.output.figures.composing import Request, compose
from momdist.output.tables import View
from tests.results.related import ANALYSIS, write_campaign
from tests.support import cli

X, Y = [0, 0.2, 0.6, 1], [0.3, 1, 1.6]
BINS = "--observable", "xy", "--order", "NLO", "--bins", "0,0.2,0.6,1", "--y-bins", "0.3,1,1.6"
PLANE_RATIO = """
[observables.xy_h]
value = ["x", "y"]
range = [[0, 1], [0, 2]]
moments = [8, 6]
factor = "h"
[ratios.plane]
numerator = "xy_h"
denominator = "xy"
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("related")
    write_campaign(folder, 4, ANALYSIS + PLANE_RATIO)
    return momdist.run(folder / "analysis.toml", folder / "run.zarr", workers=0)


@pytest.fixture
def command(result, monkeypatch):
    """Runs on the module's result, whose surfaces are then fitted only once."""
    monkeypatch.setattr("momdist.results.result.open_lazily", lambda *_, **__: result)

    def run(name, *words, code=0):
        return cli(name, result.location, *words, expect=code)

    return run


@pytest.fixture(scope="module")
def bins(result):
    return result.surface("NLO", "xy").histogram(X, Y)


def test_csv_and_json(command, bins, result):
    rows = np.genfromtxt(io.StringIO(command("export", *BINS).out), delimiter=",", names=True)
    (cell,) = rows[(rows["x_low"] == 0.6) & (rows["y_high"] == 1)]
    assert (cell["value"], cell["error"]) == pytest.approx((bins.values[2, 0], bins.errors[2, 0]))
    assert cell["scale_high"] == pytest.approx(bins.envelope[1][2, 0])
    (entry,) = json.loads(command("export", *BINS, "--format", "json").out)["distributions"]
    assert (entry["edges"], entry["y_edges"], entry["y_label"]) == (X, Y, "y")
    np.testing.assert_allclose(entry["values"], bins.values)
    np.testing.assert_allclose(entry["covariance"], bins.covariance)
    text = command("export", *BINS[:4], "--points", "3", "--ratio-to", "LO").out
    points = np.genfromtxt(io.StringIO(text), delimiter=",", names=True)
    assert points[(points["x"] == 0.5) & (points["y"] == 1)]["value"] == pytest.approx(1.2, 0.02)
    text = command("export", *BINS[:4], "--bins", "1", "--normalized").out
    assert float(text.splitlines()[1].split(",")[4]) == pytest.approx(1 / 2)


def test_root_yoda_hepdata_and_uhi(command, bins, tmp_path):
    command("export", *BINS, "-o", tmp_path / "a.root")
    with uproot.open(tmp_path / "a.root") as file:
        np.testing.assert_allclose(file["xy_NLO"].values(), bins.values)
        np.testing.assert_allclose(file["xy_NLO"].errors(), bins.errors)
        np.testing.assert_allclose(file["xy_NLO"].axis(1).edges(), Y)
        np.testing.assert_allclose(file["xy_NLO_covariance"].values(), bins.covariance, atol=1e-18)
    np.testing.assert_allclose(hist.Hist(bins.to_uhi()).values(), bins.values)

    command("export", *BINS, "-o", tmp_path / "a.yoda")
    estimate = babyyoda.read_grogu(str(tmp_path / "a.yoda"))["/momdist/xy_NLO"]
    cells = np.array([each.val() for each in estimate.d_bins], float).reshape(4, 5)
    np.testing.assert_allclose(cells[1:-1, 1:-1].T, bins.values)
    assert estimate.d_edges == [X, Y]

    command("export", *BINS, "--observable", "profile", "-o", tmp_path / "h", "--format", "hepdata")
    validator = FullSubmissionValidator()
    assert validator.validate(directory=str(tmp_path / "h")), validator.get_messages()
    table = yaml.safe_load((tmp_path / "h/xy_NLO.yaml").read_text())
    places = [axis["values"][3]["low"] for axis in table["independent_variables"]]
    assert places == [0.2, 1]
    assert table["dependent_variables"][0]["values"][3]["value"] == pytest.approx(bins.values[1, 1])


def test_named_ratios_are_exported_with_the_rest(command):
    entries = json.loads(command("export", "--order", "LO", "--format", "json").out)[
        "distributions"
    ]
    found = {entry["observable"]: entry for entry in entries}
    assert list(found) == ["x", "y", "xy", "h", "xy_h", "profile", "plane"]
    assert found["profile"]["values"] == pytest.approx([2.345, 3.095, 3.845, 4.59], abs=0.02)
    assert found["plane"]["values"][1][1] == pytest.approx(3.1, abs=0.05)
    assert found["plane"]["values"][3][0] is None
    done = command("export", "--order", "LO", "--format", "top")
    assert "# profile_LO index" in done.out and "xy_LO" not in done.out


def test_the_joint_covariance(command):
    words = "export", "--covariance", "--order", "LO", "--bins", "2", "--observable", "x"
    (exact,) = json.loads(command(*words, "--observable", "h").out)["orders"]
    matrix = np.array(exact["covariance"])
    assert exact["correlations"] == "exact" and exact["distributions"][1]["first_bin"] == 2
    assert matrix[0, 2] > 0.9 * np.sqrt(matrix[0, 0] * matrix[2, 2])
    done = command(*words, "--observable", "xy")
    (unknown,) = json.loads(done.out)["orders"]
    assert unknown["correlations"] == "unknown" and unknown["covariance"][0][2:] == [None] * 4


def test_figures_summary_and_report(command, result, tmp_path, monkeypatch):
    heat, slices = compose(result, (), ["xy"], View(), Request(y_bins=[0, 1, 2])).charts
    assert heat.values[30, 30] == pytest.approx(1.2 * 2 / np.e, rel=0.1)
    (_, top), *ratios = slices.panels
    assert len(top.lines) == 4 and [panel.corner[0] for _, panel in ratios] == ["1", "0"]
    assert np.nanmedian(ratios[0][1].lines[1].y) == pytest.approx(1.2, 0.02)
    assert result.surface("LO", "xy").plot(Figure().add_subplot()).collections
    command("plot", "--observable", "plane", "--y-bins", "1", "-o", tmp_path / "all.pdf")
    assert (tmp_path / "all.pdf").read_bytes().count(b"/Type /Page ") == 2
    assert "profile = h / x: LO 3.0" in command("show", "--all").out
    assert json.loads(command("show", "--json").out)["observables"]["xy"]["moments"] == [8, 6]
    monkeypatch.setattr(result, "observables", {n: result.observables[n] for n in ("x", "h", "xy")})
    monkeypatch.setattr(result, "ratios", {"profile": result.ratios["profile"]})
    assert command("report", "-o", "-").out.count("data:image/png") == 2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("export --observable xy --format top", "has one axis"),
        ("export --observable x --order LO --y-bins 2", "--y-bins is for"),
        ("export --observable xy --order LO --cumulative", "cannot be cumulative"),
        ("export --observable xy --order LO --method histogram --bins 3", "no edge"),
        ("export --observable profile --order LO --normalized", "is a ratio"),
        ("export --observable profile --moments", "no moments of its own"),
        ("export --observable xy --breaks 0.5", "for curves only"),
        ("plot --observable xy --overlay", "no plain curve"),
        ("plot --observable xy --y-bins 9", "a plot holds 8"),
    ],
)
def test_what_does_not_apply_is_refused(command, words, cause):
    assert cause in command(*words.split(), code=2).err


def test_compare_says_that_it_leaves_surfaces_out(result):
    stores = "compare", result.location, result.location, "--order", "LO", "--method", "truncated"
    assert "leaves out 'xy'" in cli(*stores).err
    assert "takes only curves" in cli(*stores, "--observable", "xy", expect=2).err
