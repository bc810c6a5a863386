"""What a first analysis file needs: the parts, orders and histograms of a run."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.histograms import channels
from momdist.sources.histograms.checks import missing_splits
from momdist.sources.histograms.grouping import SeedFiles, group_seeds
from momdist.sources.histograms.nnlojet import runcard_variations
from momdist.sources.histograms.opening import head_of, histogram_format
from momdist.sources.histograms.paths import SUFFIXES, split
from momdist.sources.histograms.reading import read_seed
from momdist.sources.histograms.seed import Conventions, Histogram, Seed
from momdist.sources.histograms.yoda import CROSS_SECTION

_SAMPLE = 5
_MOST_TRIED = 25
_FEWEST_SMOOTH_BINS = 4
_COUNT = re.compile(r"(?<![a-z])(n|num|number)[-_ (]*(of[-_ ]*)?[bl]?(j|lep|ph|part)|multi", re.I)
_CUT_FLOW = re.compile(r"cut[-_ ]?flow|^cuts$", re.IGNORECASE)
_RATES = re.compile(r"^(total|sig(ma)?tot|xsec|cross|rates?\b)", re.IGNORECASE)
_CUMULANT = re.compile(r"(?<![a-z])cum(ul[a-z]*)?(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class FoundPart:
    """One integral."""

    patterns: tuple[str, ...]
    """Globs for its files, written as the locations were given."""
    seeds: tuple[SeedFiles, ...]
    example: Seed | None
    """A good seed, for the format, rule and variations. None while a channel has no files."""
    conventions: Conventions
    """What a runcard adds to the files."""


@dataclass(frozen=True, eq=False)
class FoundHistogram:
    """As most seeds have it."""

    edges: Floats
    unsmoothed: str
    """Why it is only to be merged, such as "a jet count". Empty if it can be smoothed."""
    additive: bool
    """Whether an event counts in one bin only, so that the bins have a meaningful sum."""
    parts: tuple[str, ...]
    """Those that have it."""


@dataclass(frozen=True, eq=False)
class Survey:
    parts: Mapping[str, FoundPart]
    orders: Mapping[str, tuple[str, ...]]
    histograms: Mapping[str, FoundHistogram]
    total: str
    """The histogram whose sum is the cross section. Empty if there is no such total."""
    refused: Mapping[str, str]
    """Messages that name their file, by file or seed. Only a few seeds of each part are read."""
    doubts: tuple[str, ...]


def survey(locations: Iterable[str]) -> Survey:
    """Look at files, and at local folders such as those of NNLOJET, dokan and MadGraph."""
    files, seen = expand_folders(locations)
    grouping = group_seeds(files, one_part=False)
    refused = {file: f"{file}: {cause}" for file, cause in grouping.refused.items()}
    parts: dict[str, FoundPart] = {}
    samples: dict[str, list[Seed]] = {}
    for name, seeds in _parts(grouping.seeds, refused).items():
        if not (sample := sample_of(seeds, refused)):
            continue
        samples[name] = sample
        conventions = _conventions(seeds, sample[0], seen)
        example = next(seed for seed in seeds if seed.name == sample[0].name)
        parts[name] = FoundPart(
            channels.patterns_for(seeds),
            tuple(seeds),
            read_seed(example, None, conventions, tolerant=True),
            conventions,
        )
    if not parts:
        raise DataError(next(iter(refused.values()), "there are no histogram files here"))
    examples = [part.example for part in parts.values() if part.example]
    doubts = [doubt for example in examples for doubt in example.doubts]
    for name, pattern in channels.awaited_parts(seen, parts).items():
        parts[name] = FoundPart((pattern,), (), None, next(iter(parts.values())).conventions)
        doubts.append(f"the channel {name} has no histograms yet, and its order must wait for them")
    pieces = (seed.first for part in parts.values() for seed in part.seeds)
    if lost := missing_splits((piece.channel, piece.number) for piece in pieces):
        doubts.append(f"the sum falls short without MadGraph's jobs {', '.join(lost[:20])}")
    orders = _orders(parts, examples[0].format, doubts)
    histograms = histograms_in(samples)
    total = total_among(histograms)
    return Survey(parts, orders, histograms, total, refused, tuple(dict.fromkeys(doubts)))


def expand_folders(locations: Iterable[str]) -> tuple[list[str], list[str]]:
    """The files that may hold seeds, and all that were seen."""
    files, seen = [], []
    for location in locations:
        if not os.path.isdir(location):
            files.append(location)
            seen.append(location)
            continue
        inside = sorted(os.path.join(at, n) for at, _, names in os.walk(location) for n in names)
        seen += inside
        named = [path for path in inside if split(path)[1].lower().endswith(SUFFIXES)]
        named = [path for path in named if "raw/production/" in path] or named
        # A run folder also holds grids, logs and cards. One file of each sort shows what it is.
        sorts: dict[str, list[str]] = {}
        for path in named:
            sorts.setdefault(re.sub(r"\d+", "", path), []).append(path)
        for paths in sorts.values():
            files += paths if any(map(histogram_format, paths[:_SAMPLE])) else []
    return files, seen


def _parts(seeds: Sequence[SeedFiles], refused: dict[str, str]) -> dict[str, list[SeedFiles]]:
    """Without the files that cannot belong to any of the numbered runs."""
    families = channels.sort_into_parts(seeds).values()
    lone = [family[0] for family in families if len(family) == 1]
    runs = [seed for family in families if len(family) > 1 for seed in family]
    causes = (
        dict(group_seeds(f for seed in (*runs, *lone) for f in seed.files).refused) if lone else {}
    )
    causes = {file: causes[file] for seed in lone for file in seed.files if file in causes}
    refused |= {file: f"{file}: {cause}" for file, cause in causes.items()}
    return channels.sort_into_parts(seed for seed in seeds if seed.files[0] not in causes)


def sample_of(
    seeds: Sequence[SeedFiles],
    refused: dict[str, str],
    names: Collection[str] | None = None,
    conventions: Conventions | None = None,
) -> list[Seed]:
    """A few seeds from all over the run, the most complete first."""
    step = max(1, len(seeds) // _SAMPLE)
    spread = sorted(range(len(seeds)), key=lambda index: index % step)
    sample: list[Seed] = []
    for index in spread[:_MOST_TRIED]:
        try:
            seed = read_seed(seeds[index], names, conventions, tolerant=True)
        except DataError as error:
            refused[seeds[index].name] = str(error)
            continue
        if seed.faults:
            refused[seed.name] = next(iter(seed.faults.values()))
        if seed.histograms:
            sample.append(seed)
        if len(sample) == _SAMPLE:
            break
    return sorted(sample, key=lambda seed: (-len(seed.histograms), -len(seed.variations)))


def _conventions(seeds: Sequence[SeedFiles], example: Seed, seen: Sequence[str]) -> Conventions:
    """The scales of NNLOJET's runcard, if the cards nearest to the files agree on them."""
    if example.format != "NNLOJET" or not example.variations:
        return Conventions()
    folder = seeds[0].first.folder
    cards = [path for path in seen if path.endswith(".run") and folder.startswith(split(path)[0])]
    if not cards and os.path.isdir(folder or "."):
        cards = [folder + name for name in os.listdir(folder or ".") if name.endswith(".run")]
    nearest = max((split(card)[0] for card in cards), key=len, default="")
    try:
        texts = ["\n".join(head_of(card).lines) for card in cards if split(card)[0] == nearest]
    except DataError:
        return Conventions()
    names = set(map(runcard_variations, texts))
    if len(names) == 1 and len(min(names)) == len(example.variations):
        return Conventions(variation_names=names.pop())
    return Conventions()


def _orders(
    parts: Mapping[str, FoundPart], kind: str, doubts: list[str]
) -> dict[str, tuple[str, ...]]:
    orders, gaps = channels.nnlojet_orders(parts) if kind == "NNLOJET" else ({}, [])
    doubts += gaps
    used = {name for members in orders.values() for name in members}
    rest = [name for name in parts if name not in used]
    if rest and len(parts) > 1:
        doubts.append(
            f"the files do not say what {', '.join(rest)} add up to, so each is an order by itself"
        )
    return {name: (name,) for name in rest} | orders


def histograms_in(samples: Mapping[str, list[Seed]]) -> dict[str, FoundHistogram]:
    seeds = [seed for sample in samples.values() for seed in sample]
    found = {}
    for name in dict.fromkeys(name for seed in seeds for name in seed.histograms):
        copies = [seed.histograms[name] for seed in seeds if name in seed.histograms]
        votes = Counter(copy.edges.tobytes() for copy in copies)
        usual = max(votes, key=lambda edges: (votes[edges], len(edges)))
        copies = [copy for copy in copies if copy.edges.tobytes() == usual]
        holders = [part for part, sample in samples.items() if name in sample[0].histograms]
        found[name] = FoundHistogram(copies[0].edges, *_nature(name, copies), tuple(holders))
    return found


def total_among(histograms: Mapping[str, FoundHistogram]) -> str:
    """The histogram that holds the cross section, if one seems to."""
    totals = [name for name, found in histograms.items() if found.unsmoothed == "a total"]
    return min(
        totals, key=lambda n: (n not in ("cross", CROSS_SECTION), not _RATES.match(n)), default=""
    )


def _nature(name: str, copies: Sequence[Histogram]) -> tuple[str, bool]:
    """Why the histogram is not to be smoothed, and whether its bins add up."""
    edges, kind = copies[0].edges, copies[0].kind
    word, bins = name.rpartition("/")[2], len(edges) - 1
    filled = np.any([copy.values != 0 for copy in copies], axis=0).sum()
    in_steps_of_one = np.allclose(np.diff(edges), 1) and edges[0] >= -1.5
    if kind == "cumulant" or _CUMULANT.search(word):
        return "a cumulant", False
    if kind == "total" or (filled == 1 and (bins < _FEWEST_SMOOTH_BINS or _RATES.match(word))):
        return "a total", True
    if _CUT_FLOW.search(word) or (in_steps_of_one and _RATES.match(word)):
        return "a cut flow", False
    if in_steps_of_one and _COUNT.search(word):
        return "a jet count", "inc" not in word.lower()
    if kind == "categories" or (in_steps_of_one and edges[0] % 1 == 0.5):
        return "a count or a list of cases", False
    return ("too few bins" if bins < _FEWEST_SMOOTH_BINS else ""), True
