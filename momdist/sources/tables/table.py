"""What all tables share: their column types and what they may state about themselves."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momdist.arrays import Ints
from momdist.errors import DataError
from momdist.sources.batch import (
    MAX_COLUMNS,
    MAX_PARTICLES_PER_EVENT,
    Contents,
    Ending,
    KeyNeededError,
    Particles,
    Variation,
)
from momdist.sources.variations import ENVELOPE, names_both_scales, scale_factors

STATEMENTS = ("n_trials", "seed", "cpu_seconds")
MOMENTUM = ("px", "py", "pz", "e")
SAMPLE_ROWS = 1024
"""A table's first rows, which show its types and whether it looks grouped."""
BATCH_ROWS = 1 << 16
BATCH_BYTES = 8 << 20

_COUNT = re.compile(r"\+?[0-9]{1,30}(\.[0-9]{0,30})?([eEdD]\+?[0-9]{1,3})?")
_SCALES = re.compile(r"muR=([0-9]+(?:\.[0-9]+)?),muF=([0-9]+(?:\.[0-9]+)?)")
_WEIGHTY = re.compile(r"weight|wgt|^w_", re.IGNORECASE)
_IN_PICOBARNS = re.compile(r"\s*(\[pb\]|\(pb\))$")
_ID_LISTS = ("pdg", "pdg_id", "pdgid", "pid", "kf")
_LIKE_TRIALS = re.compile(r"(n|num|total)_?(trials?|tries|calls?|evals?|points)|trials|ncount")
_THOUSANDS = re.compile(r"[0-9]{1,3}\.000")


def table_contents(
    format_name: str, names: Iterable[str], *, has_particles: bool = False
) -> Contents:
    columns = tuple(names)
    if len(columns) > MAX_COLUMNS:
        raise DataError(f"it has {len(columns)} columns, and the limit is {MAX_COLUMNS}")
    for name, count in Counter(columns).items():
        if count > 1:
            raise DataError(f"{count} columns are named {name!r}")
    return Contents(
        format_name,
        columns,
        has_particles,
        weight=_spelling("weight", columns) or "weight",
        group=_spelling("group", columns),
        variations=tuple(_scale_variations(columns)),
        is_table=True,
    )


def _spelling(name: str, columns: tuple[str, ...]) -> str | None:
    """The column of this name, or else the only one that differs from it in case or by `[pb]`."""
    alike = [other for other in columns if _IN_PICOBARNS.sub("", other.lower()) == name]
    matches = [name] if name in columns else alike
    return matches[0] if len(matches) == 1 else None


def _scale_variations(columns: tuple[str, ...]) -> Iterator[Variation]:
    for name in columns:
        if match := _SCALES.fullmatch(name):
            yield Variation(name, in_envelope=(float(match[1]), float(match[2])) in ENVELOPE)
        # A column muR2 alone could be the squared scale.
        elif scale_factors(name) in ENVELOPE and (names_both_scales(name) or _WEIGHTY.search(name)):
            yield Variation(name, in_envelope=True)


def table_ending(
    stated: Mapping[str, str], names: Iterable[str], warnings: Iterable[str] = ()
) -> Ending:
    """The ending of a table that states some of `STATEMENTS`, and `names` columns and metadata."""
    trials, seconds = stated.get("n_trials"), stated.get("cpu_seconds")
    return Ending(
        reason="a table of weights",
        trials=None if trials is None else parse_trials(trials),
        unread_count=next(filter(looks_like_trials, names), None),
        seed=stated.get("seed"),
        cpu_seconds=None if seconds is None else _parse_seconds(seconds),
        warnings=tuple(warnings),
    )


def unnamed_columns(message: str, count: int) -> KeyNeededError:
    """The error for a table without a header."""
    names = tuple(f"column_{number}" for number in range(1, min(count, MAX_COLUMNS) + 1))
    return KeyNeededError(message, "column_names", [names])


def looks_like_trials(name: str) -> bool:
    return _LIKE_TRIALS.fullmatch(name.lower()) is not None


def parse_trials(text: str) -> int:
    digits = text.strip().replace("_", "")
    if _COUNT.fullmatch(digits) and not _THOUSANDS.fullmatch(digits):
        count = Decimal(digits.lower().replace("d", "e"))
        if count < 2**63 and count == int(count):
            return int(count)
    raise DataError(f"n_trials is {text[:40]!r}; it must be a whole number, written like 50000")


def _parse_seconds(text: str) -> float:
    try:
        seconds = float(text.lower().replace("d", "e").replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise DataError(f"cpu_seconds is {text[:40]!r}; it must be a number of seconds")
    return seconds


def as_column(values: NDArray[Any]) -> NDArray[Any]:
    """Convert to a batch's types. uint64 wraps around, so that ids stay distinct."""
    kind = values.dtype.kind
    if kind == "S":
        values = np.strings.decode(values, "utf-8", "backslashreplace")
    dtype = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.bool_}.get(kind, np.object_)
    with np.errstate(invalid="ignore", over="ignore"):  # The pipeline reports NaN with its row.
        return np.ascontiguousarray(values, dtype=dtype)


def momentum_names(names: Iterable[str]) -> list[str] | None:
    """Which of these names are px, py, pz and E, if all four are there."""
    spelled = {name.lower(): name for name in names}
    spelled.setdefault("e", spelled.get("energy", ""))
    found = [spelled.get(component, "") for component in MOMENTUM]
    return found if all(found) else None


def particle_lists(names: Sequence[str]) -> list[str]:
    """Which of a table's lists are px, py, pz, E and, if there is one, the PDG id."""
    momentum = momentum_names(names)
    ids = [name for known in _ID_LISTS for name in names if name.lower() == known]
    return momentum + ids[:1] if momentum else []


def particles_of(
    counts: Ints,
    momentum: Iterable[NDArray[Any]],
    rows_before: int,
    pdg: NDArray[Any] | None = None,
    final: NDArray[Any] | None = None,
) -> Particles:
    """Particles from flat arrays. Unless given, every id is 0 and every particle is final."""
    if len(counts) and counts.max() > MAX_PARTICLES_PER_EVENT:
        raise DataError(
            f"row {rows_before + int(counts.argmax()) + 1}: {counts.max()} particles, "
            f"and the limit is {MAX_PARTICLES_PER_EVENT}"
        )
    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    px, py, pz, e = (np.ascontiguousarray(values, dtype=np.float64) for values in momentum)
    ids = np.zeros(len(px)) if pdg is None else pdg
    sound = np.isfinite(px) & np.isfinite(py) & np.isfinite(pz) & np.isfinite(e) & np.isfinite(ids)
    if not sound.all():
        row = rows_before + np.searchsorted(offsets, sound.argmin(), side="right")
        raise DataError(f"row {row}: a particle has a missing, NaN or infinite value")
    is_final = np.ones(len(px), bool) if final is None else final.astype(bool)
    return Particles(offsets, ids.astype(np.int64), is_final, px, py, pz, e)
