"""A store's numbers, as users see them."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar, cast

from momdist.analysis.wording import listing
from momdist.curves.arithmetic.correlations import combined
from momdist.curves.arithmetic.derived import Quotient
from momdist.curves.arithmetic.ratio import Ratio, ratio_of
from momdist.curves.arithmetic.value import Value, terms_of
from momdist.curves.choices import Choices
from momdist.curves.curve import Curve
from momdist.curves.fitting import Fit
from momdist.curves.parts import Measured, as_estimate, as_measured
from momdist.curves.posterior.local.features import Feature
from momdist.curves.reconstruct import (
    DEFAULT_METHOD,
    METHODS,
    Fitter,
    refuse_choices,
    surface_fitter,
    with_band,
)
from momdist.curves.surfaces.surface import Surface, SurfaceRatio
from momdist.curves.verdict import Verdict
from momdist.display import output
from momdist.errors import DataError, MomdistWarning, UsageError
from momdist.results.cache import FITS, SERIES, stamp
from momdist.results.health.annotating import annotated
from momdist.results.health.comparison import Comparison
from momdist.results.health.status import PartStatus, listing_of, part_statuses
from momdist.results.joint import JointCovariance, joint_covariance
from momdist.results.observable_info import ObservableInfo as ObservableInfo
from momdist.results.parts import scatter
from momdist.results.parts.combining import MEAN, ROBUST, checked
from momdist.results.parts.holdings import Holdings
from momdist.results.parts.part_info import PartInfo
from momdist.results.parts.part_numbers import PartNumbers, choose, lacking_text
from momdist.results.uncertainties import CrossSection, with_bands
from momdist.store.admitting.twins import correlation_message
from momdist.store.locations import Location
from momdist.store.schema import RatioSpec
from momdist.store.store import Store
from momdist.sums.estimate import Estimate
from momdist.sums.sums import Sums

Item = TypeVar("Item")


class Outline(NamedTuple):
    """What a summary says of a curve."""

    verdict: Verdict
    features: tuple[Feature, ...]


class Result:
    """A store as it stood when it was opened. Curves follow from its exact sums."""

    def __init__(
        self, store: Store, combine: str = MEAN, errors: str = scatter.TRIALS, *, lazy: bool = False
    ) -> None:
        """If `lazy`, sums are read only once a result is needed that the store does not hold."""
        self.combine = checked(combine)
        """How shards are combined: "mean", or "robust"."""
        self.errors = scatter.checked(errors, combine)
        """Where the errors of events come from: "trials", or the shards' "scatter"."""
        self._numbers = PartNumbers(Holdings(store, lazy), combine, errors)
        self._ledger, self._schema = self._numbers.holdings.ledger, store.schema
        self._cache: dict[tuple[Any, ...], Any] = {}
        self.location = store.location

    @cached_property
    def digest(self) -> str:
        """A hash of the exact sums and trials: equal for equal sets of shards."""
        return self._numbers.holdings.digest

    @cached_property
    def observables(self) -> Mapping[str, ObservableInfo]:
        """The store's observables, by name."""
        return {n: ObservableInfo.of(n, spec) for n, spec in self._schema.observables.items()}

    @property
    def curve_names(self) -> list[str]:
        """The observables with one value."""
        return [name for name, info in self.observables.items() if not info.axes]

    @property
    def surface_names(self) -> list[str]:
        """The observables with two values."""
        return [name for name, info in self.observables.items() if info.axes]

    @cached_property
    def ratios(self) -> Mapping[str, RatioSpec]:
        """The analysis file's ratios of observables: `numerator`, `denominator` and `label`."""
        known = self.observables.keys()
        return {r.name: r for r in self._schema.ratios if {r.numerator, r.denominator} <= known}

    @property
    def parts(self) -> Mapping[str, PartInfo]:
        """The parts that have shards."""
        return self._numbers.infos

    @cached_property
    def orders(self) -> Mapping[str, tuple[str, ...]]:
        """The orders that can be computed, with their parts."""
        return {o: p for o, p in self._schema.all_orders.items() if o not in self.unavailable}

    @cached_property
    def unavailable(self) -> Mapping[str, str]:
        """The other orders, each with the reason."""
        reasons, holdings = {}, self._numbers.holdings
        for order, parts in self._schema.all_orders.items():
            if empty := [part for part in parts if part not in holdings.pooled]:
                reasons[order] = f"no shards yet for {listing(empty)}"
            for (one, other), shard in holdings.shared_events.items():
                if one in parts and other in parts:
                    reasons[order] = correlation_message(order, one, other, shard)
        return reasons

    def orders_of(self, observable: str) -> list[str]:
        """The orders that have an observable: all, unless it was added after a part's last shard.

        For any other, `estimate` and `curve` raise a `DataError` that names the parts.
        """
        if ratio := self.ratios.get(observable):
            below = self.orders_of(ratio.denominator)
            return [order for order in self.orders_of(ratio.numerator) if order in below]
        choose("observable", observable, self.observables)
        return [order for order in self.orders if not self._lacking(order, observable)]

    @property
    def reference(self) -> str:
        """The order against which the method "rectified" works."""
        return self._schema.reference or next(iter(self._schema.all_orders))

    @property
    def provenance(self) -> Mapping[str, Any]:
        """The analysis file's text, the commits, and the inputs left out, as plain data."""
        return {
            "analysis": self._schema.text,
            "commits": [dict(entry) for entry in self._ledger.history],
            "failures": [failure._asdict() for failure in self._ledger.failures.values()],
        }

    def status(self) -> Mapping[str, PartStatus]:
        """For each part: what is missing, and whether its shards agree with each other."""
        if ("status",) not in self._cache:
            self._cache["status",] = found = dict(unlisted_status(self))
            for part, shards in self._numbers.holdings.frozen.shards.items():
                found[part] = replace(found[part], listing=listing_of(self._schema, part, shards))
        statuses: Mapping[str, PartStatus] = self._cache["status",]
        return statuses

    def combined(self, combine: str | None) -> Result:
        """This result with its shards combined another way; see `momdist.open`.

        Each method with the argument `combine` is short for this:

            result.combined("robust").curve("NLO", "pt_h")
        """
        if combine is None or checked(combine) == self.combine:
            return self
        if (key := ("combined", *self.observables)) not in self._cache:
            other = self._cache[key] = copy.copy(self)
            other.combine, other._cache = combine, {key: self}
            other._numbers = PartNumbers(self._numbers.holdings, combine, self.errors)
        found: Result = self._cache[key]
        return found

    def comparison(self, order: str) -> Comparison:
        """How far an order's robust combination lies from its plain mean, and because of whom."""
        if (key := ("comparison", order)) not in self._cache:
            mean, robust = (self.cross_section(order, combine=rule) for rule in (MEAN, ROBUST))
            names = [name for name in self.observables if not self._lacking(order, name)]

            def causes() -> tuple[float, Mapping[str, float], tuple[str, ...]]:
                comparer = self._numbers.holdings.comparer
                found = comparer.compare(self._parts_of(order), names, mean, robust)
                return found.allowance, found.distributions, found.shards

            self._cache[key] = Comparison(
                mean, robust, *self._numbers.noted((*key, *names), causes)
            )
        found: Comparison = self._cache[key]
        return found

    def cross_section(self, order: str, *, combine: str | None = None) -> CrossSection:
        """An order's cross section after the cuts, whatever the observables' ranges.

        It is a float with an `error`, and with the ends of its scale and PDF bands:

            total = result.cross_section("NLO")
            total.error, total.scale_low, total.scale_high
        """
        own, parts = self.combined(combine), self._parts_of(order)
        values = [own.parts[part].cross_section for part in parts]
        terms = combined(*((1.0, terms_of(value)) for value in values))
        total = Value(math.fsum(values), math.hypot(*(value.error for value in values)), terms)
        return with_bands(total, [own._numbers.shifts(part) for part in parts], self._numbers.pdf)

    def sums(self, part: str, observable: str) -> Sums:
        """One part's pooled sums."""
        return self._numbers.sums(part, observable)

    def estimate(self, order: str, observable: str, *, combine: str | None = None) -> Estimate:
        """An order's moments as accumulated, with their covariance and the plain histogram.

        Of histograms, they are those of the bins taken as flat.
        """
        return as_estimate(list(self.combined(combine)._estimates(order, observable).values()))

    def curve(
        self,
        order: str,
        observable: str,
        method: str | None = None,
        *,
        band: str = "covariance",
        combine: str | None = None,
    ) -> Curve:
        """An order's distribution; see `momdist.reconstruct` for `method` and `band`.

        Of an observable with two values it is the `surface`, and of a named ratio the `quotient`.
        """
        if observable in self.ratios or observable in self.surface_names:
            refuse_choices(None, (), False, None, band)
            make = self.quotient if observable in self.ratios else self.surface
            return cast(Curve, make(order, observable, method, combine=combine))
        if (other := self.combined(combine)) is not self:
            return other.curve(order, observable, method, band=band)
        key = ("curve", order, observable, method := method or DEFAULT_METHOD, band)
        if key not in self._cache:
            self._cache[key] = with_band(self._curve(order, observable, method), band)
        curve: Curve = self._cache[key]
        return curve

    def surface(
        self, order: str, observable: str, method: str | None = None, *, combine: str | None = None
    ) -> Surface:
        """An order's distribution in an observable with two values."""
        if (other := self.combined(combine)) is not self:
            return other.surface(order, observable, method)
        info, method = choose("observable", observable, self.observables), method or DEFAULT_METHOD
        if not info.axes:
            raise UsageError(f"the observable {observable!r} has one value, and so a curve")
        if (key := ("surface", order, observable, method)) not in self._cache:

            def fit() -> Surface:
                if (shared := ("fitter", observable, method)) not in self._cache:
                    self._cache[shared] = surface_fitter(info.basis, method)
                parts, orders = self._estimates(order, observable), list(self.orders.values())
                surface: Surface = self._cache[shared].fit(parts, orders)
                return surface

            surface = self._reused(FITS, order, observable, method, fit)
            self._cache[key] = annotated(surface, self._numbers, self.orders[order], observable)
        found: Surface = self._cache[key]
        return found

    def quotient(
        self, order: str, ratio: str, method: str | None = None, *, combine: str | None = None
    ) -> Quotient | SurfaceRatio:
        """One of `ratios` in an order. Any two curves can also be divided, as `a / b`."""
        spec, own = choose("ratio", ratio, self.ratios), self.combined(combine)
        names = spec.numerator, spec.denominator
        if spec.numerator in self.surface_names:
            above, below = (own.surface(order, name, method) for name in names)
            return SurfaceRatio(above, below, _vary_both=True)
        if (key := ("quotient", order, *names, method or DEFAULT_METHOD)) not in own._cache:
            top, bottom = (own.curve(order, name, method) for name in names)
            own._cache[key] = top / bottom
        found: Quotient = own._cache[key]
        return found

    def covariance(
        self,
        order: str,
        bins: Mapping[str, Any],
        method: str | None = None,
        *,
        normalized: bool = False,
    ) -> JointCovariance:
        """Between the bins of several distributions, as a fit to all of them needs it.

        `bins` gives each observable or named ratio a count or edges, or a pair of those:

            joint = result.covariance("NLO", {"pt": [0, 50, 100, 500], "y": 6})
            joint.values, joint.matrix, joint.correlations, joint.notes
        """
        shapes = {name: self.curve(order, name, method) for name in bins}
        if normalized:
            shapes |= {n: s.normalized() for n, s in shapes.items() if n not in self.ratios}
        return joint_covariance(shapes, bins)

    def ratio(
        self,
        numerator: str,
        denominator: str,
        observable: str,
        method: str | None = None,
        *,
        combine: str | None = None,
    ) -> Ratio:
        """One order over another, with errors that respect the parts they share."""
        if (other := self.combined(combine)) is not self:
            return other.ratio(numerator, denominator, observable, method)
        method, orders = method or DEFAULT_METHOD, (numerator, denominator)
        if observable in self.ratios:
            raise UsageError(f"{observable!r} is itself a ratio; divide its integrals or its bins")
        if observable in self.surface_names:
            above, below = (self.surface(order, observable, method) for order in orders)
            return cast(Ratio, above / below)
        top, bottom = (self._fit(order, observable, method) for order in orders)
        for message in omitted_correlations(self, numerator, denominator):
            warnings.warn(message, MomdistWarning, stacklevel=2)
        if (key := ("ratio", numerator, denominator, observable, method)) not in self._cache:
            self._cache[key] = ratio_of(top, bottom)
        found: Ratio = self._cache[key]
        return found

    def adjusted(
        self,
        observable: str,
        *,
        breaks: Iterable[float] | None = None,
        symmetric: bool | None = None,
        restrict: Iterable[float] | None = None,
    ) -> Result:
        """This result with other choices for one observable's curves; the store is not changed.

        The arguments are those of `momdist.reconstruct`. Those left out stay as they are:

            result.adjusted("mass", breaks=[345]).curve("NLO", "mass")
        """
        info = choose("observable", observable, self.observables)
        if info.axes:
            raise UsageError(f"{observable}: breaks, symmetric and restrict are for curves only")
        wanted = {"breaks": breaks, "symmetric": symmetric, "restrict": restrict}
        given: dict[str, Any] = {k: getattr(info, k) if v is None else v for k, v in wanted.items()}
        try:
            info = replace(info, **vars(Choices.checked(info.basis, **given)))
        except UsageError as error:
            raise UsageError(f"{observable}: {error}") from None
        other = copy.copy(self)
        other.observables = {**self.observables, observable: info}
        other._cache = {key: item for key, item in self._cache.items() if observable not in key}
        return other

    def _repr_html_(self) -> str:
        return str(output("report.notebook").result_html(self))

    def __repr__(self) -> str:
        return (
            f"<Result {self.location}: orders {listing(self.orders)}; "
            f"observables {listing(self.observables)}>"
        )

    def _parts_of(self, order: str) -> tuple[str, ...]:
        if order in self.unavailable:
            raise DataError(f"order {order!r} cannot be computed: {self.unavailable[order]}")
        return choose("order", order, self._schema.all_orders)

    def _estimates(self, order: str, observable: str) -> dict[str, Measured]:
        parts = self._parts_of(order)
        choose("observable", observable, self.observables)
        return {part: self._numbers.measured(part, observable) for part in parts}

    def _stamp(self, observable: str, orders: Iterable[str]) -> str:
        """A hash of all that these orders' curves follow from."""
        if (key := ("stamp", observable, orders := tuple(orders))) not in self._cache:
            info = choose("observable", observable, self.observables)
            parts = {p for order in (*orders, self.reference) for p in self.orders.get(order, ())}
            self._cache[key] = stamp(
                [self._numbers.stamp(part, observable) for part in sorted(parts)],
                [info.breaks, info.symmetric, info.restrict],
                [self.orders, self.reference],
            )
        found: str = self._cache[key]
        return found

    def _reused(
        self, kind: str, order: str, observable: str, what: str, compute: Callable[[], Item]
    ) -> Item:
        """From the store, if the final step has left it there.

        The orders' fits share their first stages, whose errors cancel in a ratio only if they are
        alike to the last bit. So they are reused all together, or not at all.
        """
        self._parts_of(order)
        inputs = self._stamp(observable, self.orders if kind == FITS else [order])
        return self._numbers.reused(kind, observable, stamp(inputs, order, what), compute)

    def _outline(self, order: str, observable: str) -> Outline:
        def outline() -> Outline:
            curve = self.curve(order, observable)
            return Outline(curve.verdict, curve.features)

        info = self.observables[observable]
        choices = info.breaks, info.symmetric, info.restrict
        return self._numbers.noted(("outline", order, observable, choices), outline, observable)

    def _release(self, observable: str) -> None:
        """Free the memory of its curves."""
        self._cache = {key: item for key, item in self._cache.items() if observable not in key}
        self._numbers.release(observable)

    def _curve(self, order: str, observable: str, method: str) -> Curve:
        if method == DEFAULT_METHOD or method not in METHODS:
            return self._fit(order, observable, method).curve
        curve = self._reused(
            SERIES, order, observable, method, lambda: self._fitted(order, observable, method).curve
        )
        return annotated(curve, self._numbers, self.orders[order], observable)

    def _fit(self, order: str, observable: str, method: str) -> Fit:
        if (key := ("fit", order, observable, method)) not in self._cache:
            fitted = partial(self._fitted, order, observable, method)
            is_kept = method == DEFAULT_METHOD
            fit = self._reused(FITS, order, observable, method, fitted) if is_kept else fitted()
            curve = annotated(fit.curve, self._numbers, self.orders[order], observable)
            self._cache[key] = replace(fit, curve=curve)
        found: Fit = self._cache[key]
        return found

    def _fitted(self, order: str, observable: str, method: str) -> Fit:
        if method in METHODS and not self._can_smooth(order, observable):
            method = "histogram"
        if (key := ("fitted", order, observable, method)) not in self._cache:
            parts = {n: as_measured(p) for n, p in self._estimates(order, observable).items()}
            orders = list(self.orders.values())
            self._cache[key] = self._fitter(observable, method).fit(parts, orders)
        found: Fit = self._cache[key]
        return found

    def _can_smooth(self, order: str, observable: str) -> bool:
        """A lone histogram file without errors gives nothing to weigh its bins by."""
        is_smooth = choose("observable", observable, self.observables).smooth
        binned = (part for part in self._parts_of(order) if self.parts[part].binned)
        return is_smooth and not any(
            math.isnan(self._numbers.measured(p, observable).covariance[0, 0]) for p in binned
        )

    def _fitter(self, observable: str, method: str) -> Fitter:
        if (key := ("fitter", observable, method)) not in self._cache:
            info = self.observables[observable]
            choices = Choices.checked(info.basis, info.breaks, info.symmetric, info.restrict)
            reference = self._reference_curve(observable, method)
            self._cache[key] = made = Fitter(info.basis, method, reference, choices)
            for part in (part for part, own in self.parts.items() if own.binned):
                block = self._schema.block(part, observable)
                made.origins[part] = self._numbers.origin(part, observable, block)
        fitter: Fitter = self._cache[key]
        return fitter

    def _reference_curve(self, observable: str, method: str) -> Curve | None:
        if method != "rectified" or not isinstance(self.observables[observable].basis.map, str):
            return None
        return self.curve(self.reference, observable, "posterior")

    def _lacking(self, order: str, observable: str) -> list[str]:
        return [p for p in self.orders[order] if not self.parts[p].observable_shards[observable]]


def open_result(store: Location, *, combine: str = MEAN, errors: str = scatter.TRIALS) -> Result:
    """Open a store: a folder, a `.zarr.zip` file, or an fsspec URL of either.

    Its shards give their plain, unbiased mean. With `combine="robust"` the influence of wild
    shards is limited, and the errors include an allowance for the bias of that.

    `errors="scatter"` takes the errors from the shards' scatter, as stratified sampling needs.
    """
    return Result(Store.open(store), combine, errors)


def open_lazily(store: Location, *, combine: str = MEAN, errors: str = scatter.TRIALS) -> Result:
    """For a command, which is done with the store before anybody could remove it."""
    return Result(Store.open(store), combine, errors, lazy=True)


def doubts(result: Result, orders: Iterable[str] | None = None) -> dict[str, str]:
    """The parts, of these orders or of any, whose numbers must not be used, and why."""
    parts = result.parts if orders is None else {p for o in orders for p in result.orders[o]}
    return {
        part: doubt.text
        for part, doubt in result._numbers.doubts.items()
        if part in parts and doubt.is_grave and not result._schema.parts[part].allow_inconsistent
    }


def unlisted_status(result: Result) -> Mapping[str, PartStatus]:
    """`Result.status` with empty listings, which is quick for any number of shards."""
    if (key := ("unlisted status",)) not in result._cache:
        holdings = result._numbers.holdings
        result._cache[key] = part_statuses(
            result._ledger, result.parts, holdings.frozen.everything, holdings.agreements
        )
    statuses: Mapping[str, PartStatus] = result._cache[key]
    return statuses


def missing_curves(result: Result) -> dict[str, dict[str, str]]:
    """For each observable, the orders that lack it, and why."""
    return {
        name: {order: lacking_text(name, result._lacking(order, name)) for order in lacking}
        for name in result.observables
        if (lacking := [order for order in result.orders if result._lacking(order, name)])
    }


def omitted_correlations(result: Result, numerator: str, denominator: str) -> list[str]:
    """What the error of a ratio of two orders does not know of."""
    return [
        f"The parts {one!r} and {other!r} read the same events, and that correlation is not "
        f"stored: the error of {numerator}/{denominator} leaves it out."
        for one, other in result._numbers.holdings.shared_events
        if one in result.orders[numerator] and other in result.orders[denominator]
    ]
