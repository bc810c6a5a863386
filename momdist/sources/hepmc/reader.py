"""HepMC 2 and HepMC 3 text files."""

import math
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from momdist.arrays import Bytes, Floats
from momdist.errors import DataError
from momdist.sources.batch import (
    MAX_PARTICLES_PER_EVENT,
    Batch,
    Contents,
    Ending,
    KeyNeededError,
    ReadOptions,
    Rule,
)
from momdist.sources.hepmc import scanner
from momdist.sources.hepmc.jobs import Estimate, Jobs
from momdist.sources.hepmc.weights import (
    SHERPA_TRIALS,
    TRIALS,
    find_nominal,
    looks_like_unnamed_sherpa,
    merging_cut,
    weight_names,
)
from momdist.sources.normalization import is_placeholder
from momdist.sources.scanning.event_text import (
    CLOSED,
    COLUMNS,
    FIRST_EXTRA,
    NEEDS_TEXT,
    WEIGHT,
    TextWindow,
    make_batch,
    new_arrays,
)
from momdist.sources.trial_counts import TrialCounter, are_counts
from momdist.sources.variations import CENTRAL_COLUMN, DeclaredWeight, WeightColumns, WeightSet

_START = re.compile(rb"HepMC::(\w+)-START_EVENT_LISTING")
_VERSIONS = {b"IO_GenEvent": 2, b"Asciiv3": 3}
_EVENT_OR_END = re.compile(rb"^[ \t]*(?:E\s|HepMC::\w+-END)", re.MULTILINE)
_AFTER_WEIGHTS = re.compile(rb"^[ \t]*(?:[EPV]\s|HepMC::\w+-END)", re.MULTILINE)
_MORE_EVENTS = re.compile(rb"-START_EVENT_LISTING|^E -?\d+ -?\d+ ", re.MULTILINE)
_NAMES_OR_AFTER = re.compile(rb"^[ \t]*(?:[NEPV]\s|HepMC::\w+-END)", re.MULTILINE)
_QUOTE = re.compile(rb'"')
# A name in quotes may hold line breaks. So may one of version 3, up to the next kind of line.
_NAMES = {
    2: re.compile(rb'(?m)^[ \t]*(N[ \t](?:[^"\n]|"[^"]*+")*+)'),
    3: re.compile(rb"(?m)^[ \t]*(W[ \t].*(?:\n(?![ \t]*(?:[ATW]\s|#|\s*$)).*)*+)"),
}
_SAME_WEIGHT = 1e-5
_MOST_TRIALS_PER_EVENT = 100


class HepmcSource:
    """One row for each event; consecutive events with one number are a group."""

    def __init__(self, stream: IO[bytes], options: ReadOptions) -> None:
        self._state = state = np.zeros(1, scanner.STATE)[0]
        self._window = TextWindow(stream, state)
        version, self._names_line, first_weights = _read_header(self._window)
        self._names = names = weight_names(version, self._names_line, len(first_weights))
        self._nominal = nominal = find_nominal(version, names)
        self._warnings = [nominal.warning] if nominal.warning else []
        state["version"], state["nominal"], state["per_gev"] = version, nominal.position, 1.0
        state["breaks_in_names"] = self._names_line.count(b"\n")

        self._trials_index = next((i for i, n in enumerate(names) if TRIALS.fullmatch(n)), None)
        self._trials_are_guessed = looks_like_unnamed_sherpa(names, first_weights)
        others = {i: DeclaredWeight(name) for i, name in enumerate(names)}
        if nominal.is_plain or not (nominal.merged or nominal.choices):
            others.pop(nominal.position, None)
        if self._trials_are_guessed:
            self._trials_index, others = SHERPA_TRIALS, {}
        self._weights = WeightSet(others, COLUMNS, central=next(iter(nominal.merged), None))
        self._column_of = {i: n for n, i in reversed(self._weights.index_of.items())}
        # MadGraph's variations have the unit of its merging weight, not that of the plain one.
        has_two_units = len(nominal.merged) == 1 and (
            first_weights[nominal.position :][:1] != first_weights[nominal.merged[0] :][:1]
        )
        self._counter, self._jobs = TrialCounter(), Jobs()
        self._weight_sum = 0.0
        self._plain_per_merged: float | None = None
        self.contents = Contents(
            format=f"HepMC {version}",
            columns=(*COLUMNS, *self._weights.index_of),
            has_particles=True,
            group="group",
            variations=self._weights.variations,
            central_weight=CENTRAL_COLUMN if has_two_units else None,
        )

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        state, nominal = self._state, self._nominal
        followed = self._followed(columns)
        extra = set() if followed is None else {self._column_of[followed]}
        weights = WeightColumns(self._weights, columns | extra)
        arrays = new_arrays(len(weights.indices) + len(scanner.OWN_COLUMNS))
        slots = weights.slots(len(self._names))
        places = np.where(slots < 0, slots, FIRST_EXTRA + slots)
        if self._names and places[nominal.position] < 0:
            places[nominal.position] = WEIGHT
        if self._trials_index is not None:
            places[self._trials_index] = arrays.numbers.shape[1] + scanner.TRIALS
        names = np.frombuffer(self._names_line, np.uint8)
        decays = np.zeros(MAX_PARTICLES_PER_EVENT + 1, np.int64)

        def scan(text: Bytes) -> int:
            return scanner.scan_events(text, state, arrays, places, names, decays)

        for outcome in self._window.scan(scan, scanner.PROBLEMS):
            if outcome == CLOSED:
                self._window.refuse_more_events(_MORE_EVENTS)
            elif outcome == NEEDS_TEXT:
                raise DataError(
                    f"line {self._window.last_line}: the file is cut off: "
                    "its end marker (END_EVENT_LISTING) is missing"
                )
            if state["rows"]:
                numbers = arrays.numbers[: state["rows"]]
                if followed is not None:
                    weight = numbers[:, places[followed]]
                    if nominal.is_plain and "weight" in columns:
                        weight = self._in_plain_unit(weight, numbers[:, WEIGHT])
                    numbers[:, WEIGHT] = weight
                batch = make_batch(arrays, state, weights, particles)
                self._count(batch, numbers)
                yield batch
        self._warnings += weights.warnings(compare_central=not nominal.merged)

    def ending(self) -> Ending:
        state, counter, warnings = self._state, self._counter, list(self._warnings)
        xsec, error = float(state["xsec"]), float(state["xsec_error"])
        has_xsec = xsec != 0 and not is_placeholder(xsec, error)
        trials = None if self._trials_index is None else counter.trials
        if trials and self._trials_are_guessed:
            mean = self._weight_sum / trials
            confirmed = (
                math.isclose(mean, xsec, rel_tol=1e-3) if has_xsec else trials > counter.groups
            )
            trials = trials if confirmed else None
        if state["lacked_unit"]:
            warnings.append("it states no unit of momentum (no U line), so GeV is assumed")
        if counter.groups == 1 < counter.rows:
            warnings.append(
                "all its events have the same number, which makes them one group without an "
                "error. If they are not counter-events, the part needs `group = false`"
            )
        rule: Rule | None
        if trials is not None:
            rule, reason = "mean", "HepMC with NTrials"
        elif has_xsec and (whole := self._estimate()):
            rule, reason = "header" if whole.xsec else None, whole.reason
            trials = self._showered(whole)
            xsec, error = (
                whole.xsec or xsec,
                math.hypot(whole.error, 0 if trials else whole.scatter),
            )
        elif has_xsec:
            rule, reason = "header", "HepMC without NTrials: the last GenCrossSection"
        else:
            rule, reason = None, "it has neither a cross section nor an NTrials weight"
        return Ending(
            rule=rule,
            reason=reason,
            trials=trials,
            header_xsec=xsec if has_xsec else None,
            header_error=error if has_xsec and 0 < error < math.inf else None,
            warnings=tuple(warnings),
            weight_sum=self._weight_sum,
        )

    def _followed(self, columns: frozenset[str]) -> int | None:
        """The further weight that stands in for the nominal one, going by what is asked for."""
        nominal = self._nominal
        if not nominal.choices:
            return next(iter(nominal.merged), None)
        # A Python function is given every column, which says nothing about the weight.
        wants_all = columns.issuperset(self.contents.columns)
        asked = [index for index in nominal.choices if self._column_of[index] in columns]
        if "weight" in columns and not wants_all:
            choices = [self._column_of[index] for index in nominal.choices]
            problem = "it has several merging cuts" if nominal.merged else "none is named Weight"
            raise KeyNeededError(
                f"its nominal weight cannot be told: {problem}. Set the part's `weight` to one "
                f'of them, as in weight = "`{choices[0]}`": {", ".join(choices[:20])}',
                "weight",
                choices,
            )
        if asked and nominal.merged:
            self._check_merging_cuts(asked, columns)
        return (asked or nominal.choices)[0]

    def _check_merging_cuts(self, asked: list[int], columns: frozenset[str]) -> None:
        cuts = {None, *(merging_cut(self._names[index]) for index in asked)}
        for variation in self.contents.variations:
            cut = merging_cut(self._names[self._weights.index_of[variation.name]])
            if variation.in_envelope and variation.name in columns and cut not in cuts:
                raise DataError(
                    f"its scale variations belong to the merging cut {cut:g}, and the "
                    "part's `weight` to another. Choose that cut, or list variations by name"
                )

    def _in_plain_unit(self, merged: Floats, plain: Floats) -> Floats:
        """Where merging changed nothing, these are the very numbers of the plain weight."""
        with np.errstate(all="ignore"):
            if self._plain_per_merged is None and merged.any():
                first = int(np.argmax(merged != 0))
                self._plain_per_merged = abs(float(plain[first] / merged[first])) or 1.0
            scaled = merged * (self._plain_per_merged or 1.0)
            return np.where(np.isclose(scaled, plain, rtol=_SAME_WEIGHT, atol=0), plain, scaled)

    def _estimate(self) -> Estimate | None:
        with np.errstate(all="ignore"):
            return self._jobs.estimate(1 / (self._plain_per_merged or 1.0))

    def _showered(self, whole: Estimate) -> int | None:
        """The events before merging, if the plain weight shows it by being in pb."""
        if not (whole.xsec and self._plain_per_merged):
            return None
        count, groups = self._weight_sum / whole.xsec, self._counter.groups
        is_plausible = groups - 0.5 < count < _MOST_TRIALS_PER_EVENT * groups
        return round(count) if is_plausible and abs(count - round(count)) < 1e-6 * count else None

    def _count(self, batch: Batch, numbers: Floats) -> None:
        weight, counts = batch.columns["weight"], numbers[:, scanner.TRIALS]
        stated = numbers[:, scanner.XSEC], numbers[:, scanner.XSEC_ERROR]
        with np.errstate(over="ignore", invalid="ignore"):
            self._weight_sum += float(weight.sum())
            self._jobs.add(
                batch.columns["group"], weight, *stated, has_vetoes=bool(self._nominal.merged)
            )
        if self._trials_are_guessed and not are_counts(counts).all():
            self._trials_index = None
        lines = batch.lines
        assert lines is not None
        self._counter.add(
            batch.columns["group"],
            None if self._trials_index is None else counts,
            lambda row: f"line {lines[row]}",
        )


def _read_header(window: TextWindow) -> tuple[int, bytes, list[bytes]]:
    """The version, the line of weight names and the first event's weights."""
    # The Version line names the library that wrote the file, not the format.
    start = window.search(_START, 0)
    if not start:
        raise DataError("it has no START_EVENT_LISTING line: it is cut off, or not a HepMC file")
    if start[1] not in _VERSIONS:
        raise DataError(
            f"HepMC's {start[1][:40].decode()} format cannot be read; IO_GenEvent and Asciiv3 can"
        )
    version = _VERSIONS[start[1]]
    event = window.search(_EVENT_OR_END, start.end())
    if not event:
        raise DataError(f"line {window.last_line}: the file is cut off before its first event")
    after = window.search(_AFTER_WEIGHTS, _end_of_names(window, event.end()))
    if not after and b"END" not in event[0]:
        raise DataError(f"line {window.last_line}: the file is cut off in its first event")
    run_lines = window.text[start.end() : event.start()]
    event_lines = window.text[event.start() : after.start() if after else None]
    window.skip_to(event.start())
    if version == 3:
        return version, _names_line(3, run_lines), _line(b"W", event_lines).split()[1:]
    fields = _line(b"E", event_lines).split()
    random_states = (
        int(fields[11]) if fields[11:] and fields[11].isdigit() and len(fields[11]) < 9 else 0
    )
    return version, _names_line(2, event_lines), fields[13 + random_states :]


def _line(kind: bytes, text: bytes) -> bytes:
    match = re.search(rb"(?m)^[ \t]*(" + kind + rb"[ \t].*)", text)
    return match[1].rstrip() if match else b""


def _names_line(version: int, text: bytes) -> bytes:
    match = _NAMES[version].search(text)
    return match[1].rstrip() if match else b""


def _end_of_names(window: TextWindow, position: int) -> int:
    """Where the first event's names end: a line inside one may start like any other."""
    found = window.search(_NAMES_OR_AFTER, position)
    if not found or not found[0].strip().startswith(b"N"):
        return position
    while (names := _NAMES[2].match(window.text, found.start())) is not None:
        is_open = window.text.startswith(b'"', names.end())
        if not (is_open and window.search(_QUOTE, names.end() + 1)):
            return names.end()
    return position
