"""A correction as a known curve times a smooth function."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from momdist.arrays import Floats
from momdist.curves.mesh import Mesh
from momdist.curves.posterior.importance import DRAWS, draws
from momdist.curves.posterior.model import Component, Model

_TERMS = 24
# Term n of a K-factor has the size exp(-(n / reach)^bend). Each reach and bend has its probability.
_DECAYS = {
    (0.6, 2): 0.08,
    (1.1, 2): 0.2,
    (1.8, 2): 0.15,
    (3.0, 2): 0.1,
    (0.75, 1): 0.15,
    (1.25, 1): 0.14,
    (2.1, 1): 0.1,
    (4.0, 1): 0.05,
    (9.5, 1): 0.03,
}
_LOG_SIZES = np.arange(-16, 12, 0.5)
_USUAL_SIZE = 0.1
_LOCAL_WIDTHS, _LOCAL_SHARPNESS = (0.5, 1.5, 4.0), 0.1  # in units of the resolution


@dataclass(frozen=True, eq=False)
class Tabulated:
    mesh: Mesh
    values: Floats

    @property
    def cuts(self) -> Sequence[float]:
        return ()

    def on(self, mesh: Mesh) -> Floats:
        return self.mesh.carried(self.values, mesh)


def smooth_shapes(mesh: Mesh, breaks: Sequence[float], terms: int) -> tuple[Floats, Floats]:
    """Chebyshev polynomials on the segment, and between its breaks; and the degree of each."""
    shapes = [chebvander(mesh.nodes, terms - 1)]
    for low, high in pairwise([-1, *breaks, 1]) if breaks else ():
        inside = (2 * mesh.nodes - low - high) / (high - low)
        shapes.append(chebvander(np.clip(inside, -1, 1), terms - 1) * (np.abs(inside) < 1)[:, None])
    return np.hstack(shapes), np.tile(np.arange(terms, dtype=float), len(shapes))


def fit_k_factor(known: Floats, breaks: Sequence[float], others: Model) -> tuple[Component, Floats]:
    """The component, and the mean of its K-factor on the mesh."""
    shapes, degrees = smooth_shapes(others.mesh, breaks, _TERMS)
    decays = [(np.exp(-((degrees / reach) ** bend)), p) for (reach, bend), p in _DECAYS.items()]
    # The constant has a size of its own too: a correction with no integral may still have a shape.
    return _fit_factor(known, shapes, decays, _USUAL_SIZE, others)


def fit_local_factor(
    known: Floats, places: Sequence[float], others: Model
) -> tuple[Component, Floats]:
    """For what a correction does at the known curve's features: it shifts and smears them."""
    unit = np.pi / others.measurement.resolution
    distances = (np.arccos(others.mesh.nodes)[:, None] - np.arccos(places)) / unit
    even = np.hstack([np.exp(-np.abs(distances) / width) for width in _LOCAL_WIDTHS])
    sides = np.tanh(np.tile(distances, len(_LOCAL_WIDTHS)) / _LOCAL_SHARPNESS)
    shapes = np.hstack([even, even * sides])
    return _fit_factor(known, shapes, [(np.full(shapes.shape[1], 0.4), 1.0)], 0.0, others)


def _fit_factor(
    known: Floats,
    shapes: Floats,
    decays: Sequence[tuple[Floats, float]],
    first: float,
    others: Model,
) -> tuple[Component, Floats]:
    """Each decay gives the shapes' relative sizes, and has a probability. The first shape has the
    size `first` on top of that."""
    functions = Tabulated(others.mesh, known[:, None] * shapes)
    design = others.rows @ functions.values
    others = others.plus(Component(functions, [], [first * design[:, :1]] * DRAWS))
    seen, variances = others.surprise @ design, np.exp(2 * _LOG_SIZES)[:, None]
    # Long tails, as parts that cancel each other may be of any size.
    size_prior = -2 * np.log1p(((_LOG_SIZES - np.log(_USUAL_SIZE)) / 2.5) ** 2)
    size_prior -= np.logaddexp.reduce(size_prior)
    gains, means = [], []
    for decay, _ in decays:
        left, singular, right = np.linalg.svd(seen * decay, full_matrices=False)
        overlaps, signal = others.residuals @ left, variances * singular**2
        gains.append(0.5 * np.sum(overlaps**2 * signal / (1 + signal) - np.log1p(signal), axis=1))
        means.append((overlaps * variances * singular / (1 + signal)) @ right * decay)
    scores = (np.array(gains) + size_prior + np.log([[p] for _, p in decays])).ravel()
    evidence = np.logaddexp.reduce(scores)
    weights = np.exp(scores - evidence)
    chosen = draws(weights)
    extra = first * (np.arange(shapes.shape[1]) == 0)
    factors = [
        np.diag(np.hypot(np.exp(_LOG_SIZES[size]) * decays[decay][0], extra))
        for decay, size in zip(*np.divmod(chosen, _LOG_SIZES.size), strict=True)
    ]
    cost = float(np.median(np.ravel(gains)[chosen]) - evidence)
    component = Component(functions, factors, [design @ factor for factor in factors], cost)
    mean = weights @ np.vstack(means)
    mean[0] += first**2 * seen[:, 0] @ (others.residuals - seen @ mean)
    return component, shapes @ mean
