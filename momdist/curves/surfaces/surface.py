"""A reconstructed distribution over two axes, and the ratio of two."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from momdist.arrays import Floats
from momdist.curves.arithmetic.correlations import Terms, covariance_with, errors
from momdist.curves.arithmetic.derived import (
    Quotient,
    integration_limits,
    nonzero,
    quotient_terms,
    refuse_zero,
)
from momdist.curves.arithmetic.value import Value
from momdist.curves.curve import Curve
from momdist.curves.expansion import Expansion, Piece
from momdist.curves.fitting import series_of
from momdist.curves.linalg import block_diagonal
from momdist.curves.surfaces.sheets import Plane, Rows
from momdist.curves.verdict import Verdict
from momdist.display import output
from momdist.errors import UsageError
from momdist.sums.basis import Basis, bin_edges
from momdist.sums.basis_2d import Basis2D, span_text
from momdist.sums.estimate import Estimate

Probe = Callable[[Plane], Rows]
Span = tuple[float, float] | None
Edges = int | Iterable[float]
_POINTS_AT_ONCE = 1024
_MOST_BINS = 40_000


@dataclass(frozen=True, eq=False)
class Histogram2D:
    """The mean density in each bin, with the shape (x bins, y bins). As an array, its `values`."""

    x_edges: Floats
    y_edges: Floats
    values: Floats
    envelope: tuple[Floats, Floats] | None
    """The lowest and highest value over the scale variations, if there are any."""
    _terms: Terms = field(repr=False)

    @cached_property
    def errors(self) -> Floats:
        """One sigma on each of `values`."""
        return errors(self._terms, self.values.size).reshape(self.values.shape)

    @cached_property
    def covariance(self) -> Floats:
        """Of `values.ravel()`, in which y runs fastest."""
        return covariance_with(self._terms, self.errors.ravel())

    def to_uhi(self) -> Any:
        """The values and variances, as `hist.Hist`, `mplhep.hist2dplot` and uproot take them."""
        return output("uhi").UhiHistogram(self)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)


class _OnPlane:
    """A function of x and y. It is NaN out of range; integrals and bins beyond it are refused."""

    basis: Basis2D
    method: str

    def _varied(self, probe: Probe) -> Floats:
        """A column for the nominal weight, and one for each variation of the envelope."""
        raise NotImplementedError

    def _terms(self, probe: Probe) -> Terms:
        raise NotImplementedError

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The value at x and y: numbers, or arrays that broadcast against each other."""
        return self._at(x, y, lambda probe, _: self._varied(probe)[:, 0])

    def error(self, x: ArrayLike, y: ArrayLike) -> Any:
        """One sigma: Monte-Carlo noise, and the terms that were cut, damped or never stored."""
        return self._at(x, y, lambda probe, count: errors(self._terms(probe), count))

    def envelope(self, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any] | None:
        """The lowest and highest value over the scale variations, if there are any."""
        if self._varied(self._box(None, None)).shape[1] == 1:
            return None
        return (
            self._at(x, y, lambda probe, _: self._varied(probe).min(axis=1)),
            self._at(x, y, lambda probe, _: self._varied(probe).max(axis=1)),
        )

    def integral(self, x: Span = None, y: Span = None) -> Value:
        """Over a rectangle, as in `integral(x=(0, 100), y=(-1, 1))`; by default, over all."""
        probe = self._box(x, y)
        terms = self._terms(probe)
        return Value(self._varied(probe)[0, 0], errors(terms)[0], terms)

    def histogram(self, x_edges: Edges, y_edges: Edges) -> Histogram2D:
        """In bins: for each axis a list of edges, or a count (log-spaced on a log map)."""
        x, y = (
            bin_edges(edges, axis.low, axis.high, axis.map == "log")
            for edges, axis in zip((x_edges, y_edges), self.basis.axes, strict=True)
        )
        areas = np.outer(np.diff(x), np.diff(y))
        if areas.size > _MOST_BINS:
            raise UsageError(f"{x.size - 1} x {y.size - 1} bins are more than {_MOST_BINS:,}")
        probe = functools.cache(
            lambda p: [rows / areas.reshape(-1, 1) for rows in p.bin_rows(x, y)]
        )
        varied = self._varied(probe).reshape(*areas.shape, -1)
        envelope = (varied.min(axis=2), varied.max(axis=2)) if varied.shape[2] > 1 else None
        return Histogram2D(x, y, varied[..., 0], envelope, self._terms(probe))

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw a heat map on matplotlib axes, and return those. `style` is `pcolormesh`'s."""
        return output("figures.surfaces").plot_surface(self, ax, **style)

    def _box(self, x: Span, y: Span) -> Probe:
        limits = _limits(self.basis.x, x), _limits(self.basis.y, y)
        return lambda plane: plane.bin_rows(*limits)

    def _at(self, x: ArrayLike, y: ArrayLike, reduce: Callable[[Probe, int], Floats]) -> Any:
        both = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        points, result = np.reshape(both, (2, -1)), np.full(both[0].size, np.nan)
        ends = np.array([[axis.low, axis.high] for axis in self.basis.axes])
        inside = np.flatnonzero(((points >= ends[:, :1]) & (points <= ends[:, 1:])).all(axis=0))
        for start in range(0, inside.size, _POINTS_AT_ONCE):
            chunk = inside[start : start + _POINTS_AT_ONCE]
            probe = functools.cache(lambda plane, at=points[:, chunk]: plane.point_rows(*at))
            result[chunk] = reduce(probe, chunk.size)
        return result.reshape(both[0].shape)[()]


@dataclass(frozen=True, eq=False, repr=False)
class Surface(_OnPlane):
    """A density over two axes with its errors, as `reconstruct` makes it of a `Basis2D`'s sums.

    Its unit is that of the weights, over those of x and y. `a / b` is the ratio of two.
    """

    method: str
    basis: Basis2D
    estimate: Estimate[Basis2D]
    """The moments as accumulated."""
    retained: int
    """The moments kept; for the posterior, an effective count."""
    verdict: Verdict
    _plane: Plane
    features: tuple[()] = ()
    """None are listed on two axes."""

    @property
    def variations(self) -> tuple[str, ...]:
        """The names that `variation` takes."""
        return self._plane.variations

    def variation(self, name: str) -> Self:
        """The surface under another weight. Its band is the nominal one, scaled to its size."""
        if name not in self.variations:
            known = ", ".join(self.variations) or "none"
            raise UsageError(f"no weight variation is named {name!r}; this surface has: {known}")
        return replace(self, _plane=self._plane.variation(name))

    def normalized(self) -> Self:
        """The surface over its own integral. Each variation is divided by its own, too."""
        rounding = 1e-12 * np.abs(self.histogram(2, 2).values).max()
        area = np.prod([axis.high - axis.low for axis in self.basis.axes])
        refuse_zero(self.integral(), float(rounding * area), "the surface cannot be normalised")
        return replace(self, _plane=replace(self._plane, normalized=True))

    def slice(self, *, x: Span | float = None, y: Span | float = None) -> Any:
        """The `Curve` along one axis, integrated over a span of the other: `slice(y=(0, 1))`.

        A number in place of the span gives the density on that line.
        """
        if (x is None) == (y is None):
            raise UsageError("a slice needs either x or y, as in slice(y=(0, 1))")
        along, where = (0, y) if x is None else (1, x)
        plane = self._plane
        axis, other = plane.axes[along], plane.axes[1 - along]
        shown, crossed = self.basis.axes[along], self.basis.axes[1 - along]
        if isinstance(where, numbers.Real):
            across = other.density_rows(_limits(crossed, (where, where))[:1])[0]
        else:
            across = other.bin_rows(_limits(crossed, where))[0]
        rows = plane.line_rows(along, across)
        response, bias = plane.sensitivity(rows), tuple(plane.bias_factors(rows))
        columns = plane.columns(rows) * (plane.whole[0][0] if plane.normalized else 1)
        piece = Piece(axis.mesh, columns, response, np.arange(response.shape[1]), bias)
        own = axis.basis
        expansion = Expansion(
            Basis(own.low, own.high, own.moments, map=own.map),
            (piece,),
            self._noise,
            plane.variations,
            plane.envelope,
            (shown.low, shown.high),
            ties=plane.ties,
        )
        estimate = _reduced(self.estimate, along, across @ other.series(other.basis.moments))
        kept = round(self.retained**0.5 / own.segments)
        series = [series_of(estimate, s, np.zeros(own.moments), kept) for s in range(own.segments)]
        curve = Curve(self.method, estimate, tuple(series), self.verdict, None, expansion)
        return curve / Value(plane.whole[0][0], None, plane.whole[1]) if plane.normalized else curve

    def projection(self, axis: str) -> Any:
        """The curve along "x" or "y", integrated over all the range of the other."""
        return self.slice(**_whole(self.basis, axis))

    def residuals(self, model: object) -> NoReturn:
        """Raises `UsageError`: only curves have them."""
        raise UsageError(
            'a surface has no residuals; fit its plain bins (the method "histogram"), or the '
            "moments and covariance of its `estimate`"
        )

    def __truediv__(self, other: Surface) -> SurfaceRatio:
        return SurfaceRatio(self, other) if isinstance(other, Surface) else NotImplemented

    def __repr__(self) -> str:
        return (
            f"<Surface on {span_text(self.basis)}: {self.method}, {self.retained} of "
            f"{self.basis.size} moments, integral {self.integral()}>"
        )

    @cached_property
    def _noise(self) -> Floats:
        return block_diagonal(self._plane.ties.roots())

    def _varied(self, probe: Probe) -> Floats:
        return self._plane.varied(probe(self._plane))

    def _terms(self, probe: Probe) -> Terms:
        return self._plane.terms(probe(self._plane))


@dataclass(frozen=True, eq=False, repr=False)
class SurfaceRatio(_OnPlane):
    """One surface over another; in a bin or a slice, the ratio of their integrals there.

    It is NaN where the denominator is zero. What the two share cancels in its errors.
    """

    numerator: Surface
    denominator: Surface
    _vary_both: bool = False
    """Whether the envelope varies the denominator too; for a K-factor it does not."""

    def __post_init__(self) -> None:
        sides = self.numerator, self.denominator
        if len({tuple((a.low, a.high) for a in side.basis.axes) for side in sides}) > 1:
            spans = " and ".join(span_text(side.basis) for side in sides)
            raise UsageError(f"surfaces on {spans} cannot be divided")
        self.__dict__.update(basis=self.numerator.basis, method=self.numerator.method)

    @property
    def verdict(self) -> Verdict:
        """The findings of both."""
        both = (*self.numerator.verdict.findings, *self.denominator.verdict.findings)
        return Verdict(tuple(dict.fromkeys(both)))

    def normalized(self) -> Self:
        """The ratio of the two shapes: each surface is first divided by its own integral."""
        top, bottom = self.numerator.normalized(), self.denominator.normalized()
        return replace(self, numerator=top, denominator=bottom)

    def variation(self, name: str) -> Self:
        """With both surfaces under another weight."""
        top, bottom = self.numerator.variation(name), self.denominator.variation(name)
        return replace(self, numerator=top, denominator=bottom)

    def slice(self, *, x: Span | float = None, y: Span | float = None) -> Quotient:
        """The ratio of the two surfaces' slices."""
        return Quotient(self.numerator.slice(x=x, y=y), self.denominator.slice(x=x, y=y))

    def projection(self, axis: str) -> Quotient:
        """The ratio of the two surfaces' projections."""
        return self.slice(**_whole(self.basis, axis))

    def __repr__(self) -> str:
        return f"<SurfaceRatio on {span_text(self.basis)}: {self.method}>"

    def _varied(self, probe: Probe) -> Floats:
        top, bottom = self.numerator._varied(probe), self.denominator._varied(probe)
        if not self._vary_both:
            return top / nonzero(bottom[:, :1])
        alike = self.numerator._plane.envelope == self.denominator._plane.envelope
        return top / nonzero(bottom) if alike else top[:, :1] / nonzero(bottom[:, :1])

    def _terms(self, probe: Probe) -> Terms:
        top, bottom = self.numerator, self.denominator
        above, below = top._varied(probe)[:, 0], bottom._varied(probe)[:, 0]
        return quotient_terms(above, top._terms(probe), below, bottom._terms(probe))


def _limits(axis: Basis, span: Any) -> Floats:
    if span is not None and np.shape(span) != (2,):
        raise UsageError(f"expected a pair of limits, such as (0, 1), not {span!r:.60}")
    return integration_limits(axis, *((None, None) if span is None else span))


def _whole(basis: Basis2D, axis: str) -> dict[str, tuple[float, float]]:
    if axis not in ("x", "y"):
        raise UsageError(f'a projection is on "x" or "y", not on {axis!r}')
    name, other = ("y", basis.y) if axis == "x" else ("x", basis.x)
    return {name: (other.low, other.high)}


def _reduced(estimate: Estimate[Basis2D], along: int, across: Floats) -> Estimate:
    """The unfiltered moments of a slice, as far as the other axis's series resolves its span."""
    own = estimate.basis.axes[along]
    factors = [np.eye(own.size), across[None]][:: -1 if along else 1]
    matrix = np.kron(*factors)
    return Estimate(
        Basis(own.low, own.high, own.moments, map=own.map, splits=own.splits),
        matrix @ estimate.moments,
        matrix @ estimate.covariance @ matrix.T,
        estimate.groups,
        estimate.effective_groups,
        estimate.largest_share,
        estimate.weight_norms,
        variations={name: matrix @ moments for name, moments in estimate.variations.items()},
        envelope=estimate.envelope,
    )
