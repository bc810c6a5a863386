import re
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import momdist
from momdist.analysis.presentation import PlotSettings
from momdist.output.figures import labels
from momdist.output.figures.composing import Request, compose
from momdist.output.tables import View
from tests.output import stores
from tests.support import cli


def charts_of(result, observables, view, **settings):
    return compose(result, (), observables, view, Request(PlotSettings(**settings))).charts


def test_a_curve_draws_its_line_band_and_envelope():
    result, ax = momdist.open(stores.nlo_store()), Figure().subplots()
    assert result.curve("LO", "x").plot(ax, color="red", label="LO") is ax
    ((x, y),) = [line.get_data() for line in ax.lines]
    np.testing.assert_allclose(y, 3 * np.exp(-x), rtol=0.06)
    band, envelope = (shape.get_paths()[0].vertices[:, 1].max() for shape in ax.collections)
    assert y[0] < band < 1.05 * y[0]
    assert envelope == pytest.approx(1.2 * y[0])
    assert ax.get_legend_handles_labels()[1] == ["LO"]

    x, y = result.ratio("NLO", "LO", "x").plot(ax).lines[-1].get_data()
    np.testing.assert_allclose(y, 1 + x / 2, rtol=0.06)


def test_the_lower_panel_holds_the_k_factor():
    result = momdist.open(stores.nlo_store())
    (plot,) = charts_of(result, ["x"], View(weight_unit="pb"), histogram=True)
    (y_label, above), (ratio_label, below) = plot.panels
    assert plot.x_label == "$p_T^H$ [GeV]"
    assert y_label == r"$\mathrm{d}\sigma/\mathrm{d}$$p_T^H$ [pb/GeV]"
    assert ratio_label == "ratio to LO"
    assert [line.label for line in above.lines] == ["LO", "NLO"]
    for layer in (below.lines[1], below.points[1]):
        np.testing.assert_allclose(layer.y, 1 + layer.x / 2, rtol=0.06)
    assert below.y_range[0] < 1 < 2 < below.y_range[1]


def test_each_format_is_written(tmp_path):
    store = stores.nlo_store()
    cli("plot", store, "-o", tmp_path / "all.pdf")
    pdf = (tmp_path / "all.pdf").read_bytes()
    assert len(re.findall(rb"/Type /Page\b", pdf)) == 2
    assert b"/Type3" not in pdf
    cli("plot", store, "--observable", "x", "--bins", 5, "--log", "-o", tmp_path / "x.png")
    assert imread(tmp_path / "x.png").std() > 0.05
    cli("plot", store, "--cumulative", "--normalized", "--format", "svg", "-o", tmp_path / "x")
    assert ElementTree.parse(tmp_path / "x").getroot().tag.endswith("svg")


def test_broken_math_and_empty_curves_are_drawn(tmp_path):
    done = cli("plot", stores.shared_odd_store(), "--histogram", "-o", tmp_path / "odd.svg")
    assert "no-events" in done.err
    svg = (tmp_path / "odd.svg").read_text()
    ElementTree.fromstring(svg)
    assert "alert(1)" in svg
    assert "<script" not in svg


@pytest.mark.parametrize(
    ("text", "typeset"),
    [
        ("$m_{jj}$", "$m_{jj}$"),
        ("Higgs pT", r"Higgs $p_\mathrm{T}$"),
        ("pt_h", "pt_h"),
        ("cost in $", r"cost in \$"),
        (r"$\nope$", r"\$\nope\$"),
    ],
)
def test_only_valid_math_is_typeset(text, typeset):
    assert labels.typeset(text) == typeset


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("-o", "x.gif"), "tells no format"),
        (("--histogram", "--observable", "shifted"), "shifted has no plain histogram"),
        (("--histogram", "--normalized"), "not normalised"),
        (("--ratio-to", "N3LO"), "no order 'N3LO'"),
    ],
)
def test_bad_calls_are_refused(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert message in cli("plot", stores.nlo_store(), *options, expect=2).err


def test_four_commands_lead_from_event_files_to_a_plot_and_a_yoda_file(data, tmp_path, monkeypatch):
    grogu = pytest.importorskip("babyyoda.grogu")
    monkeypatch.chdir(tmp_path)
    cli("init", *sorted((data / "vbf").glob("*.lhe.gz")))
    cli("run", "analysis.toml", "-o", "run.zarr", "--workers", 0)
    cli("plot", "run.zarr", "--observable", "pt_h", "-o", "pt_h.pdf")
    cli("export", "run.zarr", "-o", "vbf.yoda")
    assert (tmp_path / "pt_h.pdf").read_bytes().startswith(b"%PDF")
    estimate = grogu.read("vbf.yoda")["/momdist/pt_h_total"]
    # The headers state 3.56 pb.
    assert np.diff(estimate.xEdges()) @ estimate.values()[1:-1] == pytest.approx(3.56, rel=0.005)


@pytest.mark.parametrize("scale", [1e-30, -1e12])
def test_extreme_units_negative_curves_and_a_lone_moment_are_drawn(scale, tmp_path):
    x = np.random.default_rng(0).random(3000)
    rows = np.column_stack([x, scale * np.exp(-8 * x)])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="x,weight", comments="")
    analysis = """
        observables.tiny = { value = "x * 1e-9", range = [0, 1e-9], moments = 16, bins = 5 }
        observables.lone = { value = "x + 1e7", range = [1e7, 10000001], moments = 1 }
        parts.a.files = "a.csv"
    """
    store = stores.run(tmp_path, analysis)
    cli("plot", store, "--log", "-o", tmp_path / "a.png")
    assert imread(tmp_path / "a.png").std() > 0.05
    assert not re.search(r"\b(nan|inf)\b", cli("report", store, "-o", "-").out)
    (plot,) = charts_of(momdist.open(store), ["tiny"], View())
    ((_, panel),) = plot.panels
    assert panel.y_log == (scale > 0)
    assert panel.y_range[0] < scale * np.exp(-4) * 1e9 < panel.y_range[1]


def test_the_plain_histogram_is_added_where_there_is_one():
    result = momdist.open(stores.nlo_store())
    plots = charts_of(result, (), View(), histogram=True)
    assert [len(plot.panels[0][1].points) for plot in plots] == [2, 0]


def test_doubts_on_a_denominator_that_is_not_drawn_are_told(tmp_path):
    options = "--order", stores.ODD_ORDER, "--ratio-to", "single", "--observable", "x"
    done = cli("plot", stores.shared_odd_store(), *options, "-o", tmp_path / "x.svg")
    assert "single-trial" in done.err
