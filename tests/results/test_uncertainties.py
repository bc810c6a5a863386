"""Scale and PDF bands of cross sections, against sums over the events."""

import gzip
import pickle
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import momdist
from momdist.analysis.presentation import PdfSet
from momdist.curves.arithmetic.value import Value
from momdist.output.figures.composing import Request, compose
from momdist.output.tables import View
from momdist.results.uncertainties import PartShifts, pdf_members, with_bands
from tests.output import stores
from tests.sources.histograms import files
from tests.support import cli, show

UP, DOWN = "muR=2,muF=2", "muR=0.5,muF=0.5"
# Members 1 to 12: the names do not sort as the numbers do.
MEMBERS = 1 + 0.01 * np.array([3, -1, 4, 1, -2, -6, 0, 0, 0, 0, 12, -3])
ANALYSIS = """
[observables.x]
range = [0, 0.5]
moments = 6
[defaults]
variations = ["mu*", "pdf_*"]
where = "x < 0.9"
[parts.born]
files = "born*.parquet"
[parts.virtual]
files = "virtual*.parquet"
[orders]
LO = ["born"]
N3LO = ["born", "virtual"]
"""


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """Half of the events lie beyond the observable, and they vary most with the scale."""
    folder, totals = tmp_path_factory.mktemp("bands"), {}
    for sign, part in ((1, "born"), (-0.8, "virtual")):
        tables = []
        for seed, size in enumerate([1000, 3000]):
            x = np.random.default_rng([len(part), seed]).random(size)
            weight = np.full(size, 1.0 if sign > 0 else 0.25)
            columns = {"weight": weight, UP: weight - 0.2 * sign * x, DOWN: weight + 0.3 * sign * x}
            columns |= {f"pdf_{n}": weight * factor for n, factor in enumerate(MEMBERS, 1)}
            tables.append(pa.table({"x": x, **columns}))
            pq.write_table(tables[-1], folder / f"{part}{seed}.parquet")
        every = pa.concat_tables(tables)
        kept = every["x"].to_numpy() < 0.9
        totals[part] = {name: np.mean(every[name].to_numpy() * kept) for name in columns}
    return stores.run(folder, ANALYSIS), totals


def with_pdf(store, table):
    (store.parent / "pdf.toml").write_text(f"{ANALYSIS}[pdf]\n{table}")
    cli("finalize", store, "--analysis", store.parent / "pdf.toml")
    return momdist.open(store)


def test_scales_are_summed_over_parts_and_ignore_the_observables_range(campaign):
    store, totals = campaign
    nominal, up, down = (
        sum(part[name] for part in totals.values()) for name in ("weight", UP, DOWN)
    )
    total = pickle.loads(pickle.dumps(momdist.open(store).cross_section("N3LO")))
    assert (float(total), total.scale_low, total.scale_high) == pytest.approx((nominal, up, down))
    data = show(store)["cross_sections"]
    assert (data["LO"]["scale_low"], data["N3LO"]["scale_high"]) == pytest.approx(
        (totals["born"][UP], down)
    )
    band = f"+{100 * (down / nominal - 1):.1f}% -{100 * (1 - up / nominal):.1f}%"
    assert band in cli("show", store).out
    assert band in cli("table", store).out
    cli("table", store, "--weight-unit", "fb", "-o", store.parent / "table.tex")
    latex = (store.parent / "table.tex").read_text()
    above, below = band.replace("%", r"\%").split()
    assert r"Order & $\sigma$ [fb] & Scale" in latex
    number = str(total).replace("±", r"\pm")
    assert f"N$^3$LO & ${number}$ & ${{}}^{{{above}}}_{{{below}}}$" in latex


@pytest.mark.parametrize(
    ("keys", "down", "up"),
    [
        ('errors = "replicas"', *[np.std(MEMBERS, ddof=1)] * 2),
        ('errors = "symmhessian"', *[np.linalg.norm(MEMBERS - 1)] * 2),
        ('errors = "hessian"', 0.01 * np.sqrt(1 + 36 + 9), 0.13),
        ('errors = "hessian"\nconfidence = 90', 0.01 * np.sqrt(46) / 1.644854, 0.13 / 1.644854),
        ('errors = "symmhessian"\ncentral = "pdf_1"', *[np.linalg.norm(MEMBERS - 1.03)] * 2),
    ],
)
def test_pdf_bands(campaign, keys, down, up):
    result = with_pdf(campaign[0], f'members = "pdf_*"\n{keys}')
    total = result.cross_section("N3LO")
    ends = np.array([total.pdf_low, total.pdf_high]) / float(total)
    assert ends == pytest.approx([1 - down, 1 + up], rel=1e-6)
    (chart,) = compose(result, ["LO"], (), View(), Request(pdf_band=True)).charts
    (line,) = chart.panels[0][1].lines
    np.testing.assert_allclose(line.envelope, np.outer(ends, line.y), rtol=1e-6)


@pytest.mark.parametrize(
    ("members", "reason"), [('"pdf_?"', "comes in pairs"), ('"PDF*"', "no weight matches")]
)
def test_members_that_make_no_set_give_a_reason_and_no_band(campaign, members, reason):
    total = with_pdf(campaign[0], f'members = {members}\nerrors = "hessian"').cross_section("LO")
    assert total.pdf_low is None
    assert reason in " ".join(cli("show", campaign[0]).out.split())


def test_listed_members_leave_the_scale_band(campaign, tmp_path):
    folder = campaign[0].parent
    analysis = ANALYSIS.replace('"mu*", "pdf_*"', f'"{UP}", "pdf_11"').replace(
        'files = "', f'files = "{folder}/'
    )
    store = stores.run(tmp_path, analysis + '[pdf]\nmembers = "pdf_11"\nerrors = "symmhessian"')
    total, curve = momdist.open(store).cross_section("LO"), momdist.open(store).curve("LO", "x")
    assert (total.scale_high, total.pdf_high) == pytest.approx((float(total), 1.12 * float(total)))
    assert curve.envelope(0.4)[1] == pytest.approx(curve(0.4))


def test_an_older_store_takes_its_band_from_an_observable(campaign, monkeypatch):
    monkeypatch.setattr("momdist.store.index.columns.VARIED", "a key that no shard has")
    monkeypatch.setattr("momdist.results.parts.holdings.CODE", "so that no stored result is reused")
    whole = momdist.open(stores.nlo_store()).cross_section("NLO")
    assert (whole.scale_low, whole.scale_high, whole.notes) == (
        pytest.approx(0.9 * float(whole)),
        pytest.approx(1.2 * float(whole)),
        (),
    )
    half = momdist.open(campaign[0]).cross_section("LO")
    assert half.scale_low is None
    assert "holds every event" in half.notes[0]
    nearly = with_bands(Value(100, 1), [PartShifts({UP: 9.8}, [UP], unseen=2)], None)
    assert nearly.scale_high == pytest.approx(110)
    assert "under 2 %" in nearly.notes[0]


def test_the_robust_band_is_that_of_the_robust_value():
    total = momdist.open(stores.nlo_store(), combine="robust").cross_section("NLO")
    assert (total.scale_low, total.scale_high) == pytest.approx(
        (0.9 * float(total), 1.2 * float(total))
    )


def test_a_wildcard_that_spans_two_sets_is_refused():
    with pytest.raises(momdist.DataError, match="differ in more than"):
        pdf_members(PdfSet(members="*", errors="replicas"), ["CT18_1", "CT18_2", "NNPDF40_1"])


def test_madgraphs_replicas_among_its_dynamic_scales(data, tmp_path):
    path = data / "public" / "pylhe-testfile-madgraph5-3.5.8-pp_to_jj.lhe.gz"
    analysis = f"""
        observables.scale = {{range = [0, 50], moments = 2}}
        parts.a = {{files = "{path}", variations = "all"}}
        pdf = {{members = "*PDF=247*", errors = "replicas"}}
    """
    total = momdist.open(stores.run(tmp_path, analysis)).cross_section("total")
    # In the file's header, weight 45 is the central one, and the hundred members follow it.
    found = re.findall(r"<wgt id='\d+'>\s*(\S+)", gzip.decompress(path.read_bytes()).decode())
    means = np.array(found, float).reshape(-1, 145).mean(axis=0)
    assert total.pdf_high - total.value == pytest.approx(np.std(means[45:], ddof=1), rel=1e-4)


@pytest.mark.parametrize(
    "jobs", [["s1", "s2"], ["SubProcesses/P0_gg/all_G1", "SubProcesses/P0_uu/all_G1"]]
)
def test_seeds_histograms_that_are_averaged_or_added(jobs, tmp_path):
    edges, errors = np.array([0.0, 1, 2]), np.full(2, 0.1)
    for size, job in enumerate(jobs, 1):
        values = size * np.array([3.0, 1.0])
        files.hwu(
            tmp_path / job / "MADatNLO.HwU",
            {"pt": (edges, values, errors)},
            scales=[(2, 0.9), (0.5, 1.2)],
        )
    analysis = '[observables.pt]\n[parts.a]\nhistograms = "**/*.HwU"'
    total = momdist.open(stores.run(tmp_path, analysis)).cross_section("total")
    assert (total.scale_low, total.scale_high) == pytest.approx(
        (0.9 * total.value, 1.2 * total.value)
    )
