"""One stage of a surface's posterior: the precise shape, or a correction to what is known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import linalg

from momdist.arrays import Floats
from momdist.curves.linalg import thin_root
from momdist.curves.surfaces.census import Census, Trend
from momdist.curves.surfaces.evidence import Block, Decay, Evidence
from momdist.curves.surfaces.sheets import Axis, Layer, Sheet
from momdist.sums.basis_2d import Basis2D, degrees, moments_of_degree
from momdist.sums.estimate import Estimate

_UNSTORED = 4  # terms along each axis, beyond those stored, that enter the band
_K_TERMS = 12
_TREND_FREEDOM = 0.2  # a trend is fitted to the same events, so the moments may undo any of it
_TAIL_FREEDOM = 0.25  # the bulk sets the sizes of a series, and says too little of the tails
_SCREENING, _STEPS = 8, 40
_FEWEST_EVENTS = 0.1
_ROUNDING = 1e-13
# The centres and widths of the hyperparameters, as `Decay` lists them.
_SHAPE = np.array([[-2.0, 1.1, 1.1, 1, 0.2, 0.5, 0, 0], [2.0, 0.8, 0.8, 0.6, 0.3, 1, 1, 1]])
_K_FACTOR = np.array(
    [[-2.3, 1.5, 1.5, 1, 0.2, 0.5, 0, 0], [1.5, 0.5, 0.5, 0.3, 0.2, 0.5, 0.7, 0.7]]
)
_ADDED = np.array([[-4.5, 0.8, 0.8, 1, 0.2, 0, 0, 0], [2.0, 0.8, 0.8, 0.6, 0.3, 0.7, 1, 1]])


@dataclass(frozen=True, eq=False)
class Stage:
    layer: Layer
    census: Census
    retained: float
    """The effective number of moments kept."""
    chi_squared: float
    unresolved: float
    """How far the last stored terms stand above their noise, as the share of them kept."""


def fit_stage(
    estimate: Estimate[Basis2D], axes: tuple[Axis, Axis], known: Floats | None, hold: bool
) -> Stage:
    """`known` is what the earlier stages gave, at the nodes. `hold` keeps the plain integral."""
    unit = max(np.abs(estimate.moments).max(), estimate.moment_errors.max())
    census, rows = Census(estimate.census), (axes[0].moment_rows, axes[1].moment_rows)
    whiten, excess = _noise(estimate, unit, census, axes)
    data, mask = whiten @ (estimate.moments / unit), census.mask(axes)
    size = 1.0 if known is None else max(np.abs(rows[0] @ known @ rows[1].T).max() / unit, 1e-3)

    def candidate(trend: Trend) -> tuple[Evidence, list[Sheet]]:
        envelope = census.envelope(trend, axes)
        envelope *= size / np.abs(rows[0] @ (envelope * mask) @ rows[1].T).max()
        carrier, nodes = envelope * mask, [axis.mesh.nodes for axis in axes]
        rim, doubts = census.rim_sheet(envelope, axes)
        if known is None:
            free = trend.sheet(carrier, *nodes)
            priors = [(free, np.r_[1.0, np.full(free.size - 1, _TREND_FREEDOM)]), (rim, doubts)]
            tails = Trend(7).sheet(carrier * census.sparseness(axes), *nodes)
            priors.append((tails, _TAIL_FREEDOM * 0.8 ** np.add(*tails.pairs)))
        else:
            priors = [(rim, doubts * min(1 / size, 0.3))]
        families = [_series(carrier, axes, _SHAPE if known is None else _ADDED)]
        families += [] if known is None else [_k_factor(known / unit, axes)]
        both = [pair for pair in (*families, *priors) if pair[0].size]
        blocks = [Block(whiten @ sheet.on_grid(*rows), prior) for sheet, prior in both]
        return Evidence(blocks, data), [sheet for sheet, _ in both]

    ends = census.singular_ends
    trends = [Trend(2, ends), *([Trend(0), Trend(2), Trend(4, ends)] if known is None else [])]
    candidates = [candidate(trend) for trend in dict.fromkeys(trends)]
    model, sheets = min(candidates, key=lambda each: each[0].improve(_SCREENING).loss)
    gain, missed = model.improve(_STEPS).posterior()
    kept = model.design @ gain
    residuals = data - kept @ data
    missed += (gain * excess) @ gain.T
    response = gain @ whiten
    if hold:
        whole = [axis.mesh.weights[None] for axis in axes]
        integrals = np.concatenate([sheet.on_grid(*whole)[0] for sheet in sheets])
        response, missed = _held(response, missed, gain, integrals, estimate.basis)
    columns = np.column_stack([estimate.moments, *estimate.variations.values()])
    layer = Layer(tuple(sheets), response @ columns, response, unit * _root(missed))
    learnt = np.sum(gain * model.design.T, axis=1)[: sheets[0].size]
    unresolved = _of_last_terms(learnt, estimate.basis)
    return Stage(layer, census, float(np.trace(kept)), float(residuals @ residuals), unresolved)


def _series(carrier: Floats, axes: tuple[Axis, Axis], prior: Floats) -> tuple[Sheet, Decay]:
    terms = [axis.basis.moments + _UNSTORED for axis in axes]
    x, y = (np.sqrt(2) * axis.polynomials(n) for axis, n in zip(axes, terms, strict=True))
    sheet = Sheet.full(carrier, x, y)
    a, b = (index.astype(float) % n for index, n in zip(sheet.pairs, terms, strict=True))
    return sheet, Decay((a, b), *prior)


def _k_factor(known: Floats, axes: tuple[Axis, Axis]) -> tuple[Sheet, Decay]:
    x, y = (chebvander(axis.mesh.nodes, _K_TERMS - 1).astype(float) for axis in axes)
    sheet = Sheet.full(known, x, y)
    return sheet, Decay((sheet.pairs[0].astype(float), sheet.pairs[1].astype(float)), *_K_FACTOR)


def _noise(
    estimate: Estimate[Basis2D], unit: float, census: Census, axes: tuple[Axis, Axis]
) -> tuple[Floats, Floats]:
    """The matrix that whitens the moments, and the share of each mode's noise that is assumed.

    Where few events fell, the moments and their sample variance are both small by chance, and a
    fit would trust those places most. So each mode is granted the noise of smooth lone rows, and
    only what chance cannot explain on top.
    """
    covariance = estimate.covariance / unit / unit
    functions = [axis.polynomials(axis.basis.moments) for axis in axes]
    density, events = census.variance(axes)
    lone, sparse = (
        Sheet.full(each, *functions).on_grid(axes[0].moment_rows, axes[1].moment_rows)
        for each in (density, density / np.maximum(events, _FEWEST_EVENTS))
    )
    lone += _ROUNDING * np.trace(lone) * np.eye(len(lone))
    low = np.isin(degrees(estimate.basis), (1, 2, 3))
    ratio = np.diag(covariance)[low].sum() / np.diag(lone)[low].sum() if low.any() else 0.0
    scale = max(ratio, 1e-14 / np.diag(lone).max())
    variances, modes = linalg.eigh(covariance, scale * lone)
    # With n events in a mode, chance alone makes its variance up to (1 + n^-1/2)^2 times that.
    sparseness = np.maximum(scale * np.sum(modes * (sparse @ modes), axis=0), 0)
    assumed = np.maximum(variances - 0.1 - 3 * np.sqrt(sparseness) - 2 * sparseness, 1)
    return (modes / np.sqrt(assumed)).T, np.clip(1 - variances / assumed, 0, 1)


def _held(
    response: Floats, missed: Floats, gain: Floats, integrals: Floats, basis: Basis2D
) -> tuple[Floats, Floats]:
    """With the integral moved onto the plain one, in the way that the posterior minds least."""
    direction = missed @ integrals + gain @ (integrals @ gain)
    direction /= integrals @ direction
    plain = np.zeros(basis.size)
    plain[moments_of_degree(basis)] = 2
    missed = missed - np.outer(direction, integrals @ missed)
    missed -= np.outer(missed @ integrals, direction)
    return response + np.outer(direction, plain - integrals @ response), missed


def _root(covariance: Floats) -> Floats:
    variances = np.diag(covariance)
    live = np.flatnonzero(variances > 1e-14 * variances.max())
    if not live.size:
        return np.zeros((len(covariance), 0))
    own = thin_root(covariance[np.ix_(live, live)])
    root = np.zeros((len(covariance), own.shape[1]))
    root[live] = own
    return root


def _of_last_terms(shares: Floats, basis: Basis2D) -> float:
    """The largest share among the terms with one of the two highest stored degrees of an axis."""
    x, y = (np.tile(np.arange(-axis.moments, _UNSTORED), axis.segments) for axis in basis.axes)
    last = ((x == -1) | (x == -2))[:, None] | (y == -1) | (y == -2)
    return float(shares[last.ravel()].max())
