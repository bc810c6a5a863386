"""Reads a seed's files into one `Seed`."""

import difflib
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from momdist.errors import DataError
from momdist.sources.batch import Variation
from momdist.sources.histograms.contents import Bins, FileContents
from momdist.sources.histograms.grouping import SeedFiles
from momdist.sources.histograms.opening import read_file
from momdist.sources.histograms.paths import Piece
from momdist.sources.histograms.seed import PICOBARNS, Conventions, Histogram, Seed, rule_sentence
from momdist.sources.variations import DeclaredWeight, WeightSet

_NUMBERED_SCALE = re.compile(r"scale\d+")
_USUAL_SCALE_COUNTS = (2, 6)


class _File:
    """Puts its name before whatever goes wrong in it."""

    def __init__(self, location: str, piece: Piece) -> None:
        self.location, self.piece = location, piece
        try:
            self.contents = read_file(location, piece)
        except DataError as error:
            raise DataError(f"{location}: {error}") from None

    def bins(self, name: str) -> Bins:
        if name not in self.contents.histograms:
            raise DataError(f"{self.location}: it has no histogram {name!r}; it may be cut off")
        try:
            bins = self.contents.histograms[name]()
        except DataError as error:
            raise DataError(f"{self.location}: {error} (histogram {name!r})") from None
        bins.place = f"{self.location}: {bins.place}"
        if bins.errors is not None and bins.errors.min() < 0:
            raise DataError(f"{bins.place}: the histogram {name!r} has a negative error")
        return bins


def read_seed(
    files: SeedFiles | str,
    names: Collection[str] | None = None,
    conventions: Conventions | None = None,
    *,
    tolerant: bool = False,
) -> Seed:
    """Read these histograms, or all, from a seed's files or from one location.

    A `DataError` names the file, the line and the cause. A `tolerant` reading lists bad and
    missing histograms in `faults` instead, and fails only if no file can be read.
    """
    if isinstance(files, str):
        files = SeedFiles.of_one(files)
    conventions = conventions or Conventions()
    opened, faults = _open(files, names, tolerant)
    first = opened[0].contents
    factor = PICOBARNS[conventions.unit or first.unit]
    holders = _holders(opened)
    histograms: dict[str, Histogram] = {}
    labels: tuple[str, ...] | None = None
    variations: tuple[Variation, ...] = ()
    for name in holders if names is None else names:
        try:
            if name not in holders:
                raise DataError(faults.get(name) or _missing(files, name, holders))
            bins = _joined(name, holders[name], opened)
            if labels is None:
                labels = bins.labels
            variations, rows = _named(labels, conventions.variation_names, bins)
            histograms[name] = _in_picobarns(bins, rows, factor, conventions.divided)
        except DataError as error:
            if not tolerant:
                raise
            faults[name] = str(error)

    rule = conventions.rule or first.rule
    if rule == "weighted" and not first.points:
        raise DataError(f"{files.name}: the file states no number of points to be weighted by")
    reason = first.reason if rule == first.rule else "The analysis sets the rule"
    return Seed(
        files.name,
        first.format,
        histograms,
        variations,
        rule,
        rule_sentence(rule, reason),
        first.points,
        files.first.number,
        files.first.channel,
        first.merged,
        _doubts(first, conventions, variations),
        faults,
    )


def _open(
    files: SeedFiles, names: Collection[str] | None, tolerant: bool
) -> tuple[list[_File], dict[str, str]]:
    """The files that may hold these histograms, the nominal ones first, and why others failed."""
    pieces = sorted(files.pieces.items(), key=lambda item: item[1].variation or 0)
    if names is not None and len(pieces) > 1:
        pieces = [item for item in pieces if item[1].observable in names] or pieces
    opened, faults = [], {}
    for location, piece in pieces:
        try:
            opened.append(_File(location, piece))
        except DataError as error:
            if not tolerant or not piece.observable:
                raise
            faults[piece.observable] = str(error)
    opened = [file for file in opened if file.piece.observable not in faults]
    if not opened:
        raise DataError(next(iter(faults.values())))
    first = opened[0]
    for file in opened[1:]:
        for what in ("format", "points"):
            if (own := getattr(file.contents, what)) != (usual := getattr(first.contents, what)):
                raise DataError(
                    f"{file.location} and {first.location} cannot be from the same job: they "
                    f"differ in their {what}, {own} and {usual}"
                )
    return opened, faults


def _holders(opened: list[_File]) -> dict[str, list[_File]]:
    holders: dict[str, list[_File]] = {}
    for file in opened:
        for name in file.contents.histograms:
            holders.setdefault(name, []).append(file)
    return holders


def _missing(files: SeedFiles, name: str, known: Iterable[str]) -> str:
    offered = {*known, *(piece.observable for piece in files.pieces.values())}
    nearest = difflib.get_close_matches(name, offered, n=1)
    hint = f" (the nearest is {nearest[0]!r})" if nearest else ""
    return f"{files.name}: the histogram {name!r} is missing{hint}; a file may be lost or cut off"


def _joined(name: str, holders: list[_File], opened: list[_File]) -> Bins:
    """With the variations that POWHEG and MCFM keep in files of their own."""
    is_mcfm = holders[0].contents.format == "MCFM"
    nominal, *varied = opened if holders[0].contents.format == "POWHEG" else holders
    if is_mcfm and nominal.piece.variation is not None:
        raise DataError(
            f"{nominal.location}: it holds differences, and the central file is missing"
        )
    bins = nominal.bins(name)
    for file in varied:
        if file.piece.variation is None:
            raise DataError(f"{file.location}: the histogram {name!r} is in {nominal.location} too")
        other = file.bins(name)
        if not np.array_equal(other.edges, bins.edges):
            raise DataError(
                f"{other.place}: the bins of {name!r} differ from those in {nominal.location}; "
                "one of the files may be cut off"
            )
        number = file.piece.variation
        bins.labels += (f"scale{number:02d}" if is_mcfm else f"W{number}",)
        bins.table = np.vstack([bins.table, other.table + is_mcfm * bins.table[0]])
        if bins.outside is not None and other.outside is not None:
            bins.outside = np.r_[bins.outside, other.outside + bins.outside[0]]
    return bins


def _named(
    labels: tuple[str, ...], stated: tuple[str, ...], bins: Bins
) -> tuple[tuple[Variation, ...], list[int]]:
    """The seed's variations, and the rows of the table in their order, after the nominal's."""
    if bins.labels != labels and sorted(bins.labels) != sorted(labels):
        odd = sorted(set(bins.labels) ^ set(labels))
        raise DataError(
            f"{bins.place}: of this histogram and the seed's first, only one has the variation "
            f"{', '.join(odd[:5])}"
        )
    if stated and len(stated) != len(labels):
        raise DataError(
            f"{bins.place}: {len(stated)} variations are named, and the files have {len(labels)}"
        )
    named = _variations(labels, stated)
    row_of = {label: row for row, label in enumerate(bins.labels, 1)}
    return tuple(v for v, _ in named), [0, *(row_of[label] for _, label in named)]


@lru_cache(maxsize=64)
def _variations(labels: tuple[str, ...], stated: tuple[str, ...]) -> list[tuple[Variation, str]]:
    """Each with the files' label for it, sorted by name."""
    weights = WeightSet({n: DeclaredWeight(name) for n, name in enumerate(stated or labels)}, ())
    unnamed = not stated and not any(variation.in_envelope for variation in weights.variations)
    named = []
    for variation in weights.variations:
        label = labels[weights.index_of[variation.name]]
        is_scale = bool(_NUMBERED_SCALE.fullmatch(label)) or (
            bool(re.fullmatch(r"W\d+", label)) and len(labels) in _USUAL_SCALE_COUNTS
        )
        aliases = () if label == variation.name else (label,)
        in_envelope = is_scale if unnamed else variation.in_envelope
        named.append((replace(variation, aliases=aliases, in_envelope=in_envelope), label))
    return sorted(named, key=lambda pair: pair[0].name)


def _in_picobarns(bins: Bins, rows: list[int], factor: float, divided: bool | None) -> Histogram:
    is_divided = bins.kind == "bins" and (bins.divided if divided is None else divided)
    is_divided |= bins.kind == "cumulant"
    scale = factor * (bins.edges[1:] - bins.edges[:-1]) if is_divided else factor
    table = bins.table[rows] * scale
    has_outside = bins.outside is not None and bins.outside_error is not None
    return Histogram(
        bins.edges,
        table[0],
        None if bins.errors is None else bins.errors * scale,
        table[1:],
        None if bins.outside is None else factor * bins.outside[rows],
        factor * (bins.outside_error or 0.0) if has_outside else None,
        "total" if bins.kind == "bins" and table.shape[1] == 1 else bins.kind,
        bins.place,
    )


def _doubts(
    contents: FileContents, conventions: Conventions, variations: tuple[Variation, ...]
) -> tuple[str, ...]:
    doubts = [text for key, text in contents.doubts.items() if getattr(conventions, key) is None]
    if variations and not conventions.variation_names:
        is_taken = variations[0].in_envelope
        if contents.format == "POWHEG":
            doubts.append(
                "POWHEG's files do not say what their weights are. The first is taken as the "
                f"nominal, and the others {'as' if is_taken else 'not as'} scale variations"
            )
        elif _NUMBERED_SCALE.fullmatch(variations[0].name):
            doubts.append("the files only number their scales, so all of them form the envelope")
    return tuple(doubts)
