"""The posterior of a model, averaged over its draws and over the features that it may lack."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from momdist.arrays import Floats
from momdist.curves.linalg import thin_root
from momdist.curves.mesh import Mesh
from momdist.curves.posterior.local.faint import Scan
from momdist.curves.posterior.local.singularity import Singularities
from momdist.curves.posterior.local.suspects import suspects
from momdist.curves.posterior.model import Component, Functions, Model, linear_filter

_POOR_DRAW = 12.0  # below the best draw's log likelihood


@dataclass(frozen=True, eq=False)
class Mixture:
    """A curve on a mesh, and its errors."""

    values: Floats
    gain: Floats
    """How the values follow the whitened data."""
    bias: Floats
    """A factor of the values' covariance, apart from the noise let through."""


def average(
    model: Model, scan: Scan | None, mesh: Mesh, borrowed: Component | None, shown: float
) -> Mixture:
    """`borrowed` stands for the error of an earlier curve. It is accounted for elsewhere, and
    only the share `shown` of what the data say of it goes into the values."""
    families = list(dict.fromkeys([*(c.functions for c in model.components), *_series_of(scan)]))
    tables = [family.on(mesh) for family in families]
    ends = np.cumsum([table.shape[1] for table in tables])
    places = {
        f: slice(end - t.shape[1], end) for f, t, end in zip(families, tables, ends, strict=True)
    }
    functions, data = np.hstack(tables), model.measurement.white

    good = np.flatnonzero(model.likelihoods > model.likelihoods.max() - _POOR_DRAW)
    gains, losses = [], []
    for draw in good.tolist():
        factor = np.zeros((ends[-1], sum(c.factors[draw].shape[1] for c in model.components)))
        is_own, column = np.ones(factor.shape[1], bool), 0
        for component in model.components:
            block, is_borrowed = component.factors[draw], component is borrowed
            columns = slice(column, column := column + block.shape[1])
            factor[places[component.functions], columns] = block * (shown if is_borrowed else 1)
            is_own[columns] = not is_borrowed
        signal = np.hstack([component.signals[draw] for component in model.components])
        gain, lost = linear_filter(signal)
        gains.append(factor @ gain)
        losses.append(factor @ lost[:, is_own])
    gain = np.mean(gains, axis=0)
    disputes = [(each - gain) @ np.column_stack([data, np.eye(data.size)]) for each in gains]
    spread = np.hstack([*losses, *disputes]) / np.sqrt(good.size)
    coefficients = gain @ data
    if scan is not None:
        # A shape is added less what the model has already made of it.
        remainder = -gain @ scan.design
        remainder[places[scan.series]] += np.eye(scan.series.terms)
        _, mean, square = scan.posterior()
        shapes = scan.shapes.coefficients[:, favoured := square > 0]
        shift = shapes @ mean[favoured]
        coefficients += remainder @ shift
        missed = functions @ remainder
        doubt = (shapes * square[favoured]) @ shapes.T - np.outer(shift, shift)
        variances = np.sum((functions @ np.hstack([gain, thin_root(spread @ spread.T)])) ** 2, 1)
        variances += np.sum(missed @ doubt * missed, axis=1)
        room = suspects(scan, missed, variances)
        doubt = thin_root(doubt + room @ room.T)
        spread = np.hstack([spread, remainder @ doubt])
    values = functions @ coefficients
    jumps = [f.misplacement(mesh, values) for f in families if isinstance(f, Singularities)]
    bias = np.column_stack([functions @ thin_root(spread @ spread.T), *jumps])
    return Mixture(values, functions @ gain, bias)


def blend(mixtures: Sequence[Mixture], weights: Floats) -> Mixture:
    """Of several models. Their disagreement becomes part of the band."""
    values = weights @ np.array([mixture.values for mixture in mixtures])
    gain = np.tensordot(weights, np.array([mixture.gain for mixture in mixtures]), 1)
    columns = [
        np.sqrt(weight) * np.column_stack([mixture.bias, mixture.values - values])
        for mixture, weight in zip(mixtures, weights, strict=True)
    ]
    return Mixture(values, gain, np.hstack(columns))


def _series_of(scan: Scan | None) -> list[Functions]:
    return [] if scan is None else [scan.series]
