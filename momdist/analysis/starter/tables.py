"""From parts to the tables that name their files: channels share one, as a pattern."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from momdist.analysis.many_parts import parts_in_folders
from momdist.analysis.model import Part
from momdist.analysis.patterns import PLACEHOLDER, natural_key
from momdist.analysis.starter.locations import COMPRESSION, matches_exactly, matching
from momdist.analysis.starter.proposal import Line, Tone, offer
from momdist.analysis.starter.seeds import (
    CHANNEL_WORD,
    CONTRIBUTION,
    MANY,
    Seeds,
    Split,
    common_ends,
    common_wildcard,
    shared_length,
    with_any_seed,
)
from momdist.analysis.wording import listing
from momdist.errors import MomdistError

_LABEL = re.compile(rf"(?i)({CONTRIBUTION}|{CHANNEL_WORD})(?![a-z])")
_IS_CONTRIBUTION = re.compile(rf"(?i){CONTRIBUTION}")
_EXTENSION = re.compile(r"\.[A-Za-z][A-Za-z0-9]{0,7}\*?$")
_SEED = re.compile(r"(?i)((?<![a-z])(s|i?seed|run|job)[_-]?)?\*")
_FEWEST_NAMED_CHANNELS = 4


@dataclass(frozen=True)
class PartTable:
    """A part, or a pattern that stands for channels which are to be added."""

    name: str
    files: str | list[str]
    parts: dict[str, Seeds]
    lines: list[Line] = field(default_factory=list)

    @property
    def is_pattern(self) -> bool:
        return self.name not in self.parts


@dataclass(frozen=True)
class _Place:
    seeds: Seeds
    steps: list[str]
    own: int
    """The first step of the path that no other part shares."""


def part_tables(parts: Sequence[Seeds], folder: Path) -> list[PartTable]:
    if len(parts) == 1:
        return [PartTable("events", _files(parts[0], folder), {"events": parts[0]})]
    paths = [part.wildcard.split("/") for part in parts]
    shared = min(shared_length(paths), min(map(len, paths)) - 1)
    starts = Counter(tuple(path[: end + 1]) for path in paths for end in range(len(path)))

    def own_step(path: list[str]) -> int:
        alone = (end for end in range(len(path)) if starts[tuple(path[: end + 1])] == 1)
        return next(alone, len(path) - 1)

    places = [_Place(part, path, own_step(path)) for part, path in zip(parts, paths, strict=True)]
    places.sort(key=lambda place: natural_key(place.seeds.wildcard))
    tables = _tables(places, shared, folder, nested=False)
    if len(tables) > MANY:
        tables = min(tables, _tables(places, shared, folder, nested=True), key=len)
    return tables


def _tables(places: list[_Place], shared: int, folder: Path, *, nested: bool) -> list[PartTable]:
    """With `nested`, a pattern may have placeholders for several levels of folders."""
    siblings = defaultdict(list)
    for place in places:
        start = min(shared, place.own) if nested else place.own
        while start < place.own and _IS_CONTRIBUTION.fullmatch(place.steps[start]):
            start += 1
        named = _LABEL.match(place.steps[start])
        is_in_contribution = start and _IS_CONTRIBUTION.fullmatch(place.steps[start - 1])
        label = named[0] if named and not is_in_contribution else ""
        ending = os.path.splitext(COMPRESSION.sub("", place.seeds.files[0]))[1].strip(".0123456789")
        siblings[tuple(place.steps[:start]), label, (len(place.steps), ending)].append(place)

    tables: list[PartTable] = []
    taken: set[str] = set()
    for (parent, label, _), members in siblings.items():
        found = None
        if _are_channels(members, parent, label):
            found = _pattern_table(members, len(parent), shared, folder)
        if found and taken.isdisjoint([found.name, *found.parts]):
            tables.append(found)
            taken.update([found.name, *found.parts])
            continue
        for member in members:
            name = _name(member.steps, shared, member.own) or "events"
            while name in taken:
                name += "_"
            taken.add(name)
            tables.append(PartTable(name, _files(member.seeds, folder), {name: member.seeds}))
    return tables


def _are_channels(members: list[_Place], parent: Sequence[str], label: str) -> bool:
    splits = {member.seeds.split for member in members}
    if len(members) > MANY:
        return splits.isdisjoint({Split.RUNS, Split.JETS})
    if len(members) < 2 or not splits <= {Split.WORDS, Split.CHANNEL}:
        return False
    # In NLO/born and NLO/real the folders are no channels, as they are in RR/gg and RR/qq.
    are_folders = all(
        member.own < len(member.steps) - 1
        and not _IS_CONTRIBUTION.fullmatch(member.steps[member.own])
        for member in members
    )
    return (
        splits == {Split.CHANNEL}
        or bool(label and len(members) >= _FEWEST_NAMED_CHANNELS)
        or bool(are_folders and parent and _IS_CONTRIBUTION.fullmatch(parent[-1]))
    )


def _name(steps: Sequence[str], start: int, end: int) -> str:
    *folders, file = steps
    stem = _EXTENSION.sub("", COMPRESSION.sub("", file))
    text = _SEED.sub("_", "/".join([*folders, stem][start : end + 1]))
    pieces = re.split(f"({PLACEHOLDER.pattern.replace('(', '(?:')})", text)
    pieces[::2] = [re.sub(r"[\W_]+", "_", piece) for piece in pieces[::2]]
    return "".join(pieces).strip("_")


def _files(seeds: Seeds, folder: Path) -> str | list[str]:
    """One pattern, which later seeds will match too, if it now matches these files alone."""
    if "*" in seeds.wildcard and matches_exactly(seeds.wildcard, seeds.files, folder):
        return seeds.wildcard
    return seeds.files[0] if len(seeds.files) == 1 else seeds.files


def _pattern_table(
    members: list[_Place], start: int, shared: int, folder: Path
) -> PartTable | None:
    end = max(member.own for member in members)
    steps = common_wildcard([member.seeds.wildcard for member in members]).split("/")
    placeholders = iter(["channel", *(f"channel{level}" for level in range(2, len(steps) + 2))])
    for index in range(start, end + 1):
        if len(texts := {member.steps[index] for member in members}) > 1:
            # Any folder in RR/ is a channel, whatever the present ones have in common.
            is_any = 0 < index < len(steps) - 1 and _IS_CONTRIBUTION.fullmatch(steps[index - 1])
            ends = ("", "") if is_any else common_ends(sorted(texts))
            steps[index] = f"{{{next(placeholders)}}}".join(ends)
    name = _name(steps, min(shared, start), end)
    if name.startswith("{"):
        name = _name(steps, max(min(shared, start) - 1, 0), end)
    files = "/".join(steps)
    for pattern in dict.fromkeys([with_any_seed(files), files]):
        try:
            found = parts_in_folders({name: Part(files=(pattern,))}, [name], folder)
            table = _checked(name, pattern, found, members, folder)
        except MomdistError:
            continue
        if table:
            return table
    return None


def _checked(
    name: str, pattern: str, found: dict[str, Part], members: list[_Place], folder: Path
) -> PartTable | None:
    """The table, if the pattern gives each part its own files."""
    owners = {member.seeds.files[0]: member.seeds for member in members}
    parts, others, empty = {}, [], []
    for part_name, part in found.items():
        matches = matching(part.files[0], folder)
        seeds = next((owners[match] for match in matches if match in owners), None)
        if seeds and set(matches) == set(seeds.files):
            parts[part_name] = seeds
        elif matches or name.startswith("{"):
            others.append(part_name)
        else:
            empty.append(part_name)
    if len(parts) < len(members):
        return None
    return PartTable(name, pattern, parts, list(_left_out(others, empty)))


def _left_out(others: Sequence[str], empty: Iterable[str]) -> Iterator[Line]:
    if others:
        yield Line("skip", others, "these fit the pattern too, but were not named.", Tone.GUESS)
    if empty:
        note = f"there are no files yet for {listing(empty)}. Its order waits, unless this is set."
        yield offer("skip", [*others, *empty], note, Tone.OPEN)
