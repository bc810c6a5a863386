"""A reconstructed distribution."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.curves.expansion import Expansion, flat
from momdist.curves.histogram import Histogram
from momdist.curves.legendre import cumulative_rows, density_rows, derivative_rows
from momdist.curves.value import Value
from momdist.curves.verdict import Verdict
from momdist.display import output
from momdist.errors import DataError, UsageError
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
class Curve:
    """A density with its error band, as made by `reconstruct`.

    Functions of x take a number or an array, and give the same. They are defined on
    `low <= x <= high` and give NaN elsewhere; integrals and bins beyond the range are refused.
    """

    method: str
    estimate: Estimate
    """The moments as accumulated."""
    series: tuple[Series, ...]
    verdict: Verdict
    safe_region: tuple[float, float] | None
    """Where a curve in a rectified basis is resolved; None in any other basis."""
    _expansion: Expansion = field(repr=False)

    @property
    def basis(self) -> Basis:
        """The range, map and number of the stored moments."""
        return self.estimate.basis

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
        return tuple(self._expansion.variations)

    def __call__(self, x: ArrayLike) -> Any:
        """The density at x, in the unit of the weights over that of x."""
        return self._expansion.at(x, density_rows, self._expansion.values)

    def error(self, x: ArrayLike) -> Any:
        """One sigma: Monte-Carlo noise, and the terms that were cut, damped or never stored."""
        return self._expansion.at(x, density_rows, self._expansion.errors)

    def derivative(self, x: ArrayLike) -> Any:
        """The slope of the density at x."""
        return self._expansion.at(x, derivative_rows, self._expansion.values)

    def cumulative(self, x: ArrayLike) -> Any:
        """The integral from the start of the range to x."""
        return self._expansion.at(x, cumulative_rows, self._expansion.values)

    def cumulative_error(self, x: ArrayLike) -> Any:
        """One sigma on `cumulative`."""
        return self._expansion.at(x, cumulative_rows, self._expansion.errors)

    def envelope(self, x: ArrayLike) -> tuple[Any, Any] | None:
        """The lowest and highest value over the scale variations, if there are any."""
        expansion = self._expansion
        if not expansion.envelope:
            return None
        return (
            expansion.at(x, density_rows, lambda rows: expansion.varied(rows).min(axis=1)),
            expansion.at(x, density_rows, lambda rows: expansion.varied(rows).max(axis=1)),
        )

    def integral(self, a: float | None = None, b: float | None = None) -> Value:
        """From a to b. Over the whole range, the default, it is the unbiased sqrt(2) c_0."""
        rows = self._expansion.bin_rows(integration_limits(self.basis, a, b))
        return Value(self._expansion.values(rows)[0], self._expansion.errors(rows)[0])

    def histogram(self, edges: int | Iterable[float]) -> Histogram:
        """The mean density in bins: a list of edges, or a count (log-spaced on a log map)."""
        basis, expansion = self.basis, self._expansion
        edges = bin_edges(edges, basis.low, basis.high, basis.map == "log")
        rows = expansion.bin_rows(edges) / np.diff(edges)[:, None, None]
        varied = expansion.varied(rows)
        envelope = (varied.min(axis=1), varied.max(axis=1)) if expansion.envelope else None
        return Histogram(edges, expansion.values(rows), expansion.factor(rows), envelope)

    def variation(self, name: str) -> Self:
        """The curve under another weight, with the nominal weight's filter and band."""
        if name not in self.variations:
            known = ", ".join(self.variations) or "none"
            raise UsageError(f"no weight variation is named {name!r}; this curve has: {known}")
        coefficients = self._expansion.variations[name]
        varied = replace(self._expansion, coefficients=coefficients, variations={}, envelope=())
        return replace(self, _expansion=varied)

    def normalized(self) -> Self:
        """The curve over its own integral. Each variation is divided by its own, too."""
        expansion = self._expansion
        whole = flat(expansion.bin_rows(self.basis.boundaries[[0, -1]]))[0]
        total = self.integral()
        if not total or abs(total) < 2 * total.error:
            raise DataError(
                f"the integral, {total:.3g} +- {total.error:.3g}, is compatible with zero, "
                "so the curve cannot be normalised"
            )
        shape = expansion.coefficients / total
        with np.errstate(divide="ignore", invalid="ignore"):
            variations = {name: c / (whole @ c) for name, c in expansion.variations.items()}
        normalized = replace(
            expansion,
            coefficients=shape,
            noise=(expansion.noise - np.outer(shape, whole @ expansion.noise)) / total,
            bias=expansion.bias / abs(total),
            variations=variations,
        )
        return replace(self, _expansion=normalized)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw it with its band on matplotlib axes, and return those. `style` is the line's."""
        return output("figures.drawing").plot_curve(self, ax, **style)

    def _repr_html_(self) -> str:
        return str(output("report.notebook").curve_html(self))

    def __repr__(self) -> str:
        return (
            f"<Curve on [{self.basis.low:g}, {self.basis.high:g}]: {self.method}, "
            f"{self.retained} of {self.basis.size} moments, integral {self.integral()}>"
        )


def integration_limits(basis: Basis, a: float | None, b: float | None) -> Floats:
    limits = np.array([basis.low if a is None else a, basis.high if b is None else b], dtype=float)
    if not np.all((limits >= basis.low) & (limits <= basis.high)):
        raise UsageError(
            f"an integral from {limits[0]:.15g} to {limits[1]:.15g} reaches beyond the range "
            f"[{basis.low:.15g}, {basis.high:.15g}], where the moments say nothing"
        )
    return limits
