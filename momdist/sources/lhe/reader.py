"""Les Houches event files."""

import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from momdist.arrays import Bytes, Ints
from momdist.errors import DataError
from momdist.sources.batch import Batch, Contents, Ending, KeyNeededError, ReadOptions
from momdist.sources.lhe import scanner
from momdist.sources.lhe.header import read_header
from momdist.sources.lhe.rules import Observed, lhe_ending
from momdist.sources.scanning.event_text import (
    CLOSED,
    COLUMNS,
    NEEDS_TEXT,
    TextWindow,
    make_batch,
    new_arrays,
)
from momdist.sources.variations import CENTRAL_COLUMN, WeightColumns, WeightSet

_MORE_EVENTS = re.compile(rb"<LesHouchesEvents|^[ \t]*<event(?:group)?[\s>]", re.MULTILINE)


class LheSource:
    """One row for each `<event>`; an `<eventgroup>` or a bare event is a group."""

    def __init__(self, stream: IO[bytes], options: ReadOptions) -> None:
        self._allow_unclosed = options.allow_unclosed
        self._state = np.zeros(1, scanner.STATE)[0]
        self._window = TextWindow(stream, self._state)
        self._header = read_header(self._window)
        self._weights = WeightSet(dict(enumerate(self._header.weights)), COLUMNS)
        self._seen = Observed()
        self._warnings: list[str] = []
        self.contents = Contents(
            format="Les Houches",
            columns=(*COLUMNS, *self._weights.index_of),
            has_particles=True,
            group="group",
            variations=self._weights.variations,
            central_weight=None if self._weights.central is None else CENTRAL_COLUMN,
        )

    def batches(self, columns: frozenset[str], particles: bool) -> Iterator[Batch]:
        state, seen = self._state, self._seen
        weights = WeightColumns(self._weights, columns)
        arrays = new_arrays(len(weights.indices))
        keys, slots = self._lookup(weights)
        last_group = -1

        def scan(text: Bytes) -> int:
            return scanner.scan_events(text, state, arrays, keys, slots)

        for outcome in self._window.scan(scan, scanner.PROBLEMS):
            if outcome == CLOSED:
                self._window.refuse_more_events(_MORE_EVENTS)
            elif outcome == NEEDS_TEXT:
                self._check_unclosed()
            if state["rows"]:
                batch = make_batch(arrays, state, weights, particles)
                group = batch.columns["group"]
                seen.add(batch.columns["weight"])
                seen.filled_groups += int(np.count_nonzero(np.diff(group, prepend=last_group)))
                last_group = group[-1]
                self._take_counts()
                yield batch
        if self._header.names_event_files and not seen.rows:
            raise DataError("its events are in other files (<eventfiles>), which are not followed")
        self._take_counts()
        self._warnings = weights.warnings()

    def _take_counts(self) -> None:
        state, seen = self._state, self._seen
        seen.groups, seen.trials = int(state["groups"]), int(state["trials"])
        seen.states_trials = bool(state["states_trials"])

    def ending(self) -> Ending:
        return lhe_ending(self._header, self._seen, list(self._warnings))

    def _lookup(self, weights: WeightColumns) -> tuple[Ints, Ints]:
        """The scanner's tables of wanted weights: by id, or by position."""
        declared, unused = self._header.weights, np.empty(0, np.int64)
        if self._header.weights_are_listed:
            return unused, weights.slots(len(declared))
        keys = [scanner.key_of(declared[index].id.encode()) for index in weights.indices]
        order = np.argsort(keys)
        return np.array(keys, np.int64)[order], order

    def _check_unclosed(self) -> None:
        state, place = self._state, f"line {self._window.last_line}"
        if state["expects"] != scanner.OUTSIDE or state["in_group"]:
            what = "a group" if state["expects"] == scanner.OUTSIDE else "an event"
            raise DataError(f"{place}: the file is cut off in the middle of {what}")
        if state["stray_text"] or state["hidden"] or self._window.text:
            raise DataError(f"{place}: the file is cut off before its end tag </LesHouchesEvents>")
        if not self._allow_unclosed:
            raise KeyNeededError(
                f"{place}: the file is cut off: its closing tag </LesHouchesEvents> is missing. "
                "If its generator writes none, set `allow_unclosed = true` for the part",
                "allow_unclosed",
                [True],
            )
