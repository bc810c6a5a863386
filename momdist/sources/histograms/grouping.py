"""Sorts files into seeds. Only MCFM's need to be opened for that."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from momdist.errors import DataError
from momdist.sources.histograms import mcfm
from momdist.sources.histograms.opening import GRID_PLOT, head_of
from momdist.sources.histograms.paths import Piece, piece_of, split, without_title

_PLOT = re.compile(r".*(grid.*|histnorms)\.top")


@dataclass(frozen=True)
class SeedFiles:
    """The files of one job."""

    name: str
    """Its folder, and its files' name with a star for what differs between them."""
    pieces: Mapping[str, Piece]
    """By location."""

    @classmethod
    def of_one(cls, location: str) -> "SeedFiles":
        """A file by itself, whatever its name says."""
        return cls(location, {location: piece_of(location)})

    @property
    def location(self) -> str:
        """The path of a seed's only file, or the name of one that may span several."""
        is_piece = self.first.observable or self.first.variation is not None or self.files[1:]
        return self.name if is_piece else self.files[0]

    @property
    def files(self) -> tuple[str, ...]:
        """The locations, sorted."""
        return tuple(self.pieces)

    @property
    def first(self) -> Piece:
        """Its `folder`, `stem`, `number` and `channel` are those of all the files."""
        return next(iter(self.pieces.values()))


@dataclass(frozen=True)
class Grouping:
    seeds: tuple[SeedFiles, ...]
    """Sorted by name."""
    refused: Mapping[str, str]
    """By location, why a file cannot be one of these seeds."""


def group_seeds(locations: Iterable[str], *, one_part: bool = True) -> Grouping:
    """In `one_part`, a file without a seed number among those with one is taken as merged."""
    groups: dict[str, dict[str, Piece]] = defaultdict(dict)
    refused: dict[str, str] = {}
    seen: dict[Piece, str] = {}
    for location in sorted(set(locations)):
        try:
            piece = _piece(location)
        except DataError as error:
            refused[location] = str(error)
            continue
        if (twin := seen.setdefault(piece, location)) != location:
            refused[location] = f"it is the same piece of the same seed as {twin}"
        else:
            groups[piece.seed][location] = piece
    seeds = [SeedFiles(name, groups[name]) for name in sorted(groups)]
    strangers = _strangers(seeds) if one_part else {}
    refused |= {file: strangers[s.name] for s in seeds if s.name in strangers for file in s.files}
    return Grouping(tuple(seed for seed in seeds if seed.name not in strangers), refused)


def _piece(location: str) -> Piece:
    name, piece = split(location)[1], piece_of(location)
    if _PLOT.fullmatch(name) and not re.search(r"NLO|LO-|analysis", name):
        raise DataError(GRID_PLOT)
    if not name.endswith(".txt"):
        return piece
    head = head_of(location)
    if not mcfm.MARK.search(head.head):
        return piece
    mcfm.check_plain(head)
    return without_title(piece, mcfm.title_of(head))


def _strangers(seeds: list[SeedFiles]) -> dict[str, str]:
    """By name, why a seed does not belong with the others."""
    found = {}
    jobs = [seed for seed in seeds if seed.first.channel]
    numbered = jobs or [seed for seed in seeds if _is_numbered(seed)]
    if jobs or len(numbered) > max(1, len(seeds) / 2):
        kept = {seed.name for seed in numbered}
        mark = "lies in no channel's folder" if jobs else "has no seed number"
        for seed in seeds:
            if seed.name not in kept:
                found[seed.name] = (
                    f"it {mark}, unlike {numbered[0].name}, so it is taken as an already merged "
                    "file, which would count its seeds twice. If it is a job, name it as the others"
                )
    lowest = {
        seed.name: min(piece.variation or 0 for piece in seed.pieces.values())
        for seed in seeds
        if seed.name not in found
    }
    nominal = max(1, min(lowest.values(), default=0))
    for name, weight in lowest.items():
        if weight > nominal:
            found[name] = "the seed's file with the nominal weight is missing"
    return found


def _is_numbered(seed: SeedFiles) -> bool:
    # Fortran's unnamed output, fort.12, is what POWHEG's mergedata writes.
    return seed.first.number is not None and not seed.first.stem.startswith("fort.")
