"""A curve as a sum of Gaussian components, each with a few draws of its prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from momdist.arrays import Floats
from momdist.curves.linalg import triangular
from momdist.curves.mesh import Mesh
from momdist.curves.posterior.importance import DRAWS
from momdist.curves.posterior.local.dictionary import Dictionary
from momdist.curves.posterior.measurement import Measurement


class Functions(Protocol):
    @property
    def cuts(self) -> Sequence[float]:
        """Where a mesh needs edges to hold them."""

    def on(self, mesh: Mesh) -> Floats:
        """Their values, as columns."""


@dataclass(frozen=True, eq=False)
class Component:
    functions: Functions
    factors: Sequence[Floats]
    """For each of the `DRAWS`, a factor of the prior covariance of the functions' coefficients."""
    signals: Sequence[Floats]
    """The same factors as the whitened data see them."""
    cost: float = 0.0
    """What tuning the prior to the data takes from the logarithm of the evidence."""
    best: Floats | None = None
    """A signal that stands for all draws while other components are fitted and models weighed.

    The draws of a strong feature, taken together, would span much that none of them explains.
    """

    @cached_property
    def spread(self) -> Floats:
        """A factor of its covariance in the whitened data, averaged over the draws."""
        if self.best is not None:
            return self.best
        counts = {id(signal): sum(s is signal for s in self.signals) for signal in self.signals}
        distinct = {id(signal): signal for signal in self.signals}
        stacked = np.hstack([distinct[key] * np.sqrt(n / DRAWS) for key, n in counts.items()])
        return triangular(stacked)


@dataclass(frozen=True, eq=False)
class Model:
    measurement: Measurement
    mesh: Mesh
    rows: Floats
    """From a function on the mesh to the whitened data."""
    components: tuple[Component, ...] = ()
    log_odds: float = 0.0
    """Of having these components, before the data."""
    shapes: Dictionary | None = None
    """The features that it may lack, if the data resolve any."""

    def plus(self, *components: Component, log_odds: float = 0.0) -> "Model":
        joined = (*self.components, *components)
        return replace(self, components=joined, log_odds=self.log_odds + log_odds)

    def without(self, *components: Component) -> "Model":
        return replace(self, components=tuple(c for c in self.components if c not in components))

    def of_kind(self, kind: type) -> list[Component]:
        return [each for each in self.components if isinstance(each.functions, kind)]

    @cached_property
    def surprise(self) -> Floats:
        """The matrix that whitens the data again, with all these components taken for noise."""
        spreads = [component.spread for component in self.components]
        inverse: Floats = np.linalg.inv(_lower_factor(spreads, len(self.rows))).astype(float)
        return inverse

    @cached_property
    def residuals(self) -> Floats:
        return self.surprise @ self.measurement.white

    def typical_curve(self) -> Floats:
        """The posterior mean on the mesh, for one draw."""
        signal = np.hstack([component.signals[DRAWS // 2] for component in self.components])
        shapes = [c.functions.on(self.mesh) @ c.factors[DRAWS // 2] for c in self.components]
        curve: Floats = np.hstack(shapes) @ (linear_filter(signal)[0] @ self.measurement.white)
        return curve

    @property
    def blurred_likelihood(self) -> float:
        """The log likelihood with each component's draws averaged into one covariance."""
        volume = np.log(np.abs(np.diag(self.surprise))).sum()
        return float(volume - 0.5 * self.residuals @ self.residuals)

    @cached_property
    def likelihoods(self) -> Floats:
        """The logarithm, for each draw."""
        draws = zip(*(component.signals for component in self.components), strict=True)
        return np.array([self._likelihood(signals) for signals in draws])

    @cached_property
    def log_evidence(self) -> float:
        likelihoods = [
            self._likelihood(
                [c.signals[draw] if c.best is None else c.best for c in self.components]
            )
            for draw in range(0, DRAWS, 2)
        ]
        costs = sum(component.cost for component in self.components)
        return float(np.median(likelihoods)) - costs + self.log_odds

    def _likelihood(self, signals: Sequence[Floats]) -> float:
        lower = _lower_factor(signals, len(self.rows))
        white = np.linalg.solve(lower, self.measurement.white)
        return float(-0.5 * white @ white - np.log(np.abs(np.diag(lower))).sum())


def linear_filter(signal: Floats) -> tuple[Floats, Floats]:
    """For unit normal causes of white data: their gain, and the share of them that it loses."""
    count = len(signal)
    orthogonal, _ = np.linalg.qr(np.vstack([signal, np.eye(signal.shape[1])]))
    inverse = orthogonal[count:]
    return inverse @ orthogonal[:count].T, inverse @ inverse.T


def _lower_factor(signals: Sequence[Floats], size: int) -> Floats:
    """Of 1 + sum S S^T. Forming that sum would lose the noise beside a precise signal."""
    return triangular(np.hstack([*signals, np.eye(size)]))
