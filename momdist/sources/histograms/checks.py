"""Faults that show only beside the other seeds."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.histograms.contents import EDGE_TOLERANCE
from momdist.sources.histograms.seed import Histogram

_MERGED_ERROR = 0.8
"""Of the others' usual error. Merging only two seeds gives 0.71."""
_MERGED_PULL = 0.05
_MERGED_SLACK = 1.5
"""On the error of the mean, which mergers compute in different ways."""
_LEAST_BINS = 8


def check_edges(name: str, histogram: Histogram, expected: Sequence[float]) -> None:
    """A file without an end mark that is cut off between two rows is found only here."""
    edges = histogram.edges
    if edges.tolist() == list(expected):
        return
    shared = min(len(edges), len(expected))
    widths = np.diff(expected)
    tolerance = EDGE_TOLERANCE * np.minimum(np.r_[widths[0], widths], np.r_[widths, widths[-1]])
    wrong = np.abs(edges[:shared] - np.array(expected[:shared])) > tolerance[:shared]
    if wrong.any():
        first = int(np.argmax(wrong))
        problem = f"other bins: an edge at {edges[first]:.8g} in place of {expected[first]:.8g}"
    elif len(edges) < len(expected):
        problem = f"only the first {len(edges) - 1} of its {len(widths)} bins: it may be cut off"
    elif len(edges) > len(expected):
        problem = f"other bins: {len(edges) - 1} in place of {len(widths)}"
    else:
        return
    raise DataError(f"{histogram.place}: the histogram {name!r} has {problem}")


def merged_among(values: Floats, errors: Floats, weights: Floats) -> list[int]:
    """The seeds, as rows, that are a mean of the others under any name.

    Such a file has the errors of that mean, as a long job may have too, but it lies much closer to
    it than those allow. The columns may be the bins of any number of histograms.
    """
    count = len(values)
    filled = (errors > 0).all(axis=0)
    if count < 3 or filled.sum() < _LEAST_BINS:
        return []
    values, errors = values[:, filled], errors[:, filled]
    relative = errors / np.median(errors, axis=0)
    sizes = np.median(relative, axis=1)
    precise = sizes < _MERGED_ERROR
    # Two merged files would each spoil the mean that the other is compared with.
    found: set[int] = set()
    for row in np.argsort(sizes)[: min(int(precise.sum()), 5)]:
        for others in (np.arange(count) != row, sizes > sizes[row] / _MERGED_ERROR):
            for weight in (np.ones((count, 1)), weights[:, None], relative**-2):
                shares = weight[others] / weight[others].sum(axis=0)
                distance = values[row] - (shares * values[others]).sum(axis=0)
                of_mean = np.linalg.norm(shares * errors[others], axis=0)
                is_as_precise = np.median(errors[row] / of_mean) < _MERGED_SLACK
                if is_as_precise and np.median(np.abs(distance) / errors[row]) < _MERGED_PULL:
                    found.add(int(row))
    return sorted(found)


def missing_splits(jobs: Iterable[tuple[str, int | None]]) -> list[str]:
    """MadGraph's jobs that others of their channel show to be missing. The sum then falls short.

    The last splits of a channel, and whole channels, leave no such trace.
    """
    present: dict[str, set[int]] = defaultdict(set)
    for channel, split in jobs:
        if channel and split:
            present[channel].add(split)
    return [
        f"{channel}_{number}"
        for channel, numbers in sorted(present.items())
        for number in sorted(set(range(1, max(numbers))) - numbers)
    ]
