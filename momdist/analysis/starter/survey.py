"""What the first rows of some files suggest for their analysis."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from momdist.analysis.expressions.interpreter import Interpreter
from momdist.analysis.expressions.parsing import Language
from momdist.analysis.expressions.tree import column_expression
from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.batch import Batch, Contents, Ending, ReadOptions
from momdist.sources.opening import open_source
from momdist.sources.tables.grouping_hint import ID_NAME

_FILES_READ = 3
_ROWS_READ = 20_000
_PARTICLES_READ = 500_000
_COLUMNS_READ = 200
_LEAST_SHARE = 0.95  # MadGraph, for one, lists a resonance only when it is near its mass shell

_WEIGHT = re.compile(r"(ev(en)?t|gen|mc|total|nominal)?_?(w|wt|wgt|weights?)|xwgtup")
_VARIED_WEIGHT = re.compile(r"weight|wgt|^w(_|\d|up|down)|mu_?[rf]")
_UNIT = re.compile(r"(.+?)\s*(?:\[([^\[\]]+)\]|\(([kMGT]?eV(?:\^?2)?|[pfn]b|rad)\))")


class Candidate(NamedTuple):
    """An observable that may be worth measuring."""

    name: str
    value: str
    label: str = ""
    unit: str = ""


def _pt_and_rapidity(suffix: str, particle: str, symbol: str) -> list[Candidate]:
    return [
        Candidate(f"pt_{suffix}", f"pt({particle})", f"{symbol} pT", "GeV"),
        Candidate(f"y_{suffix}", f"y({particle})", f"{symbol} rapidity"),
    ]


_LEPTONS = "select(final(), abs(pdg_id) in (11, 13, 15))"
_PARTICLE_CHOICES = [
    _pt_and_rapidity("h", "pdg(25)", "Higgs"),
    _pt_and_rapidity("t", "pdg(6, -6)[0]", "Leading top"),
    _pt_and_rapidity("z", "pdg(23)", "Z"),
    _pt_and_rapidity("w", "pdg(24, -24)[0]", "Leading W"),
    _pt_and_rapidity("l1", f"{_LEPTONS}[0]", "Leading lepton"),
    _pt_and_rapidity("p1", "partons()[0]", "Leading parton"),
    [
        Candidate("ht", "ht(final())", "Scalar sum of pT", "GeV"),
        *_pt_and_rapidity("1", "final()[0]", "Leading particle"),
    ],
]


@dataclass(frozen=True)
class Survey:
    contents: Contents
    rows: int
    ending: Ending | None
    """Known only where a file was short enough to be read to its end."""
    weight: str | None
    """None where no column looks like one."""
    group: str | None
    variations: tuple[str, ...]
    """A table's columns that look like further weights."""
    choices: list[dict[Candidate, Floats]]
    """Sets of observables with their values, the most telling set first."""


def survey(locations: Sequence[str]) -> Survey:
    """Read the start of a few of these files, which are taken to be of one kind."""
    count = min(len(locations), _FILES_READ)
    chosen = [locations[i] for i in np.linspace(0, len(locations) - 1, count).astype(int)]
    samples = [_sample(location) for location in chosen]
    contents, ending = samples[0].contents, samples[0].ending
    names = [
        name
        for name in _columns_to_read(contents)
        if all(name in _columns_to_read(sample.contents) for sample in samples)
    ]
    batches = [batch for sample in samples for batch in sample.batches]
    if not batches:
        raise DataError(f"{locations[0]}: it holds no events from which to choose ranges")
    columns = {name: np.concatenate([batch.columns[name] for batch in batches]) for name in names}

    weight, group, variations, choices = contents.weight, contents.group, [], []
    if contents.is_table:
        first = samples[0].batches or batches
        group = group or next((n for n in names if _is_group(n, first[0].columns[n])), None)
        numeric = [name for name in names if columns[name].dtype.kind in "fi"]
        if weight not in names:
            weight = next((name for name in numeric if _WEIGHT.fullmatch(_stem(name))), "")
        variations = [n for n in numeric if n != weight and _VARIED_WEIGHT.search(_stem(n))]
        rest = [name for name in numeric if name not in (weight, group, *variations)]
        choices.append(dict(_column_candidates({name: columns[name] for name in rest})))
    if all(sample.contents.has_particles for sample in samples):
        choices += _particle_choices(batches)
    rows = sum(batch.rows for batch in batches)
    return Survey(contents, rows, ending, weight or None, group, tuple(variations), choices)


class _Sample(NamedTuple):
    contents: Contents
    batches: list[Batch]
    ending: Ending | None


def _columns_to_read(contents: Contents) -> list[str]:
    if not contents.is_table:
        return []
    return [
        name
        for index, name in enumerate(contents.columns)
        if index < _COLUMNS_READ or name in (contents.weight, contents.group)
    ]


def _sample(location: str) -> _Sample:
    batches: list[Batch] = []
    rows = particles = 0
    try:
        with open_source(location, ReadOptions()) as source:
            contents = source.contents
            columns = frozenset(_columns_to_read(contents))
            for batch in source.batches(columns, contents.has_particles):
                batches += [batch] if batch.rows else []
                rows += batch.rows
                particles += batch.particles.pdg.size if batch.particles else 0
                if rows > _ROWS_READ or particles > _PARTICLES_READ:
                    return _Sample(contents, batches, None)
            return _Sample(contents, batches, source.ending())
    except DataError as error:
        raise DataError(f"{location}: {error}") from None


def _label_and_unit(name: str) -> tuple[str, str]:
    match = _UNIT.fullmatch(name)
    return (match[1], match[2] or match[3]) if match else (name, "")


def _stem(name: str) -> str:
    return re.sub(r"[\s.-]+", "_", _label_and_unit(name)[0].strip().lower())


def _is_group(name: str, ids: NDArray[Any]) -> bool:
    """A group's id, unlike a particle's or a channel's, does not come back later."""
    if not ID_NAME.fullmatch(_stem(name)):
        return False
    runs = 1 + np.count_nonzero(ids[1:] != ids[:-1])
    return bool(runs > 1 and len(set(ids.tolist())) > 0.9 * runs)


def _column_candidates(columns: dict[str, NDArray[Any]]) -> Iterator[tuple[Candidate, Floats]]:
    taken = set(columns)
    for column, values in columns.items():
        whole = bool(np.all(values == np.round(values)))
        is_counter = whole and values.size > 10 and np.mean(np.diff(values) >= 0) > 0.85
        if is_counter or (whole and np.unique(values).size < min(20, values.size / 2)):
            continue
        label, unit = _label_and_unit(column)
        name = re.sub(r"\W+", "_", label).strip("_") or "x"
        while name != column and name in taken:
            name += "_"
        taken.add(name)
        yield Candidate(name, column_expression(column), label, unit), values.astype(np.float64)


def _particle_choices(batches: list[Batch]) -> list[dict[Candidate, Floats]]:
    language = Language({}, source_hash=str)
    interpreters = [Interpreter(batch, Path()) for batch in batches]

    def values_of(candidate: Candidate) -> Floats:
        node = language.parse(candidate.value)
        try:
            with np.errstate(all="ignore"):
                found = [interpreter.numbers(node) for interpreter in interpreters]
        except DataError:  # particles without ids
            return np.empty(0)
        return np.concatenate([n.data if n.absent is None else n.data[~n.absent] for n in found])

    fewest = _LEAST_SHARE * sum(batch.rows for batch in batches)
    return [
        {
            candidate: values
            for candidate in choice
            if (values := values_of(candidate)).size > fewest
        }
        for choice in _PARTICLE_CHOICES
    ]
