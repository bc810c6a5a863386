"""What the names and values of a table's columns suggest that they are."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momdist.sources.batch import Contents
from momdist.sources.tables.grouping_hint import ID_NAME

_WEIGHTS = (
    re.compile(r"(ev(en)?t|gen|mc|total|nominal)?_?(w|wt|wgt|weights?)|xwgtup"),
    re.compile(r"(w|wt|wgt|weight)_?(nom|nominal|central|mc|total)|generator_weight"),
    re.compile(r"d_?sig(ma)?|d?xs(ec)?"),
)
_VARIED_WEIGHT = re.compile(r"weight|wgt|^w(_|\d|up|down)|mu_?[rf]")
_UNIT = re.compile(r"(.+?)\s*(?:\[([^\[\]]+)\]|\(([kMGT]?eV(?:\^?2)?|[pfn]b|rad)\))")


def label_and_unit(name: str) -> tuple[str, str]:
    match = _UNIT.fullmatch(name)
    return (match[1], match[2] or match[3]) if match else (name, "")


def _stem(name: str) -> str:
    return re.sub(r"[\s.-]+", "_", label_and_unit(name)[0].strip().lower())


def weight_names(contents: Contents) -> list[str]:
    """The columns that could be the nominal weight, the likeliest first."""
    if contents.weight in contents.columns:
        return [contents.weight]
    return [n for pattern in _WEIGHTS for n in contents.columns if pattern.fullmatch(_stem(n))]


def further_weights(names: Iterable[str]) -> list[str]:
    return [name for name in names if _VARIED_WEIGHT.search(_stem(name))]


def id_names(contents: Contents) -> list[str]:
    return [name for name in contents.columns if ID_NAME.fullmatch(_stem(name))]


def is_group(ids: NDArray[Any]) -> bool:
    """A group's id, unlike a particle's or a channel's, does not come back later."""
    runs = 1 + np.count_nonzero(ids[1:] != ids[:-1])
    return bool(runs > 1 and len(set(ids.tolist())) > 0.9 * runs)
