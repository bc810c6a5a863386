import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import momdist
from momdist.analysis.starter.events.ranges import loose_range, round_range
from momdist.errors import DataError
from momdist.sums.basis import Basis
from tests.analysis.starter.support import files_of, first_batch, started, uniform, write


def test_weak_boson_fusion(data, tmp_path):
    files = sorted(map(str, (data / "vbf").glob("*.lhe.gz")))
    analysis = started(tmp_path, files)
    assert list(analysis.observables) == ["pt_h", "y_h"]
    pt, y = analysis.observables.values()
    assert (pt.value, pt.range, pt.unit, pt.bins) == ("pt(pdg(25))", (0, 500), "GeV", 50)
    assert y.range in ((-4, 4), (-5, 5))
    assert list(analysis.parts) == ["events"]
    assert files_of(analysis, "events") == files


def test_subtracted_events_get_their_group(data, tmp_path):
    analysis = started(tmp_path, (data / "nlo-dis").glob("*.parquet"))
    part = analysis.parts["events"]
    assert (part.weight, part.group) == ("weight", "id")
    assert list(analysis.observables) == ["sum_pt", "Q2"]


def test_every_real_event_file_gets_a_working_analysis(data, tmp_path):
    suffixes = {".lhe", ".hepmc", ".hepmc3", ".root", ".hdf5", ".parquet"}
    paths = [path for path in data.rglob("*") if suffixes & set(path.suffixes)]
    assert len(paths) > 30
    for path in paths:
        analysis = started(tmp_path, [path])
        batch = first_batch(analysis)
        for name, found in batch.values.items():
            low, high = analysis.observables[name].range
            inside = (low <= found) & (found < high)
            assert np.average(inside, weights=abs(batch.weight)) > 0.25, (path, name)


def test_a_resonance_that_some_events_lack_is_passed_over(data, tmp_path):
    path = data / "public" / "pylhe-testfile-madgraph-2.2.1-Z-ckkwl.lhe.gz"
    assert "pt_z" not in started(tmp_path, [path]).observables


def test_histograms_are_recognised(data, tmp_path):
    analysis = started(tmp_path, [data / "public" / "nnlojet-WpJ-NNLO.ptw_var.dat"])
    assert list(analysis.observables) == ["ptw_var"]
    assert [bool(part.histograms) for part in analysis.parts.values()] == [True]


def test_guesses_for_a_table(tmp_path):
    x = uniform()
    columns = {"Event": np.arange(400) // 2, "pT [GeV]": x, "wgt": x, "w_up": x, "n": [2, 3] * 200}
    analysis = started(tmp_path, [write(tmp_path / "a.csv", **columns)])
    ((name, pt),) = analysis.observables.items()
    assert (name, pt.value, pt.unit, pt.range) == ("pT", "`pT [GeV]`", "GeV", (0, 1))
    part = analysis.parts["events"]
    assert (part.files, part.weight, part.group) == (("a.csv",), "wgt", "Event")
    assert '# variations = ["w_up"]' in analysis.text


def test_a_particle_id_is_no_group_and_no_weight_means_one(tmp_path):
    analysis = started(
        tmp_path, [write(tmp_path / "a.csv", id=[11, 11, 13, 22] * 100, x=uniform())]
    )
    result = first_batch(analysis)
    assert result.group is None
    assert set(result.weight) == {1}
    assert "no column looks like a weight" in analysis.text


def test_only_seeds_are_pooled_and_nothing_is_added_unasked(tmp_path):
    names = ["born_1.csv", "born_2.csv", "real_09.csv", "real_10.csv", "real_11.csv"]
    paths = [str(write(tmp_path / "out" / name, x=uniform())) for name in names]
    analysis = started(tmp_path, paths[:-1])
    assert analysis.orders == {"born": ("born",), "real": ("real",)}
    assert analysis.parts["born"].files == ("out/born_*.csv",)
    assert files_of(analysis, "real") == paths[2:4]


def test_odd_names_stay_text(tmp_path):
    column = "a\"b`c\\ '\u2028[parts.x]' #"
    path = write(tmp_path / 'r"un [1]*\n.csv', **{column: uniform(), "weight": uniform()})
    analysis = started(tmp_path, [path])
    assert list(analysis.parts) == ["events"]
    assert files_of(analysis, "events") == [str(path)]
    assert [found.tolist() for found in first_batch(analysis).values.values()] == [uniform()]


def test_a_long_file_is_not_read_to_its_end(tmp_path):
    path = write(tmp_path / "long.csv", x=uniform(1000))
    rows = path.read_text().removeprefix("x\n")
    path.write_text("x\n" + rows * 1500 + "1,2,3 *****\n")
    assert started(tmp_path, [path]).observables["x"].range == (0, 1)


def test_files_that_give_nothing(tmp_path):
    with pytest.raises(DataError, match=r"absent\*: no such file"):
        started(tmp_path, [tmp_path / "absent*"])
    (tmp_path / "cut.csv").write_text("x,weight\n" + "1,2\n" * 9 + "3\n")
    with pytest.raises(DataError, match=r"cut.csv: line 11"):
        started(tmp_path, [tmp_path / "cut.csv"])


def test_ranges_hug_sharp_edges_and_skip_a_spike():
    rng = np.random.default_rng(2)
    assert round_range(25 + rng.exponential(40, 20_000)).low == 25
    cosine = round_range(rng.uniform(-1, 1, 20_000))
    assert (cosine.low, cosine.high, cosine.bins) == (-1, 1, 40)
    assert 0 < round_range(np.r_[np.zeros(500), 10 + rng.exponential(40, 2000)]).low <= 10
    decades = round_range(10 ** rng.uniform(-3, 2, 20_000))
    assert (decades.low, decades.high, decades.log) == (0.001, 100, True)
    assert round_range(125 + 1e-9 * rng.random(100)) is None


@given(st.lists(st.floats(), max_size=80), st.sampled_from([round_range, loose_range]))
def test_any_sample_gives_a_valid_range_or_none(sample, find_range):
    if (found := find_range(np.array(sample))) is not None:
        basis = Basis(found.low, found.high, map="log" if found.log else "linear", bins=found.bins)
        assert basis.bin_count == found.bins


def test_the_range_follows_the_cross_section_and_not_the_rows(tmp_path):
    x = np.random.default_rng(3).uniform(0, 3000, 30_000)
    np.savez(tmp_path / "a.npz", x=x, weight=np.exp(-x / 30))
    analysis = started(tmp_path, [tmp_path / "a.npz"])
    low, high = analysis.observables["x"].range
    assert low == 0
    assert 1e-4 < np.exp(-high / 30) < 0.01
    assert "of the rows lie above it, up to about 3000" in analysis.text


def test_weights_that_cancel_do_not_stretch_the_range(tmp_path):
    rng = np.random.default_rng(4)
    x = np.r_[rng.uniform(0, 1, 4000), np.repeat(rng.uniform(1, 50, 2000), 2)]
    weight, group = np.r_[np.ones(4000), [1e6, -1e6] * 2000], np.r_[:4000, np.r_[8000:12000] // 2]
    np.savez(tmp_path / "a.npz", x=x, weight=weight, group=group)
    assert started(tmp_path, [tmp_path / "a.npz"]).observables["x"].range == (0, 1)


def test_a_small_part_does_not_stretch_the_range(tmp_path):
    x = np.array(uniform(2000))
    np.savez(tmp_path / "bulk.npz", x=x, weight=np.ones(2000))
    np.savez(tmp_path / "rare.npz", x=100 * x, weight=np.ones(2000), n_trials=10**10)
    assert started(tmp_path, tmp_path.glob("*.npz")).observables["x"].range == (0, 1)


def test_a_sorted_table_is_sampled_all_over(tmp_path):
    np.savez(tmp_path / "a.npz", x=np.sort(uniform(400_000)), weight=np.ones(400_000))
    assert started(tmp_path, [tmp_path / "a.npz"]).observables["x"].range == (0, 1)


def z_peak(rng, count):
    mass = 91.19 + 1.25 * rng.standard_cauchy(count)
    mass = np.r_[mass, 50 + rng.exponential(40, count)]
    return rng.permutation(mass[(mass > 50) & (mass < 200)])


@pytest.mark.parametrize(
    ("draw", "basis"),
    [
        (lambda rng, count: rng.integers(0, 30, count) + rng.beta(2, 2, count), (256, "linear")),
        (lambda rng, count: rng.normal(0, 1, count), (64, "linear")),
        (lambda rng, count: rng.gamma(2.5, 35, count), (64, "linear")),
        (lambda rng, count: rng.integers(0, 100, count), (64, "linear")),
        (lambda rng, count: 10 ** rng.uniform(-8, 2, count), (64, "log")),
        (lambda rng, count: 100 * (1 + rng.pareto(4.3, count)), (64, "log")),
    ],
)
def test_moments_and_map_follow_the_shape(tmp_path, draw, basis):
    np.savez(tmp_path / "a.npz", x=draw(np.random.default_rng(5), 10_000))
    analysis = started(tmp_path, [tmp_path / "a.npz"])
    x = analysis.observables["x"]
    assert (x.moments, x.map) == basis
    assert ("would blur a narrow peak" in analysis.text) == (x.moments > 64)
    assert ("spans decades" in analysis.text) == (x.map == "log")


def test_a_noisy_correction_does_not_hide_the_peak(tmp_path):
    rng = np.random.default_rng(6)
    mass = z_peak(rng, 5000)
    np.savez(tmp_path / "born.npz", m=mass, weight=np.ones(mass.size))
    np.savez(tmp_path / "real.npz", m=rng.uniform(50, 200, 5000), weight=rng.normal(0, 30, 5000))
    m = started(tmp_path, tmp_path.glob("*.npz")).observables["m"]
    assert m.range == (50, 200)
    assert 80 <= m.splits[0] < 88 < 94 < m.splits[1] <= 102


def test_a_z_peak_is_resolved_with_no_tuning(tmp_path):
    mass = z_peak(np.random.default_rng(7), 50_000)
    np.savez(tmp_path / "a.npz", m=mass)
    basis = started(tmp_path, [tmp_path / "a.npz"]).observables["m"].basis()
    curve = momdist.reconstruct(momdist.accumulate(basis, mass, np.ones(mass.size)))
    x = np.r_[91.19, 51:150:0.5]
    truth = 1.25 / np.pi / ((x - 91.19) ** 2 + 1.25**2) + np.exp(-(x - 50) / 40) / 40
    truth *= 50_000 / mass.size
    assert curve(x) == pytest.approx(truth, rel=0.1)
    assert curve(91.19) == pytest.approx(truth[0], rel=0.04)


def test_two_peaks_get_splits_each(tmp_path):
    rng = np.random.default_rng(8)
    mass = np.r_[rng.normal(30, 0.3, 4000), rng.normal(70, 0.5, 2000), rng.uniform(0, 100, 9000)]
    np.savez(tmp_path / "a.npz", m=rng.permutation(mass))
    splits = started(tmp_path, [tmp_path / "a.npz"]).observables["m"].splits
    assert np.searchsorted(splits, [20, 30, 50, 70, 80]).tolist() == [0, 1, 2, 3, 4]


def test_no_split_parts_an_event_from_its_counter_event(tmp_path):
    rng = np.random.default_rng(9)
    mass = z_peak(rng, 5000)
    np.savez(tmp_path / "born.npz", m=mass, weight=np.ones(mass.size))
    pairs = np.column_stack([mass, mass + rng.normal(0, 0.5, mass.size)]).ravel()
    weight, group = np.tile([50.0, -49.9], mass.size), np.arange(pairs.size) // 2
    np.savez(tmp_path / "real.npz", m=pairs, weight=weight, group=group)
    m = started(tmp_path, tmp_path.glob("*.npz")).observables["m"]
    assert (m.splits, m.moments) == ((), 256)
