"""Reading an excerpt of a file that may need keys which nobody has set yet."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from momdist.analysis.expressions.tree import column_expression
from momdist.analysis.starter.events.columns import id_names, weight_names
from momdist.analysis.starter.events.excerpt import Excerpt
from momdist.analysis.starter.proposal import Line, Tone, offer
from momdist.analysis.wording import listing
from momdist.errors import DataError
from momdist.sources.batch import Ending, KeyNeededError, ReadOptions
from momdist.sources.opening import open_source

_COLUMNS_READ = 100
_TREES_TRIED = 20


@dataclass(frozen=True)
class Opening:
    excerpt: Excerpt
    ending: Ending | None
    is_whole: bool
    """If not, the ending is that of the rows read so far."""
    unreadable: frozenset[str] = frozenset()
    keys: list[Line] = field(default_factory=list)


def read_opening(location: str, rows: int) -> Opening:
    """A key that the reader asks for gets its likeliest value, and is marked for the user."""
    options, weight, keys = ReadOptions(), None, dict[str, Line]()
    while True:
        try:
            opening = _Reader(location, options, weight, rows).readable()
            return replace(opening, keys=list(keys.values()))
        except KeyNeededError as need:
            if need.key in keys or not need.choices:
                raise
            value = need.choices[0]
            line = offer(need.key, value, f"{need}.", Tone.OPEN)
            if need.key == "weight":
                weight, line = str(value), replace(line, value=column_expression(str(value)))
            elif need.key == "tree":
                line = _tree(location, [str(choice) for choice in need.choices])
            elif need.key == "column_names":
                line = Line(need.key, value, "the columns have no names: give them.", Tone.OPEN)
            if need.key != "weight":
                options = replace(options, **{need.key: line.value})  # type: ignore[arg-type]
            keys[need.key] = line


def _tree(location: str, trees: Sequence[str]) -> Line:
    readable, weighted = [], []
    for tree in trees[:_TREES_TRIED]:
        with suppress(DataError), open_source(location, ReadOptions(tree=tree)) as source:
            readable.append(tree)
            weighted += [tree] if weight_names(source.contents) else []
    if len(weighted) == 1:
        return Line(
            "tree", weighted[0], f"the only one of {listing(trees)} with a weight.", Tone.GUESS
        )
    return offer("tree", [*weighted, *readable, *trees][0], f"one of {listing(trees)}.", Tone.OPEN)


@dataclass(frozen=True)
class _Reader:
    location: str
    options: ReadOptions
    weight: str | None
    rows: int

    def readable(self) -> Opening:
        """With the weight and the group, and with as many other columns as have no fault."""
        with open_source(self.location, self.options) as source:
            contents = source.contents
        needed = [self.weight] if self.weight else weight_names(contents)[:1]
        needed += [contents.group] if contents.group else []
        others = [*id_names(contents), *contents.columns[:_COLUMNS_READ]]
        others = [
            name for name in dict.fromkeys(others) if name not in needed and contents.is_table
        ]
        try:
            return self._read(needed + others)
        except KeyNeededError:
            raise
        except DataError:
            if not others:
                raise
        # With no column named, HDF5 would hold all its datasets against each other.
        try:
            opening = self._read(needed)
        except DataError:
            if needed:
                raise
            opening = self._read(others[:1])
        opening = self._widened(opening, [n for n in others if n not in opening.excerpt.names])
        return replace(opening, unreadable=frozenset(others).difference(opening.excerpt.names))

    def _widened(self, opening: Opening, names: list[str]) -> Opening:
        try:
            return self._read(opening.excerpt.names + names)
        except DataError:
            if len(names) <= 1:
                return opening
        half = len(names) // 2
        return self._widened(self._widened(opening, names[:half]), names[half:])

    def _read(self, columns: list[str]) -> Opening:
        with open_source(self.location, self.options) as source, np.errstate(all="ignore"):
            excerpt = Excerpt(source.contents, columns, self.weight, self.rows)
            for batch in source.batches(frozenset(columns), source.contents.has_particles):
                if excerpt.is_full:
                    with suppress(DataError):
                        return Opening(excerpt, source.ending(), is_whole=False)
                    return Opening(excerpt, None, is_whole=False)
                if batch.rows:
                    excerpt.add(batch)
            return Opening(excerpt, source.ending(), is_whole=True)
