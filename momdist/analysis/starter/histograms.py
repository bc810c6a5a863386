"""A first analysis file for per-seed histograms."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from momdist.analysis.starter.locations import COMPRESSION, matching
from momdist.analysis.starter.proposal import Line, Section, Tone, offer, remark, spread
from momdist.analysis.wording import listing
from momdist.errors import DataError
from momdist.sources.histograms.opening import histogram_format
from momdist.sources.histograms.survey import FoundHistogram, FoundPart, expand_folders, survey

_LOOKED_AT = 8
_MOST_REFUSED = 10
_EVENTS = re.compile(r"(?i)\.(lhe|hepmc[23]?|parquet|hdf5|h5)$")
_PREFACE = (
    "An analysis for momdist, from a look at some of the seeds. Ranges and bins come from the "
    "files. Delete the observables that you do not need, then start it with `momdist run`."
)


def histogram_locations(names: Sequence[str]) -> list[str]:
    """The files and folders that these name, if they hold histograms. In a folder, events win."""
    locations = []
    for name in names:
        is_literal = "*" not in name if "://" in name else os.path.exists(name)
        if not (matches := [name] if is_literal else matching(name, Path())):
            return []
        locations += [match if "://" in match else os.path.abspath(match) for match in matches]
    files, seen = expand_folders(sorted(locations))
    if any(_EVENTS.search(COMPRESSION.sub("", path)) for path in {*seen} - {*locations}):
        return []
    some = (path for path in spread(files, _LOOKED_AT) if "://" in path or os.path.isfile(path))
    return sorted(locations) if any(map(histogram_format, some)) else []


def histogram_sections(locations: Sequence[str], folder: Path) -> list[Section]:
    """Of an analysis file that is to be saved in `folder`."""
    found = survey(locations)
    filled = {name for name, part in found.parts.items() if part.seeds}
    shared = {name: h for name, h in found.histograms.items() if filled <= {*h.parts}}
    if not shared:
        raise DataError(
            f"the parts {listing(sorted(filled))} have no histogram in common: make an analysis "
            "for each"
        )
    notes = [f"{doubt}." for doubt in found.doubts]
    notes += [f"not usable: {cause}." for cause in list(found.refused.values())[:_MOST_REFUSED]]
    if others := [name for name in found.histograms if name not in shared]:
        notes.append(f"left out, since only some parts have them: {listing(others)}.")
    total = found.total if found.total in shared else ""
    return [
        Section((), [remark(_PREFACE), *(remark(note, Tone.GUESS) for note in notes)]),
        *(
            Section(("parts", name), list(_part_lines(part, total, folder)))
            for name, part in found.parts.items()
        ),
        Section(("orders",), [Line(order, parts) for order, parts in found.orders.items()]),
        *(
            Section(("observables", name), list(_observable_lines(histogram)))
            for name, histogram in shared.items()
        ),
    ]


def _observable_lines(found: FoundHistogram) -> Iterator[Line]:
    if found.unsmoothed:
        yield Line("smooth", False, found.unsmoothed)
    else:
        yield remark(f"{len(found.edges) - 1} bins from {found.edges[0]:g} to {found.edges[-1]:g}")


def _part_lines(part: FoundPart, total: str, folder: Path) -> Iterator[Line]:
    seed = part.example
    if seed:
        yield remark(f"Seeds so far: {len(part.seeds):,}. {seed.sentence}")
    patterns = [_seen_from(folder, pattern) for pattern in part.patterns]
    yield Line("histograms", patterns if patterns[1:] else patterns[0])
    if total:
        yield Line("total", total, "the histogram that holds the cross section")
    if names := part.conventions.variation_names:
        yield Line("variation_names", names, "from the runcard")
    if seed and len(seed.variations) > len(seed.envelope):
        yield offer("variations", "all", "without this, only scale variations are kept")
    if seed and seed.format == "ROOT":
        yield offer("rule", "averaged")
        yield offer("unit", "fb")
        yield offer("divided", True, "by the widths of the bins")


def _seen_from(folder: Path, pattern: str) -> str:
    """Relative, if the files lie below the folder or beside it."""
    if "://" in pattern:
        return pattern
    relative = os.path.relpath(pattern, glob.escape(str(folder)))
    steps_up = relative.split(os.sep).count("..")
    # ".." leads elsewhere from a folder that is a symbolic link.
    arrives = not steps_up or (steps_up <= 2 and os.path.realpath(folder) == str(folder))
    return relative if arrives and not relative.startswith("~") else pattern
