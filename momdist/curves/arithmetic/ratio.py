"""Ratios of orders, with errors that respect the parts they share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.curves.arithmetic.correlations import Terms
from momdist.curves.arithmetic.derived import Quotient, integration_limits, nonzero, quotient_terms
from momdist.curves.arithmetic.value import Value
from momdist.curves.choices import Choices
from momdist.curves.curve import Curve
from momdist.curves.expansion import Expansion, Rows
from momdist.curves.fitting import Fit
from momdist.curves.histogram import Histogram
from momdist.curves.linalg import row_norms, square_root
from momdist.curves.parts import Data, Part, as_measured
from momdist.curves.reconstruct import (
    DEFAULT_METHOD,
    Fitter,
    is_plane,
    refuse_choices,
    surface_fitter,
)
from momdist.curves.rectification import Reference
from momdist.curves.surfaces.surface import SurfaceRatio
from momdist.display import output
from momdist.errors import UsageError
from momdist.sums.basis import Basis, bin_edges

_Both = tuple[Rows, Rows]


@dataclass(frozen=True, eq=False, repr=False)
class Ratio:
    """One curve over another. It is NaN out of range, and where the denominator is zero.

    Errors are propagated to first order, so they hold where the denominator is well above its own.
    """

    numerator: Curve
    denominator: Curve
    _top: Expansion
    _bottom: Expansion
    """The two have the same columns of noise for the parts that they share."""
    _likeness: tuple[float, ...]
    """For the first stages, the correlation between what was smoothed away from the two."""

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
        return self._top.at(x, self._density_rows, self._values)

    def error(self, x: ArrayLike) -> Any:
        """One sigma at x. The noise of the parts that both share cancels."""
        return self._top.at(x, self._density_rows, lambda rows: row_norms(self._factor(rows)))

    def envelope(self, x: ArrayLike) -> tuple[Any, Any] | None:
        """The numerator's scale envelope over the nominal denominator, if it has one."""
        if not self._top.envelope:
            return None
        return (
            self._top.at(x, self._density_rows, lambda rows: self._varied(rows).min(axis=1)),
            self._top.at(x, self._density_rows, lambda rows: self._varied(rows).max(axis=1)),
        )

    def integral(self, a: float | None = None, b: float | None = None) -> Value:
        """The ratio of the two integrals: by default, the inclusive K-factor."""
        rows = self._bin_rows(integration_limits(self.basis, a, b))
        return Value(self._values(rows)[0], row_norms(self._factor(rows))[0], self._terms(rows))

    def histogram(self, edges: int | Iterable[float]) -> Histogram:
        """The ratio of the two integrals in each bin."""
        edges = bin_edges(edges, self.basis.low, self.basis.high, self.basis.map == "log")
        rows = self._bin_rows(edges)
        varied = self._varied(rows)
        envelope = (varied.min(axis=1), varied.max(axis=1)) if self._top.envelope else None
        return Histogram(edges, self._values(rows), self._factor(rows), envelope, self._terms(rows))

    def normalized(self) -> Quotient:
        """The ratio of the two curves' shapes: each is first divided by its own integral."""
        return Quotient(self.numerator.normalized(), self.denominator.normalized())

    def _terms(self, rows: _Both) -> Terms:
        top, bottom = self.numerator._expansion, self.denominator._expansion
        above, below = top.terms(rows[0]), dict(bottom.terms(rows[1]))
        smoothed = [[s for s in side if s.covariance is None] for side in (above, below)]
        for own, other, likeness in zip(*smoothed, self._likeness, strict=False):
            if own != other:
                factor = below.pop(other)
                below |= {own: likeness * factor, other: np.sqrt(1 - likeness**2) * factor}
        return quotient_terms(top.values(rows[0]), above, bottom.values(rows[1]), below)

    def _density_rows(self, x: Floats) -> _Both:
        return self._top.density_rows(x), self._bottom.density_rows(x)

    def _bin_rows(self, edges: Floats) -> _Both:
        return self._top.bin_rows(edges), self._bottom.bin_rows(edges)

    def _divisor(self, rows: _Both) -> Floats:
        return nonzero(self._bottom.values(rows[1]))

    def _values(self, rows: _Both) -> Floats:
        return self._top.values(rows[0]) / self._divisor(rows)

    def _varied(self, rows: _Both) -> Floats:
        return self._top.varied(rows[0]) / self._divisor(rows)[:, None]

    def _factor(self, rows: _Both) -> Floats:
        values, shared = self._values(rows)[:, None], len(self._likeness)
        above = self._top.bias_factors(rows[0])
        below = [values * factor for factor in self._bottom.bias_factors(rows[1])]
        columns = [self._top.noise_factor(rows[0]) - values * self._bottom.noise_factor(rows[1])]
        for top, bottom, likeness in zip(above, below, self._likeness, strict=False):
            columns += [top - likeness * bottom, np.sqrt(1 - likeness**2) * bottom]
        factor: Floats = np.hstack([*columns, *above[shared:], *below[shared:]])
        return factor / self._divisor(rows)[:, None]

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
    *,
    breaks: Iterable[float] = (),
    symmetric: bool = False,
    restrict: Iterable[float] | None = None,
) -> Ratio | SurfaceRatio:
    """The ratio of two orders, each given as its parts by name.

    A name on both sides is one and the same part; all others are independent. The method
    "rectified" takes the denominator as its reference unless given another. The other arguments
    are those of `reconstruct`.
    """
    if not all(isinstance(side, Mapping) and side for side in (numerator, denominator)):
        raise UsageError("a ratio needs two mappings from the names of parts to their sums")
    top, bottom = (
        {n: as_measured(p) for n, p in side.items()} for side in (numerator, denominator)
    )
    basis = next(iter(top.values())).basis
    if any(part.basis != basis for part in (*top.values(), *bottom.values())):
        raise UsageError("a ratio needs all its parts on one basis")
    for name in top.keys() & bottom.keys():
        if not np.array_equal(Data.of(top[name]).values, Data.of(bottom[name]).values):
            raise UsageError(f"the part {name!r} differs between numerator and denominator")
    shared = [top.keys() & bottom.keys()]
    if is_plane(basis):
        refuse_choices(reference, breaks, symmetric, restrict)
        surfaces = surface_fitter(basis, method)
        return surfaces.fit(cast(Any, top), shared) / surfaces.fit(cast(Any, bottom), shared)
    choices = Choices.checked(basis, breaks, symmetric, restrict)
    fitter = Fitter(
        basis, method, list(bottom.values()) if reference is None else reference, choices
    )
    return ratio_of(fitter.fit(top, shared), fitter.fit(bottom, shared))


def ratio_of(top: Fit, bottom: Fit) -> Ratio:
    """Of two fits by one `Fitter`."""
    sides = top, bottom
    cells: dict[tuple[int | None, ...], Floats] = {}
    for name, covariance in {**top.covariances, **bottom.covariances}.items():
        stages = tuple(_stage_of(name, side) for side in sides)
        cells[stages] = cells.get(stages, 0) + covariance
    roots = {stages: square_root(covariance) for stages, covariance in cells.items()}
    expansions = []
    for index, side in enumerate(sides):
        blocks = []
        for stage, names in enumerate(side.stages):
            size = len(side.covariances[min(names)])
            blocks.append(
                [r if s[index] == stage else np.zeros((size, len(r))) for s, r in roots.items()]
            )
        expansions.append(replace(side.curve._expansion, noise=np.block(blocks)))
    return Ratio(top.curve, bottom.curve, expansions[0], expansions[1], _likeness(top, bottom))


def _stage_of(name: str, fit: Fit) -> int | None:
    return next((index for index, names in enumerate(fit.stages) if name in names), None)


def _likeness(top: Fit, bottom: Fit) -> tuple[float, ...]:
    if top.shape is None or bottom.shape is None:
        same = [one == other for one, other in zip_longest(top.stages, bottom.stages)]
        return (1.0,) * [*same, False].index(False) if top.shape is bottom.shape else ()
    # Series that are alike in the terms both resolve are taken to be so in the rest.
    shapes = np.array([top.shape, bottom.shape])
    shapes = shapes[:, ~np.isnan(shapes).any(axis=0)]
    norms = np.linalg.norm(shapes, axis=1)
    return (float(np.clip(shapes[0] @ shapes[1] / norms.prod(), -1, 1)) if norms.all() else 0.0,)
