"""The smooth part of a curve: a Legendre series, with priors of `PriorFamily` drawn by evidence."""

import functools
from dataclasses import dataclass
from functools import partial

import numpy as np

from momdist.arrays import Floats
from momdist.curves.legendre import normalized_legendre
from momdist.curves.mesh import Mesh
from momdist.curves.posterior.importance import DRAWS, representatives
from momdist.curves.posterior.model import Component, Model
from momdist.curves.posterior.noise_model import ROUNDING
from momdist.curves.posterior.prior import PriorFamily, covariances

_FIRST_STEPS = np.array([1.0, 0.3, 0.4, 0.8, 0.8, 0.8])
# Rough everywhere, at either end, or in the middle.
_FIRST_GUESSES = np.array(
    [[0, 0, 0, *place, 0] for place in ((0, 0), (-1.3, 0), (1.3, 0), (0, -1.3))]
)
_NEGLIGIBLE = 1e-2  # a prior variance, over the noise, that cannot move the evidence
_BATCH_ELEMENTS = 1 << 20
# Of the first terms, over their noise. Data that look flat must not rule out a slope or a bow.
_LEAST_SIZES = np.array([0.0, 1.1, 0.9, 0.7, 0.45, 0.25])
_VAGUE = 30.0  # times the largest moment


@dataclass(frozen=True)
class Legendre:
    """Polynomials between two breaks, and zero outside."""

    terms: int
    low: float = -1.0
    high: float = 1.0

    @property
    def cuts(self) -> tuple[float, ...]:
        # The high terms of a short piece need panels of their own.
        steps = np.sin(np.linspace(-np.pi / 2, np.pi / 2, self.terms // 3 + 2))
        inner = (self.high + self.low + (self.high - self.low) * steps[1:-1]) / 2
        return (self.low, self.high, *(inner.tolist() if self.high - self.low < 2 else ()))

    def on(self, mesh: Mesh) -> Floats:
        return _polynomials(self, mesh)


@functools.lru_cache(maxsize=6)
def _polynomials(series: Legendre, mesh: Mesh) -> Floats:
    stretch = 2 / (series.high - series.low)
    inside = (mesh.nodes - series.low) * stretch - 1
    values = normalized_legendre(np.clip(inside, -1, 1), series.terms)
    held: Floats = values * (stretch * (np.abs(inside) < 1))[:, None]
    return held


def fit_series(series: Legendre, others: Model) -> Component:
    """With the other components taken for noise."""
    scale, error = others.measurement.sizes
    design = others.rows @ series.on(others.mesh)
    count = min(others.measurement.resolution, series.terms)
    evidence = _Evidence(scale * others.surprise @ design[:, :count], others.residuals)
    family, start = _scan(evidence, count, max(np.log(scale / error), 1.0))
    members, peak = representatives(partial(evidence, family), start, _FIRST_STEPS)
    distinct, index = np.unique(members, axis=0, return_inverse=True)
    sizes = scale * family.sizes(distinct, series.terms)
    correlations = family.correlations(distinct, series.terms)
    felt = sizes * np.linalg.norm(design[:, :count], axis=0).max() > 1e-3
    noise = 1 / np.linalg.norm(design[:, : _LEAST_SIZES.size], axis=0)
    least = np.eye(series.terms, noise.size) * noise * _LEAST_SIZES[: noise.size]
    factors = []
    for size, correlation, matters in zip(sizes, correlations, felt, strict=True):
        length = int(np.max(matters * np.arange(series.terms))) + 1
        unit = covariances(np.ones((1, length)), correlation[None])[0]
        factor = size[:length, None] * np.linalg.cholesky(unit)
        factors.append(np.hstack([np.pad(factor, ((0, series.terms - length), (0, 0))), least]))
    signals = [design @ factor for factor in factors]
    cost = peak - float(np.median(family.log_density(members)))
    order = index.ravel()
    return Component(series, [factors[i] for i in order], [signals[i] for i in order], cost)


def vague_series(series: Legendre, model: Model) -> Component:
    """What stands for a series until it has been fitted."""
    factor = np.diag(model.measurement.sizes[0] * 0.7 ** np.arange(series.terms))
    signal = model.rows @ series.on(model.mesh) @ factor
    return Component(series, [factor] * DRAWS, [signal] * DRAWS)


def stiffened(model: Model, reach: float, rest: float = 0.0) -> Model:
    """With only the share `rest` left of its series' terms beyond about `reach`."""
    series = model.of_kind(Legendre)
    if not series:
        return model
    return model.without(*series).plus(*(_damped(each, model, reach, rest) for each in series))


def _damped(series: Component, model: Model, reach: float, rest: float) -> Component:
    factor = series.factors[DRAWS // 2]
    damping = np.exp(-(np.maximum(np.arange(len(factor)) / reach - 0.5, 0) ** 2) * 4)
    factor = factor * np.maximum(damping, rest)[:, None]
    signal = model.rows @ series.functions.on(model.mesh) @ factor
    return Component(series.functions, [factor] * DRAWS, [signal] * DRAWS, series.cost)


class _Evidence:
    """ln p(moments | member) + ln p(member), for many members at once.

    Beyond some k a member expects only noise. Those moments still tell of the noise in the
    others, and conditioning on them once leaves a much smaller matrix to factorise.
    """

    def __init__(self, design: Floats, data: Floats) -> None:
        """`design` takes the coefficients to the `data`, whose noise is white."""
        count = design.shape[1]
        # A vague prior stands in where the data say nothing, so that every term has an estimate.
        stacked = np.block([[design, data[:, None]], [np.eye(count, count + 1) / _VAGUE]])
        triangle = np.linalg.qr(stacked, mode="r")[:count]
        triangle *= np.sign(np.diag(triangle))[:, None]
        self._upper, self._white = np.linalg.inv(triangle[:, :-1]), triangle[:, -1]
        self._information = np.sum(triangle[:, :-1] ** 2, axis=0)
        # A prior as small as a precise tail would gain evidence by calling the peak noise, so
        # it must reach every moment that stands clear of its error. The first few scatter more
        # about the trend, and get up to a factor of two.
        k, moments = np.arange(count), self._upper @ self._white
        clear = moments**2 > 4 * (1 + np.log1p(k)) * np.sum(self._upper**2, axis=1)
        self._least_sizes = clear * np.abs(moments) / (1 + np.exp(-k / 6))
        self._noise_loss = 0.5 * self._white**2 + np.log(np.diag(self._upper))

    def __call__(self, family: PriorFamily, members: Floats) -> Floats:
        count = self._white.size
        sizes = family.sizes(members, count)
        correlations = family.correlations(members, count)
        felt = sizes**2 * self._information > _NEGLIGIBLE
        reach = np.minimum(np.max(felt * np.arange(count), axis=1) // 8 * 8 + 8, count)
        loss = np.empty(len(members))
        for length in np.unique(reach):
            alike = np.flatnonzero(reach == length)
            for batch in np.array_split(
                alike, min(alike.size, 1 + alike.size * length**2 // _BATCH_ELEMENTS)
            ):
                loss[batch] = self._loss(covariances(sizes[batch, :length], correlations[batch]))
        shortfall = np.log(np.maximum(self._least_sizes / sizes, 1)).max(axis=1)
        loss += 0.5 * (shortfall / 0.05) ** 2
        return family.log_density(members) - loss

    def _loss(self, priors: Floats) -> Floats:
        length = priors.shape[1]
        upper = self._upper[:length, :length]
        # With the data as one more row, the factorisation also solves for them.
        bordered = np.empty((len(priors), length + 1, length + 1))
        np.add(priors, upper @ upper.T, out=bordered[:, :-1, :-1])
        bordered[:, -1, :-1] = bordered[:, :-1, -1] = upper @ self._white[:length]
        bordered[:, -1, -1] = 1e300
        np.einsum("ijj->ij", bordered)[:] *= 1 + ROUNDING
        lower = np.linalg.cholesky(bordered)
        log_scales = np.log(np.diagonal(lower, axis1=1, axis2=2)[:, :-1])
        loss: Floats = np.sum(0.5 * lower[:, -1, :-1] ** 2 + log_scales, axis=1)
        return loss + float(self._noise_loss[length:].sum())


def _scan(evidence: _Evidence, count: int, fall: float) -> tuple[PriorFamily, Floats]:
    """Roughly where the moments sink into the noise, and a member to start from.

    The evidence has a false maximum where a steep curve is all noise, so the search is global.
    """
    families = [PriorFamily(pivot, fall) for pivot in np.geomspace(1.5, 1.5 * count, 12)]
    starts = families[0].centre + _FIRST_GUESSES
    scores = np.array([evidence(family, starts) for family in families])
    best_family, best_start = np.unravel_index(np.argmax(scores), scores.shape)
    return families[best_family], starts[best_start]
