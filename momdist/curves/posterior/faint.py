"""Features that the data only hint at: a dictionary of shapes, of which the curve may hold one.

Each shape is a rank-one update of a fitted model, so all of them can be weighed at once.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from momdist.arrays import Floats
from momdist.curves.mesh import Mesh
from momdist.curves.posterior.model import Model
from momdist.curves.posterior.series import Legendre

FEWEST_MOMENTS = 14  # with fewer, nothing is local
_FINEST_RESOLUTION = 160
_ODDS = 0.5  # that a curve has one more feature
# The significances that a feature may be expected to have, and how likely each is.
_STRENGTHS, _SHARES = (
    np.array([2.0, 5.0, 15.0, 100.0, 3e3]),
    np.array([0.72, 0.25, 0.02, 5e-3, 5e-3]),
)
_HINTS = 2.8, 3.6  # the pulls between which a shape comes to be allowed for in the band
_ALLOWED_PULL = 3.0
# A kind, and its widths in units of the resolution.
_SHAPES: dict[str, tuple[tuple[float, ...], Callable[[Floats], Floats]]] = {
    "peak": ((0.45, 0.9, 1.8, 3.6), lambda d: np.exp(-0.5 * d * d)),
    "cusp": ((2.0, 6.0), lambda d: np.exp(-np.abs(d))),
    "step": ((2.0, -2.0, 6.0, -6.0), lambda d: (d > 0) * np.exp(-np.abs(d))),
    "edge": ((4.0, -4.0), lambda d: np.sqrt(np.maximum(d, 0)) * np.exp(-np.abs(d))),
}


@dataclass(frozen=True, eq=False)
class Dictionary:
    kinds: tuple[str, ...]
    angles: Floats
    """Each shape's place, as arccos u."""
    widths: Floats
    coefficients: Floats
    """A column of Legendre coefficients for each shape, whose height is about 1."""


@functools.lru_cache(maxsize=4)
def dictionary(resolution: int, terms: int) -> Dictionary:
    resolution = min(resolution, _FINEST_RESOLUTION)
    mesh, unit = Mesh.regular(min(terms, 2 * _FINEST_RESOLUTION)), np.pi / resolution
    analyse = Legendre(terms).on(mesh).T * mesh.weights
    # A series that ended abruptly would ring far away, where a steep curve is known much better.
    fading = np.interp(np.arange(terms), (resolution, min(terms, 2 * len(mesh.cuts))), (-3.7, 3.7))
    analyse *= np.array([math.erfc(step) / 2 * (step < 3.7) for step in fading])[:, None]
    angles = (np.arange(2 * resolution) + 0.5) * unit / 2
    distances = np.arccos(mesh.nodes)[:, None] - angles
    shapes = [(kind, w * unit, form) for kind, (widths, form) in _SHAPES.items() for w in widths]
    return Dictionary(
        tuple(kind for kind, _, _ in shapes for _ in angles),
        np.tile(angles, len(shapes)),
        np.repeat([abs(width) for _, width, _ in shapes], angles.size),
        np.hstack([analyse @ form(distances / width) for _, width, form in shapes]),
    )


class Scan:
    """Every shape of the dictionary against what a model leaves unexplained."""

    def __init__(self, model: Model, ceiling: Floats | None = None) -> None:
        """`ceiling` is the height, on the mesh, that a feature is expected to stay below."""
        measurement = model.measurement
        self.series = Legendre(measurement.terms)
        self.shapes = dictionary(measurement.resolution, measurement.terms)
        self.unit = np.pi / min(measurement.resolution, _FINEST_RESOLUTION)
        self.design = model.rows @ self.series.on(model.mesh)
        self.responses = (model.surprise @ self.design) @ self.shapes.coefficients
        self.errors = 1 / np.maximum(np.linalg.norm(self.responses, axis=0), 1e-300)
        self.pulls = model.residuals @ self.responses * self.errors
        self._variances = np.tile(_STRENGTHS[:, None] ** 2, self.pulls.size)
        if ceiling is not None:
            heights = np.interp(np.cos(self.shapes.angles), model.mesh.nodes, ceiling)
            self._variances = np.minimum(self._variances, (heights / self.errors) ** 2)

    @cached_property
    def log_odds(self) -> Floats:
        """For each strength and shape, against no feature."""
        kept = self._variances / (1 + self._variances)
        factors = 0.5 * (kept * self.pulls**2 - np.log1p(self._variances))
        odds: Floats = factors + np.log(_ODDS * _SHARES / self.pulls.size)[:, None]
        return odds

    @cached_property
    def log_total(self) -> float:
        """By how much the dictionary raises the model's evidence."""
        top = max(self.log_odds.max(), 0.0)
        return float(top + np.log(np.exp(-top) + np.exp(self.log_odds - top).sum()))

    @property
    def best(self) -> int:
        return int(np.argmax(self.log_odds.max(axis=0)))

    def posterior(self) -> tuple[Floats, Floats, Floats]:
        """Each shape's probability, and the mean and mean square of its height."""
        probabilities = np.exp(self.log_odds - self.log_total)
        kept = self._variances / (1 + self._variances)
        mean = np.sum(probabilities * kept, axis=0) * self.pulls * self.errors
        square = np.sum(probabilities * (kept + (kept * self.pulls) ** 2), axis=0) * self.errors**2
        return probabilities.sum(axis=0), mean, square

    def hedge(self) -> Floats:
        """Squared heights for the band, where the data hint at a shape that the odds are against.

        Should it be real after all, the curve is then off by a few sigma and not by dozens.
        """
        pulls = np.abs(self.pulls)
        weights = np.exp(self.log_odds - self.log_odds.max()).sum(axis=0)
        doubt = np.interp(pulls[self.best], _HINTS, (0, 1))
        squares: Floats = (
            doubt * weights / weights.sum() * (pulls * self.errors / _ALLOWED_PULL) ** 2
        )
        return squares
