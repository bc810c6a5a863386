"""What a HepMC file calls its weights, and which of them is the nominal one."""

import re
from typing import NamedTuple

from momdist.errors import DataError
from momdist.sources.variations import central_weight, is_auxiliary, is_varied

TRIALS = re.compile(r"(?:(?:EXTRA|IRREG)(?:__|[.:]))?NTrials", re.IGNORECASE)
SHERPA_TRIALS = 3
"""Without names, Sherpa writes the weight, MEWeight, WeightNormalisation and NTrials."""

_NOMINAL_NAMES = ("weight", "default", "nominal", "0", "")
_CUT = re.compile(r"MERGING[=_]?(\d+(?:[.p]\d*)?)$")
_MERGED = re.compile(r"Weight_" + _CUT.pattern)


class Nominal(NamedTuple):
    position: int
    is_plain: bool = False
    """Whether it has the usual name. Beside a merging weight, it is from before the merging."""
    merged: tuple[int, ...] = ()
    """MadGraph's weights after merging, one for each cut. They are zero in vetoed events."""
    choices: tuple[int, ...] = ()
    """Where the names leave it open: the candidates, the likeliest first."""
    warning: str = ""


def weight_names(version: int, line: bytes, count: int) -> list[str]:
    """The names that the file gives, or else each weight's position."""
    text = re.sub(r"\s*\n\s*", " ", line[2:].decode(errors="replace"))
    if version == 2:
        names = re.findall(r'"([^"]*)"', text)
    else:
        names = text.split("\\|") if text else []
        if len(names) != count == len(text.replace("\\|", " ").split()):
            names = text.replace("\\|", " ").split()
        elif len(names) > count > 0:
            names = _rejoined(names, count)
    if len(names) == 1 and not count:
        return []
    return [name.strip() for name in names] or [str(index) for index in range(count)]


def _rejoined(pieces: list[str], count: int) -> list[str]:
    """Version 3 writes a line break as it does the gap between names. MadGraph's end alike."""
    names = [""]
    for piece in pieces:
        names[-1] += f" {piece}"
        if _CUT.search(piece) or names[-1].strip().lower() in _NOMINAL_NAMES:
            names.append("")
    if len(names := [name for name in names if name]) != count:
        raise DataError(
            f"it has {len(pieces)} names for the {count} weights of its first event. A name that "
            "holds a line break counts as two: join its pieces in the W line at the file's top"
        )
    return names


def merging_cut(name: str) -> float | None:
    match = _CUT.search(name)
    return float(match[1].replace("p", ".")) if match else None


def find_nominal(version: int, names: list[str]) -> Nominal:
    lowered = [name.lower() for name in names]
    plain = next((lowered.index(name) for name in _NOMINAL_NAMES if name in lowered), None)
    if merged := [index for index, name in enumerate(names) if _MERGED.fullmatch(name)]:
        # MadGraph varies the scales at the central cut alone, unless it is asked for more.
        cuts = [merging_cut(name) for name in names]
        merged.sort(key=lambda index: -cuts.count(cuts[index]))
        choices = tuple(merged) if len(merged) > 1 else ()
        position = merged[0] if plain is None else plain
        return Nominal(position, plain is not None, tuple(merged), choices)
    if plain is not None:
        return Nominal(plain, is_plain=True)

    candidates = [index for index, name in enumerate(names) if not is_auxiliary(name)]
    if names and not candidates:
        raise DataError(f"it has only auxiliary weights: {', '.join(names[:10])}")
    if len(candidates) <= 1:
        return Nominal(candidates[0] if candidates else 0)
    unvaried = [index for index in candidates if not is_varied(names[index])]
    is_sorted = version == 2 and names == sorted(names)  # HepMC 2 loses the writer's order.
    central = central_weight(names)
    if unvaried[:1] == candidates[:1] and not is_sorted:
        position = candidates[0]
    elif central is not None or len(unvaried) == 1:
        position = unvaried[0] if central is None else central
    else:
        return Nominal(candidates[0], choices=tuple(dict.fromkeys(unvaried + candidates)))
    return Nominal(
        position,
        warning=f"no weight is named Weight, Default or 0, so {names[position]!r} is taken as the "
        "nominal one. The part's `weight` can name another",
    )


def looks_like_unnamed_sherpa(names: list[str], weights: list[bytes]) -> bool:
    if len(weights) <= SHERPA_TRIALS or names != [str(index) for index in range(len(weights))]:
        return False
    try:
        weight, trials = float(weights[0]), float(weights[SHERPA_TRIALS])
    except ValueError:
        return False
    return trials >= 1 and trials.is_integer() and trials != weight
