"""What a look at some event files suggests for their analysis."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from momdist.analysis.starter.events.candidates import Candidate, choices
from momdist.analysis.starter.events.opening import read_opening
from momdist.analysis.starter.events.ranges import Range, loose_range, round_range
from momdist.analysis.starter.events.resolution import DEFAULT_MOMENTS, Resolution, Rows, resolving
from momdist.analysis.starter.events.sample import Sample
from momdist.analysis.starter.proposal import CrossSection, Line, Section, Tone, offer, remark
from momdist.arrays import Floats
from momdist.errors import DataError

_ROWS_OF_A_FILE = 20_000
_ROWS_READ = 20_000_000
_FILES_READ = 50
_MAX_OBSERVABLES = 6
_WORTH_A_LOOK = 0.05


class EventFiles:
    key = "files"

    def __init__(self) -> None:
        self._samples: dict[str, Sample | DataError] = {}
        self._rows = 0

    def cross_section(self, location: str) -> CrossSection | None:
        sample = self._sample(location)
        with np.errstate(all="ignore"):
            return sample.cross_section if isinstance(sample, Sample) else None

    def part_lines(self, locations: Sequence[str]) -> list[Line]:
        """Those of the file with the fewest open questions, and the questions of the others."""
        found = {location: self._sample(location) for location in locations}
        with np.errstate(all="ignore"):
            asked = {
                location: [line for line in sample.lines if line.tone is Tone.OPEN]
                for location, sample in found.items()
                if isinstance(sample, Sample)
            }
        if not asked:
            raise DataError(f"{locations[0]}: {found[locations[0]]}")
        samples = dict(zip(asked, self._readable(asked), strict=True))
        best = min(asked, key=lambda at: (not samples[at].rows, len(asked[at]), -samples[at].rows))
        lines, settled = list(samples[best].lines), {line.key for line in asked[best]}
        for location, sample in found.items():
            notes = [line.note for line in asked.get(location, ()) if line.key not in settled]
            if isinstance(sample, DataError):
                notes.append(f"{sample}. Mend or remove it, or run with --skip-bad.")
            lines += [remark(f"{os.path.basename(location)}: {note}", Tone.OPEN) for note in notes]
        return lines

    def observables(self, parts: Iterable[Sequence[str]]) -> list[Section]:
        filled = [[s for s in self._readable(locations) if s.rows] for locations in parts]
        filled = [samples for samples in filled if samples]
        with np.errstate(all="ignore"):
            sections = list(_observables(filled)) if filled else []
        if not sections:
            common = " that all parts have" * (len(filled) > 1)
            note = f"nothing{common} looks like an observable. This one only gives the total."
            lines = [Line("value", 0.5, note, Tone.OPEN), Line("range", [0, 1])]
            return [Section(("observables", "x"), lines)]
        contents = filled[0][0].contents
        if not contents.has_particles:
            return sections
        inputs = "visible" if contents.format.startswith("HepMC") else "partons"
        jets = f"antikt({'final' if contents.is_table else inputs}(), 0.4)"
        lines = [
            remark("For cuts on jets, define them here, and use them in a `where`:"),
            remark("[definitions]"),
            offer("jets", f"select({jets}, pt > 25 and abs(y) < 4.5)"),
        ]
        return [Section((), lines), *sections]

    def _readable(self, locations: Iterable[str]) -> list[Sample]:
        return [sample for sample in map(self._sample, locations) if isinstance(sample, Sample)]

    def _sample(self, location: str) -> Sample | DataError:
        if location not in self._samples:
            has_time = self._rows < _ROWS_READ and len(self._samples) < _FILES_READ
            rows = _ROWS_OF_A_FILE if has_time else _ROWS_OF_A_FILE // 20
            try:
                self._samples[location] = sample = Sample(read_opening(location, rows))
                self._rows += sample.excerpt.rows_read
            except DataError as error:
                self._samples[location] = error
        return self._samples[location]


def _observables(parts: list[list[Sample]]) -> Iterator[Section]:
    """The first set of observables that every file can give, if possible with a clear shape."""
    samples = [sample for part in parts for sample in part]
    offered = {sample: choices(sample) for sample in samples}
    values = {
        sample: {candidate: x for choice in found for candidate, x in choice.items()}
        for sample, found in offered.items()
    }
    shares = np.concatenate([sample.shares / len(part) for part in parts for sample in part])
    if not 0 < shares.sum() < np.inf:
        shares = np.ones(shares.size)
    largest = sorted(parts, key=lambda part: -np.mean([s.shares.sum() for s in part]))

    def rows(part: list[Sample], candidate: Candidate) -> Rows:
        starts = np.cumsum([0, *(sample.rows for sample in part)])
        return Rows(
            np.concatenate([values[sample][candidate] for sample in part]),
            np.concatenate([sample.weights for sample in part]),
            np.concatenate([s.groups + start for s, start in zip(part, starts, strict=False)]),
        )

    fullest = max(samples, key=lambda sample: sample.rows)
    for find_range, choice in product((round_range, loose_range), offered[fullest]):
        count = 0
        for candidate in choice:
            if count == _MAX_OBSERVABLES or any(candidate not in values[s] for s in samples):
                continue
            seen = np.concatenate([values[sample][candidate] for sample in samples])
            if span := find_range(seen, shares):
                count += 1
                parts_seen = [rows(part, candidate) for part in largest]
                lines = _observable_lines(candidate, span, seen, resolving(parts_seen, span))
                yield Section(("observables", candidate.name), list(lines))
        if count:
            return


def _observable_lines(
    candidate: Candidate, span: Range, seen: Floats, resolution: Resolution
) -> Iterator[Line]:
    log, moments, splits = resolution
    yield Line("value", candidate.value)
    yield Line("range", [span.low, span.high], f"holds {span.share:.1%} of the cross section seen")
    beyond = seen[np.isfinite(seen)] >= span.high
    if beyond.mean() > _WORTH_A_LOOK and (wider := round_range(seen)) and wider.high > span.high:
        yield remark(f"{beyond.mean():.0%} of the rows lie above it, up to about {wider.high:g}.")
    if log:
        reason = "the spectrum spans decades" if span.log else "a linear map needs more moments"
        yield Line("map", "log", reason)
    if splits:
        yield Line("splits", splits, "around a narrow peak, which one series would blur")
    if moments > DEFAULT_MOMENTS:
        note = f"the default of {DEFAULT_MOMENTS} would blur a narrow peak or an edge"
        yield Line("moments", moments, note)
    if candidate.label != candidate.name:
        yield Line("label", candidate.label)
    if candidate.unit:
        yield Line("unit", candidate.unit)
    bins = replace(span, log=log).bins
    yield Line("bins", bins, "a plain histogram of the same events, to compare with")
