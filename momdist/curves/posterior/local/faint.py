"""Features that the data only hint at: every shape of the dictionary against a fitted model.

Each shape is a rank-one update of the model, so all of them can be weighed at once.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from momdist.arrays import Floats
from momdist.curves.posterior.model import Model
from momdist.curves.posterior.series import Legendre, stiffened

# The significances that a feature may be expected to have, and how likely each is.
_STRENGTHS = np.array([2.0, 5.0, 15.0, 100.0, 3e3])
_SHARES = np.array([0.72, 0.25, 0.02, 5e-3, 5e-3])
_BELOW_THE_CEILING = 2  # so many of those
_FAINTEST_HINT = 2.8
_MOST_HINTS = 3
# The pulls between which a shape enters the average. The many below would only widen every band.
_FAVOURED = 2.0, 3.0
_REACHES = (5.5, 10, 19)  # of the stiffer series beside which a shape is tried


class Hint(NamedTuple):
    shape: int
    pull: float


class Scan:
    def __init__(self, model: Model) -> None:
        assert model.shapes is not None
        self.model = model
        self.series, self.shapes = Legendre(model.measurement.terms), model.shapes
        self.design = model.rows @ self.series.on(model.mesh)
        self._responses = (model.surprise @ self.design) @ self.shapes.coefficients
        self.errors = 1 / np.maximum(np.linalg.norm(self._responses, axis=0), 1e-100)
        self.pulls = model.residuals @ self._responses * self.errors
        self.pulls *= self.shapes.odds > 1e-100
        self._variances = np.tile(_STRENGTHS[:, None] ** 2, self.pulls.size)
        modest = self._variances[:_BELOW_THE_CEILING]
        np.minimum(modest, (self.shapes.ceilings / self.errors) ** 2, out=modest)

    @cached_property
    def log_odds(self) -> Floats:
        """For each strength and shape, against no feature."""
        kept = self._variances / (1 + self._variances)
        factors = 0.5 * (kept * self.pulls**2 - np.log1p(self._variances))
        odds: Floats = factors + np.log(_SHARES)[:, None] + np.log(self.shapes.odds)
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
        probabilities *= np.interp(np.abs(self.pulls) + self.shapes.head_starts, _FAVOURED, (0, 1))
        kept = self._variances / (1 + self._variances)
        mean = np.sum(probabilities * kept, axis=0) * self.pulls * self.errors
        square = np.sum(probabilities * (kept + (kept * self.pulls) ** 2), axis=0) * self.errors**2
        return probabilities.sum(axis=0), mean, square

    @cached_property
    def hints(self) -> list[Hint]:
        """The largest pull, then the largest of what that leaves, and so on."""
        directions, pulls, hints = self._responses * self.errors, self.pulls, list[Hint]()
        while len(hints) < _MOST_HINTS and np.abs(pulls).max() > _FAINTEST_HINT:
            best = int(np.argmax(np.abs(pulls)))
            hints.append(Hint(best, float(abs(pulls[best]))))
            pulls = pulls - directions[:, best] @ directions * pulls[best]
        return hints

    @cached_property
    def stiffer(self) -> list["Scan"]:
        """A series bends to take in most of a step, and leaves it little pull. These bend less."""
        limit = self.model.measurement.resolution / 2 if self.model.of_kind(Legendre) else 0
        return [Scan(stiffened(self.model, reach)) for reach in _REACHES if reach < limit]

    @cached_property
    def loosened(self) -> list["Scan"]:
        """Beside series that keep a little of their high terms, for what one shape leaves."""
        return [Scan(stiffened(self.model, reach, 0.25)) for reach in _REACHES[: len(self.stiffer)]]

    def loss_of(self, other: "Scan") -> float:
        """The log likelihood that a shape must make up for beside the other's series."""
        return 0.0 if other is self else self._likelihood - other.model.blurred_likelihood

    @cached_property
    def _likelihood(self) -> float:
        # One draw fits better than the blur of all, and the stiffer series are made of one.
        return max(each.blurred_likelihood for each in (self.model, stiffened(self.model, np.inf)))
