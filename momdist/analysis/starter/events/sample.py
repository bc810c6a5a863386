"""What an excerpt of an event file shows: its cross section, and the keys that its part needs."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from momdist.analysis.expressions.tree import column_expression
from momdist.analysis.starter.events.columns import further_weights
from momdist.analysis.starter.events.opening import Opening
from momdist.analysis.starter.proposal import CrossSection, Line, Tone, offer, remark
from momdist.analysis.wording import listing
from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.batch import Ending
from momdist.sources.normalization import Normalization, normalize
from momdist.sources.tables.grouping_hint import looks_grouped

# The start of a file may mislead, so only a factor of about three then counts as a difference.
_ROUGH = 0.13
_FEWEST_FOR_AN_ERROR = 10
_RULES = 'Choose "mean" (weight per trial), "sum" (of weights), "header", or a value in pb.'


class Sample:
    def __init__(self, opening: Opening) -> None:
        self.opening, self.excerpt = opening, opening.excerpt
        self.contents, self._tally = self.excerpt.contents, self.excerpt.tally
        self.weight_name, self.group_name = self.excerpt.weight_name, self.excerpt.group_name
        numbers, self.weights, *columns = self.excerpt.arrays()
        self.groups = np.cumsum(np.diff(numbers, prepend=numbers[:1]) > 0)
        self.rows = self.weights.size
        self.numeric = {
            name: values
            for name, values in zip(self.excerpt.names, columns, strict=True)
            if values.dtype.kind in "fi"
        }

    @cached_property
    def _normalization(self) -> Normalization | DataError | None:
        if not self.opening.is_whole or self.opening.ending is None:
            return None
        try:
            return normalize(self.opening.ending, self._tally)
        except DataError as error:
            return error

    @cached_property
    def cross_section(self) -> CrossSection | None:
        ending, found, tally = self.opening.ending or Ending(), self._normalization, self._tally
        if isinstance(found, Normalization) and found.header_xsec:
            stated = found.header_xsec
            return CrossSection(stated, found.header_error or _ROUGH * abs(stated))
        if ending.header_xsec:
            # HepMC states a running estimate.
            is_final = self.opening.is_whole or not self.contents.format.startswith("HepMC")
            rough = _ROUGH * abs(ending.header_xsec)
            error = ending.header_error or rough
            return CrossSection(ending.header_xsec, error if is_final else max(error, rough))
        if tally.groups < _FEWEST_FOR_AN_ERROR or not 0 < tally.weight_squares < math.inf:
            return None
        if self.contents.is_table and not self.opening.is_whole:
            return None  # The start of a stratified run may be off by any factor.
        trials, scale = tally.groups, 1.0
        if isinstance(found, Normalization):
            trials, scale = found.trials, found.scale
        mean = tally.weight_sum / trials
        error = math.sqrt(max(tally.weight_squares / trials - mean * mean, 0) / trials)
        if not isinstance(found, Normalization):
            error = math.hypot(error, _ROUGH * mean)
        return CrossSection(scale * mean, scale * error)

    @cached_property
    def shares(self) -> Floats:
        """How much cross section each row stands for, once counter-events have cancelled."""
        sizes = np.abs(self.weights)
        net, gross = np.bincount(self.groups, self.weights), np.bincount(self.groups, sizes)
        shares: Floats = sizes * (np.abs(net) / np.where(gross > 0, gross, 1))[self.groups]
        tally, found = self._tally, self._normalization
        shares /= self.excerpt.kept_share
        if isinstance(found, Normalization):
            return shares * found.scale / found.trials
        if self.cross_section and tally.weight_sum:
            return shares * abs(self.cross_section.value / tally.weight_sum)
        return shares / max(tally.groups, 1)

    @cached_property
    def further_weights(self) -> list[str]:
        declared = {variation.name for variation in self.contents.variations}
        names = {*further_weights(self.numeric), *declared} - {self.weight_name}
        return [name for name in self.numeric if name in names]

    @cached_property
    def lines(self) -> list[Line]:
        """The keys of a part with this file."""
        lines = list(self.opening.keys)
        if self.contents.is_table:
            lines.append(remark(f"Columns: {listing(self.contents.columns)}"))
            if faulty := self.excerpt.faulty - {self.weight_name} | self.opening.unreadable:
                note = (
                    f"Passed over for an empty cell, a bad one or a NaN: {listing(sorted(faulty))}"
                )
                lines.append(remark(note))
            lines += [*self._weight_lines(), *self._group_lines(), *self._trials_lines()]
        elif self.contents.has_particles:
            lines.append(offer("where", "count(jets) >= 2"))
        return [*lines, *self._variation_lines(), *self._normalization_lines()]

    def _weight_lines(self) -> Iterator[Line]:
        name = self.weight_name
        if not self.rows:
            return
        if name is None and any(line.key == "column_names" for line in self.opening.keys):
            last = column_expression(self.contents.columns[-1])
            yield offer("weight", last, "a column, or 1 if all rows count alike.", Tone.OPEN)
        elif name is None and self.further_weights:
            note = f"one of {listing(self.further_weights)}, or 1 if all rows count alike."
            yield offer("weight", column_expression(self.further_weights[0]), note, Tone.OPEN)
        elif name is None:
            note = "no column looks like a weight, so all rows count alike."
            yield Line("weight", 1, note, Tone.GUESS)
        elif name in self.excerpt.faulty:
            note = "some of these weights are NaN or infinite, and such a file is refused."
            yield Line("weight", column_expression(name), note, Tone.OPEN)
        elif name == self.contents.weight:
            yield Line("weight", column_expression(name))
        else:
            note = "from its name. With weight = 1, all rows count alike."
            yield Line("weight", column_expression(name), note, Tone.GUESS)

    def _group_lines(self) -> Iterator[Line]:
        if self.group_name:
            note = "consecutive rows that share it are an event and its counter-events."
            is_named = self.group_name == self.contents.group
            yield Line("group", self.group_name, note, Tone.PLAIN if is_named else Tone.GUESS)
            return
        first, hint = next(iter(self.excerpt.batches), None), None
        if first and self.weight_name:
            hint = looks_grouped(first, first.columns[self.weight_name])
        if hint:
            yield offer("group", "id", f"{hint}.", Tone.OPEN)
        else:
            note = "each row is a trial of its own. If rows have counter-events, name their column."
            yield offer("group", "id", note, Tone.GUESS)

    def _trials_lines(self) -> Iterator[Line]:
        ending = self.opening.ending
        if ending is not None and ending.trials is None:
            unless = "" if self.opening.is_whole else ", unless a file ends with its n_trials"
            note = f"every trial left a row{unless}. If not, give the trials of each file."
            yield offer("trials", 1_000_000, note, Tone.GUESS)

    def _variation_lines(self) -> Iterator[Line]:
        if variations := self.contents.variations:
            scales = any(variation.in_envelope for variation in variations)
            note = f"the file has {listing(variation.name for variation in variations[:8])}"
            yield offer("variations", "scales" if scales else "all", note)
        elif self.contents.is_table and self.further_weights and self.weight_name:
            yield offer("variations", self.further_weights, "these look like further weights")

    def _normalization_lines(self) -> Iterator[Line]:
        ending, found = self.opening.ending, self._normalization
        if isinstance(found, Normalization):
            yield from (remark(f"{warning}.", Tone.GUESS) for warning in found.warnings)
        elif ending and ending.rule is None and (found or ending.header_xsec is None):
            note = f"it cannot be told: {ending.reason}. {_RULES}"
            yield offer("normalization", "mean", note, Tone.OPEN)
        elif found and self.contents.is_table:
            yield remark(str(found), Tone.OPEN)
        elif found:
            yield offer("normalization", "mean", str(found), Tone.OPEN)
