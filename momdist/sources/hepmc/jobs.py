"""The cross section of a HepMC file whose last stated value is not that of all its events.

Jobs may have been joined under one header, and each states its own value. And MadGraph writes
the events that merging vetoed too, and counts them in the value that it states.
"""

import math
from typing import NamedTuple

import numpy as np

from momdist.arrays import Floats, Ints

_ROUNDING = 1e-6
_PROPORTIONAL = 0.999
_TOLERATED_ERRORS = 5.0
# For each job: sums over its events that were not vetoed, and its last value and error.
_WEIGHT, _SQUARES, _STEPS, _PRODUCTS, _STEP_SQUARES, _XSEC, _ERROR = range(7)


class Estimate(NamedTuple):
    xsec: float | None
    """None where it cannot be told."""
    reason: str
    error: float = 0.0
    scatter: float = 0.0
    """The error that the jobs' differences show."""


class Jobs:
    """Follows the stated cross section from event to event."""

    def __init__(self) -> None:
        self._apart: list[Floats] = []
        self._as_one = np.zeros(_XSEC)
        self._first_number: int | None = None
        self._last_number, self._last_xsec = 0, 0.0
        self._last_step = 0.0
        self._vetoed = 0

    def add(
        self, numbers: Ints, weight: Floats, xsec: Floats, error: Floats, *, has_vetoes: bool
    ) -> None:
        """Take at least one row. With `has_vetoes`, a weight of zero marks a vetoed event."""
        if self._first_number is None:
            self._first_number = self._last_number = int(numbers[0])
            self._apart.append(np.zeros((1, _ERROR + 1)))
        before = np.append(self._last_xsec, xsec[:-1])
        # Threads write events a little out of order, so a lower number alone is no new job.
        has_dropped = np.abs(xsec) < np.abs(before) / 2
        restarts = (np.diff(numbers, prepend=self._last_number) < 0) & (
            (numbers <= max(self._first_number, 1)) | has_dropped
        )
        # Joining may have renumbered the events. A running sum then falls back to one step.
        sizes = np.abs(np.append(self._last_step, xsec - before))
        restarts |= has_dropped & (xsec != 0) & np.isclose(np.abs(xsec), sizes[:-1], 1e-4, 0)
        self._last_step = float(sizes[-1])
        kept = (weight != 0) | (not has_vetoes)
        self._vetoed += int(np.count_nonzero(~kept))

        def terms(steps: Floats) -> Floats:
            steps = np.where(kept, steps, 0.0)
            return np.column_stack([weight, weight**2, steps, steps * weight, steps**2])

        starts = np.union1d([0], np.flatnonzero(restarts))
        ends = np.append(starts[1:], len(numbers)) - 1
        self._as_one += terms(xsec - before).sum(axis=0)
        sums = np.add.reduceat(terms(np.where(restarts, xsec, xsec - before)), starts)
        jobs = np.column_stack([sums, xsec[ends], error[ends]])
        if not restarts[0]:
            jobs[0, :_XSEC] += self._apart[-1][-1, :_XSEC]
            self._apart[-1] = self._apart[-1][:-1]
        self._apart.append(jobs)
        self._last_number, self._last_xsec = int(numbers[-1]), float(xsec[-1])

    def estimate(self, unit: float) -> Estimate | None:
        """None where the last stated value holds. `unit` turns weights into merging weights."""
        if not self._apart:
            return None
        jobs = np.concatenate(self._apart)
        as_one = np.append(self._as_one, jobs[-1, _XSEC:])[None]
        if _is_running_sum(as_one):
            jobs = as_one
        stated, total = jobs[:, _XSEC], float(jobs[:, _WEIGHT].sum())
        last, merged_sum = float(stated[-1]), total * unit
        is_merged = not self._vetoed or math.isclose(merged_sum, last, rel_tol=_ROUNDING)
        if is_merged and np.allclose(stated, last, rtol=_ROUNDING, atol=0):
            return None
        is_running_sum = _is_running_sum(jobs)
        if self._vetoed and not (is_running_sum and total):
            return Estimate(
                None,
                "merging vetoed some of its events, and the cross section that it states may "
                'count them. With weight = "`Weight_MERGING=...`", MadGraph\'s rule is "sum"',
            )
        return _pooled(jobs, is_running_sum, bool(self._vetoed))


def _is_running_sum(jobs: Floats) -> bool:
    """Whether the stated value grows with each event in proportion to its weight."""
    filled = jobs[jobs[:, _SQUARES] > 0]
    explained = (filled[:, _PRODUCTS] ** 2 / filled[:, _SQUARES]).sum()
    return bool(explained > _PROPORTIONAL * filled[:, _STEP_SQUARES].sum())


def _pooled(jobs: Floats, is_running_sum: bool, has_vetoes: bool) -> Estimate:
    values, count = jobs[:, _STEPS], len(jobs)
    # A job's weights over its cross section measure how many trials it took.
    shares = jobs[:, _WEIGHT] / values
    if is_running_sum:
        shares = jobs[:, _SQUARES] / jobs[:, _PRODUCTS]
        shares[jobs[:, _SQUARES] == 0] = shares[jobs[:, _SQUARES] > 0].mean()
    total = float(jobs[:, _WEIGHT].sum())
    xsec = total / shares.sum()
    errors = np.nan_to_num(jobs[:, _ERROR]).clip(0)
    allowed = errors
    if is_running_sum:  # Its error is that of the integration, without the sample's.
        allowed = np.hypot(errors, np.sqrt(jobs[:, _SQUARES].sum() / shares.sum() / shares))
    allowed = np.maximum(_TOLERATED_ERRORS * allowed, 1e-3 * abs(xsec))
    if not ((shares > 0) & (np.abs(values - xsec) <= allowed)).all():
        return Estimate(
            None,
            f"its event numbers or its cross section start again, so it joins {count} jobs, "
            f"and their cross sections ({values.min():.4g} to {values.max():.4g} pb) are not "
            "those of one process. Give such jobs as separate parts",
        )
    reasons = ["the events that survive merging"] * has_vetoes + ["joined jobs"] * (count > 1)
    relative = float(errors.sum() / np.abs(jobs[:, _XSEC]).sum())
    scatter = float(values.std(ddof=1)) / math.sqrt(count) if count > 1 else 0.0
    if count > 1 and not is_running_sum:
        relative, scatter = relative / math.sqrt(count), 0.0
    return Estimate(float(xsec), f"HepMC: {', in '.join(reasons)}", relative * abs(xsec), scatter)
