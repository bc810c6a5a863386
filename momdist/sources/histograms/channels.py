"""Which seeds belong to one integral, and which integrals add up to an order."""

import glob
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

from momdist.sources.histograms.grouping import SeedFiles

_CONTRIBUTION = re.compile(r"(LO|V|R|VV|RV|RR[ab]?)(?:_(\w+))?")
_DOKAN_PART = re.compile(r"((?:.*/)?raw/)(?:warmup|production)/([^/]+)/")
_DOKAN_BATCH = re.compile(r"(?<=/)s\d+(-\d+)?(?=/)")
_NEEDS = {"LO": ("LO",), "NLO": ("V", "R"), "NNLO": ("VV", "RV", "RR")}


def sort_into_parts(seeds: Iterable[SeedFiles]) -> dict[str, list[SeedFiles]]:
    """Seeds whose paths differ only in their numbers, under a name for each such family."""
    families: dict[tuple[str, str], list[SeedFiles]] = defaultdict(list)
    for seed in seeds:
        families[_family(seed)].append(seed)
    parts = [
        (label, members)
        for (label, _), family in families.items()
        for members in _apart_if_repeated(family)
    ]
    # Each way of naming is longer than the last. The first that tells all parts apart is used.
    names = [label for label, _ in parts]
    for depth in range(1, 4):
        uses = Counter(names)
        names = [
            name if name and uses[name] == 1 else _name(label, members, depth, len(parts) > 1)
            for name, (label, members) in zip(names, parts, strict=True)
        ]
    uses = Counter(names)
    return {
        name if uses[name] == 1 else f"{name}_{index}": members
        for index, (name, (_, members)) in enumerate(zip(names, parts, strict=True), 1)
    }


def _family(seed: SeedFiles) -> tuple[str, str]:
    """The name that the generator gives the integral, if any, and what its seeds have in common."""
    piece = seed.first
    if piece.channel:
        kind = piece.channel.rpartition("/")[2].partition("_G")[0]
        return kind, piece.folder.rpartition(piece.channel)[0]
    if piece.stem.endswith(".dat") and piece.number is not None:
        run = piece.stem.partition("*")[0] if piece.observable else ""
        if found := _DOKAN_PART.match(piece.folder):
            return found[2], found[1]
        for word in (*reversed(piece.folder.split("/")), run.rstrip(".").rpartition(".")[2]):
            if _CONTRIBUTION.fullmatch(word):
                return word, run
        if run:
            return run.rstrip(".").rpartition(".")[2], run
    # Numbers other than the seed, such as an energy, set runs apart.
    stem = re.sub(
        rf"(?<!\d)0*{piece.number}(?!\d)(?!.*(?<!\d)0*{piece.number}(?!\d))", "#", piece.stem
    )
    return "", re.sub(r"\d+", "#", piece.folder) + stem


def _apart_if_repeated(family: list[SeedFiles]) -> list[list[SeedFiles]]:
    """Folders that each have many seeds, with the same numbers, hold different integrals."""
    folders: dict[str, list[SeedFiles]] = defaultdict(list)
    for seed in family:
        folders[seed.first.folder].append(seed)
    numbers = {(seed.first.channel, seed.first.number) for seed in family}
    if len(numbers) < len(family) and len(folders) < len(family):
        return list(folders.values())
    return [family]


def _name(label: str, seeds: Sequence[SeedFiles], depth: int, among_others: bool) -> str:
    stem = re.sub(r"\.\w+$", "", seeds[0].first.stem)
    stem = re.sub(rf"^pwg|(seed)?0*{seeds[0].first.number}(?!\d)", "", stem)
    folders = _common_start([seed.first.folder for seed in seeds]).split("/")[:-1]
    words = [*folders[-1:], label] if among_others else [label or stem]
    if depth > 1:
        words = [*folders[1 - depth :], stem]
    return "_".join(re.findall(r"[A-Za-z0-9]+", " ".join(words))) or "total"


def awaited_parts(locations: Iterable[str], parts: Collection[str]) -> dict[str, str]:
    """The channels that dokan has begun and that have no histograms yet, each with a pattern."""
    found = {match[2]: match[1] for path in locations if (match := _DOKAN_PART.match(path))}
    return {
        name: f"{glob.escape(raw)}production/{name}/*/*.s*.dat"
        for name, raw in sorted(found.items())
        if name not in parts
    }


def nnlojet_orders(parts: Collection[str]) -> tuple[dict[str, tuple[str, ...]], list[str]]:
    """The orders that these contributions complete, and why others are left out."""
    by_kind: dict[str, list[str]] = defaultdict(list)
    for name in parts:
        if found := _CONTRIBUTION.fullmatch(name):
            by_kind[found[1]].append(name)
    regions = [kind for kind in ("RRa", "RRb") if kind in by_kind]
    orders: dict[str, tuple[str, ...]] = {}
    members: tuple[str, ...] = ()
    for order, needs in _NEEDS.items():
        if order == "NNLO" and regions:
            needs = ("VV", "RV", "RRa", "RRb")
        if not any(kind in by_kind for kind in needs):
            break
        whole_and_pieces = [kind for kind in needs if kind in parts and by_kind[kind][1:]]
        if lacking := [kind for kind in needs if kind not in by_kind]:
            return orders, [f"there is no order {order}, as {' and '.join(lacking)} have no files"]
        if twice := whole_and_pieces + ["RR"] * ("RRa" in needs and "RR" in by_kind):
            return orders, [f"there is no order {order}: {twice[0]} is there whole and in pieces"]
        members += tuple(name for kind in needs for name in sorted(by_kind[kind]))
        orders[order] = members
    return orders, []


def patterns_for(seeds: Sequence[SeedFiles]) -> tuple[str, ...]:
    """Glob patterns for these seeds and later ones, which match no other file that is there now."""
    files = [file for seed in seeds for file in seed.files]
    if len(seeds) == len(files) == 1 and seeds[0].first.number is None:
        return (glob.escape(files[0]),)
    by_depth: dict[int, list[list[str]]] = defaultdict(list)
    for file in files:
        by_depth[file.count("/")].append(_DOKAN_BATCH.sub("\0", file).split("/"))
    for star in ("*", "[0-9]*"):
        patterns = tuple(
            "/".join(_general(set(names), star) for names in zip(*paths, strict=True))
            for paths in by_depth.values()
        )
        matched = {path for pattern in patterns for path in glob.glob(pattern)}
        if matched <= {*files}:
            return patterns
    return tuple(map(glob.escape, files))


def _general(names: set[str], star: str) -> str:
    """One component of a path, with a star for what varies."""
    if "\0" in names:
        return "*"
    if all(re.search(r"\.s\d+\.dat", name) for name in names):
        names = {re.sub(r"\.s\d+\.dat", ".s\0.dat", name) for name in names}
    cut = [re.split(r"(\d+)", name) for name in names]
    if len({tuple(words[::2]) for words in cut}) == 1:
        columns = [set(column) for column in zip(*cut, strict=True)]
        pattern = "".join("\0" if len(column) > 1 else min(column) for column in columns)
        return glob.escape(pattern).replace("\0", star)
    start = re.sub(r"[A-Za-z0-9]+$", "", _common_start(names))
    end = _common_start([name[len(start) :][::-1] for name in names])[::-1]
    end = re.sub(r"^[A-Za-z0-9]+", "", end)
    return f"{glob.escape(start)}*{glob.escape(end)}".replace("\0", star)


def _common_start(texts: Collection[str]) -> str:
    first, last = min(texts), max(texts)
    return next((first[:n] for n, letter in enumerate(first) if letter != last[n]), first)
