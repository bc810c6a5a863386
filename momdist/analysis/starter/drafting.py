"""A first analysis file for some inputs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from momdist.analysis.starter.events.survey import EventFiles
from momdist.analysis.starter.histograms import histogram_locations, histogram_sections
from momdist.analysis.starter.locations import locate, spellings
from momdist.analysis.starter.orders import order_section
from momdist.analysis.starter.proposal import InputKind, Line, Section, Tone, remark, spread
from momdist.analysis.starter.seeds import disagree, split_into_parts
from momdist.analysis.starter.tables import PartTable, part_tables

_FILES_OF_A_PART = 3
_CHANNELS_OF_A_PATTERN = 6
_PRECISE = 0.05
_PREFACE = (
    "An analysis for momdist, from a look at some of the files. "
    "Check each guess, then start it with `momdist run`."
)


@dataclass(frozen=True)
class Draft:
    sections: list[Section]

    @property
    def text(self) -> str:
        return "\n".join(map(str, self.sections))

    def said(self, tone: Tone) -> list[str]:
        """The guesses, or the open questions, each once and with its place."""
        places: dict[str, list[str]] = {}
        for section in self.sections:
            for line in section.lines:
                if line.tone is tone:
                    shown = line.assignment if line.is_set else line.key
                    text = f"{' '.join(shown.split())}: {line.note}" if shown else line.note
                    places.setdefault(text, []).append(".".join(section.path))
        return [
            f"[{found[0]}{f' and {len(found) - 1} more' * (len(found) > 1)}] {text}".removeprefix(
                "[] "
            )
            for text, found in places.items()
        ]


def starter_analysis(names: Sequence[str], folder: Path) -> Draft:
    """An analysis file for these files, folders or wildcards, to be saved in `folder`."""
    if histograms := histogram_locations(names):
        return Draft(histogram_sections(histograms, folder))
    located = spellings(locate(names), folder)
    kind = _kind_of(list(located.values()))
    parts = split_into_parts(list(located), lambda path: kind.cross_section(located[path]))
    tables = part_tables(parts, folder)

    looked_at = {table.name: _some_parts(table, located) for table in tables}
    keys = {
        name: kind.part_lines([location for part in some for location in part])
        for name, some in looked_at.items()
    }
    sections = [Section((), [remark(_PREFACE)])]
    sections += kind.observables(part for some in looked_at.values() for part in some)
    defaults = _shared(list(keys.values())) if len(parts) > 1 else []
    sections += [Section(("defaults",), defaults)] if defaults else []
    for table in tables:
        lines = [*_pooling(table, kind, looked_at[table.name]), Line(kind.key, table.files)]
        lines += [*table.lines, *(line for line in keys[table.name] if line not in defaults)]
        sections.append(Section(("parts", table.name), lines))
    return Draft([*sections, order_section(tables)] if len(parts) > 1 else sections)


def _kind_of(locations: Sequence[str]) -> InputKind:
    return EventFiles()


def _some_parts(table: PartTable, located: Mapping[str, str]) -> list[list[str]]:
    """A few files of a few of the table's parts."""
    count = 1 if table.is_pattern else _FILES_OF_A_PART
    return [
        [located[path] for path in spread(table.parts[name].files, count)]
        for name in spread(list(table.parts), _CHANNELS_OF_A_PATTERN)
    ]


def _shared(tables: Sequence[Sequence[Line]]) -> list[Line]:
    return [line for line in tables[0] if all(line in lines for lines in tables)]


def _pooling(table: PartTable, kind: InputKind, looked_at: list[list[str]]) -> Iterator[Line]:
    """What is averaged and what is added, and whether the cross sections speak against it."""
    found = [xsec for part in looked_at for path in part if (xsec := kind.cross_section(path))]
    apart = [disagree(*pair) for pair in combinations(found, 2)]
    count = sum(len(seeds.files) for seeds in table.parts.values())
    if table.is_pattern:
        note = f"{len(table.parts)} channels, which are added."
        note += " Each one's files are averaged, as seeds." * (count > len(table.parts))
        if apart and not any(apart) and all(x.error < _PRECISE * abs(x.value) for x in found):
            note += " Their cross sections agree, though: if they are seeds, make them one part."
        yield remark(note, Tone.GUESS)
    elif count > 1:
        note = "the files are seeds of one integral, so they are averaged."
        if any(apart):
            values = ", ".join(f"{xsec.value:.3g}" for xsec in found)
            note += f" But their cross sections differ ({values}). To add them, make each a part."
        yield remark(note, Tone.GUESS)
