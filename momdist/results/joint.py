"""The covariance between the bins of several distributions."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from momdist.arrays import Floats
from momdist.curves.arithmetic.correlations import UNKNOWN, covariance, stacked
from momdist.curves.histogram import Histogram
from momdist.curves.surfaces.surface import Histogram2D
from momdist.errors import MomdistWarning, UsageError
from momdist.sums.basis_2d import Basis2D

MOST_BINS = 4000


@dataclass(frozen=True, eq=False)
class JointCovariance:
    histograms: Mapping[str, Histogram | Histogram2D]
    """By name, in the order in which their bins follow each other. On two axes y runs fastest."""
    values: Floats
    matrix: Floats
    """NaN between distributions whose correlation is unknown."""
    correlations: str
    """The least that is known of any of them: "exact", "scatter" or "unknown"."""
    notes: tuple[str, ...]


def joint_covariance(shapes: Mapping[str, Any], bins: Mapping[str, Any]) -> JointCovariance:
    if not shapes:
        raise UsageError("a covariance needs at least one observable")
    histograms = {name: _binned(name, shape, bins[name]) for name, shape in shapes.items()}
    counts = [own.values.size for own in histograms.values()]
    if sum(counts) > MOST_BINS:
        raise UsageError(f"a joint covariance takes up to {MOST_BINS} bins, not {sum(counts):,}")
    found = covariance(stacked([own._terms for own in histograms.values()], counts), sum(counts))
    for note in found.notes if found.kind == UNKNOWN else ():
        warnings.warn(note, MomdistWarning, stacklevel=3)
    values = np.concatenate([own.values.ravel() for own in histograms.values()])
    return JointCovariance(histograms, values, found.matrix, found.kind, found.notes)


def _binned(name: str, shape: Any, bins: Any) -> Any:
    try:
        if not isinstance(shape.basis, Basis2D):
            return shape.histogram(bins)
        pair = list(bins) if np.iterable(bins) else [bins, bins]
        if len(pair) != 2:
            raise UsageError("it has two axes, so it needs a count or a pair of binnings")
        return shape.histogram(*pair)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None
