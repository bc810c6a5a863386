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
    ReadOptions,
    Rule,
)
from momdist.sources.hepmc import scanner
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
from momdist.sources.variations import DeclaredWeight, WeightColumns, WeightSet, is_auxiliary

_START = re.compile(rb"HepMC::(\w+)-START_EVENT_LISTING")
_VERSIONS = {b"IO_GenEvent": 2, b"Asciiv3": 3}
_EVENT_OR_END = re.compile(rb"^[ \t]*(?:E\s|HepMC::\w+-END)", re.MULTILINE)
_AFTER_WEIGHTS = re.compile(rb"^[ \t]*(?:[EPV]\s|HepMC::\w+-END)", re.MULTILINE)
_MORE_EVENTS = re.compile(rb"-START_EVENT_LISTING|^E -?\d+ -?\d+ ", re.MULTILINE)
_NOMINAL_NAMES = ("weight", "default", "nominal", "0", "")
_TRIALS = re.compile(r"(?:(?:EXTRA|IRREG)(?:__|[.:]))?NTrials", re.IGNORECASE)
_SHERPA_TRIALS = 3
"""Without names, Sherpa writes the weight, MEWeight, WeightNormalisation and NTrials."""


class HepmcSource:
    """One row for each event; consecutive events with one number are a group."""

    def __init__(self, stream: IO[bytes], options: ReadOptions) -> None:
        self._state = state = np.zeros(1, scanner.STATE)[0]
        self._window = TextWindow(stream, state)
        self._warnings: list[str] = []
        version, self._names_line, first_weights = _read_header(self._window)
        names = _weight_names(version, self._names_line, len(first_weights))
        self._weight_count = len(names)
        self._nominal = self._find_nominal(names)
        state["version"], state["nominal"], state["per_gev"] = version, self._nominal, 1.0

        self._trials_index = next((i for i, n in enumerate(names) if _TRIALS.fullmatch(n)), None)
        self._trials_are_guessed = _looks_like_unnamed_sherpa(names, first_weights)
        others = {i: DeclaredWeight(name) for i, name in enumerate(names) if i != self._nominal}
        if self._trials_are_guessed:
            self._trials_index, others = _SHERPA_TRIALS, {}
        self._weights = WeightSet(others, COLUMNS)
        self._counter = TrialCounter()
        self._weight_sum = 0.0
        self.contents = Contents(
            format=f"HepMC {version}",
            columns=(*COLUMNS, *self._weights.index_of),
            has_particles=True,
            group="group",
            variations=self._weights.variations,
        )

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        state = self._state
        weights = WeightColumns(self._weights, columns)
        arrays = new_arrays(len(weights.indices) + 1)
        slots = weights.slots(self._weight_count)
        places = np.where(slots < 0, slots, FIRST_EXTRA + slots)
        if self._weight_count:
            places[self._nominal] = WEIGHT
        if self._trials_index is not None:
            places[self._trials_index] = arrays.numbers.shape[1] - 1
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
                batch = make_batch(arrays, state, weights, particles)
                self._count(batch, arrays.numbers[: batch.rows, -1])
                yield batch
        self._warnings += weights.warnings()

    def ending(self) -> Ending:
        state, counter, warnings = self._state, self._counter, list(self._warnings)
        xsec, error = float(state["xsec"]), float(state["xsec_error"])
        # Generators that do not know their cross section write 0 or -1.
        has_xsec = math.isfinite(xsec) and xsec not in (0, -1)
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

    def _find_nominal(self, names: list[str]) -> int:
        lowered = [name.lower() for name in names]
        for name in _NOMINAL_NAMES:
            if name in lowered:
                return lowered.index(name)
        candidates = [index for index, name in enumerate(names) if not is_auxiliary(name)]
        if names and not candidates:
            raise DataError(f"it has only auxiliary weights: {', '.join(names[:10])}")
        if len(candidates) > 1:
            self._warnings.append(
                "no weight is named Weight, Default or 0, so the first, "
                f"{names[candidates[0]]!r}, is taken as the nominal one"
            )
        return candidates[0] if candidates else 0

    def _count(self, batch: Batch, counts: Floats) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            self._weight_sum += float(batch.columns["weight"].sum())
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
    after = window.search(_AFTER_WEIGHTS, event.end())
    if not after and b"END" not in event[0]:
        raise DataError(f"line {window.last_line}: the file is cut off in its first event")
    run_lines = window.text[start.end() : event.start()]
    event_lines = window.text[event.start() : after.start() if after else None]
    window.skip_to(event.start())
    if version == 3:
        return version, _line(b"W", run_lines), _line(b"W", event_lines).split()[1:]
    fields = _line(b"E", event_lines).split()
    random_states = (
        int(fields[11]) if fields[11:] and fields[11].isdigit() and len(fields[11]) < 9 else 0
    )
    return version, _line(b"N", event_lines), fields[13 + random_states :]


def _line(kind: bytes, text: bytes) -> bytes:
    match = re.search(rb"(?m)^[ \t]*(" + kind + rb"[ \t].*)", text)
    return match[1].rstrip() if match else b""


def _weight_names(version: int, line: bytes, count: int) -> list[str]:
    """The names that the file gives, or else each weight's position."""
    text = line[2:].decode(errors="replace")
    if version == 2:
        names = re.findall(r'"([^"]*)"', text)
    else:
        names = text.split("\\|") if text else []
        if len(names) != count == len(text.replace("\\|", " ").split()):
            names = text.replace("\\|", " ").split()
    if len(names) == 1 and not count:
        return []
    return [name.strip() for name in names] or [str(index) for index in range(count)]


def _looks_like_unnamed_sherpa(names: list[str], weights: list[bytes]) -> bool:
    if len(weights) <= _SHERPA_TRIALS or names != [str(index) for index in range(len(weights))]:
        return False
    try:
        weight, trials = float(weights[0]), float(weights[_SHERPA_TRIALS])
    except ValueError:
        return False
    return trials >= 1 and trials.is_integer() and trials != weight
