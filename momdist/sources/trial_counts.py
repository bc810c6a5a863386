"""Counting trials in formats where each row repeats the count of its group."""

from collections.abc import Callable

import numpy as np

from momdist.arrays import Bools, Floats, Ints
from momdist.errors import DataError

MAX_TRIALS_PER_GROUP = 1e12


def are_counts(values: Floats) -> Bools:
    valid: Bools = (values >= 0) & (values <= MAX_TRIALS_PER_GROUP) & (values == np.rint(values))
    return valid


class TrialCounter:
    """Totals over consecutive batches, which may divide a group."""

    def __init__(self) -> None:
        self.rows = self.groups = self.trials = 0
        self._last_group: int | None = None

    def add(self, group: Ints, counts: Floats | None, place: Callable[[int], str]) -> None:
        """Take at least one row. `place` says where a row is, for an error."""
        starts = np.concatenate([[int(group[0]) != self._last_group], group[1:] != group[:-1]])
        if counts is not None:
            if not (valid := are_counts(counts)).all():
                row = int(np.argmin(valid))
                raise DataError(f"{place(row)}: {counts[row]:g} is not a number of trials")
            self.trials += int(counts[starts].astype(np.int64).sum())
        self.rows += len(group)
        self.groups += int(starts.sum())
        self._last_group = int(group[-1])
