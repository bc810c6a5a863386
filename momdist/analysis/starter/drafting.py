"""A first analysis file for some event files."""

import glob
import os
import re
import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from momdist.analysis.expressions.tree import column_expression
from momdist.analysis.starter.ranges import Range, loose_range, round_range
from momdist.analysis.starter.survey import Candidate, Survey, survey
from momdist.analysis.toml_text import printable, toml_key, toml_string
from momdist.analysis.wording import listing
from momdist.errors import DataError, UsageError

_MAX_PARTS = 12
_MAX_OBSERVABLES = 6
_EXTENSIONS = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,7})?(\.(gz|zst|xz|bz2))?$")
_JET_CUTS = """\
# For cuts on jets, define them here, and use them in a part's or an observable's `where`:
# [definitions]
# jets = "select(antikt({inputs}(), 0.4), pt > 25 and abs(y) < 4.5)"
"""


def starter_analysis(files: Sequence[str], folder: Path) -> str:
    """The text of an analysis file for these files, to be saved in `folder`."""
    parts = _split_into_parts(_locations(files))
    surveys = {name: survey(locations) for name, locations in parts.items()}
    observables = _observables(list(surveys.values()))
    if not observables:
        raise DataError(_nothing_to_measure(parts, surveys))
    rows = sum(found.rows for found in surveys.values())
    sections = [
        _comment(
            f"An analysis for momdist, from a look at the first {rows} rows of the files. "
            "Check each guess, then start it with `momdist run`."
        )
    ]
    contents = next(iter(surveys.values())).contents
    if contents.has_particles:
        inputs = "visible" if contents.format.startswith("HepMC") else "partons"
        sections.append(_JET_CUTS.format(inputs="final" if contents.is_table else inputs))
    sections += ["".join(_observable_lines(*entry)) for entry in observables.items()]
    sections += ["".join(_part_lines(name, parts[name], surveys[name], folder)) for name in parts]
    if len(parts) > 1:
        sections.append("".join(_order_lines(list(parts))))
    return "\n".join(sections)


def _is_url(location: str) -> bool:
    return "://" in location


def _locations(files: Sequence[str]) -> list[str]:
    locations: list[str] = []
    for file in files:
        if _is_url(file):
            locations.append(file)
            continue
        matches = [file] if os.path.exists(file) else glob.glob(file, recursive=True)
        if not matches:
            raise DataError(f"{file}: no such file")
        for match in map(os.path.abspath, matches):
            if not os.path.isfile(match):
                raise UsageError(f"{match} is not a plain file: name the event files themselves")
            if re.search("[\ud800-\udfff]", match):
                raise UsageError(f"{match!r}: an analysis file can hold only names in UTF-8")
            locations.append(match)
    if not locations:
        raise UsageError("name at least one event file")
    return sorted(set(locations))


def _split_into_parts(locations: list[str]) -> dict[str, list[str]]:
    """Files whose paths differ only in numbers are seeds of one part."""
    likenesses: list[Callable[[str], str]] = [
        lambda location: re.sub(r"\d+", "0", location),
        lambda location: re.sub(r"\d+", "0", os.path.dirname(location)),
        lambda _: "",
    ]
    for index in likenesses:
        families = defaultdict(list)
        for location in locations:
            families[index(location)].append(location)
        if len(families) <= _MAX_PARTS:
            break
    if len(families) == 1:
        return {"events": locations}
    shared = os.path.dirname(_common_start(locations))
    parts = {}
    for family in families.values():
        stems = [_EXTENSIONS.sub("", location[len(shared) :]) for location in family]
        name = re.sub(r"\W+", "_", _common_start(stems)).strip("_") or "events"
        while name in parts:
            name += "_"
        parts[name] = family
    return parts


def _common_start(texts: list[str]) -> str:
    return os.path.commonprefix(texts)  # noqa: RUF071 (by character, on purpose)


def _observables(surveys: list[Survey]) -> dict[Candidate, Range]:
    """The first set of observables that every part can give, if possible with a clear shape."""
    offers = [
        {candidate: values for choice in found.choices for candidate, values in choice.items()}
        for found in surveys
    ]
    for find_range, choice in product((round_range, loose_range), surveys[0].choices):
        ranges = {
            candidate: find_range(np.concatenate([offer[candidate] for offer in offers]))
            for candidate in choice
            if all(candidate in offer for offer in offers)
        }
        usable = [(candidate, span) for candidate, span in ranges.items() if span is not None]
        if usable:
            return dict(usable[:_MAX_OBSERVABLES])
    return {}


def _nothing_to_measure(parts: dict[str, list[str]], surveys: dict[str, Survey]) -> str:
    firsts = [locations[0] for locations in parts.values()]
    if len(parts) > 1:
        return f"{listing(firsts)} have no observable in common: make an analysis for each"
    (found,) = surveys.values()
    return (
        f"{firsts[0]}: nothing in its {found.rows} rows looks like an observable; "
        f"its columns are {listing(found.contents.columns)}"
    )


def _comment(text: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable(text), 96))


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _observable_lines(candidate: Candidate, span: Range) -> Iterator[str]:
    yield f"[observables.{toml_key(candidate.name)}]\n"
    yield f"value = {toml_string(candidate.value)}\n"
    ends = f"{_number(span.low)}, {_number(span.high)}"
    yield f"range = [{ends}]  # holds {span.share:.1%} of the values seen\n"
    if span.log:
        yield 'map = "log"  # the values span decades\n'
    yield f"label = {toml_string(candidate.label)}\n"
    yield f"unit = {toml_string(candidate.unit)}\n" if candidate.unit else ""
    yield f"bins = {span.bins}  # a plain histogram of the same events, to compare with\n"


def _part_lines(name: str, locations: list[str], found: Survey, folder: Path) -> Iterator[str]:
    contents = found.contents
    yield f"[parts.{toml_key(name)}]\n"
    if len(locations) > 1:
        yield _comment(
            f"Guess: these {len(locations)} files are seeds of one integral, so they are averaged. "
            "Files that must be added, such as real and virtual terms, belong in separate parts."
        )
    yield f"files = {_files_value(locations, folder)}\n"
    if contents.is_table:
        yield from _table_lines(found)
    elif contents.has_particles:
        yield '# where = "count(jets) >= 2"\n'
    if contents.variations:
        yield _comment(f"Weight variations: {listing(v.name for v in contents.variations[:8])}")
        scales = any(variation.in_envelope for variation in contents.variations)
        yield f'# variations = "{"scales" if scales else "all"}"\n'
    if found.ending is not None and found.ending.rule is None:
        yield _comment(
            f"TO DECIDE before running. The normalisation cannot be told: {found.ending.reason}. "
            'Choose "mean" (weight per trial), "sum" (of weights), "header", or a value in pb.'
        )
        yield '# normalization = "mean"\n'


def _table_lines(found: Survey) -> Iterator[str]:
    yield _comment(f"Columns: {listing(found.contents.columns)}")
    if found.weight is None:
        yield "weight = 1  # guess: no column looks like a weight, so all rows count alike\n"
    else:
        yield f"weight = {toml_string(column_expression(found.weight))}  # guessed from its name\n"
    if found.group is None:
        yield "# Guess: each row is a trial of its own. If rows have counter-events, name the\n"
        yield "# column that they share, or the errors will be far too large.\n"
        yield '# group = "id"\n'
    else:
        yield "# Guess: consecutive rows that share this are an event and its counter-events.\n"
        yield f"group = {toml_string(found.group)}\n"
    if found.ending is None or found.ending.trials is None:
        yield "# Each file's trials, with those that left no row. Without this key: the file's\n"
        yield "# own n_trials, or else its number of groups.\n"
        yield "# trials = 1000000\n"
    if found.variations:
        yield "# Guess: these columns are further weights, not observables.\n"
        yield f"# variations = [{', '.join(map(toml_string, found.variations))}]\n"


def _files_value(locations: list[str], folder: Path) -> str:
    """One pattern, which later seeds will match too, if it now matches these files alone."""
    written = [_as_written(location, folder) for location in locations]
    if len(written) == 1:
        return toml_string(written[0])
    if not any(map(_is_url, locations)):
        pieces = [re.split(r"(\d+)", path) for path in written]
        pattern = "".join(
            same[0] if len(set(same)) == 1 else "*" for same in zip(*pieces, strict=False)
        )
        pattern = re.sub(r"\*+", "*", pattern)
        matches = glob.glob(os.path.join(glob.escape(os.path.abspath(folder)), pattern))
        if sorted(map(os.path.realpath, matches)) == sorted(map(os.path.realpath, locations)):
            return toml_string(pattern)
    return "[\n" + "".join(f"  {toml_string(path)},\n" for path in written) + "]"


def _as_written(location: str, folder: Path) -> str:
    if _is_url(location):
        return location
    relative = os.path.relpath(location, folder)
    # ".." leads elsewhere from a folder that is a symbolic link.
    arrives = os.path.realpath(os.path.join(folder, relative)) == os.path.realpath(location)
    is_near = relative.split(os.sep).count("..") <= 2 and not relative.startswith("~")
    return glob.escape(relative if arrives and is_near and relative != "-" else location)


def _order_lines(parts: list[str]) -> Iterator[str]:
    yield "[orders]\n"
    yield _comment(
        "Guess: files whose names differ in more than numbers are separate integrals, so each "
        "stands alone here. List parts together to add them, as in the last line. If they are "
        "seeds of one integral, put all their files in one part instead."
    )
    yield from (f"{toml_key(part)} = [{toml_string(part)}]\n" for part in parts)
    yield f"# total = [{', '.join(map(toml_string, parts))}]\n"
