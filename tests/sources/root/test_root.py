import awkward as ak
import numpy as np
import pytest
import uproot

from momdist.errors import DataError
from tests.sources.event_files import read_path

ROWS = 70_000


def write_tree(file, name, columns, kind="mktree"):
    if kind == "mktree":
        types = {
            key: value.type.content if isinstance(value, ak.Array) else value.dtype
            for key, value in columns.items()
        }
        file.mktree(name, types).extend(columns)
    else:
        file.mkrntuple(name, columns)


def momenta(rows, **others):
    counts = np.arange(rows) % 3
    values = ak.unflatten(np.arange(counts.sum(), dtype=np.float32), counts)
    ids = {name: ak.values_astype(values * 0 + pdg, np.int32) for name, pdg in others.items()}
    return {"px": values, "py": values + 1, "pz": values + 2, "E": values + 3, **ids}


def ntuple(path, ids, **more):
    rows = len(ids)
    columns = {"id": np.array(ids, np.int32), "nparticle": np.arange(rows, dtype=np.int32) % 3}
    columns |= {"weight": np.full(rows, 7.0), "weight2": np.full(rows, 2.0), **momenta(rows, kf=21)}
    with uproot.recreate(path) as file:
        write_tree(file, "any_name", columns | more)
    return read_path(path, [])


@pytest.mark.parametrize("kind", ["mktree", "mkrntuple"])
def test_flat_tree_is_a_table(tmp_path, kind):
    x = np.linspace(0, 1, ROWS)
    labels = ak.Array(["R", "S"] * (ROWS // 2))
    columns = {"x": x, "weight": np.float32(x), "group": np.arange(ROWS) // 2, "label": labels}
    with uproot.recreate(tmp_path / "a.root") as file:
        write_tree(file, "run/events", columns | momenta(ROWS, pdg=11), kind)
        file["n_trials"] = "100000"
    events = read_path(tmp_path / "a.root", ["x", "label"])
    assert events.contents.is_table
    assert events.contents.group == "group"
    assert events.ending.trials == 100_000
    assert set(events.batches[0].columns) >= set(columns)
    assert set(events.batches[-1].columns) == {"x", "label"}
    np.testing.assert_array_equal(events["x"], x)
    assert events["label"][-2:].tolist() == ["R", "S"]
    np.testing.assert_array_equal(events.counts, np.arange(ROWS) % 3)
    np.testing.assert_array_equal(events.particles("e"), np.arange(events.counts.sum()) + 3)
    assert set(events.particles("pdg")) == {11}


def test_tree_must_be_named_among_several(tmp_path):
    with uproot.recreate(tmp_path / "a.root") as file:
        write_tree(file, "one", {"x": np.zeros(1)})
        write_tree(file, "two", {"x": np.zeros(2)})
    assert len(read_path(tmp_path / "a.root", tree="two")["x"]) == 2
    for tree in (None, "three"):
        with pytest.raises(DataError, match="`tree` to one of: one, two"):
            read_path(tmp_path / "a.root", tree=tree)


def test_ntuple_weight_is_weight2_over_groups(tmp_path):
    events = ntuple(tmp_path / "a.root", [1, 1, 1, 5, 1, 1])
    assert events.tally.groups == 3
    assert events.xsec() == 6 * 2 / 3
    assert "assumed" not in events.normalized().rule


def test_ncount_counts_once_for_each_group_across_batches(tmp_path):
    events = ntuple(tmp_path / "a.root", np.arange(ROWS) // 7, ncount=np.full(ROWS, 3, np.int32))
    assert len(events.batches) > 1
    assert events.ending.trials == 3 * ROWS // 7


def test_joined_runs_of_different_parts_are_noticed(tmp_path):
    part = ak.Array(["B", "B", "V", "V"])
    assert "averaged" in ntuple(tmp_path / "a.root", [1, 2, 1, 2], part=part).ending.warnings[0]
    assert not ntuple(tmp_path / "b.root", [1, 2, 3, 4], part=part).ending.warnings


def test_cut_off_file_is_refused(tmp_path):
    path = tmp_path / "a.root"
    ntuple(path, range(1000))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(DataError, match="cut off"):
        read_path(path)


def test_ntuple_without_its_momenta_keeps_its_rule(tmp_path):
    columns = {"id": np.array([1, 1, 2]), "weight": np.full(3, 3.0), "weight2": np.full(3, 2.0)}
    with uproot.recreate(tmp_path / "a.root") as file:
        write_tree(file, "t3", columns | {"me_wgt2": np.ones(3)})
    events = read_path(tmp_path / "a.root")
    assert (events.xsec(), events.tally.groups, events.contents.has_particles) == (3, 2, False)


@pytest.mark.parametrize(
    ("tree", "branches", "name"),
    [
        ("Delphes", ["Event_size", "Event.Weight", "Jet_size"], "a Delphes file"),
        ("hepmc3_tree", ["hepmc3_event"], "HepMC3 in a ROOT file"),
    ],
)
def test_trees_of_objects_are_refused_by_name(tmp_path, tree, branches, name):
    with uproot.recreate(tmp_path / "a.root") as file:
        write_tree(file, tree, dict.fromkeys(branches, np.ones(3)))
    with pytest.raises(DataError, match=name):
        read_path(tmp_path / "a.root")


def test_a_flat_tree_may_be_called_delphes(tmp_path):
    with uproot.recreate(tmp_path / "a.root") as file:
        write_tree(file, "Delphes", dict.fromkeys(["Jet_size", "weight"], np.ones(3)))
    assert read_path(tmp_path / "a.root").xsec() == 1
