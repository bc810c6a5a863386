"""Which files are seeds of one integral, and which belong to different parts.

Seeds are averaged and parts are not, so a mistake here is a factor on every number. Paths that
differ in words are different parts. For each number in which they differ, the word before it, the
layout of the folders and the files' cross sections decide.
"""

import enum
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

from momdist.analysis.starter.locations import COMPRESSION
from momdist.analysis.starter.proposal import CrossSection, spread

MANY = 12
"""Nobody names more parts than this by hand."""
CONTRIBUTION = r"N{0,3}LO|(?-i:[BVRI])|RS|VI|VV|RV|RR[ab]?|born|real|virt(?:ual)?"
CHANNEL_WORD = r"ch|chan|channel|(?:sub)?proc(?:ess)?|sector"

_HASH = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?=[a-f]*\d)[0-9a-f]{8,}"
_NUMBER = re.compile(rf"((?<![A-Za-z0-9])(?:{_HASH})(?![A-Za-z0-9])|\d+)")
_LAST_WORD = re.compile(r"([A-Za-z]+)[\d_.=-]*$")
_SEED_WORD = r"i?seeds?|s"
_JOB_WORD = r"run|job|task|batch|chunk|iter|node|worker|rank|shard|tag|tmp"
_DATE_OR_ID = re.compile(r"(?<!\d)20\d\d([-_]\d\d){1,2}$|[0-9a-f]{6}$")
_JETS_AFTER = re.compile(r"(?i)_?(j|jets?|partons?)(?![a-z])")
_JETS_BEFORE = re.compile(r"(?i)n?jets?|nj|np")
_COMPARED = 6
_TOLERATED_ERRORS = 5.0
_TOLERATED_SHARE = 0.02


class Split(enum.Enum):
    """Why some files are a part of their own."""

    WORDS = "their paths differ in more than numbers"
    CHANNEL = "their numbers look like those of channels"
    JETS = "their numbers look like jet multiplicities"
    FOLDERS = "each folder has the same seeds"
    CROSS_SECTION = "their cross sections differ"
    RUNS = "they are numbered like seeds, but their cross sections differ"


class Seeds(NamedTuple):
    """The files of one part, as an analysis file spells them."""

    files: list[str]
    wildcard: str
    """Their path, with a star for whatever tells seeds apart."""
    split: Split = Split.WORDS


Measure = Callable[[str], CrossSection | None]


def split_into_parts(paths: Sequence[str], measure: Measure) -> list[Seeds]:
    families = _grouped(paths, lambda path: tuple(_pieces(path)[::2]))
    lone = [family[0] for family in families if len(family) == 1]
    heaps = _grouped(lone, os.path.dirname)
    heaps += _grouped([heap[0] for heap in heaps if len(heap) == 1], _without_random_folder)
    parts = [
        Seeds(heap, common_wildcard(heap))
        for heap in heaps
        if len(heap) > MANY and not are_different(heap, measure)
    ]
    homes = Counter(home[0] for home in _subfolders(paths))
    named = tuple(home for home, count in homes.items() if count > 1)
    pooled = {path for part in parts for path in part.files}
    for family in families:
        parts += [] if family[0] in pooled else _split_by_numbers(family, named, measure)
    return parts


def are_different(paths: Sequence[str], measure: Measure) -> bool:
    """Whether most pairs of cross sections disagree: one wild seed is no evidence."""
    found = [xsec for path in spread(paths, _COMPARED) if (xsec := measure(path))]
    apart = [disagree(*pair) for pair in combinations(found, 2)]
    return 2 * sum(apart) > len(apart)


def disagree(one: CrossSection, other: CrossSection) -> bool:
    return abs(one.value - other.value) > max(
        _TOLERATED_ERRORS * math.hypot(one.error, other.error),
        _TOLERATED_SHARE * max(abs(one.value), abs(other.value)),
    )


def common_wildcard(paths: Sequence[str]) -> str:
    """A pattern that matches all these paths or patterns, if they are equally deep."""
    steps = zip(*(path.split("/") for path in paths), strict=False)
    return "/".join(
        same[0] if len(set(same)) == 1 else re.sub(r"\*+", "*", "*".join(common_ends(same)))
        for same in steps
    )


def common_ends(texts: Sequence[str]) -> tuple[str, str]:
    """The whole words and numbers with which all texts start and end."""
    words = [re.findall(r"\d+|[A-Za-z]+|\[.\]|.", text, re.DOTALL) for text in texts]
    start = shared_length(words)
    end = shared_length([each[start:][::-1] for each in words])
    return "".join(words[0][:start]), "".join(words[0][len(words[0]) - end :])


def shared_length(lists: Sequence[Sequence[str]]) -> int:
    """The number of items with which all lists start."""
    differing = (i for i, same in enumerate(zip(*lists, strict=False)) if len(set(same)) > 1)
    return next(differing, min(map(len, lists)))


def with_any_seed(path: str) -> str:
    """A star for each number that is called a seed."""
    return re.sub(rf"(?i)(?<![a-z])((?:{_SEED_WORD})[_-]?)\d+", r"\1*", path)


def _grouped(paths: Iterable[str], key: Callable[[str], Hashable]) -> list[list[str]]:
    groups = defaultdict(list)
    for path in paths:
        groups[key(path)].append(path)
    return list(groups.values())


def _without_random_folder(path: str) -> str:
    """The same for job_x3kq/events.lhe and job_p0zb/events.lhe."""
    return re.sub(rf"(?i)(?<![a-z])({_JOB_WORD})[^/]+/", "/", path)


def _subfolders(paths: Iterable[str]) -> set[tuple[str, str]]:
    """Each contribution's folder with the kinds of folder in it, as ("RR/", "gq_0")."""
    inside = re.compile(rf"(?i)((?:.*/)?(?:{CONTRIBUTION})/)([^/]+)/")
    return {(m[1], _NUMBER.sub("0", m[2])) for path in paths if (m := inside.match(path))}


def _pieces(path: str) -> list[str]:
    """Text and numbers in turn."""
    return _NUMBER.split(COMPRESSION.sub("", path))


def _split_by_numbers(family: list[str], named: tuple[str, ...], measure: Measure) -> list[Seeds]:
    """`named` are the folders whose channels go by words, as RR/gg does beside RR/qq_1."""
    pieces = {path: _pieces(path) for path in family}
    first = pieces[family[0]]
    varying = [i for i in range(1, len(first), 2) if len({p[i] for p in pieces.values()}) > 1]
    splits = {place: split for place in varying if (split := _split_by_name(first, place, named))}

    def parts() -> list[list[str]]:
        return _grouped(family, lambda path: tuple(pieces[path][place] for place in splits))

    for place in varying:
        largest = max(parts(), key=len)
        groups = _grouped(largest, lambda path: pieces[path][place])  # noqa: B023
        if len(groups) > 1 and (split := _split_by_content(groups, first, place, measure)):
            splits[place] = split

    def wildcard(files: list[str]) -> str:
        own = list(pieces[files[0]])
        for place in set(varying) - set(splits):
            own[place] = "*"
        endings = {path[len("".join(pieces[path])) :] for path in files}
        return re.sub(r"\*\*+", "*", "".join(own) + (endings.pop() if len(endings) == 1 else "*"))

    split = splits[max(splits)] if splits else Split.WORDS
    return [Seeds(files, wildcard(files), split) for files in parts()]


def _word_before(pieces: list[str], place: int) -> str:
    match = _LAST_WORD.search("".join(pieces[:place]))
    return match[1] if match else ""


def _is_in_folder(pieces: list[str], place: int) -> bool:
    return "/" in "".join(pieces[place:])


def _split_by_name(pieces: list[str], place: int, named: tuple[str, ...]) -> Split | None:
    word = _word_before(pieces, place)
    if _JETS_AFTER.match(pieces[place + 1]) and not _is_seed_word(word):
        return Split.JETS
    if _is_seed_word(word) or _DATE_OR_ID.search(pieces[place]):
        return None
    if _is_in_folder(pieces, place) and "".join(pieces[:place]).rpartition("/")[0] + "/" in named:
        return Split.CHANNEL
    # In RR_3_17, only the first number is the channel's.
    if not re.search(r"[A-Za-z][_.=-]?$", pieces[place - 1]):
        return None
    if _JETS_BEFORE.fullmatch(word) and pieces[place - 1].endswith(word):
        return Split.JETS
    words = f"{CHANNEL_WORD}|{CONTRIBUTION}" if _is_in_folder(pieces, place) else CHANNEL_WORD
    return Split.CHANNEL if re.fullmatch(words, word, re.IGNORECASE) else None


def _is_seed_word(word: str) -> bool:
    return bool(re.fullmatch(f"{_SEED_WORD}|{_JOB_WORD}", word, re.IGNORECASE))


def _split_by_content(
    groups: list[list[str]], pieces: list[str], place: int, measure: Measure
) -> Split | None:
    """`groups` has the files for each value of this number."""
    word = _word_before(pieces, place)
    if re.fullmatch(_SEED_WORD, word, re.IGNORECASE):
        return None
    differ = are_different([group[0] for group in groups], measure)
    before = "".join(pieces[:place])
    if _is_seed_word(word) or _DATE_OR_ID.search(before + pieces[place]):
        return Split.RUNS if differ else None
    is_in_contribution = re.search(rf"(?i)(?<![a-z])({CONTRIBUTION})([_.-]?|/[a-z_]*)$", before)
    if differ:
        return Split.CHANNEL if is_in_contribution else Split.CROSS_SECTION
    # Storage systems deal files into the folders 0000, 0001 and so on.
    if not _is_in_folder(pieces, place) or pieces[place] == "0000" or max(map(len, groups)) < 2:
        return None
    names = [{os.path.basename(path) for path in group} for group in groups]
    seeds_repeat = min(map(len, names)) > 1 and len(set.union(*names)) < sum(map(len, names))
    if is_in_contribution:
        return Split.CHANNEL
    return Split.FOLDERS if seeds_repeat else None
