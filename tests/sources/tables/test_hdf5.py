import h5py
import numpy as np
import pytest

from momdist.errors import DataError
from tests.sources.event_files import read_path

X = np.linspace(0, 1, 70_000)
EVENT_COLUMNS = "pid nparticles start trials scale fscale rscale aqed aqcd NOMINAL"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "events.h5"


@pytest.mark.parametrize("layout", ["top", "group", "compound", "matrix"])
def test_flat_layouts(path, layout):
    with h5py.File(path, "w") as file:
        file.attrs["n_trials"] = 1e5
        if layout == "compound":
            file["events"] = np.rec.fromarrays([X, 2 * X], names="x,weight")
        elif layout == "matrix":
            file["events"] = np.column_stack([X, 2 * X])
            file["events"].attrs["columns"] = ["x", "weight"]
        else:
            group = file if layout == "top" else file.create_group("run/events")
            group["x"] = X
            group.create_dataset("weight", data=2 * X, compression="gzip")
    events = read_path(path, ["weight"])
    assert events.contents.is_table
    assert set(events.batches[0].columns) == {"x", "weight"}
    np.testing.assert_array_equal(events["weight"], 2 * X)
    assert events.ending.trials == 100_000


def test_flat_text_and_particles(path):
    with h5py.File(path, "w") as file:
        file["part"], file["n_trials"] = ["R", "é"], 9
        for name in ("px", "py", "pz", "E", "pdg"):
            lists = file.create_dataset(name, (2,), h5py.vlen_dtype(float))
            lists[0], lists[1] = [1, 2, 3], [4]
    events = read_path(path)
    assert events["part"].tolist() == ["R", "é"]
    assert events.counts.tolist() == [3, 1]
    assert events.particles("pdg").tolist() == [1, 2, 3, 4]
    assert events.ending.trials == 9


def test_table_must_be_named_among_several(path):
    with h5py.File(path, "w") as file:
        file["one/x"], file["two/x"] = [1.0], [1.0, 2.0]
    assert len(read_path(path, tree="two")["x"]) == 2
    with pytest.raises(DataError, match="one of: /one, /two"):
        read_path(path)


@pytest.mark.parametrize("damage", ["short column", "unwritten", "truncated"])
def test_incomplete_files_are_refused(path, damage):
    with h5py.File(path, "w") as file:
        file["x"] = X[: -1 if damage == "short column" else None]
        weight = file.create_dataset("weight", X.shape, float, chunks=(1000,))
        weight[: 500 if damage == "unwritten" else None] = 1
    if damage == "truncated":
        path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(DataError, match="cut off"):
        read_path(path)


def write_lheh5(path, trials, weights, strategy=1, stride=3):
    """Each event has an incoming gluon and a Higgs boson whose px is the event's number."""
    number = np.arange(len(weights))
    events = np.zeros((len(weights), 11))
    events[:, 1], events[:, 2], events[:, 3] = 2 * (weights != 0), stride * number, trials
    events[:, 9], events[:, 10] = weights, 1.1 * weights
    particles = np.zeros((stride * len(weights), 13))
    particles[::stride, :2], particles[1::stride, :2] = (21, -1), (25, 1)
    particles[1::stride, 6] = number
    with h5py.File(path, "w") as file:
        file["events"], file["particles"] = events, particles
        file["events"].attrs["properties"] = [*EVENT_COLUMNS.split(), "MUR=2__MUF=1__LHAPDF=1"]
        file["init"] = [2212, 2212, 1, 1, 0, 0, 0, 0, strategy, 1]
        file["procInfo"] = [[1, 1, -1, 50.0, 2.0, 1]]


def test_lheh5_counts_the_trials_of_empty_rows_and_skips_padding(path):
    weights = np.resize([3.0, 0.0], 50_000)
    write_lheh5(path, 2, weights)
    events = read_path(path)
    assert len(events.batches) > 1
    assert events.xsec(normalization="mean") == 0.75
    np.testing.assert_array_equal(events.particles("px"), np.arange(0, 50_000, 2))
    np.testing.assert_allclose(events["muR=2,muF=1"], 3.3)


def test_lheh5_rows_that_carry_only_trials_may_claim_blank_particles(path):
    write_lheh5(path, [2, 2, 6], np.array([200.0, 300.0, 0.0]))
    with h5py.File(path, "r+") as file:
        file["events"][2, 1], file["particles"][6:] = 3, 0
    events = read_path(path)
    assert (events.xsec(), events.normalized().trials, events.counts.tolist()) == (50, 10, [1, 1])
    with h5py.File(path, "r+") as file:
        file["events"][2, 9] = 1.0
    with pytest.raises(DataError, match="row 3: a particle was never written"):
        read_path(path)


@pytest.mark.parametrize("trials", [1, np.nan])
def test_lheh5_of_unit_weights_takes_the_header(path, trials):
    write_lheh5(path, trials, np.ones(4), strategy=3)
    assert read_path(path).xsec() == 50


@pytest.mark.parametrize("folder", ["", "events/"])
def test_other_datasets_beside_the_table_are_no_obstacle(path, folder):
    with h5py.File(path, "w") as file:
        file[f"{folder}x"], file[f"{folder}weight"] = X, 2 * X
        file["edges"] = np.arange(5.0)
    np.testing.assert_array_equal(read_path(path, ["x", "weight"])["weight"], 2 * X)
