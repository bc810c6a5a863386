"""One stage of a surface's posterior: the precise shape, or a correction to what is known."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import linalg

from momdist.arrays import Floats
from momdist.curves.linalg import block_diagonal, thin_root
from momdist.curves.surfaces.census import Census, Trend
from momdist.curves.surfaces.evidence import Block, Decay, Evidence
from momdist.curves.surfaces.relief import Relief
from momdist.curves.surfaces.sheets import Axis, Layer, Sheet
from momdist.sums.basis_2d import Basis2D, degrees, moments_of_degree
from momdist.sums.estimate import Estimate

_UNSTORED = 4  # terms along each axis, beyond those stored, that enter the band
_K_TERMS = _TAIL_TERMS = 12
_TREND_FREEDOM = 0.2  # a trend is fitted to the same events, so the moments may undo any of it
_TAIL_FREEDOM = 0.15  # the bulk sets the sizes of a series, and says too little of the tails
_SCREENING, _STEPS = 8, 40
_VETO = 12.0  # in the logarithm of the evidence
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
    is_rough: bool
    """Whether it follows a sharp structure only piece by piece."""


class _Candidate(NamedTuple):
    model: Evidence
    trend: Trend
    relief: Relief | None
    sheets: list[Sheet]
    mixing: Floats
    """From the model's independent terms to the sheets' coefficients."""


class _Candidates:
    """The models of one stage, which differ in their carrier. Moments are in units of `unit`."""

    def __init__(
        self, estimate: Estimate[Basis2D], axes: tuple[Axis, Axis], known: Floats | None
    ) -> None:
        self.unit = max(np.abs(estimate.moments).max(), estimate.moment_errors.max())
        self.census, self._axes = Census(estimate.census), axes
        # The census shows |W|, which says the less of the surface the more of it cancels.
        self._net = min(abs(estimate.integral) / (estimate.weight_norms[0] or np.inf), 1)
        self.whiten, self.excess = _noise(estimate, self.unit, self.census, axes, self._net)
        self.data = self.whiten @ (estimate.moments / self.unit)
        self._rows, self._mask = (axes[0].moment_rows, axes[1].moment_rows), self.census.mask(axes)
        self._known = None if known is None else known / self.unit
        self._size = 1.0 if self._known is None else max(self._largest_moment(self._known), 1e-3)
        is_spread = self.census.counts.sum() > estimate.groups + 0.5
        self._largest = is_spread * estimate.weight_norms[1] * np.sqrt(estimate.largest_share)

    def best(self) -> _Candidate:
        ends = self.census.singular_ends
        if self._known is not None:
            return self._candidate(Trend(2, ends), None)
        smooth = self._best_of([Trend(2, ends), Trend(0), Trend(2), Trend(4, ends)], None)
        if not (relief := self.census.relief(self._largest)):
            return smooth
        sharp = self._best_of([smooth.trend, Trend(4, ends)], relief)
        # The moments cannot confirm what is too fine for them, so they have only a veto;
        # but where much cancels, they must be for it.
        allowance = np.interp(self._net, (0.5, 1), (-_VETO, _VETO))
        return sharp if sharp.model.loss < smooth.model.loss + allowance else smooth

    def _best_of(self, trends: list[Trend], relief: Relief | None) -> _Candidate:
        candidates = (self._candidate(trend, relief) for trend in dict.fromkeys(trends))
        return min(candidates, key=lambda each: each.model.loss)

    def _candidate(self, trend: Trend, relief: Relief | None) -> _Candidate:
        axes, nodes = self._axes, [axis.mesh.nodes for axis in self._axes]
        envelope = self.census.envelope(trend, relief, axes)
        envelope *= self._size / self._largest_moment(envelope * self._mask)
        carrier, (rim, doubts) = envelope * self._mask, self.census.rim_sheet(envelope, axes)
        priors: list[tuple[Sheet, Decay | Floats]]
        if self._known is None:
            free = trend.sheet(carrier, *nodes)
            tails = Trend(_TAIL_TERMS).sheet(self.census.tails(envelope, axes) * self._mask, *nodes)
            priors = [
                _series(carrier, axes, _SHAPE),
                (free, np.r_[1.0, np.full(free.size - 1, _TREND_FREEDOM)]),
                (rim, doubts),
                (tails, _TAIL_FREEDOM * 0.9 ** np.add(*tails.pairs)),
            ]
        else:
            priors = [_series(carrier, axes, _ADDED), _k_factor(self._known, axes)]
            priors.append((rim, doubts * min(1 / self._size, 0.3)))
        sheets = [sheet for sheet, _ in priors if sheet.size]
        blocks = [Block(self._design([sheet]), prior) for sheet, prior in priors if sheet.size]
        mixing = np.eye(sum(sheet.size for sheet in sheets))
        if relief:
            own, root = relief.sheets(carrier, *nodes), self._relief_root(relief)
            blocks.append(Block(self._design(own) @ root, np.ones(root.shape[1])))
            sheets, mixing = sheets + own, block_diagonal([mixing, root])
        model = Evidence(blocks, self.data).improve(_SCREENING)
        return _Candidate(model, trend, relief, sheets, mixing)

    def _relief_root(self, relief: Relief) -> Floats:
        # Twice the variance, since the moments hold the same events and will seem to confirm it.
        own = np.sqrt(2) / max(self._net, 0.3) * relief.root
        spurious = (1 - self._net) * relief.heights
        return thin_root(own @ own.T + np.outer(spurious, spurious))

    def _design(self, sheets: list[Sheet]) -> Floats:
        return self.whiten @ np.hstack([sheet.on_grid(*self._rows) for sheet in sheets])

    def _largest_moment(self, table: Floats) -> float:
        return float(np.abs(self._rows[0] @ table @ self._rows[1].T).max())


def fit_stage(
    estimate: Estimate[Basis2D], axes: tuple[Axis, Axis], known: Floats | None, hold: bool
) -> Stage:
    """`known` is what the earlier stages gave, at the nodes. `hold` keeps the plain integral."""
    given = _Candidates(estimate, axes, known)
    model, _, relief, sheets, mixing = given.best()
    gain, missed = model.improve(_STEPS).posterior()
    kept = model.design @ gain
    residuals = given.data - kept @ given.data
    missed += (gain * given.excess) @ gain.T
    learnt = np.sum(gain * model.design.T, axis=1)[: sheets[0].size]
    gain, missed = mixing @ gain, mixing @ missed @ mixing.T
    if known is None:  # one more function, which only widens the band
        sheets.append(given.census.hidden(axes, given.unit))
        gain, missed = np.pad(gain, ((0, 1), (0, 0))), block_diagonal([missed, np.ones((1, 1))])
    response = gain @ given.whiten
    if hold:
        whole = [axis.mesh.weights[None] for axis in axes]
        integrals = np.concatenate([sheet.on_grid(*whole)[0] for sheet in sheets])
        response, missed = _held(response, missed, gain, integrals, estimate.basis)
    columns = np.column_stack([estimate.moments, *estimate.variations.values()])
    layer = Layer(tuple(sheets), response @ columns, response, given.unit * _root(missed))
    unresolved = _of_last_terms(learnt, estimate.basis)
    fit = float(np.trace(kept)), float(residuals @ residuals), unresolved
    return Stage(layer, given.census, *fit, bool(relief and relief.is_rough))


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
    estimate: Estimate[Basis2D], unit: float, census: Census, axes: tuple[Axis, Axis], net: float
) -> tuple[Floats, Floats]:
    """The matrix that whitens the moments, and the share of each mode's noise that is assumed.

    Where few events fell, the moments and their sample variance are both small by chance, and a
    fit would trust those places most. So each mode is granted the noise of smooth lone rows, and
    only what chance cannot explain on top.
    """
    covariance = estimate.covariance / unit / unit
    functions = [axis.polynomials(axis.basis.moments) for axis in axes]
    density, events = census.variance(axes, net)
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
