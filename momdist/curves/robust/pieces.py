"""The sum of files that each hold a piece of one integral, such as MadGraph's channels."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from momdist.curves.robust.bins import combine_bins
from momdist.curves.robust.combination import Combination, Shards, add

_FEWEST_SPLITS = 4
_UNLIKE = 25.0
"""Scatter over the files' own variances. Counter-events and heavy tails stay far below it."""
_OTHER_SIZE = 4.0
"""Errors between a file's sum and the usual one."""
_SPIKE = 3.0
"""A file's error over the usual one, once both are scaled to its size."""


def add_pieces(
    bins: Shards,
    channels: Sequence[str],
    *,
    robust: bool = False,
    totals: Shards | None = None,
    additive: bool = True,
) -> Combination:
    """Files of one channel are samples of the same piece. The others only have their own errors.

    Files that differ far beyond their errors are not taken as samples of one piece, whatever
    their channel. Nor is a file without a channel whose size is not the usual one.
    The keywords are those of `combine_bins`.
    """
    members: dict[str, list[int]] = defaultdict(list)
    for row, channel in enumerate(channels):
        members[channel].append(row)
    if "" in members:
        members[""] = _of_one_size(totals or _sums(bins), members[""])
    samples = [rows for rows in members.values() if _are_alike(bins, rows)]
    rest = sorted({*range(len(channels))}.difference(*samples))
    terms = [
        combine_bins(
            _scaled(bins, rows),
            robust=robust,
            totals=totals and _scaled(totals, rows),
            additive=additive,
        )
        for rows in samples
    ]
    if rest:
        lump = combine_bins(
            _lumped(bins, rest), totals=totals and _lumped(totals, rest), additive=additive
        )
        nothing = np.zeros((len(rest), len(lump.values)))
        terms.append(replace(lump, residuals=nothing, removed=nothing))
    whole, back = add(terms), np.argsort([row for rows in (*samples, rest) for row in rows])
    return replace(whole, residuals=whole.residuals[back], removed=whole.removed[back])


def _sums(bins: Shards) -> Shards:
    variances = None if bins.variances is None else bins.variances.sum(axis=1)
    return Shards.of(bins.values.sum(axis=1), variances)


def _of_one_size(sums: Shards, rows: list[int]) -> list[int]:
    """Without longer or shorter jobs and other channels, which limiting would cut down to size.

    A spike moves a sum too, but it shows in the file's own error.
    """
    if sums.variances is None:
        return rows
    values, errors = sums.values[rows, 0], np.sqrt(sums.variances[rows, 0])
    usual, usual_error = np.median(values), np.median(errors)
    far = np.abs(values - usual) > _OTHER_SIZE * np.maximum(errors, usual_error)
    spiky = errors * abs(usual) > _SPIKE * usual_error * np.maximum(np.abs(values), abs(usual))
    return [row for row, odd in zip(rows, far & ~spiky, strict=True) if not odd]


def _are_alike(bins: Shards, rows: list[int]) -> bool:
    if bins.variances is None or len(rows) < _FEWEST_SPLITS:
        return bins.variances is None and len(rows) > 1
    scatter, own = bins.values[rows].var(axis=0, ddof=1), bins.variances[rows].mean(axis=0)
    return not own.any() or bool(np.median(scatter[own > 0] / own[own > 0]) < _UNLIKE)


def _scaled(bins: Shards, rows: list[int]) -> Shards:
    """So that the mean of these rows is their sum."""
    count = len(rows)
    variances = None if bins.variances is None else count**2 * bins.variances[rows]
    return Shards(count * bins.values[rows], variances, count * bins.variations[rows])


def _lumped(bins: Shards, rows: list[int]) -> Shards:
    return Shards(
        bins.values[rows].sum(axis=0, keepdims=True),
        None if bins.variances is None else bins.variances[rows].sum(axis=0, keepdims=True),
        bins.variations[rows].sum(axis=0, keepdims=True),
    )
