"""ROOT files: BlackHat/Sherpa ntuples, and flat trees or RNTuples."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from momdist.errors import DataError, import_extra
from momdist.sources.batch import (
    OPENING_ROWS,
    Batch,
    Contents,
    Ending,
    KeyNeededError,
    ReadOptions,
    Source,
)
from momdist.sources.root.tree import Tree
from momdist.sources.tables import table
from momdist.sources.trial_counts import TrialCounter

_TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")
_NTUPLE_MARKS = ("nparticle", "ncount", "me_wgt2")
_ROW_WEIGHT = "weight_per_row"
_DELPHES_BRANCH = re.compile(r"(Event|Particle|Jet|GenJet|MissingET|Electron|Muon)($|\.|_size$)")
_DELPHES = (
    "this is a Delphes file, whose objects momdist does not read. Give it the HepMC or Les "
    "Houches file that Delphes read, or write the quantities and the weight to a flat tree"
)
_HEPMC = (
    "this is HepMC3 in a ROOT file, which momdist does not read. Convert it to text, for "
    "example with HepMC3's convert_example -i {} -o hepmc3"
)


@contextmanager
def open_root(file: BinaryIO, options: ReadOptions) -> Iterator[Source]:
    """Open the tree that the options name, or the only one."""
    uproot = import_extra("uproot", "root", "Reading ROOT files")
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    with uproot.ReadOnlyFile(file, array_cache=None, use_threads=False) as root:
        if size < root.fEND:
            raise DataError(f"the ROOT file is cut off: it has {size} of its {root.fEND} bytes")
        top = root.root_directory
        path = _choose_tree(top, options.tree)
        _refuse_foreign_tree(path.rpartition("/")[2], top[path].keys(recursive=False))
        tree = Tree(top[path])
        yield NtupleSource(tree) if _is_ntuple(tree) else FlatTreeSource(tree, top, path)


def _refuse_foreign_tree(name: str, branches: list[str]) -> None:
    """A flat tree that was made from one of these may have kept its name, but has a weight."""
    if any(branch.lower() == "weight" for branch in branches) and "Weight_size" not in branches:
        return
    if name == "hepmc3_tree" or any(branch.startswith("hepmc3_event") for branch in branches):
        raise DataError(_HEPMC.format("treeroot"))
    is_named = name == "Delphes" or {"Event", "Event_size"} <= set(branches)
    if is_named and any(map(_DELPHES_BRANCH.match, branches)):
        raise DataError(_DELPHES)


def _is_ntuple(tree: Tree) -> bool:
    """Also once its momenta have been slimmed away: its `weight` is still the wrong one."""
    branches = set(tree.scalars)
    return {"id", "weight2"} <= branches and not branches.isdisjoint(_NTUPLE_MARKS)


def _choose_tree(top: Any, wanted: str | None) -> str:
    classes = top.classnames(cycle=False)
    paths = [path for path, kind in classes.items() if kind in _TREE_CLASSES]
    if not paths and any(kind.endswith("GenEventData") for kind in classes.values()):
        raise DataError(_HEPMC.format("root"))
    if not paths:
        raise DataError("the ROOT file holds no tree: it has no events, or was never closed")
    if wanted is None and len(paths) == 1:
        return str(paths[0])
    if wanted is not None and wanted.strip("/") in paths:
        return wanted.strip("/")
    problem = "it holds several trees" if wanted is None else f"it has no tree {wanted!r}"
    advice = f"set the part's `tree` to one of: {', '.join(paths[:20])}"
    raise KeyNeededError(f"{problem}; {advice}", "tree", paths)


def _statements(top: Any, path: str) -> dict[str, str]:
    """Objects such as `n_trials`: in the tree's user info, its directory or the top one."""
    found: dict[str, Any] = {}
    for folder in ("", path[: path.rfind("/") + 1]):
        found |= {name: top[folder + name] for name in table.STATEMENTS if folder + name in top}
    for item in top[path].all_members.get("fUserInfo") or ():
        if (name := item.all_members.get("fName")) in table.STATEMENTS:
            found[name] = item
    return {name: _stated_value(name, item) for name, item in found.items()}


def _stated_value(name: str, item: Any) -> str:
    if isinstance(item, str):
        return str(item)
    if item.has_member("fVal"):
        return str(item.member("fVal"))
    if item.classname == "TNamed":
        return str(item.member("fTitle"))
    raise DataError(f"{name} is a {item.classname}; store it as a TParameter, TNamed or TObjString")


class FlatTreeSource:
    """A table with a column for each branch that holds one value an entry."""

    def __init__(self, tree: Tree, top: Any, path: str) -> None:
        self._tree = tree
        names = [*tree.scalars, *top.keys(cycle=False)]
        self._ending = table.table_ending(_statements(top, path), names)
        self.contents = table.table_contents(
            "ROOT tree", tree.scalars, has_particles=bool(tree.particle_branches)
        )

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        scalars = self._tree.scalars
        yield from self._tree.read(scalars, particles, 0, OPENING_ROWS)
        yield from self._tree.read([n for n in scalars if n in columns], particles, OPENING_ROWS)

    def ending(self) -> Ending:
        return self._ending


class NtupleSource:
    """One row for each event or counter-event; consecutive rows with one `id` are a group.

    The branch `weight` is normalised to the number of rows and `weight2` to that of groups, so
    the column `weight` is the latter: no analysis can take the wrong one by accident.
    """

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._counter = TrialCounter()
        self._parts: set[str] = set()
        self._last_id: int | None = None
        self._ids_restart = False
        self._branch_of = {name: name for name in tree.scalars} | {"weight": "weight2"}
        if "weight" in tree.scalars:
            self._branch_of[_ROW_WEIGHT] = "weight"
        self.contents = Contents(
            "BlackHat/Sherpa ntuple",
            tuple(self._branch_of),
            has_particles=bool(tree.particle_branches),
            group="id",
        )

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        wanted = columns | {"weight", "id", "ncount", "part"}
        branch_of = {name: branch for name, branch in self._branch_of.items() if name in wanted}
        for batch in self._tree.read(sorted(set(branch_of.values())), particles):
            self._count(batch)
            values = {name: batch.columns[branch] for name, branch in branch_of.items()}
            yield Batch(batch.rows, values, batch.particles)

    def ending(self) -> Ending:
        warnings = []
        if self._ids_restart and len(parts := self._parts - {"S"}) > 1:
            warnings.append(
                f"it joins several runs and holds the parts {', '.join(sorted(parts))}. If these "
                "were run apart, they are now averaged, not added: give each a part of its own"
            )
        counted = "ncount" in self._branch_of
        return Ending(
            reason=f"ntuple: weight2 over {'the sum of ncount' if counted else 'the groups'}",
            trials=self._counter.trials if counted else None,
            groups=None if counted else self._counter.groups,
            warnings=tuple(warnings),
        )

    def _count(self, batch: Batch) -> None:
        ids, done = batch.columns["id"], self._counter.rows
        self._counter.add(ids, batch.columns.get("ncount"), lambda row: f"row {done + row + 1}")
        previous = ids[0] if self._last_id is None else self._last_id
        self._ids_restart |= bool((np.diff(ids, prepend=previous) < 0).any())
        self._last_id = int(ids[-1])
        if "part" in batch.columns and len(self._parts) < 10:
            self._parts |= set(map(str, set(batch.columns["part"].tolist())))
