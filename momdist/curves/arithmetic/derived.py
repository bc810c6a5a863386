"""Sums, differences and quotients of curves, and the averages of any of them."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.curves.arithmetic.correlations import Terms, combined, errors
from momdist.curves.arithmetic.value import Value, terms_of
from momdist.curves.expansion import Expansion, Rows
from momdist.curves.histogram import Histogram
from momdist.curves.verdict import Verdict
from momdist.display import output
from momdist.errors import DataError, UsageError
from momdist.sums.basis import Basis, bin_edges

Probe = Callable[[Expansion], Rows]
"""Some linear functions of any curve."""
_STRIPS = 2048
_POINTS_AT_ONCE = 1024


class Density:
    """What curves and their sums have in common: arithmetic, and averages."""

    __array_ufunc__ = None  # so that a NumPy number leaves its product with a curve to the curve
    basis: Basis
    method: str
    verdict: Verdict

    @property
    def variations(self) -> tuple[str, ...]:
        raise NotImplementedError

    def variation(self, name: str) -> Self:
        raise NotImplementedError

    @property
    def _envelope(self) -> tuple[str, ...]:
        raise NotImplementedError

    def _values(self, probe: Probe) -> Floats:
        raise NotImplementedError

    def _terms(self, probe: Probe) -> Terms:
        raise NotImplementedError

    def mean(self) -> Value:
        """The mean of x over the range, in the unit of x."""
        return self.expectation(lambda x: x)

    def expectation(self, function: Callable[[Floats], ArrayLike]) -> Value:
        """The mean of `function(x)`: its integral with the curve, over that of the curve.

        variance = curve.expectation(lambda x: x**2) - curve.mean() ** 2
        """
        total = self._total("has no mean")
        edges = strips(self.basis, _STRIPS)
        weights = tabulated(function, (edges[1:] + edges[:-1]) / 2)
        weighted = self._number(lambda e: [weights[None] @ rows for rows in e.bin_rows(edges)])
        mean: Value = weighted / total
        return mean

    def __add__(self, other: Density) -> Combination:
        if not isinstance(other, Density):
            return self * 1 if isinstance(other, int) and other == 0 else NotImplemented
        return Combination(((1.0, self), (1.0, other)))

    __radd__ = __add__  # lets the built-in sum() start

    def __sub__(self, other: Density) -> Combination:
        return self + -other if isinstance(other, Density) else NotImplemented

    def __neg__(self) -> Combination:
        return self * -1

    def __mul__(self, factor: float) -> Combination:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return Combination(((factor, self),))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, Density):
            return Quotient(self, other)
        inverse: Any = 1 / other if isinstance(other, numbers.Real) else None
        return NotImplemented if inverse is None else self * inverse

    def _number(self, probe: Probe) -> Value:
        return Value(self._values(probe)[0], None, self._terms(probe))

    def _total(self, failure: str) -> Value:
        """The integral, if it can be divided by."""
        edges = np.linspace(self.basis.low, self.basis.high, 9)
        total = self._number(lambda e: e.bin_rows(edges[::8]))
        rounding = 1e-12 * np.abs(np.cumsum(self._values(lambda e: e.bin_rows(edges)))).max()
        refuse_zero(total, rounding, f"the curve {failure}")
        return total


class _Derived:
    """A function of x that is made of curves. It is NaN out of range."""

    basis: Basis
    method: str

    def __call__(self, x: ArrayLike) -> Any:
        """The value at x, a number or an array."""
        return self._at(x, lambda at: self._values(lambda e: e.density_rows(at)))

    def error(self, x: ArrayLike) -> Any:
        """One sigma at x, with all correlations between the curves that it is made of."""
        return self._at(x, lambda at: errors(self._terms(lambda e: e.density_rows(at)), at.size))

    def envelope(self, x: ArrayLike) -> tuple[Any, Any] | None:
        """The lowest and highest value over the scale variations, made in all curves at once."""
        return _extremes([each(x) for each in self._varied])

    def integral(self, a: float | None = None, b: float | None = None) -> Value:
        """From a to b; for a quotient, that of the two integrals."""
        limits = integration_limits(self.basis, a, b)
        probe: Probe = lambda e: e.bin_rows(limits)  # noqa: E731
        return Value(self._values(probe)[0], None, self._terms(probe))

    def histogram(self, edges: int | Iterable[float]) -> Histogram:
        """The mean density in each bin; for a quotient, that of the two integrals in it."""
        edges = bin_edges(edges, self.basis.low, self.basis.high, self.basis.map == "log")
        probe = mean_densities(edges)
        envelope = _extremes([each._values(probe) for each in self._varied])
        return Histogram(edges, self._values(probe), None, envelope, self._terms(probe))

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw it with its band on matplotlib axes, and return those. `style` is the line's."""
        return output("figures.drawing").plot_curve(self, ax, **style)

    def __repr__(self) -> str:
        span = f"[{self.basis.low:g}, {self.basis.high:g}]"
        return f"<{type(self).__name__} on {span}: {self.method}>"

    @property
    def _curves(self) -> Sequence[Density]:
        raise NotImplementedError

    def variation(self, name: str) -> Self:
        raise NotImplementedError

    def _values(self, probe: Probe) -> Floats:
        raise NotImplementedError

    def _terms(self, probe: Probe) -> Terms:
        raise NotImplementedError

    def __post_init__(self) -> None:
        bases = [curve.basis for curve in self._curves]
        if len({(basis.low, basis.high) for basis in bases}) > 1:
            ranges = " and ".join(f"[{basis.low:g}, {basis.high:g}]" for basis in bases)
            raise UsageError(f"curves on {ranges} cannot be combined; `restrict` them to one range")
        findings = dict.fromkeys(f for curve in self._curves for f in curve.verdict.findings)
        method = ", ".join(dict.fromkeys(curve.method for curve in self._curves))
        self.__dict__.update(basis=bases[0], method=method, verdict=Verdict(tuple(findings)))

    @property
    def variations(self) -> tuple[str, ...]:
        """The names that `variation` takes: those that all its curves have."""
        first, *others = self._curves
        return tuple(n for n in first.variations if all(n in each.variations for each in others))

    @property
    def _envelope(self) -> tuple[str, ...]:
        first, *others = (curve._envelope for curve in self._curves)
        return first if all(set(first) == set(each) for each in others) else ()

    @cached_property
    def _varied(self) -> list[Self]:
        return [self, *map(self.variation, self._envelope)]

    def _at(self, x: ArrayLike, function: Callable[[Floats], Floats]) -> Any:
        points = np.asarray(x, dtype=float)
        line, result = points.ravel(), np.full(points.size, np.nan)
        inside = np.flatnonzero((line >= self.basis.low) & (line <= self.basis.high))
        for start in range(0, inside.size, _POINTS_AT_ONCE):
            chunk = inside[start : start + _POINTS_AT_ONCE]
            result[chunk] = function(line[chunk])
        return result.reshape(points.shape)[()]


@dataclass(frozen=True, eq=False, repr=False)
class Combination(_Derived, Density):
    """A sum of multiples of curves, as `a + b`, `a - b` and `2 * a` give it."""

    _multiples: tuple[tuple[float, Density], ...]

    def cumulative(self, x: ArrayLike) -> Any:
        """The integral from the start of the range to x."""
        return self._at(x, lambda at: self._values(lambda e: e.cumulative_rows(at)))

    def cumulative_error(self, x: ArrayLike) -> Any:
        """One sigma on `cumulative`."""
        return self._at(x, lambda at: errors(self._terms(lambda e: e.cumulative_rows(at)), at.size))

    def derivative(self, x: ArrayLike) -> Any:
        """The slope at x."""
        return self._at(x, lambda at: self._values(lambda e: e.derivative_rows(at)))

    def normalized(self) -> Combination:
        """Over its own integral. Each variation is divided by its own, too."""
        return _Normalized(((1 / self._total("cannot be normalised"), self),))

    def variation(self, name: str) -> Self:
        """With each curve under another weight. The multiples stay as they are."""
        return replace(self, _multiples=tuple((f, c.variation(name)) for f, c in self._multiples))

    @property
    def _curves(self) -> Sequence[Density]:
        return [curve for _, curve in self._multiples]

    def _values(self, probe: Probe) -> Floats:
        return np.asarray(sum(float(f) * curve._values(probe) for f, curve in self._multiples))

    def _terms(self, probe: Probe) -> Terms:
        return combined(
            *((float(factor), curve._terms(probe)) for factor, curve in self._multiples),
            *((c._values(probe), terms_of(f)) for f, c in self._multiples if terms_of(f)),
        )


class _Normalized(Combination):
    def variation(self, name: str) -> Self:
        varied = self._curves[0].variation(name)
        return type(self)(((1 / varied._total("cannot be normalised"), varied),))


@dataclass(frozen=True, eq=False, repr=False)
class Quotient(_Derived):
    """One curve over another, as `a / b` gives it. It is NaN where the denominator is zero.

    Errors are propagated to first order, so they hold where the denominator is well above its own.
    """

    numerator: Density
    denominator: Density

    def variation(self, name: str) -> Self:
        """With both curves under another weight."""
        return type(self)(self.numerator.variation(name), self.denominator.variation(name))

    @property
    def _curves(self) -> Sequence[Density]:
        return self.numerator, self.denominator

    def _values(self, probe: Probe) -> Floats:
        top, bottom = self._curves
        return top._values(probe) / nonzero(bottom._values(probe))

    def _terms(self, probe: Probe) -> Terms:
        top, bottom = self._curves
        return quotient_terms(
            top._values(probe), top._terms(probe), bottom._values(probe), bottom._terms(probe)
        )


def quotient_terms(top: Floats, top_terms: Terms, bottom: Floats, bottom_terms: Terms) -> Terms:
    divisor = nonzero(bottom)
    return combined((1 / divisor, top_terms), (-top / divisor / divisor, bottom_terms))


def nonzero(values: Floats) -> Floats:
    return np.where(values == 0, np.nan, values)


def mean_densities(edges: Floats) -> Probe:
    return lambda e: [rows / np.diff(edges)[:, None] for rows in e.bin_rows(edges)]


def refuse_zero(total: Value, rounding: float, consequence: str) -> None:
    if abs(total.value) <= rounding or abs(total.value) < 2 * total.error:
        raise DataError(
            f"the integral, {total:.3g} +- {total.error:.3g}, is compatible with zero, "
            f"so {consequence}"
        )


def strips(basis: Basis, count: int) -> Floats:
    """Edges so close, in x and in the map's t, that a function is its value midway between."""
    inner = np.linspace(-1, 1, count + 1)[1:-1]
    even = basis.low + (inner + 1) / 2 * (basis.high - basis.low)
    mapped = () if basis.map == "linear" else basis.transform.inverse(inner)
    return np.unique(np.clip(np.r_[basis.boundaries, even, mapped], basis.low, basis.high))


def tabulated(function: Callable[..., ArrayLike], *points: Floats) -> Floats:
    """A user's function at some points, whether or not it takes arrays."""
    if not callable(function):
        raise UsageError(f"expected a function, such as lambda x: x**2, not {function!r:.60}")
    try:
        values = np.asarray(function(*points), float)
    except (TypeError, ValueError):
        values = np.vectorize(function, otypes=[float])(*points)
    if values.shape not in ((), points[0].shape):
        raise UsageError(f"the function must give one number for each point, not {values.shape}")
    values = np.broadcast_to(values, points[0].shape)
    if not (finite := np.isfinite(values)).all():
        place = ", ".join(f"{axis[~finite][0]:g}" for axis in points)
        raise UsageError(f"the function is {values[~finite][0]} at {place}")
    return values


def integration_limits(basis: Basis, a: float | None, b: float | None) -> Floats:
    limits = np.array([basis.low if a is None else a, basis.high if b is None else b], dtype=float)
    if not np.all((limits >= basis.low) & (limits <= basis.high)):
        raise UsageError(
            f"an integral from {limits[0]:.15g} to {limits[1]:.15g} reaches beyond the range "
            f"[{basis.low:.15g}, {basis.high:.15g}], where the moments say nothing"
        )
    return limits


def _extremes(values: Sequence[Floats]) -> tuple[Floats, Floats] | None:
    return (np.min(values, axis=0), np.max(values, axis=0)) if len(values) > 1 else None
