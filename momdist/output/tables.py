"""Distributions as numbers in bins or at points: what exports write and figures draw."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from momdist.arrays import Floats
from momdist.curves.curve import Curve
from momdist.curves.posterior.local.features import Feature
from momdist.curves.reconstruct import DEFAULT_METHOD, reconstruct
from momdist.curves.verdict import Finding
from momdist.errors import UsageError
from momdist.output.panels import divisor
from momdist.output.sampling import Sample, sampled
from momdist.output.wording import counted
from momdist.results.parts.combining import MEAN
from momdist.results.result import ObservableInfo, Result, omitted_correlations
from momdist.sums.basis import MAX_BINS, Basis, bin_edges
from momdist.sums.basis_2d import Basis2D, axes_of

DEFAULT_BINS = 50
SHARED_EVENTS, VANISHING = "shared-events", "vanishing-denominator"
BinChoice = int | Sequence[float] | Mapping[str, Sequence[float]] | None
"""A count or edges for all observables, or edges for each."""


@dataclass(frozen=True)
class View:
    """Which function of an order's curve is wanted."""

    method: str = DEFAULT_METHOD
    band: str = "covariance"
    ratio_to: str | None = None
    normalized: bool = False
    cumulative: bool = False
    variation: str | None = None
    weight_unit: str = ""
    """What the weights are in, if that is known. It only names them; nothing is converted."""

    def __post_init__(self) -> None:
        if self.ratio_to is not None and not self.allows_ratio:
            raise UsageError(
                "a ratio cannot also be normalised, cumulative, varied or given the diagonal band"
            )

    @property
    def allows_ratio(self) -> bool:
        return self.is_nominal and self.band == "covariance"

    @property
    def is_nominal(self) -> bool:
        return not (self.normalized or self.cumulative) and self.variation is None

    @property
    def has_weight_unit(self) -> bool:
        return self.ratio_to is None and not self.normalized

    @property
    def is_density(self) -> bool:
        return self.ratio_to is None and not self.cumulative


class _QuotientView(View):
    """Of a ratio of observables, which has no unit of its own."""

    @property
    def has_weight_unit(self) -> bool:
        return False

    @property
    def is_density(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class Grid:
    """Bin edges, or points."""

    x: Floats
    binned: bool
    y: Floats | None = None
    """Of a second axis. Values on such a grid are flat, and y runs fastest."""

    @property
    def axes(self) -> tuple[Floats, ...]:
        return (self.x,) if self.y is None else (self.x, self.y)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size - self.binned for axis in self.axes)

    @property
    def points(self) -> list[Floats]:
        return [each.ravel() for each in np.meshgrid(*self.axes, indexing="ij")]

    @classmethod
    def of_plane(cls, basis: Basis2D, bins: Any, y_bins: Any, points: int | None = None) -> "Grid":
        """A count of `bins` is for both axes, unless `y_bins` are given too."""
        y_bins = bins if y_bins is None and isinstance(bins, int) else y_bins
        x, y = (
            cls.of_bins(axis, own) if points is None else cls.of_points(axis, points)
            for axis, own in zip(basis.axes, (bins, y_bins), strict=True)
        )
        if x.x.size * y.x.size > MAX_BINS:
            raise UsageError(f"a grid on two axes takes up to {MAX_BINS:,} bins or points")
        return cls(x.x, x.binned, y.x)

    @classmethod
    def of_bins(cls, basis: Basis, bins: int | Iterable[float] | None = None) -> "Grid":
        """By default, those of the plain histogram."""
        wanted = (basis.bins or DEFAULT_BINS) if bins is None else bins
        return cls(bin_edges(wanted, basis.low, basis.high, basis.map == "log"), binned=True)

    @classmethod
    def of_points(cls, basis: Basis, count: int) -> "Grid":
        if not 2 <= count <= MAX_BINS:
            raise UsageError(f"points must be a count from 2 to {MAX_BINS}, not {count}")
        return cls(cls.of_bins(basis, count - 1).x, binned=False)

    @classmethod
    def for_drawing(cls, basis: Basis, count: int = 201) -> "Grid":
        """So many points in each segment, however narrow, and one on either side of a split."""
        spaced = np.geomspace if basis.map == "log" else np.linspace
        ends = np.r_[np.nextafter(basis.splits, -np.inf), basis.high]
        count = max(count, 3 * basis.moments)
        pieces = [spaced(a, b, count) for a, b in zip(basis.boundaries, ends, strict=False)]
        return cls(np.concatenate(pieces), binned=False)


@dataclass(frozen=True, eq=False)
class Table:
    order: str
    observable: str
    info: ObservableInfo
    view: View
    grid: Grid
    values: Floats
    errors: Floats
    """One sigma of the curve, without `integration_errors`."""
    covariance: Floats | None
    """That of `errors`, between bins, if it was asked for."""
    integration_shifts: tuple[Floats, ...]
    """For each part with an integration error, how one sigma of that moves the values."""
    envelope: tuple[Floats, Floats] | None
    variations: Mapping[str, Floats]
    """The values under each variation of the envelope; a ratio has the envelope alone."""
    findings: tuple[Finding, ...]
    features: tuple[Feature, ...] = ()
    shift_from_mean: float | None = None
    """For the robust combination, how far the integral in range lies from the plain mean's."""
    title: str = ""
    """Of a ratio of observables: what it is called."""

    @property
    def axes(self) -> tuple[ObservableInfo, ...]:
        return self.info.axes or (self.info,)

    @property
    def name(self) -> str:
        return self.order if self.view.ratio_to is None else f"{self.order}/{self.view.ratio_to}"

    @property
    def quantity(self) -> str:
        """What the values are, in plain text."""
        if self.view.ratio_to is not None:
            return self.name
        if self.title:
            return self.title
        text = "".join(f"d({axis.label})" for axis in self.axes)
        text = f"d2sigma/{text}" if self.info.axes else f"dsigma/{text}"
        if self.view.cumulative:
            text = f"sigma({self.info.shown.low:g} <= {self.info.label} < x)"
        weighted = f", weighted by {self.info.factor}" if self.info.factor else ""
        return "1/sigma " * self.view.normalized + text + weighted

    @property
    def unit(self) -> str:
        above = self.view.weight_unit if self.view.has_weight_unit else ""
        units = [axis.unit for axis in self.axes if axis.unit and self.view.is_density]
        below = " ".join(units)
        if self.view.has_weight_unit and not above:
            return ""
        below = f"({below})" if "/" in below or units[1:] else below
        return f"{above or 1}/{below}" if below else above

    @property
    def integration_errors(self) -> Floats | None:
        if not self.integration_shifts:
            return None
        return np.asarray(np.hypot.reduce(np.abs(self.integration_shifts), axis=0))

    @property
    def total_errors(self) -> Floats:
        hidden = self.integration_errors
        return self.errors if hidden is None else np.hypot(self.errors, hidden)

    @property
    def total_covariance(self) -> Floats:
        assert self.covariance is not None
        return self.covariance + sum(np.outer(shift, shift) for shift in self.integration_shifts)


def bins_of(bins: BinChoice, observable: str) -> int | Sequence[float] | None:
    return bins.get(observable) if isinstance(bins, Mapping) else bins


def weight_unit(result: Result, orders: Iterable[str] = (), stated: str | None = None) -> str:
    """That of these orders' parts, or of all parts. It is empty unless the files or a user tell."""
    parts = [part for order in orders for part in result.orders.get(order, ())] or result.parts
    units = {result.parts[part].weight_unit for part in parts}
    if stated is None:
        return units.pop() if len(units) == 1 else ""
    if stated and (others := units - {"", stated}):
        raise UsageError(
            f"the weights are in {others.pop()}, as the format of their files says, and "
            f"--weight-unit converts nothing. For {stated}, scale the part's `weight`"
        )
    return stated


def tabulate(
    result: Result, order: str, observable: str, view: View, grid: Grid, *, covariance: bool = False
) -> Table:
    """The mean in each bin, or the value at each point. Cumulative bins end at their upper edge."""
    if observable in result.ratios:
        return _tabulate_quotient(result, order, observable, view, grid, covariance)
    if grid.y is not None and view.cumulative:
        raise UsageError(f"{observable} has two values, so it cannot be cumulative")
    if view.ratio_to is not None:
        return _tabulate_ratio(result, order, observable, view, grid, covariance)
    whole = result.curve(order, observable, view.method, band=view.band)
    view = _as_made(view, whole, observable, grid)
    whole = whole.variation(view.variation) if view.variation is not None else whole
    curve = whole.normalized() if view.normalized else whole
    values, errors = _values(curve, grid, view.cumulative), _errors(curve, grid, view.cumulative)
    shifts = []
    for size, piece in _uncertain_parts(result, order, observable, whole).values():
        moved = _values(piece, grid, view.cumulative)
        if not view.normalized:
            shifts.append(size * moved)
        elif piece is not whole:
            shifts.append(size * (moved - values * piece.integral()) / whole.integral())
    members = [name for name in curve.estimate.envelope if name in curve.variations]
    known = sample.variations if (sample := _sampled(curve, grid, view.cumulative)) else {}
    variations = {
        name: known[name]
        if name in known
        else _values(curve.variation(name), grid, view.cumulative)
        for name in members
    }
    varied = [values, *variations.values()]
    return Table(
        order,
        observable,
        result.observables[observable],
        view,
        grid,
        values,
        errors,
        _covariance(curve, grid, view.cumulative) if covariance and grid.binned else None,
        tuple(shifts),
        (np.min(varied, axis=0), np.max(varied, axis=0)) if members else None,
        variations,
        curve.verdict.findings,
        curve.features,
        shift_from_mean(result, order, observable),
    )


def info_of(result: Result, name: str) -> ObservableInfo:
    """Of an observable; a named ratio has the axes of its own two."""
    if (ratio := result.ratios.get(name)) is None:
        return result.observables[name]
    top, bottom = result.observables[ratio.numerator], result.observables[ratio.denominator]
    return bottom if bottom.basis.bin_count else replace(bottom, basis=top.basis)


def grid_of(info: ObservableInfo, bins: Any, y_bins: Any = None, points: int | None = None) -> Grid:
    if info.axes:
        return Grid.of_plane(info.basis, bins, y_bins, points)
    return Grid.of_bins(info.shown, bins) if points is None else Grid.of_points(info.shown, points)


def viewed(result: Result, order: str, observable: str, view: View) -> Any:
    """The curve, surface or ratio of observables, varied and normalised as the view says."""
    shape = result.curve(order, observable, view.method, band=view.band)
    shape = shape if view.variation is None else shape.variation(view.variation)
    return shape.normalized() if view.normalized else shape


def _tabulate_quotient(
    result: Result, order: str, name: str, view: View, grid: Grid, covariance: bool
) -> Table:
    if not _suits(result, name, view):
        raise UsageError(f"{name} is a ratio, and cannot be normalised, cumulative or divided")
    spec, quotient = result.ratios[name], viewed(result, order, name, view)
    view = _QuotientView(**vars(_as_made(view, quotient.denominator, name, grid)))
    values, sides = _values(quotient, grid), (quotient.numerator, quotient.denominator)
    members = [own for own in sides[0].estimate.envelope if all(own in s.variations for s in sides)]
    variations = {own: _values(quotient.variation(own), grid) for own in members}
    varied = [values, *variations.values()]
    return Table(
        order,
        name,
        info_of(result, name),
        view,
        grid,
        values,
        _errors(quotient, grid),
        _covariance(quotient, grid, False) if covariance and grid.binned else None,
        (),
        (np.min(varied, axis=0), np.max(varied, axis=0)) if members else None,
        variations,
        (*quotient.verdict.findings, *_vanishing(quotient.denominator, spec.denominator, grid)),
        title=spec.label or name,
    )


def _vanishing(denominator: Any, name: str, grid: Grid) -> list[Finding]:
    below, errors = _values(denominator, grid), _errors(denominator, grid)
    # Beyond a surface's boundary there is nothing to divide, and so nothing to warn of.
    beyond = (below == 0) & (grid.y is not None)
    if not (vague := int((np.isnan(divisor(below, errors)) & ~beyond).sum())):
        return []
    places = counted(vague, "bin" if grid.binned else "point")
    message = f"In {places}, {name} is within two errors of zero."
    advice = "The ratio and its error mean nothing there: use wider bins or a shorter span."
    return [Finding(VANISHING, message, advice)]


def varied_values(result: Result, table: Table, names: Iterable[str]) -> dict[str, Floats]:
    """The table's values under those of these weights that its order has."""
    view, curve = table.view, result.curve(table.order, table.observable, table.view.method)
    curve = curve.normalized() if view.normalized else curve
    known = [name for name in names if name in curve.variations]
    return {name: _values(curve.variation(name), table.grid, view.cumulative) for name in known}


def shape_ratio(result: Result, table: Table, base: Table) -> Table:
    """One normalised table over another, with errors that respect the parts they share."""
    ratio = result.ratio(table.order, base.order, table.observable, table.view.method).normalized()
    errors = (
        ratio.histogram(table.grid.x).errors if table.grid.binned else ratio.error(table.grid.x)
    )
    below = np.where(base.values == 0, np.nan, base.values)
    values = table.values / below
    shifts = [*table.integration_shifts, *(values * shift for shift in base.integration_shifts)]
    return replace(
        table,
        values=values,
        errors=errors,
        integration_shifts=tuple(shift / below for shift in shifts),
    )


def shift_from_mean(result: Result, order: str, observable: str) -> float | None:
    if result.combine == MEAN:
        return None
    own, plain = (result.estimate(order, observable, combine=c) for c in (result.combine, MEAN))
    return own.integral - plain.integral


def _as_made(view: View, curve: Curve, observable: str, grid: Grid) -> View:
    """With the method that was used. Bins that are not smoothed can be joined, but not split."""
    for axis, wanted in zip(axes_of(curve.estimate.basis), grid.axes, strict=True):
        if not (curve.method == "histogram" and grid.binned and axis.bins):
            continue
        edges = np.array(axis.bins)
        above = np.searchsorted(edges, wanted).clip(1, len(edges) - 1)
        distances = np.minimum(abs(wanted - edges[above - 1]), abs(wanted - edges[above]))
        if (odd := wanted[distances > 1e-4 * np.diff(edges).min()]).size:
            raise UsageError(
                f"{observable}: {odd[0]:g} is no edge of the histogram, whose bins are not "
                "smoothed here. They can only be joined"
            )
    return replace(view, method=curve.method)


def _tabulate_ratio(
    result: Result, order: str, observable: str, view: View, grid: Grid, covariance: bool
) -> Table:
    assert view.ratio_to is not None
    ratio = result.ratio(order, view.ratio_to, observable, view.method)
    view, matrix = _as_made(view, ratio.numerator, observable, grid), None
    assert view.ratio_to is not None
    if grid.binned:
        bins = ratio.histogram(*grid.axes)
        values, errors, envelope = bins.values.ravel(), bins.errors.ravel(), bins.envelope
        envelope = envelope and (envelope[0].ravel(), envelope[1].ravel())
        matrix = bins.covariance if covariance else None
    else:
        points = grid.points
        values, errors, envelope = ratio(*points), ratio.error(*points), ratio.envelope(*points)
    shifts: dict[str, Floats] = {}
    sides = ((order, ratio.numerator, 1.0), (view.ratio_to, ratio.denominator, -values))
    for name, curve, factor in sides:
        for part, (size, piece) in _uncertain_parts(result, name, observable, curve).items():
            shifts[part] = shifts.get(part, 0) + factor * size * _values(piece, grid)
    below = _values(ratio.denominator, grid)
    findings = [
        *ratio.numerator.verdict.findings,
        *ratio.denominator.verdict.findings,
        *correlation_findings(result, order, view.ratio_to),
        *_vanishing(ratio.denominator, view.ratio_to, grid),
    ]
    return Table(
        order,
        observable,
        result.observables[observable],
        view,
        grid,
        values,
        errors,
        matrix,
        tuple(shift / np.where(below == 0, np.nan, below) for shift in shifts.values()),
        envelope,
        {},
        tuple(dict.fromkeys(findings)),
    )


def correlation_findings(result: Result, numerator: str, denominator: str) -> list[Finding]:
    advice = "The ratio itself is right. Its error is too large if the two move together."
    messages = omitted_correlations(result, numerator, denominator)
    return [Finding(SHARED_EVENTS, message, advice) for message in messages]


def _uncertain_parts(
    result: Result, order: str, observable: str, whole: Curve
) -> dict[str, tuple[float, Curve]]:
    """The parts with an integration error: its relative size, and their share of the curve."""
    parts, found = result.orders[order], {}
    for name in parts:
        part = result.parts[name]
        if part.integration_error and part.cross_section:
            piece = whole
            if parts[1:]:
                info, sums = result.observables[observable], result.sums(name, observable)
                piece = reconstruct(
                    sums, breaks=info.breaks, symmetric=info.symmetric, restrict=info.restrict
                )
            found[name] = part.integration_error / abs(part.cross_section), piece
    return found


def _sampled(curve: Curve, grid: Grid, cumulative: bool) -> Sample | None:
    return None if cumulative else sampled(curve, grid.x, grid.binned)


def _values(curve: Curve, grid: Grid, cumulative: bool = False) -> Floats:
    if sample := _sampled(curve, grid, cumulative):
        return sample.values
    if cumulative:
        return np.asarray(curve.cumulative(grid.x[grid.binned :]))
    return np.asarray(
        curve.histogram(*grid.axes).values if grid.binned else curve(*grid.points)
    ).ravel()


def _errors(curve: Curve, grid: Grid, cumulative: bool = False) -> Floats:
    if sample := _sampled(curve, grid, cumulative):
        return sample.errors
    if cumulative:
        return np.asarray(curve.cumulative_error(grid.x[grid.binned :]))
    return np.ravel(
        curve.histogram(*grid.axes).errors if grid.binned else curve.error(*grid.points)
    )


def _covariance(curve: Curve, grid: Grid, cumulative: bool) -> Floats:
    if (sample := _sampled(curve, grid, cumulative)) and sample.factor is not None:
        return sample.factor @ sample.factor.T
    if not cumulative:
        return curve.histogram(*grid.axes).covariance
    edges = np.r_[curve.basis.low, grid.x[1:]]
    widths = np.diff(edges)
    integrals = curve.histogram(edges).covariance * np.outer(widths, widths)
    return np.asarray(integrals.cumsum(axis=0).cumsum(axis=1))


def suited(result: Result, view: View) -> list[str]:
    """The observables and named ratios that can be shown in this way."""
    every = [*result.observables, *result.ratios]
    return [name for name in every if _suits(result, name, view)] or every


def _suits(result: Result, name: str, view: View) -> bool:
    is_plain = not view.cumulative and view.band == "covariance"
    if info_of(result, name).axes and not (is_plain and view.method != "rectified"):
        return False
    return name not in result.ratios or (is_plain and not view.normalized and not view.ratio_to)


def choose(
    result: Result, orders: Sequence[str], observables: Sequence[str], view: View
) -> tuple[list[str], list[str]]:
    """The orders and observables that were named, or else all that there are.

    Where an order lacks an observable, the one of the two that was not named gives way.
    """
    every = [order for order in result.orders if order != view.ratio_to]
    names = list(dict.fromkeys(observables or suited(result, view)))
    having = {name: {*result.orders_of(name)} for name in names}
    if observables:
        every = [order for order in every if all(order in having[n] for n in names)] or every
    wanted = {*(orders or every), view.ratio_to} & {*result.orders}
    whole = [] if observables else [name for name in names if wanted <= having[name]]
    chosen = list(dict.fromkeys(orders or every)), whole or names
    # With nothing to choose from, the first order that cannot be computed says why.
    for order in chosen[0] or result.unavailable:
        for observable in chosen[1]:
            ratio = result.ratios.get(observable)
            for name in (ratio.numerator, ratio.denominator) if ratio else (observable,):
                if order not in result.orders_of(name):
                    result.estimate(order, name)
    if not chosen[0]:
        raise UsageError(f"{view.ratio_to!r} is the only order, so there is none to divide by it")
    return chosen
