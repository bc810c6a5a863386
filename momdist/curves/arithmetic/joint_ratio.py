"""The ratio of two observables whose covariance is stored, fitted as one smooth function.

Two curves that are smoothed apart lose different parts of their common noise, so their ratio keeps
much that a ratio of plain bins cancels. Here the numerator is r(x) times the denominator, and its
moments less those of r times the denominator's events hold only the noise that does not cancel.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from momdist.arrays import Floats
from momdist.curves.arithmetic.correlations import Source, Terms, combined
from momdist.curves.arithmetic.derived import Density, Probe, Quotient
from momdist.curves.arithmetic.ties import Ties
from momdist.curves.arithmetic.value import Value
from momdist.curves.curve import Curve
from momdist.curves.expansion import Expansion, Piece
from momdist.curves.legendre import normalized_legendre
from momdist.curves.linalg import thin_root
from momdist.curves.mesh import Mesh
from momdist.curves.posterior.noise_model import smooth_covariance
from momdist.curves.posterior.orders import posterior_curve
from momdist.curves.segment_fit import is_excessive

_MOST_TERMS, _FEWEST_MOMENTS, _ROUNDS = 48, 6, 4
_RATES, _POWERS = (0.08, 0.25, 0.45, 0.62, 0.78, 0.9), (2.0, 3.5)
_DECAY_PRIOR = np.log([0.1, 0.2, 0.25, 0.17, 0.08, 0.03, 0.05, 0.12])
_LOG_SIZES = np.arange(-12, 5, 0.5)
_USUAL_SHAPE, _USUAL_CORRECTION = 0.5, 0.05  # relative to the ratio's own size
_FREE = 30.0  # times that size: the prior of its constant term
_ROUNDING = 1e-11  # of the numerator's variance: less cannot be told from none


@dataclass(frozen=True, eq=False)
class _Pair:
    """The two observables in the parts of one stage. The data are the numerator's first."""

    sources: tuple[tuple[Source, ...], tuple[Source, ...]]
    columns: tuple[Floats, Floats]
    """The moments under the nominal weight and each variation."""
    covariance: Floats


def divided(top: Curve, bottom: Curve) -> Quotient:
    """Fitted together where that is possible, and else the plain quotient."""
    plain = Quotient(top, bottom)
    pairs = _pairs(top, bottom, plain.variations)
    product = _product(bottom, pairs, plain.variations) if pairs else None
    if product is None:
        return plain
    product.__dict__.update(basis=top.basis, method=top.method, verdict=top.verdict)
    return JointQuotient(top, bottom, product)


@dataclass(frozen=True, eq=False, repr=False)
class JointQuotient(Quotient):
    """The ratio of two observables, fitted as one function."""

    _product: Density

    def integral(self, a: float | None = None, b: float | None = None) -> Value:
        """The ratio of the two integrals; over the whole range, of the plain and unbiased ones."""
        if a in (None, self.basis.low) and b in (None, self.basis.high):
            return Quotient(self.numerator, self.denominator).integral()
        return super().integral(a, b)

    def variation(self, name: str) -> Self:
        """With both observables under another weight."""
        curves = self.numerator, self.denominator, self._product
        return type(self)(*(curve.variation(name) for curve in curves))

    @property
    def _curves(self) -> Sequence[Density]:
        return self._product, self.denominator


@dataclass(frozen=True, eq=False, repr=False)
class _Product(Density):
    """The ratio times the denominator: once with the errors of the one, once with the other's."""

    _of_denominator: Expansion
    _of_ratio: Expansion

    @property
    def variations(self) -> tuple[str, ...]:
        return self._of_denominator.variations

    def variation(self, name: str) -> Self:
        other = type(self)(self._of_denominator.variation(name), self._of_ratio.variation(name))
        other.__dict__.update(basis=self.basis, method=self.method, verdict=self.verdict)
        return other

    @property
    def _envelope(self) -> tuple[str, ...]:
        return self._of_denominator.envelope

    def _values(self, probe: Probe) -> Floats:
        return self._of_denominator.values(probe(self._of_denominator))

    def _terms(self, probe: Probe) -> Terms:
        rows = probe(self._of_denominator)
        return combined(*((1.0, e.terms(rows)) for e in (self._of_denominator, self._of_ratio)))


def _pairs(top: Curve, bottom: Curve, variations: Sequence[str]) -> list[_Pair]:
    """By the denominator's stages; none unless every part has the covariance of the two."""
    one, other = top._expansion, bottom._expansion
    alike = [(e.basis.map, e.basis.moments, e.basis.splits, e.symmetric) for e in (one, other)]
    if not (
        top.method == bottom.method == "posterior"
        and top._measured
        and bottom._measured
        and one.ties
        and other.ties
        and alike[0] == alike[1]
        and (one.basis.low, one.basis.high) == (other.basis.low, other.basis.high)
        and one.basis.moments >= _FEWEST_MOMENTS
        and all(isinstance(piece.space, Mesh) for piece in other.pieces)
    ):
        return []
    above = {s.origin.links.key: s for stage in one.ties.stages for s in stage if s.origin.links}
    if len(above) != sum(map(len, other.ties.stages)):
        return []
    pairs = []
    for stage in other.ties.stages:
        partners, covariance = [], np.zeros((2 * one.basis.size,) * 2)
        for source in stage:
            links = source.origin.links
            if links is None or (partner := above.get(links.key)) is None:
                return []
            cross = links.covariance(partner.origin.block, source.origin.block)
            if cross is None or partner.covariance is None or source.covariance is None:
                return []
            covariance += np.block([[partner.covariance, cross], [cross.T, source.covariance]])
            partners.append(partner)
        columns = _columns(partners, variations), _columns(stage, variations)
        pairs.append(_Pair((tuple(partners), stage), columns, covariance))
    return pairs


def _columns(sources: Sequence[Source], variations: Sequence[str]) -> Floats:
    estimates = [source.estimate for source in sources if source.estimate]
    tables = [[e.moments, *(e.variations[name] for name in variations)] for e in estimates]
    return np.transpose(np.sum(tables, axis=0))


def _product(bottom: Curve, pairs: Sequence[_Pair], variations: tuple[str, ...]) -> _Product | None:
    expansion, count = bottom._expansion, bottom._expansion.basis.moments
    earlier = [posterior_curve(bottom._measured[:n])._expansion for n in range(1, len(pairs))]
    wanted = [0, *(1 + expansion.variations.index(name) for name in variations)]
    scaled, own = [], []
    for index, piece in enumerate(expansion.pieces):
        mesh = piece.space
        assert isinstance(mesh, Mesh)
        pieces = [each.pieces[index] for each in (*earlier, expansion)]
        known = [each.space.density(mesh.nodes) @ each.coefficients[:, 0] for each in pieces]
        found = _fit_segment(mesh, known, pairs, np.arange(index * count, (index + 1) * count))
        if found is None:
            return None
        ratios, response, bias = found
        ratio, curve = ratios[:, :1], piece.coefficients[:, :1]
        biases = tuple(ratio * each for each in piece.bias)
        columns = ratios * piece.coefficients[:, wanted]
        scaled.append(Piece(mesh, columns, ratio * piece.response, piece.data, biases))
        data = np.arange(response.shape[1])
        own.append(Piece(mesh, columns, curve * response, data, (curve * bias,)))
    stages = [side for pair in pairs for side in pair.sources]
    recipe = "ratio " + ",".join(source.key for stage in stages for source in stage)
    envelope = expansion.envelope if {*expansion.envelope} <= {*variations} else ()
    first = replace(expansion, pieces=tuple(scaled), variations=variations, envelope=envelope)
    size = 2 * len(pairs) * expansion.basis.size
    ties = Ties(tuple(stages), recipe)
    return _Product(first, replace(first, pieces=tuple(own), noise=np.zeros((size, 0)), ties=ties))


def _fit_segment(
    mesh: Mesh, known: Sequence[Floats], pairs: Sequence[_Pair], own: np.ndarray
) -> tuple[Floats, Floats, Floats] | None:
    """At the nodes: the ratio under each weight, how it follows all data, and a factor of what was
    smoothed away. None if no smooth ratio fits. `known` is the denominator after each stage."""
    count, size = own.size, len(pairs[0].columns[0])
    shapes = chebvander(mesh.nodes, min(3 * count // 4, _MOST_TERMS) - 1)
    functions = normalized_legendre(mesh.nodes, count)
    rows, both = functions.T * mesh.weights, np.r_[own, size + own]
    sizes = [
        np.hypot(pairs[0].columns[0][own, 0], np.diag(pairs[0].covariance)[own] ** 0.5),
        known[0],
    ]
    scale = np.abs(sizes[0][:8]).max() / (np.abs(rows[:8] @ sizes[1]).max() or np.inf)
    if not scale > 0:
        return None
    terms = np.zeros((shapes.shape[1], pairs[0].columns[0].shape[1]))
    response, missed = np.zeros((len(terms), 2 * size * len(pairs))), np.zeros((len(terms),) * 2)
    for stage, (pair, curve) in enumerate(zip(pairs, known, strict=True)):
        top, bottom = (columns[own] for columns in pair.columns)
        covariance, design = pair.covariance[np.ix_(both, both)], rows @ (curve[:, None] * shapes)
        # What the curve knows of the denominator beyond its stored moments.
        beyond = np.zeros(mesh.size) if stage else curve - functions @ (rows @ curve)
        pilot, step = terms[:, 0], np.zeros(len(terms))
        for _ in range(1 if stage else _ROUNDS):
            pilot = terms[:, 0] + step
            times = rows * (shapes @ pilot)
            operator = np.hstack([np.eye(count), -times @ functions])
            noise = operator @ covariance @ operator.T
            noise += _ROUNDING * np.diag(covariance)[:count].max() * np.eye(count)
            left = operator @ np.vstack([top, bottom])
            data = left[:, 0] - times @ beyond + design @ step
            if not noise.any():
                gain, lost = np.zeros((len(terms), count)), np.zeros_like(missed)
                break
            root, excess = smooth_covariance(data - design @ step, noise)
            white = np.linalg.solve(root, np.column_stack([data, design])).astype(float)
            white_gain, lost = _regress(white[:, 1:], white[:, 0], scale, is_first=not stage)
            gain = np.linalg.solve(root.T, white_gain.T).T.astype(float)
            lost += (gain @ excess) @ (gain @ excess).T
            step = gain @ data
        else:
            residuals = white[:, 0] - white[:, 1:] @ step
            if is_excessive(float(residuals @ residuals) / 1.5, count):
                return None
        # An error of the earlier stages' ratio is in part seen, and undone, by this one.
        kept = np.eye(len(terms)) - gain @ rows @ ((curve - known[stage - 1])[:, None] * shapes)
        response, missed = (
            (kept @ response, kept @ missed @ kept.T) if stage else (response, missed)
        )
        response[:, 2 * size * stage + both] = gain @ operator
        missed = missed + lost
        terms = terms + step[:, None] + gain @ (left - left[:, :1])
    return shapes @ terms, shapes @ response, shapes @ thin_root(missed)


def _regress(design: Floats, data: Floats, scale: float, is_first: bool) -> tuple[Floats, Floats]:
    """The gain, averaged over the terms' sizes and decays, and the covariance of what it misses."""
    k = np.arange(design.shape[1])
    decays = [*(rate**k for rate in _RATES), *((1.0 + k) ** -power for power in _POWERS)]
    usual = np.log(_USUAL_SHAPE if is_first else _USUAL_CORRECTION)
    size_prior = -2 * np.log1p(((_LOG_SIZES - usual) / 2.5) ** 2)
    priors = np.array([scale * np.exp(size) * decay for decay in decays for size in _LOG_SIZES])
    if is_first:
        priors[:, 0] = _FREE * scale
    # Of each prior's signal above a unit matrix; the last column carries the data along.
    reduced = np.linalg.qr(np.column_stack([design, data]), mode="r")
    stacked = np.zeros((len(priors), len(reduced) + k.size, k.size + 1))
    stacked[:, : len(reduced)] = (
        reduced * np.pad(priors, ((0, 0), (0, 1)), constant_values=1)[:, None]
    )
    stacked[:, len(reduced) + k, k] = 1
    uppers = np.asarray(np.linalg.qr(stacked, mode="r"))
    diagonals = np.abs(np.diagonal(uppers, axis1=1, axis2=2))
    scores = -np.log(diagonals[:, :-1]).sum(axis=1) - diagonals[:, -1] ** 2 / 2
    scores += np.add.outer(_DECAY_PRIOR, size_prior).ravel()
    weights = np.exp(scores - scores.max())
    likely = weights > 1e-3
    weights = weights[likely] / weights[likely].sum()
    roots = priors[likely][:, :, None] * np.linalg.inv(uppers[likely, :-1, :-1])
    gains = roots @ (design @ roots).transpose(0, 2, 1)
    gain = np.tensordot(weights, gains, 1)
    spread = np.concatenate([roots, ((gains - gain) @ data)[:, :, None]], axis=2)
    total = np.tensordot(weights, spread @ spread.transpose(0, 2, 1), 1)
    return gain, total - gain @ gain.T
