"""What the plots hold, and how they are framed."""

import shutil

import numpy as np
import pytest

import momdist
from momdist.analysis.presentation import PlotSettings
from momdist.output.figures import drawing
from momdist.output.figures.composing import Request, compose
from momdist.output.panels import Line, Points, ratio_range
from momdist.output.tables import View
from tests.output import stores
from tests.support import cli

NOMINAL = View()


@pytest.fixture(scope="module")
def result():
    return momdist.open(stores.nlo_store())


def chart_of(result, view=NOMINAL, observable="x", **request):
    (chart,) = compose(result, (), [observable], view, Request(**request)).charts
    return chart


def test_the_ratio_of_normalised_curves(result):
    _, (_, below) = chart_of(result, View(normalized=True)).panels
    k_factor = stores.true_integral("NLO", 0, 2) / stores.true_integral("LO", 0, 2)
    line = below.lines[1]
    assert np.all(np.abs(line.y - (1 + line.x / 2) / k_factor) < 4 * line.errors)
    np.testing.assert_allclose(line.envelope, [line.y, line.y])  # plain factors drop out


def test_its_errors_are_those_of_resampled_bins(result):
    _, (_, below) = chart_of(result, View("histogram", normalized=True)).panels
    rng, parts = np.random.default_rng(0), [result.sums(p, "x").estimate for p in ("LO", "V")]
    lo, v = (rng.normal(p.bin_integrals, np.sqrt(p.bin_variances), (4000, 8)) for p in parts)
    shapes = [bins / bins.sum(axis=1, keepdims=True) for bins in (lo + v, lo)]
    expected = np.std(shapes[0] / shapes[1], axis=0)
    np.testing.assert_allclose(below.lines[1].errors[::2], expected, rtol=0.05)


def test_in_rectified_coordinates_the_reference_is_flat(result):
    chart = chart_of(result, rectified=True, settings=PlotSettings(histogram=True))
    above = chart.panels[0][1]
    for layer in (above.lines[0], above.points[0]):
        np.testing.assert_allclose(layer.y, stores.true_integral("LO", 0, 2) / 2, rtol=0.04)
    assert above.x_range == pytest.approx((-1, 1))
    for t, text in chart.top_ticks:
        assert t == pytest.approx(2 * np.expm1(-float(text)) / np.expm1(-2) - 1, abs=0.01)


def test_wild_bins_and_a_noisy_end_do_not_set_the_ratio_axis():
    x = np.linspace(0, 1, 200)
    fading = Line(x, 1.2 + 30 * x**60, "red", errors=0.01 + 50 * x**30)
    spiky = np.where(np.isin(np.arange(20), [3, 4, 11, 19]), 40.0, 1.2) * np.where(
        np.arange(20) == 4, -1, 1
    )
    low, high = ratio_range([fading], [Points(x[::10], spiky, "red")])
    assert 0.8 < low < 1 < 1.21 < high < 1.5
    low, high = ratio_range([Line(x, 1 + 3 * x, "red", errors=0.01 + 0 * x)], [])
    assert low < 1 < 4 < high < 5


def test_bands_and_lines_differ_without_colour(result):
    chart = chart_of(result)
    ax = drawing._figure([chart]).axes[0]
    assert len({shape.get_hatch() for shape in ax.collections if shape.get_linewidth()[0]}) == 2
    assert len({line.get_linestyle() for line in ax.lines if len(line.get_xdata()) > 2}) == 2


def test_settings_come_from_options_then_the_observable_then_the_file(tmp_path):
    store = shutil.copytree(stores.nlo_store(), tmp_path / "run.zarr")
    (path := tmp_path / "new.toml").write_text(
        stores.NLO_ANALYSIS
        + '[plot]\ntitle = "all"\nratio_ylim = [0, 3]\nratio_to = "NLO"\nlabels = {NLO = "N3LO"}\n'
        + '[observables.x.plot]\ntitle = "own"\nxlim = [1, 2]\nlog = false\n'
    )
    cli("finalize", store, "--analysis", path)
    result = momdist.open(store)
    chart = chart_of(result, settings=PlotSettings(ratio_ylim=(0.5, 1.5)))
    (_, above), (ratio_label, below) = chart.panels
    assert (chart.title, ratio_label, below.y_range) == ("own", "ratio to N$^3$LO", (0.5, 1.5))
    assert above.x_range == below.x_range == (1, 2)
    assert above.y_range[1] == pytest.approx(1.2 * 4.5 / np.e, rel=0.1)
    other = chart_of(result, observable="shifted")
    assert (other.title, other.panels[1][1].y_range) == ("all", (0, 3))

    for bad, message in (
        ("xlim = [2, 1]", "plot.xlim: must be two rising"),
        ('ratio_to = "NL"', "no order 'NL'"),
        ("titel = ''", "title"),
    ):
        path.write_text(f"{stores.NLO_ANALYSIS}[observables.x.plot]\n{bad}")
        assert message in cli("finalize", store, "--analysis", path, expect=2).err


def test_overlaid_observables(tmp_path):
    x = np.random.default_rng(0).random(4000)
    np.savetxt(
        tmp_path / "a.csv",
        np.column_stack([x, x**0]),
        delimiter=",",
        header="x,weight",
        comments="",
    )
    analysis = """
        observables.x = { range = [0, 1], moments = 4 }
        observables.twice = { value = "2 * x", range = [0, 2], moments = 4, label = "$2x$" }
        parts.a.files = "a.csv"
    """
    result = momdist.open(stores.run(tmp_path, analysis))
    (chart,) = compose(result, (), (), NOMINAL, Request(overlay=True)).charts
    ((_, panel),) = chart.panels
    assert (panel.x_range, [line.label for line in panel.lines]) == ((0, 2), ["x", "$2x$"])
    assert [line.y.mean() for line in panel.lines] == pytest.approx([1, 0.5], rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--xlim", "3"), "two rising numbers"),
        (("--xlim", "5,6"), "xlim lies beyond the range"),
        (("--log", "--ylim", "0,1"), "above zero"),
        (("--label", "NL=x"), "no order or observable 'NL'"),
        (("--overlay",), "observables of one unit"),
        (("--rectified", "--bins", 4), "--rectified does not go with --bins"),
        (("--pdf-band",), "needs the table [pdf]"),
        (("--bins", "missing.yoda"), "a file that exists"),
        (("--ratio-to", "LO", "--cumulative"), "a ratio cannot"),
    ],
)
def test_bad_calls_are_refused(options, message, tmp_path):
    assert (
        message in cli("plot", stores.nlo_store(), *options, "-o", tmp_path / "a.pdf", expect=2).err
    )
