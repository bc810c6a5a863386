"""One stage of a surface's posterior: the precise shape, or a correction to what is known."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import linalg, sparse

from momdist.arrays import Floats
from momdist.curves.linalg import block_diagonal, row_norms, thin_root
from momdist.curves.surfaces.census import Census
from momdist.curves.surfaces.evidence import Block, Decay, Evidence
from momdist.curves.surfaces.profiles import Profile
from momdist.curves.surfaces.relief import Relief
from momdist.curves.surfaces.sheets import Axis, Layer, Sheet
from momdist.curves.surfaces.suspects import Suspects, bumps, suspected
from momdist.curves.surfaces.trend import Trend
from momdist.curves.surfaces.zeros import find_zeros
from momdist.sums.basis_2d import CENSUS, Basis2D, degrees, moments_of_degree
from momdist.sums.estimate import Estimate

_UNSTORED = 4  # terms along each axis, beyond those stored, that enter the band
_K_TERMS = _TAIL_TERMS = 12
_TREND_FREEDOM = 0.2  # a trend is fitted to the same events, so the moments may undo any of it
_TAIL_FREEDOM = 0.15  # the bulk sets the sizes of a series, and says too little of the tails
_STRAY_FREEDOM = 1.0  # so wide that the moments alone decide
_ZEROS_FREEDOM = 0.1  # moves a line of zeros
_VALLEY, _VALLEY_FREEDOM = 2.5, 0.3  # within so many cells of it, the census says little
_SHORES, _SHORE_FREEDOM = (
    (1.0, 3.0),
    1.5,
)  # within so many cells, events pile up or fade at a boundary
_SECOND_PASS = 1.2  # further passes would add yet more
_SCREENING, _STEPS = 8, 40
_VETO, _CLEARLY = 12.0, 5.0  # in the logarithm of the evidence
_FEWEST_EVENTS = 0.1
_ONE_SIGN = 0.995  # of the weight does not cancel
_ROUNDING = 1e-13
# The centres and widths of the hyperparameters, as `Decay` lists them.
_SHAPE = np.array([[-2.0, 1.1, 1.1, 1, 0.2, 0.5, 0, 0], [2.0, 0.8, 0.8, 0.6, 0.3, 1, 1, 1]])
_K_FACTOR = np.array(
    [[-2.3, 1.5, 1.5, 1, 0.2, 0.5, 0, 0], [1.5, 0.5, 0.5, 0.3, 0.2, 0.5, 0.7, 0.7]]
)
_ADDED = np.array([[-4.5, 0.8, 0.8, 1, 0.2, 0, 0, 0], [2.0, 0.8, 0.8, 0.6, 0.3, 0.7, 1, 1]])
_Prior = tuple[Sheet, Decay | Floats]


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
    """The series comes first, and the relief last."""
    mixing: Floats
    """From the model's independent terms to the sheets' coefficients."""


class _Candidates:
    """The models of one stage, which differ in their carrier. Moments are in units of `unit`."""

    def __init__(
        self, estimate: Estimate[Basis2D], axes: tuple[Axis, Axis], known: Floats | None
    ) -> None:
        self.unit = max(np.abs(estimate.moments).max(), estimate.moment_errors.max())
        self.census, self._axes = Census(estimate.census), axes
        self._nodes = axes[0].mesh.nodes, axes[1].mesh.nodes
        # The census shows |W|, which says the less of the surface the more of it cancels.
        self._absolute = (estimate.weight_norms[0] or np.inf) / self.unit
        self._net = min(abs(estimate.integral) / self.unit / self._absolute, 1)
        self.whiten, self.excess = _noise(estimate, self.unit, self.census, axes, self._net)
        self.data = self.whiten @ (estimate.moments / self.unit)
        self._rows, self._mask = (axes[0].moment_rows, axes[1].moment_rows), self.census.mask(axes)
        self._known = None if known is None else known / self.unit
        self._size = 1.0 if self._known is None else max(self._largest_moment(self._known), 1e-3)
        is_spread = self.census.counts.sum() > estimate.groups + 0.5
        self._largest = is_spread * estimate.weight_norms[1] * np.sqrt(estimate.largest_share)
        self._sign: Floats | None = None
        """At the nodes: about the cells from a line of zeros, with the surface's sign."""

    def best(self) -> _Candidate:
        ends = self.census.singular_ends()
        if self._known is not None:
            return self._finished(self._candidate(Trend(2, ends), None))
        smooth = self._best_of([Trend(2, ends), Trend(0), Trend(2), Trend(4, ends)], None)
        if self._net < _ONE_SIGN and (signed := self._signed(smooth)):
            own = signed.census.singular_ends()
            other = signed._best_of([Trend(2, own), Trend(4, own)], None)
            if _loss(other) < _loss(smooth) + _VETO:
                return signed._finished(signed._sharpened(other, own))
        return self._finished(self._sharpened(smooth, ends))

    def _finished(self, best: _Candidate) -> _Candidate:
        """With room for stray events, and without the tails' freedom in a bulk that needs none."""
        # A correction's carrier is too rough to call any event unexpected.
        carrier = best.sheets[0].carrier if self._known is None else None
        strays = self.census.strays(carrier, self._axes, self.unit)
        if strays.any():
            best = self._candidate(best.trend, best.relief, strays)
        if self._known is not None or best.relief:  # relief seldom has just the right shape
            return best
        tight = self._candidate(best.trend, None, strays, tail_power=2)
        return tight if _loss(tight) < _loss(best) - _CLEARLY else best

    def _sharpened(self, smooth: _Candidate, ends: tuple[int, ...]) -> _Candidate:
        """With a higher degree or relief, if the census asks for that."""
        degree, relief = self.census.relief(self._largest)
        if degree > 4:
            smooth = min(smooth, self._candidate(Trend(degree, ends), None), key=_loss)
        if not relief:
            return smooth
        sharp = self._best_of([Trend(each, ends) for each in (2, 4, degree)], relief)
        # The moments cannot confirm what is too fine for them, so they have only a veto;
        # but where much cancels, they must be for it.
        allowance = np.interp(self._net, (0.5, 1), (-_VETO, _VETO))
        return sharp if _loss(sharp) < _loss(smooth) + allowance else smooth

    def suspects(self, best: _Candidate) -> Suspects:
        sheet = bumps(best.sheets[0].carrier, self._axes)
        return suspected(sheet, self._design([sheet]), best.model, self._net)

    def _signed(self, first: _Candidate) -> _Candidates | None:
        """If a first fit changes its sign: the candidates that have that as a factor."""
        edges = np.linspace(-1, 1, CENSUS // 2 + 1)
        x, y = (np.diff(axis.mesh.cumulative(edges), axis=0) for axis in self._axes)
        gain = np.hstack([sheet.on_grid(x, y) for sheet in first.sheets]) @ first.model.gain()
        values = gain @ self.data
        pulls = (values / (row_norms(gain) + 1e-300)).reshape(len(x), len(y))
        if not (zeros := find_zeros(np.kron(pulls, np.ones((2, 2))))):
            return None
        signed = copy.copy(self)
        signed.census, zeros = self.census.beside(zeros)
        signed._sign = zeros.table(*self._nodes) / zeros.slope_on_line
        signed._net = min(np.abs(values).sum() / self._absolute, 1)
        return signed

    def _best_of(self, trends: list[Trend], relief: Relief | None) -> _Candidate:
        return min((self._candidate(trend, relief) for trend in dict.fromkeys(trends)), key=_loss)

    def _candidate(
        self, trend: Trend, relief: Relief | None, strays: Floats | None = None, tail_power: int = 1
    ) -> _Candidate:
        envelope = self.census.envelope(trend, relief, self._axes)
        envelope *= self._size / self._largest_moment(envelope * self._mask)
        carrier, sign = envelope * self._mask, np.ones(1)
        if self._sign is not None:
            areas = np.outer(*(axis.mesh.weights for axis in self._axes)) * carrier
            sign = self._sign / np.average(np.abs(self._sign), weights=areas)
        rim, doubts = self.census.rim_sheet(envelope * np.abs(sign), self._axes)
        if self._known is None:
            priors = [*self._shape(trend, envelope, sign, tail_power), (rim, doubts)]
        else:
            priors = [_series(carrier, self._axes, _ADDED), _k_factor(self._known, self._axes)]
            priors.append((rim, doubts * min(1 / self._size, 0.3)))
        if strays is not None and strays.any():
            priors.append(self._polynomials(strays, _TAIL_TERMS, _STRAY_FREEDOM, 0.9))
        sheets = [sheet for sheet, _ in priors if sheet.size]
        blocks = [Block(self._design([sheet]), prior) for sheet, prior in priors if sheet.size]
        mixing = np.eye(sum(sheet.size for sheet in sheets))
        if relief:
            own, root = relief.sheets(carrier * sign, *self._nodes), self._relief_root(relief)
            blocks.append(Block(self._design(own) @ root, np.ones(root.shape[1])))
            sheets, mixing = sheets + own, block_diagonal([mixing, root])
        model = Evidence(blocks, self.data).improve(_SCREENING)
        return _Candidate(model, trend, relief, sheets, mixing)

    def _shape(
        self, trend: Trend, envelope: Floats, sign: Floats, tail_power: int
    ) -> Iterator[_Prior]:
        """What a first stage may make of its envelope."""
        carrier, axes = envelope * self._mask, self._axes
        swing = sign if self._sign is None else np.hypot(sign, 1)
        yield _series(carrier * swing, axes, _SHAPE)
        free = trend.sheet(carrier * sign, *self._nodes)
        yield free, np.r_[1.0, np.full(free.size - 1, _TREND_FREEDOM)]
        tails = self.census.tails(envelope, axes, tail_power) * self._mask * swing
        yield self._polynomials(tails, _TAIL_TERMS, _TAIL_FREEDOM, 0.9)
        if self._sign is not None:
            yield self._polynomials(carrier, 3, _ZEROS_FREEDOM, 0.6)
            valley = carrier * sign * Profile(0.0, _VALLEY)(self._sign)
            yield self._polynomials(valley, 1, _VALLEY_FREEDOM, 0.3)
        for width in _SHORES if self.census.outside.any() else ():
            shore = carrier * sign * self.census.shore(axes, width)
            yield self._polynomials(shore, 2, _SHORE_FREEDOM / width, 0.5)

    def _polynomials(self, carrier: Floats, degree: int, size: float, fall: float) -> _Prior:
        sheet = Trend(degree).sheet(carrier, *self._nodes)
        return sheet, size * fall ** np.add(*sheet.pairs)

    def _relief_root(self, relief: Relief) -> Floats:
        # Twice the variance, since the moments hold the same events and will seem to confirm it.
        own = np.sqrt(2) / max(self._net, 0.3) * relief.root
        spurious = (1 - self._net) * relief.heights
        return thin_root(own @ own.T + np.outer(spurious, spurious))

    def _design(self, sheets: list[Sheet]) -> Floats:
        return self.whiten @ np.hstack([sheet.on_grid(*self._rows) for sheet in sheets])

    def _largest_moment(self, table: Floats) -> float:
        return float(np.abs(self._rows[0] @ table @ self._rows[1].T).max())


class _Final(NamedTuple):
    """The chosen candidate and its suspects, averaged over their priors."""

    sheets: list[Sheet]
    gain: Floats
    """From the whitened data to the sheets' coefficients."""
    missed: Floats
    """The covariance of what that misses."""
    learnt: Floats
    """The share of each of the model's terms that comes from the data."""
    chi_squared: float

    @staticmethod
    def of(best: _Candidate, suspects: Suspects, data: Floats, excess: Floats) -> _Final:
        model, own = best.model.with_block(suspects.block), np.eye(suspects.sheet.size)
        gain, missed = model.improve(_STEPS).posterior()
        residuals = data - model.design @ (gain @ data)
        # The band also holds the noise that was assumed but not seen; what a second pass over the
        # residuals would add; and what the fit would leave of the bumps that it did not believe.
        again, lost = _SECOND_PASS * gain @ residuals, -gain @ suspects.block.design
        lost[-len(own) :] += own
        more = np.column_stack([gain * np.sqrt(excess), again, lost * np.sqrt(suspects.feared)])
        mixing = sparse.block_diag([sparse.csr_array(best.mixing), own], "csr")
        missed = mixing @ (mixing @ (missed + more @ more.T)).T
        if best.relief:
            atoms = np.arange(len(best.mixing))[-best.relief.doubts.size :]
            missed[atoms, atoms] += best.relief.doubts**2
        sheets, learnt = [*best.sheets, suspects.sheet], np.sum(gain * model.design.T, axis=1)
        return _Final(sheets, mixing @ gain, missed, learnt, float(residuals @ residuals))


def fit_stage(
    estimate: Estimate[Basis2D], axes: tuple[Axis, Axis], known: Floats | None, hold: bool
) -> Stage:
    """`known` is what the earlier stages gave, at the nodes. `hold` keeps the plain integral."""
    given = _Candidates(estimate, axes, known)
    best = given.best()
    fit = _Final.of(best, given.suspects(best), given.data, given.excess)
    sheets, gain, missed = fit.sheets, fit.gain, fit.missed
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
    unresolved = _of_last_terms(fit.learnt[: sheets[0].size], estimate.basis)
    is_rough = bool(best.relief and best.relief.is_rough)
    return Stage(layer, given.census, fit.learnt.sum(), fit.chi_squared, unresolved, is_rough)


def _loss(candidate: _Candidate) -> float:
    return candidate.model.loss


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
    direction *= gain.any(axis=1)  # a function that only widens the band stays at zero
    direction /= integrals @ direction
    plain = np.zeros(basis.size)
    plain[moments_of_degree(basis)] = 2
    missed = missed - np.outer(direction, integrals @ missed)
    missed -= np.outer(missed @ integrals, direction)
    return response + np.outer(direction, plain - integrals @ response), missed


def _root(covariance: Floats) -> Floats:
    """By Cholesky's method with pivots, which stops where only rounding is left."""
    variances = np.diag(covariance)
    live = np.flatnonzero(variances > 1e-14 * max(variances.max(), 0))
    if not live.size:
        return np.zeros((len(covariance), 0))
    sizes = np.sqrt(variances[live])
    correlations = covariance[np.ix_(live, live)] / sizes / sizes[:, None]
    lower, pivots, rank, _ = linalg.lapack.dpstrf(correlations, tol=1e-11, lower=True)
    root = np.zeros((len(covariance), rank))
    root[live[pivots - 1]] = sizes[pivots - 1, None] * np.tril(lower)[:, :rank]
    return root


def _of_last_terms(shares: Floats, basis: Basis2D) -> float:
    """The largest share among the terms with one of the two highest stored degrees of an axis."""
    x, y = (np.tile(np.arange(-axis.moments, _UNSTORED), axis.segments) for axis in basis.axes)
    last = ((x == -1) | (x == -2))[:, None] | (y == -1) | (y == -2)
    return float(shares[last.ravel()].max())
