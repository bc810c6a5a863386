"""A reconstructed distribution."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.curves.arithmetic.correlations import Terms
from momdist.curves.arithmetic.derived import Density, Probe, integration_limits, mean_densities
from momdist.curves.arithmetic.value import Value
from momdist.curves.expansion import Expansion
from momdist.curves.histogram import Histogram
from momdist.curves.parts import Measured
from momdist.curves.posterior.local.features import Feature
from momdist.curves.residuals import Likelihood, Model
from momdist.curves.verdict import Verdict
from momdist.display import output
from momdist.errors import UsageError
from momdist.sums.basis import Basis, bin_edges
from momdist.sums.estimate import Estimate
from momdist.sums.rectified_map import RectifiedMap


@dataclass(frozen=True, eq=False)
class Series:
    """One segment's moments and their decay, in the basis that the method worked in."""

    low: float
    high: float
    moments: Floats
    errors: Floats
    trend: Floats
    """The fitted natural size of each moment."""
    retained: int
    """Where the series is cut; for the posterior, the effective number of moments."""


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Density):
    """A density with its error band, as made by `reconstruct`.

    Functions of x take a number or an array, and give the same. They are defined on
    `low <= x <= high` and give NaN elsewhere; integrals and bins beyond the range are refused.
    Curves can be added, subtracted and divided, and multiplied by numbers.
    """

    method: str
    estimate: Estimate
    """The moments as accumulated."""
    series: tuple[Series, ...]
    verdict: Verdict
    safe_region: tuple[float, float] | None
    """Where a curve in a rectified basis is resolved; None in any other basis."""
    _expansion: Expansion = field(repr=False)
    features: tuple[Feature, ...] = ()
    """The peaks, dips, cusps, steps and edges that the posterior found, from left to right."""
    _measured: tuple[Measured, ...] = field(default=(), repr=False)
    """The unfiltered data, while the curve is the plain one of the nominal weight."""

    @cached_property
    def basis(self) -> Basis:  # type: ignore[override]
        """The range, map and number of the stored moments; under `restrict`, that range."""
        return narrowed(self.estimate.basis, *self._expansion.span)

    @property
    def retained(self) -> int:
        """The moments kept, over all segments; for the posterior, an effective count."""
        return sum(series.retained for series in self.series)

    @property
    def rectified_map(self) -> RectifiedMap | None:
        """The map t(x), if the method worked in a rectified basis."""
        used = self._expansion.basis.map
        return used if isinstance(used, RectifiedMap) else None

    @property
    def variations(self) -> tuple[str, ...]:
        """The names that `variation` takes."""
        return self._expansion.variations

    def __call__(self, x: ArrayLike) -> Any:
        """The density at x, in the unit of the weights over that of x."""
        return self._expansion.at(x, self._expansion.density_rows, self._expansion.values)

    def error(self, x: ArrayLike) -> Any:
        """One sigma: Monte-Carlo noise, and the terms that were cut, damped or never stored."""
        return self._expansion.at(x, self._expansion.density_rows, self._expansion.errors)

    def derivative(self, x: ArrayLike) -> Any:
        """The slope of the density at x."""
        return self._expansion.at(x, self._expansion.derivative_rows, self._expansion.values)

    def cumulative(self, x: ArrayLike) -> Any:
        """The integral from the start of the range to x."""
        return self._expansion.at(x, self._expansion.cumulative_rows, self._expansion.values)

    def cumulative_error(self, x: ArrayLike) -> Any:
        """One sigma on `cumulative`."""
        return self._expansion.at(x, self._expansion.cumulative_rows, self._expansion.errors)

    def envelope(self, x: ArrayLike) -> tuple[Any, Any] | None:
        """The lowest and highest value over the scale variations, if there are any."""
        expansion = self._expansion
        if not expansion.envelope:
            return None
        return (
            expansion.at(x, expansion.density_rows, lambda r: expansion.varied(r).min(axis=1)),
            expansion.at(x, expansion.density_rows, lambda r: expansion.varied(r).max(axis=1)),
        )

    def integral(self, a: float | None = None, b: float | None = None) -> Value:
        """From a to b. Over the whole range, the default, it is the unbiased sqrt(2) c_0."""
        rows = self._expansion.bin_rows(integration_limits(self.basis, a, b))
        expansion = self._expansion
        return Value(expansion.values(rows)[0], expansion.errors(rows)[0], expansion.terms(rows))

    def histogram(self, edges: int | Iterable[float]) -> Histogram:
        """The mean density in bins: a list of edges, or a count (log-spaced on a log map)."""
        basis, expansion = self.basis, self._expansion
        edges = bin_edges(edges, basis.low, basis.high, basis.map == "log")
        rows = mean_densities(edges)(expansion)
        varied = expansion.varied(rows)
        envelope = (varied.min(axis=1), varied.max(axis=1)) if expansion.envelope else None
        values, terms = expansion.values(rows), expansion.terms(rows)
        return Histogram(edges, values, expansion.factor(rows), envelope, terms)

    def variation(self, name: str) -> Self:
        """The curve under another weight. Its band is the nominal one, scaled to its size."""
        if name not in self.variations:
            known = ", ".join(self.variations) or "none"
            raise UsageError(f"no weight variation is named {name!r}; this curve has: {known}")
        return replace(self, _expansion=self._expansion.variation(name), _measured=())

    def normalized(self) -> Self:
        """The curve over its own integral. Each variation is divided by its own, too."""
        self._total("cannot be normalised")
        return replace(self, _expansion=replace(self._expansion, normalized=True), _measured=())

    def residuals(self, model: Model) -> Floats:
        """The unfiltered moments less those of `model`, whitened: the squares are a chi-squared's.

        `model` takes an array of x and gives the density there, in the curve's unit. There are as
        many degrees of freedom as residuals. Fit to these, and never to the smoothed curve:

            least_squares(lambda p: curve.residuals(lambda x: p[0] * np.exp(-x / p[1])), start)
        """
        return self._likelihood.residuals(model)

    def __truediv__(self, other: Any) -> Any:
        if not isinstance(other, Curve):
            return super().__truediv__(other)
        from momdist.curves.arithmetic.joint_ratio import divided  # which fits curves itself

        return divided(self, other)

    @property
    def _envelope(self) -> tuple[str, ...]:
        return self._expansion.envelope

    def _values(self, probe: Probe) -> Floats:
        return self._expansion.values(probe(self._expansion))

    def _terms(self, probe: Probe) -> Terms:
        return self._expansion.terms(probe(self._expansion))

    @cached_property
    def _likelihood(self) -> Likelihood:
        if not self._measured:
            raise UsageError(
                "a surface's slice, or a varied or normalised curve, has no residuals; fit the "
                "nominal one, with the model's normalisation as a parameter"
            )
        known = unrestricted(self)
        return Likelihood(self._measured, self._expansion.span, known, known.error)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw it with its band on matplotlib axes, and return those. `style` is the line's."""
        return output("figures.drawing").plot_curve(self, ax, **style)

    def _repr_html_(self) -> str:
        return str(output("report.notebook").curve_html(self))

    def __repr__(self) -> str:
        return (
            f"<Curve on [{self.basis.low:g}, {self.basis.high:g}]: {self.method}, "
            f"{self.retained} of {self.estimate.basis.size} moments, integral {self.integral()}>"
        )


def unrestricted(curve: Curve) -> Curve:
    """On all of the range that it was fitted on."""
    basis = curve._expansion.basis
    return replace(curve, _expansion=replace(curve._expansion, span=(basis.low, basis.high)))


def narrowed(basis: Basis, low: float, high: float) -> Basis:
    if (low, high) == (basis.low, basis.high):
        return basis
    bins = [edge for edge in basis.bins if low <= edge <= high]
    return Basis(
        low,
        high,
        basis.moments,
        map="log" if basis.map == "log" else "linear",
        splits=[split for split in basis.splits if low < split < high],
        bins=bins if len(bins) > 1 else None,
    )
