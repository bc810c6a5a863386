"""Two values, factors and correlations, from the analysis file to the result."""

import numpy as np
import pytest
import xarray

import momdist
from momdist import DataError, MomdistWarning, UsageError
from momdist.analysis.loading import load_analysis
from tests.results.related import ANALYSIS, write_campaign

NO_RATIO = ANALYSIS.replace('[ratios.profile]\nnumerator = "h"\ndenominator = "x"\n', "")


def run(folder):
    return momdist.run(folder / "analysis.toml", folder / "run.zarr", workers=0)


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    folder = tmp_path_factory.mktemp("related")
    rows = write_campaign(folder, 60)
    return run(folder), rows, folder


def per_trial(rows, *factors):
    return np.array([(rows["weight"] * f).reshape(-1, 2).sum(axis=1) for f in factors])


def ratio_with_error(rows, top, bottom):
    above, below = per_trial(rows, top, bottom)
    ratio = above.sum() / below.sum()
    return ratio, np.std(above - ratio * below, ddof=1) / below.mean() / above.size**0.5


def test_the_stored_surface_is_that_of_the_events(campaign):
    result, rows, folder = campaign
    basis, group = result.observables["xy"].basis, np.arange(rows["x"].size) // 2
    direct = momdist.accumulate(basis, (rows["x"], rows["y"]), rows["weight"], group)
    np.testing.assert_allclose(result.sums("lo", "xy").covariance, direct.covariance, atol=1e-15)
    surface = result.surface("LO", "xy")
    assert result.curve("LO", "xy") is surface
    assert surface(0.5, 1.0) == pytest.approx(2 / np.e, rel=0.03)
    assert surface(0.8, 0.3) == 0
    assert result.ratio("NLO", "LO", "xy")(0.5, 1.0) == pytest.approx(1.2, abs=0.01)

    tree = xarray.open_datatree(folder / "run.zarr", engine="zarr")
    stored = tree["results/xy"].to_dataset(inherit=True).sel(order="LO")
    point = stored.density.sel(reconstruction="posterior", x=0.5, y=1.0).item()
    assert point == pytest.approx(surface(0.5, 1.0))
    plain = np.histogram2d(
        rows["x"], rows["y"], [stored.x_edge, stored.y_edge], weights=rows["weight"]
    )
    np.testing.assert_allclose(stored.histogram * [0.125, 0.375], plain[0] / (group[-1] + 1))
    profile = tree["results/profile"].to_dataset(inherit=True).ratio
    assert profile.sel(order="NLO", reconstruction="posterior", x=0.5) == pytest.approx(3.5, 0.01)


def test_a_ratio_of_observables_has_the_exact_error(campaign):
    result, rows, _ = campaign
    for found in (
        result.curve("LO", "h").integral() / result.curve("LO", "x").integral(),
        result.curve("LO", "profile").integral(),
    ):
        assert (found, found.error) == pytest.approx(ratio_with_error(rows, rows["h"], 1), 1e-5)


@pytest.mark.parametrize("order", ["LO", "NLO"])
def test_a_profile_is_as_precise_as_its_plain_bins(campaign, order):
    result, rows, _ = campaign
    profile, x = result.curve(order, "profile"), np.linspace(0.05, 0.95, 7)
    assert np.all(np.abs(profile(x) - (2 + 3 * x)) < 4 * profile.error(x))
    inside = (rows["x"] >= 0.3) & (rows["x"] < 0.4)
    assert profile.integral(0.3, 0.4).error < ratio_with_error(rows, inside * rows["h"], inside)[1]
    np.testing.assert_allclose(profile.envelope(x), [profile(x)] * 2, rtol=1e-3)


def test_other_correlations_come_from_the_shards(campaign):
    result, rows, _ = campaign
    x, y = rows["x"], rows["y"]
    found = result.curve("LO", "y").mean() - result.curve("LO", "x").mean()
    assert found.error == pytest.approx(ratio_with_error(rows, y - x, 1)[1], rel=0.25)
    total = result.cross_section("NLO")
    assert (result.curve("NLO", "x").integral() / total).error < 1e-6 * total.error

    joint = result.covariance("LO", {"x": 2, "y": [0, 1, 2]}, "truncated")
    exact = np.cov(per_trial(rows, 2 * (x < 0.5), 2 * (x >= 0.5), y < 1, y >= 1)) / (x.size / 2)
    sizes = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    assert joint.correlations == "scatter" and "60 shards" in joint.notes[0]
    assert np.abs((joint.matrix - exact) / sizes).max() < 0.3
    assert np.linalg.eigvalsh(joint.matrix / sizes).min() > -1e-9
    np.testing.assert_allclose(joint.matrix[:2, :2], joint.histograms["x"].covariance)
    assert result.covariance("NLO", {"x": 3, "h": 2, "profile": 2}).correlations == "exact"


def test_what_two_orders_share_cancels_in_their_cross_sections(campaign):
    result = campaign[0]
    difference = result.cross_section("NLO") - result.cross_section("LO")
    assert difference.error == pytest.approx(result.parts["real"].cross_section.error)


@pytest.mark.parametrize("options", [{"combine": "robust"}, {"errors": "scatter"}])
def test_other_combinations_give_surfaces_too(campaign, options):
    plain, other = campaign[0], momdist.open(campaign[2] / "run.zarr", **options)
    one, two = (result.surface("LO", "xy").integral(x=(0, 0.5)) for result in (plain, other))
    assert abs(two.value - one.value) < one.error
    assert two.error == pytest.approx(one.error, rel=0.4)


def test_few_shards_leave_it_unknown_until_it_is_declared(tmp_path):
    rows = write_campaign(tmp_path, 2, NO_RATIO)
    result = run(tmp_path)
    with pytest.warns(MomdistWarning, match="unknown: it takes 20 shards .* are 2"):
        assert (result.curve("LO", "h").integral() / result.curve("LO", "x").integral()).error > 0
    with pytest.warns(MomdistWarning, match="unknown"):
        joint = result.covariance("LO", {"x": 2, "h": 3})
    assert np.isnan(joint.matrix[:2, 2:]).all() and np.isfinite(joint.matrix[2:, 2:]).all()

    declared = NO_RATIO.replace('factor = "h"', 'factor = "h"\njointly_with = "x"')
    (tmp_path / "analysis.toml").write_text(declared)
    result = run(tmp_path)
    found = result.curve("LO", "h").integral() / result.curve("LO", "x").integral()
    assert result.parts["lo"].shards == 2
    assert (found, found.error) == pytest.approx(ratio_with_error(rows, rows["h"], 1), 1e-5)
    with pytest.warns(MomdistWarning, match="unknown"):
        three = result.covariance("LO", {"x": 2, "h": 3, "y": 1}).matrix
    np.testing.assert_allclose(three[:5, :5], result.covariance("LO", {"x": 2, "h": 3}).matrix)
    assert np.isnan(three[5, :5]).all()

    merged = momdist.merge([tmp_path / "run.zarr"], tmp_path / "merged.zarr", workers=0)
    assert merged.digest == result.digest
    assert merged.covariance("NLO", {"x": 2, "h": 3}).correlations == "exact"
    (tmp_path / "analysis.toml").write_text(declared.replace('factor = "h"', 'factor = "2 * h"'))
    with pytest.raises(UsageError, match="observable 'h': factor is"):
        run(tmp_path)


def test_a_factor_must_be_finite_only_where_it_counts(tmp_path):
    analysis = '[observables.x]\nrange = [0, 1]\nfactor = "1 / h"\n[parts.a]\nfiles = "a.csv"\n'
    (tmp_path / "analysis.toml").write_text(analysis)
    (tmp_path / "a.csv").write_text("x,h,weight\n0.5,2,1\n0.2,0,1\n")
    with pytest.raises(DataError, match=r"row 2.*factor of 'x' is not a finite number \(h = 0"):
        run(tmp_path)
    (tmp_path / "a.csv").write_text("x,h,weight\n0.5,2,1\n1.2,0,1\n")
    assert run(tmp_path).estimate("total", "x").integral == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("moments = [8, 6]", "moments = 64", "xy: 64 x 64 moments need 67 MB for each shard"),
        ("range = [[0, 1], [0, 2]]", "range = [0, 1]", r"xy.range: needs an entry for each"),
        ("[0, 2]]\nmoments", "[2, 0]]\nmoments", "xy, y axis: .*low < high"),
        ('["x", "y"]', '["x", "y", "h"]', "xy.value: needs an entry for each of two axes"),
        ('["x", "y"]', '["x", "y +"]', "xy.value"),
        ("moments = [8, 6]", "breaks = [0.5]", "xy.breaks: is for observables with one value"),
        ("moments = [8, 6]", "momemts = 3", "unknown key 'momemts'"),
        ('factor = "h"', 'jointly_with = "xx"', "h.jointly_with: no observable 'xx'"),
        ('factor = "h"', 'factor = "h >"', "h.factor"),
        ('denominator = "x"', 'denominator = "y"', "profile: its observables need one range"),
        ("ratios.profile", "ratios.x", "an observable has this name too"),
    ],
)
def test_bad_analyses(tmp_path, old, new, words):
    (tmp_path / "analysis.toml").write_text(ANALYSIS.replace(old, new))
    with pytest.raises(UsageError, match=words):
        load_analysis(tmp_path / "analysis.toml")
