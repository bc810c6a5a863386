"""Notice counter-events in a table whose rows are about to be counted as separate trials."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momdist.arrays import Floats
from momdist.sources.batch import Batch
from momdist.sources.tables.table import SAMPLE_ROWS

ID_NAME = re.compile(
    r"(i|n)?_?((event|evt|ev|trial|point|group|grp)_?(id|number|num|no|nr|index|idx)?|id)",
    re.IGNORECASE,
)
_CANCELLED = 0.05
_WINDOWS = range(2, 9)
_SHUFFLES = 24
_HARM = "Without it each row counts as a trial of its own, and errors come out wrong"


def looks_grouped(batch: Batch, weight: Floats) -> str | None:
    """A warning if the opening rows repeat an id or have weights that cancel, else None."""
    columns = {name: values[:SAMPLE_ROWS] for name, values in batch.columns.items()}
    weight = weight[:SAMPLE_ROWS]
    shared = [
        name
        for name, values in columns.items()
        if _repeats_in_runs(values, is_named_id=bool(ID_NAME.fullmatch(name)))
        and not np.array_equal(values, weight)
    ]
    ids = [name for name in shared if _is_label(columns[name])]
    if ids:
        name = min(ids, key=lambda name: not ID_NAME.fullmatch(name))
        return (
            f"the table looks grouped: consecutive rows repeat the id in column {name!r}. If they "
            f'are an event and its counter-events, set group = "{name}". {_HARM}'
        )
    if not _neighbours_cancel(weight):
        return None
    advice = (
        f'Column {shared[0]!r} repeats: if it marks a trial, set group = "{shared[0]}"'
        if shared
        else "Add a column `group` that is the same for the rows of one trial"
    )
    return (
        "the table looks grouped: the weights of neighbouring rows cancel, as those of an event "
        f"and its counter-events do. {advice}. {_HARM}"
    )


def _is_label(values: NDArray[Any]) -> bool:
    return values.dtype.kind != "f" or bool((values == np.round(values)).all())


def _repeats_in_runs(values: NDArray[Any], *, is_named_id: bool) -> bool:
    """Whether values come in short runs and do not return, as a category's would."""
    if len(values) < 3 or values.dtype.kind == "b":
        return False
    firsts = values[np.concatenate([[True], values[1:] != values[:-1]])]
    runs, repeats = len(firsts), len(values) - len(firsts)
    if not repeats or len(set(firsts.tolist())) < 0.9 * runs:
        return False
    if is_named_id:
        return runs >= 2 and len(values) <= 200 * runs
    # A sorted category has runs too, but few and long ones.
    return runs >= 24 and 0.02 * len(values) <= repeats and len(values) <= 24 * runs


def _neighbours_cancel(weight: Floats) -> bool:
    """Whether neighbours cancel far more often than they do with their signs shuffled."""
    if not (np.isfinite(weight).all() and (weight < 0).any() and (weight > 0).any()):
        return False
    size = np.abs(weight) / np.abs(weight).max()
    signs = np.tile(np.sign(weight), (1 + _SHUFFLES, 1))
    signs[1:] = np.random.default_rng(0).permuted(signs[1:], axis=1)
    signed = signs * size
    total, scale = signed, size
    for window in _WINDOWS:
        total, scale = total[:, :-1] + signed[:, window - 1 :], scale[:-1] + size[window - 1 :]
        counts = (np.abs(total) < _CANCELLED * scale).sum(axis=1)
        chance, spread = counts[1:].mean(), max(counts[1:].std(), 1.0)
        if counts[0] > max(1.3 * chance, chance + 6 * spread):
            return True
    return False
