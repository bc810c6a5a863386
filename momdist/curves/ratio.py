"""Ratios of orders, with errors that respect the parts they share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.curves.curve import Curve, integration_limits
from momdist.curves.expansion import Expansion, flat
from momdist.curves.fitting import CurveFit, Part, as_estimate, fit_moments
from momdist.curves.histogram import Histogram
from momdist.curves.legendre import density_rows
from momdist.curves.linalg import row_norms, square_root
from momdist.curves.reconstruct import DEFAULT_METHOD, basis_change
from momdist.curves.rectification import Reference
from momdist.curves.value import Value
from momdist.display import output
from momdist.errors import UsageError
from momdist.sums.basis import Basis, bin_edges


@dataclass(frozen=True, eq=False, repr=False)
class Ratio:
    """One curve over another. It is NaN out of range, and where the denominator is zero.

    Errors are propagated to first order, so they hold where the denominator is well above its own.
    """

    numerator: Curve
    denominator: Curve
    _top: Expansion
    _bottom: Expansion
    _noise: tuple[Floats, Floats]
    """Factors of the two curves' noise, with the same columns for the parts they share."""
    _likeness: float
    """The correlation between what was smoothed away from the one and from the other."""

    @property
    def basis(self) -> Basis:
        """The range, map and number of the stored moments."""
        return self.numerator.basis

    @property
    def method(self) -> str:
        """The method that made both curves."""
        return self.numerator.method

    def __call__(self, x: ArrayLike) -> Any:
        """The numerator over the denominator at x."""
        return self._top.at(x, density_rows, self._values)

    def error(self, x: ArrayLike) -> Any:
        """One sigma at x. The noise of the parts that both share cancels."""
        return self._top.at(x, density_rows, lambda rows: row_norms(self._factor(rows)))

    def envelope(self, x: ArrayLike) -> tuple[Any, Any] | None:
        """The numerator's scale envelope over the nominal denominator, if it has one."""
        if not self._top.envelope:
            return None
        return (
            self._top.at(x, density_rows, lambda rows: self._varied(rows).min(axis=1)),
            self._top.at(x, density_rows, lambda rows: self._varied(rows).max(axis=1)),
        )

    def integral(self, a: float | None = None, b: float | None = None) -> Value:
        """The ratio of the two integrals: by default, the inclusive K-factor."""
        rows = self._top.bin_rows(integration_limits(self.basis, a, b))
        return Value(self._values(rows)[0], row_norms(self._factor(rows))[0])

    def histogram(self, edges: int | Iterable[float]) -> Histogram:
        """The ratio of the two integrals in each bin."""
        edges = bin_edges(edges, self.basis.low, self.basis.high, self.basis.map == "log")
        rows = self._top.bin_rows(edges)
        varied = self._varied(rows)
        envelope = (varied.min(axis=1), varied.max(axis=1)) if self._top.envelope else None
        return Histogram(edges, self._values(rows), self._factor(rows), envelope)

    def _divisor(self, rows: Floats) -> Floats:
        values = self._bottom.values(rows)
        return np.where(values == 0, np.nan, values)

    def _values(self, rows: Floats) -> Floats:
        return self._top.values(rows) / self._divisor(rows)

    def _varied(self, rows: Floats) -> Floats:
        return self._top.varied(rows) / self._divisor(rows)[:, None]

    def _factor(self, rows: Floats) -> Floats:
        values = self._values(rows)[:, None]
        top_bias, bottom_bias = self._top.bias_factor(rows), values * self._bottom.bias_factor(rows)
        columns = [
            flat(rows) @ self._noise[0] - values * (flat(rows) @ self._noise[1]),
            top_bias - self._likeness * bottom_bias,
            np.sqrt(1 - self._likeness**2) * bottom_bias,
        ]
        return np.hstack(columns) / self._divisor(rows)[:, None]

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw it with its band on matplotlib axes, and return those. `style` is the line's."""
        return output("figures.drawing").plot_curve(self, ax, **style)

    def _repr_html_(self) -> str:
        return str(output("report.notebook").ratio_html(self))

    def __repr__(self) -> str:
        return f"<Ratio on [{self.basis.low:g}, {self.basis.high:g}]: {self.method}>"


def ratio(
    numerator: Mapping[str, Part],
    denominator: Mapping[str, Part],
    method: str = DEFAULT_METHOD,
    reference: Reference | None = None,
) -> Ratio:
    """The ratio of two orders, each given as its parts by name.

    A name on both sides is one and the same part; all others are independent. The method
    "rectified" takes the denominator as its reference unless given another.
    """
    if not all(isinstance(side, Mapping) and side for side in (numerator, denominator)):
        raise UsageError("a ratio needs two mappings from the names of parts to their sums")
    parts = {name: as_estimate(part) for name, part in {**numerator, **denominator}.items()}
    basis = next(iter(parts.values())).basis
    if any(part.basis != basis for part in parts.values()):
        raise UsageError("a ratio needs all its parts on one basis")
    for name, part in numerator.items():
        if not np.array_equal(as_estimate(part).moments, parts[name].moments):
            raise UsageError(f"the part {name!r} differs between numerator and denominator")
    orders = [as_estimate([parts[name] for name in side]) for side in (numerator, denominator)]
    change = basis_change(basis, method, orders[1] if reference is None else reference)
    top, bottom = (fit_moments(order, method, change) for order in orders)

    def noise(names: set[str]) -> Floats:
        if not names:
            return np.zeros((basis.size, 0))
        total = as_estimate([parts[name] for name in names])
        return square_root((change(total) if change else total).covariance)

    above, below = set(numerator), set(denominator)
    shared, top_only, bottom_only = noise(above & below), noise(above - below), noise(below - above)
    factors = (
        top.gain @ np.hstack([shared, top_only, np.zeros_like(bottom_only)]),
        bottom.gain @ np.hstack([shared, np.zeros_like(top_only), bottom_only]),
    )
    likeness = _likeness(top, bottom)
    return Ratio(top.curve(), bottom.curve(), top.expansion, bottom.expansion, factors, likeness)


def _likeness(top: CurveFit, bottom: CurveFit) -> float:
    """Curves that are alike in the terms both resolve are taken to be so in the rest."""
    k = np.arange(top.expansion.terms)
    pairs = zip(top.fits, bottom.fits, strict=True)
    resolved = np.concatenate([k < min(one.retained, other.retained) for one, other in pairs])
    shapes = []
    for side in (top, bottom):
        trend = np.concatenate([fit.trend for fit in side.fits])
        shape = (side.expansion.coefficients / np.where(trend > 0, trend, np.inf))[resolved]
        if not shape.any():
            return 0.0
        shapes.append(shape / np.linalg.norm(shape))
    return float(np.clip(shapes[0] @ shapes[1], -1, 1))
