"""What a sample of events could measure."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from momdist.analysis.expressions.interpreter import Interpreter
from momdist.analysis.expressions.parsing import Language
from momdist.analysis.expressions.tree import column_expression
from momdist.analysis.starter.events.columns import label_and_unit
from momdist.analysis.starter.events.sample import Sample
from momdist.arrays import Floats
from momdist.errors import DataError

_LEAST_SHARE = 0.95  # MadGraph, for one, lists a resonance only when it is near its mass shell
_MOST_PARTONS = 20


class Candidate(NamedTuple):
    """An observable that may be worth measuring."""

    name: str
    value: str
    label: str = ""
    unit: str = ""


Choice = dict[Candidate, Floats]
"""Observables that go together, each with its value in every row: +inf where a row has none."""


def _pt_and_rapidity(suffix: str, particle: str, symbol: str) -> list[Candidate]:
    return [
        Candidate(f"pt_{suffix}", f"pt({particle})", f"{symbol} pT", "GeV"),
        Candidate(f"y_{suffix}", f"y({particle})", f"{symbol} rapidity"),
    ]


def _pair(letter: str, particles: str, word: str) -> list[Candidate]:
    mass = f"mass({particles}[0] + {particles}[1])"
    return [
        *_pt_and_rapidity(f"{letter}1", f"{particles}[0]", f"Leading {word}"),
        Candidate(f"m_{letter * 2}", mass, f"Di{word} mass", "GeV"),
    ]


_PHOTONS = _pair("a", "pdg(22)", "photon")
_PARTICLE_CHOICES = [
    _pt_and_rapidity("h", "pdg(25)", "Higgs"),
    _pt_and_rapidity("t", "pdg(6, -6)[0]", "Leading top"),
    [*_pt_and_rapidity("z", "pdg(23)", "Z"), Candidate("m_z", "mass(pdg(23))", "Z mass", "GeV")],
    _pt_and_rapidity("w", "pdg(24, -24)[0]", "Leading W"),
    _pair("l", "select(final(), abs(pdg_id) in (11, 13, 15))", "lepton"),
    _PHOTONS,
    _pt_and_rapidity("p1", "partons()[0]", "Leading parton"),
    [
        Candidate("ht", "ht(final())", "Scalar sum of pT", "GeV"),
        *_pt_and_rapidity("1", "final()[0]", "Leading particle"),
    ],
]


def choices(sample: Sample) -> list[Choice]:
    """The most telling first. None holds a NaN, which would fail the file."""
    found = [dict(_columns(sample, continuous=True))] if sample.contents.is_table else []
    found += _particle_choices(sample) if sample.contents.has_particles else []
    found += [dict(_columns(sample, continuous=False))] if sample.contents.is_table else []
    return [{c: x for c, x in choice.items() if not np.isnan(x).any()} for choice in found]


def _columns(sample: Sample, *, continuous: bool) -> Iterator[tuple[Candidate, Floats]]:
    taken = set(sample.contents.columns)
    used = {sample.weight_name, sample.group_name, *sample.further_weights}
    for column in sample.contents.columns:
        if column in used | sample.excerpt.faulty or column not in sample.numeric:
            continue
        values = sample.numeric[column].astype(np.float64)
        whole = bool(np.all(values == np.round(values)))
        is_counter = whole and values.size > 10 and np.mean(np.diff(values) >= 0) > 0.85
        is_discrete = whole and np.unique(values).size < min(20, values.size / 2)
        if continuous and (is_counter or is_discrete):
            continue
        label, unit = label_and_unit(column)
        name = re.sub(r"\W+", "_", label).strip("_") or "x"
        while name != column and name in taken:
            name += "_"
        taken.add(name)
        yield Candidate(name, column_expression(column), label, unit), values


def _particle_choices(sample: Sample) -> Iterator[Choice]:
    language = Language({}, source_hash=str)
    interpreters = [Interpreter(batch, Path()) for batch in sample.excerpt.batches]

    def values_of(expression: str) -> Floats:
        node = language.parse(expression)
        try:
            found = [interpreter.numbers(node) for interpreter in interpreters]
        except DataError:  # particles without ids
            return np.full(sample.rows, np.inf)
        return np.concatenate(
            [n.data if n.absent is None else np.where(n.absent, np.inf, n.data) for n in found]
        )

    for choice in _PARTICLE_CHOICES:
        # After a shower every event has photons, from pions.
        is_soft = (
            choice is _PHOTONS
            and np.median(values_of("count(final())")) > _MOST_PARTONS
            and np.mean(values_of("pdg_id(final()[0])") == 22) < 0.7
        )
        offered = {} if is_soft else {each: values_of(each.value) for each in choice}
        yield {c: x for c, x in offered.items() if np.mean(x != np.inf) > _LEAST_SHARE}
