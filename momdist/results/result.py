"""A store's numbers, as users see them."""

from __future__ import annotations

import copy
import hashlib
import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from momdist.analysis.wording import listing, suggestion
from momdist.curves.choices import Choices
from momdist.curves.correlations import Source, combined
from momdist.curves.curve import Curve
from momdist.curves.derived import Quotient
from momdist.curves.fitting import Fit
from momdist.curves.parts import Measured, as_estimate, as_measured
from momdist.curves.ratio import Ratio, ratio_of
from momdist.curves.reconstruct import (
    DEFAULT_METHOD,
    METHODS,
    Fitter,
    refuse_choices,
    surface_fitter,
    with_band,
)
from momdist.curves.surfaces.surface import Surface, SurfaceRatio
from momdist.curves.value import Value, terms_of
from momdist.curves.verdict import Finding
from momdist.display import output
from momdist.errors import DataError, MomdistWarning, UsageError
from momdist.results import scatter
from momdist.results.combining import MEAN, ROBUST, Combiner, checked
from momdist.results.comparison import Comparer, Comparison
from momdist.results.doubts import ADVICE, NOT_ONE_INTEGRAL, Doubt, doubt_about
from momdist.results.joint import JointCovariance, joint_covariance
from momdist.results.links import PartLinks
from momdist.results.observable_info import ObservableInfo as ObservableInfo
from momdist.results.part_info import PartInfo, part_infos
from momdist.results.pooled import Pooled
from momdist.results.seed_findings import moot_findings, seed_findings, wild_seeds
from momdist.results.shard_sums import ShardSums
from momdist.results.status import PartStatus, part_statuses
from momdist.results.uncertainties import CrossSection, PartShifts, pdf_of, scales_among, with_bands
from momdist.results.varied_totals import shifts_in_range, whole_shifts
from momdist.store.layouts import CROSS_SECTION
from momdist.store.ledger import Shard
from momdist.store.locations import Location
from momdist.store.nodes import Damage, to_json
from momdist.store.schema import RatioSpec
from momdist.store.store import Store
from momdist.store.twins import TwinIndex, correlation_message
from momdist.sums.estimate import Estimate
from momdist.sums.exact import ExactSum
from momdist.sums.origin import Origin
from momdist.sums.sums import Sums

Item = TypeVar("Item")
Shape = TypeVar("Shape", Curve, Surface)


class LargestGroup(NamedTuple):
    part: str
    shard: str
    trial: str | None
    """Where it is in the shard, as in "row 17, id = 9"; None for shards of format version 1."""


class Result:
    """A store as it stood when it was opened. Curves are computed from its exact sums on demand."""

    def __init__(self, store: Store, combine: str = MEAN, errors: str = scatter.TRIALS) -> None:
        self.combine = checked(combine)
        """How shards are combined: "mean", or "robust"."""
        self.errors = scatter.checked(errors, combine)
        """Where the errors of events come from: "trials", or the shards' "scatter"."""
        while True:
            self._shards: dict[str, list[Shard]] = defaultdict(list)
            for shard in store.ledger.active():
                self._shards[shard.part].append(shard)
            try:
                self._pooled = {
                    part: Pooled(shards, store.totals(part, shards))
                    for part in store.schema.parts
                    if (shards := self._shards.get(part))
                }
                break
            except Damage:
                if not store.overtaken():
                    raise
                store.refresh()
        self._ledger, self._schema = store.ledger.snapshot(), store.schema
        self._cache: dict[tuple[Any, ...], Any] = {}
        self._shard_sums = ShardSums(store)
        self._combiner = Combiner(self._schema, self._pooled, self._shard_sums)
        self._comparer = Comparer(self._combiner)
        self.location = store.location

    @cached_property
    def digest(self) -> str:
        """A hash of the exact sums and trials: equal for equal sets of shards."""
        parts = []
        for part, pooled in sorted(self._pooled.items()):
            named = [self._schema.block(part, name) for name in sorted(self.observables)]
            blocks = [CROSS_SECTION, *named]
            total = ExactSum.joined([pooled.total(b) for b in blocks if pooled.counts[b]])
            trials = [pooled.trials[block] for block in blocks]
            parts.append((part, trials if len({*trials}) > 1 else trials[0], total.digest()))
        return hashlib.sha256(to_json(parts)).hexdigest()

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

    @cached_property
    def parts(self) -> Mapping[str, PartInfo]:
        """The parts that have shards."""
        infos = part_infos(self._schema, self._pooled)
        for part, info in infos.items():
            if self._combiner.is_binned(part) or (self._is_robust and info.shards > 1):
                found = self._combiner.cross_section(part, self._is_robust)
                infos[part] = replace(info, cross_section=Value(found.values[0], found.errors[0]))
            elif self._uses_scatter and info.shards >= scatter.FEWEST_SHARDS:
                error = scatter.total_error(self._combiner, part)
                infos[part] = replace(info, cross_section=Value(info.cross_section, error))
            elif self._uses_scatter:
                infos[part] = replace(info, warnings=(*info.warnings, scatter.TOO_FEW))
            total, errors = infos[part].cross_section, [[infos[part].cross_section.error]]
            origin = self._origin(part, "the cross section", CROSS_SECTION)
            source = Source(f"{self._links(part).key} total", np.square(errors), origin)
            tied = Value(total, total.error, {source: np.ones((1, 1))})
            infos[part] = replace(infos[part], cross_section=tied)
        return infos

    @cached_property
    def orders(self) -> Mapping[str, tuple[str, ...]]:
        """The orders that can be computed, with their parts."""
        return {o: p for o, p in self._schema.all_orders.items() if o not in self.unavailable}

    @cached_property
    def unavailable(self) -> Mapping[str, str]:
        """The other orders, each with the reason."""
        reasons = {}
        for order, parts in self._schema.all_orders.items():
            if empty := [part for part in parts if part not in self._pooled]:
                reasons[order] = f"no shards yet for {listing(empty)}"
            for (one, other), shard in self._shared_events.items():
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
        _choose("observable", observable, self.observables)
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
            self._cache["status",] = part_statuses(self._ledger, self.parts)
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
            for name in ("parts", "_doubts"):
                vars(other).pop(name, None)
        found: Result = self._cache[key]
        return found

    def comparison(self, order: str) -> Comparison:
        """How far an order's robust combination lies from its plain mean, and because of whom."""
        if (key := ("comparison", order)) not in self._cache:
            both = (self.cross_section(order, combine=rule) for rule in (MEAN, ROBUST))
            names = [name for name in self.observables if not self._lacking(order, name)]
            self._cache[key] = self._comparer.compare(self._parts_of(order), names, *both)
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
        return with_bands(total, [own._shifts(part) for part in parts], pdf_of(self._schema.text))

    def sums(self, part: str, observable: str) -> Sums:
        """One part's pooled sums."""
        pooled = _choose("part with shards", part, self._pooled)
        basis = _choose("observable", observable, self.observables).basis
        if ("sums", part, observable) not in self._cache:
            spec, block = self._schema.parts[part], self._schema.block(part, observable)
            if not pooled.counts[block]:
                raise DataError(_lacking_text(observable, [part]))
            if spec.binned:
                raise DataError(f"part {part!r} is read from histograms, so it has no moment sums")
            self._cache["sums", part, observable] = Sums(
                basis,
                pooled.trials[block],
                pooled.total(block),
                pooled.largest_group(block)[0],
                spec.variations,
                scales_among(spec.envelope, pdf_of(self._schema.text)),
                self._origin(part, observable, block),
            )
        sums: Sums = self._cache["sums", part, observable]
        return sums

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
            self._cache[key] = with_band(self._fit(order, observable, method).curve, band)
        curve: Curve = self._cache[key]
        return curve

    def surface(
        self, order: str, observable: str, method: str | None = None, *, combine: str | None = None
    ) -> Surface:
        """An order's distribution in an observable with two values."""
        if (other := self.combined(combine)) is not self:
            return other.surface(order, observable, method)
        info, method = _choose("observable", observable, self.observables), method or DEFAULT_METHOD
        if not info.axes:
            raise UsageError(f"the observable {observable!r} has one value, and so a curve")
        if (key := ("surface", order, observable, method)) not in self._cache:
            if (shared := ("fitter", observable, method)) not in self._cache:
                self._cache[shared] = surface_fitter(info.basis, method)
            parts, orders = self._estimates(order, observable), list(self.orders.values())
            surface = self._cache[shared].fit(parts, orders)
            self._cache[key] = self._annotated(surface, order, observable)
        found: Surface = self._cache[key]
        return found

    def quotient(
        self, order: str, ratio: str, method: str | None = None, *, combine: str | None = None
    ) -> Quotient | SurfaceRatio:
        """One of `ratios` in an order. Any two curves can also be divided, as `a / b`."""
        spec, own = _choose("ratio", ratio, self.ratios), self.combined(combine)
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
        info = _choose("observable", observable, self.observables)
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
        return _choose("order", order, self._schema.all_orders)

    @property
    def _is_robust(self) -> bool:
        return self.combine == ROBUST

    @property
    def _uses_scatter(self) -> bool:
        return self.errors == scatter.SCATTER and not self._is_robust

    def _links(self, part: str) -> PartLinks:
        if (key := ("links", part)) not in self._cache:
            plain = not (self._is_robust or self._uses_scatter)
            self._cache[key] = PartLinks(
                self._schema, part, self._pooled[part], self._shard_sums, plain, self._is_robust
            )
        links: PartLinks = self._cache[key]
        return links

    def _origin(self, part: str, name: str, block: str) -> Origin:
        twins = [other for one, other in self._shared_events if one == part]
        return self._links(part).origin(name, block, twins)

    def _shifts(self, part: str) -> PartShifts:
        if (key := ("shifts", part)) not in self._cache:
            spec, unseen = self._schema.parts[part], 0.0
            names = spec.variations
            shifts = whole_shifts(self._combiner, part, names, self._is_robust) if names else {}
            if shifts is None:
                plain = [name for name in self.curve_names if not self.observables[name].factor]
                blocks = {name: self._schema.block(part, name) for name in plain}
                shifts, unseen = shifts_in_range(
                    self._pooled[part], blocks, lambda name: as_estimate(self._measured(part, name))
                )
            scales = scales_among(spec.envelope, pdf_of(self._schema.text))
            self._cache[key] = PartShifts(shifts, scales, unseen)
        found: PartShifts = self._cache[key]
        return found

    def _estimates(self, order: str, observable: str) -> dict[str, Measured]:
        return {part: self._measured(part, observable) for part in self._parts_of(order)}

    def _measured(self, part: str, observable: str) -> Measured:
        if (key := ("measured", part, observable)) not in self._cache:
            combiner = self._combiner
            measured: Measured | None = None
            if combiner.is_binned(part) and self.parts[part].observable_shards.get(observable):
                measured = combiner.binned(part, observable, self._is_robust)
            elif self._is_robust:
                plain = self.sums(part, observable).estimate
                measured = combiner.robust_estimate(part, observable, plain)
            elif self._uses_scatter:
                plain, block = (
                    self.sums(part, observable).estimate,
                    self._schema.block(part, observable),
                )
                shards = [shard for shard in self._pooled[part].shards if shard.trials]
                measured = scatter.with_scatter(plain, *self._shard_sums.of(shards, block))
            self._cache[key] = measured or self.sums(part, observable).estimate
        found: Measured = self._cache[key]
        return found

    def _fit(self, order: str, observable: str, method: str) -> Fit:
        if method in METHODS and not self._can_smooth(order, observable):
            method = "histogram"
        if (key := ("fit", order, observable, method)) not in self._cache:
            parts = {n: as_measured(p) for n, p in self._estimates(order, observable).items()}
            fit = self._fitter(observable, method).fit(parts, list(self.orders.values()))
            self._cache[key] = replace(fit, curve=self._annotated(fit.curve, order, observable))
        found: Fit = self._cache[key]
        return found

    def _can_smooth(self, order: str, observable: str) -> bool:
        """A lone histogram file without errors gives nothing to weigh its bins by."""
        is_smooth = _choose("observable", observable, self.observables).smooth
        binned = (part for part in self._parts_of(order) if self._combiner.is_binned(part))
        return is_smooth and not any(
            math.isnan(self._measured(p, observable).covariance[0, 0]) for p in binned
        )

    def _fitter(self, observable: str, method: str) -> Fitter:
        if (key := ("fitter", observable, method)) not in self._cache:
            info = self.observables[observable]
            choices = Choices.checked(info.basis, info.breaks, info.symmetric, info.restrict)
            reference = self._reference_curve(observable, method)
            self._cache[key] = made = Fitter(info.basis, method, reference, choices)
            for part in filter(self._combiner.is_binned, self._pooled):
                block = self._schema.block(part, observable)
                made.origins[part] = self._origin(part, observable, block)
        fitter: Fitter = self._cache[key]
        return fitter

    def _reference_curve(self, observable: str, method: str) -> Curve | None:
        if method != "rectified" or not isinstance(self.observables[observable].basis.map, str):
            return None
        return self.curve(self.reference, observable, "posterior")

    def _lacking(self, order: str, observable: str) -> list[str]:
        return [p for p in self.orders[order] if not self.parts[p].observable_shards[observable]]

    def _event_parts(self, order: str) -> list[str]:
        return [part for part in self._parts_of(order) if not self._combiner.is_binned(part)]

    def _largest_group(self, order: str, observable: str) -> LargestGroup:
        """The group that adds most to the variance of an order's curve."""
        found = []
        for part in self._event_parts(order):
            pooled, block = self._pooled[part], self._schema.block(part, observable)
            size, shard = pooled.largest_group(block)
            trial = next(p.largest_trial(block) for p in shard.pieces if block in p.layout.places)
            found.append((size / pooled.trials[block], LargestGroup(part, shard.name, trial)))
        return max(found, key=lambda pair: pair[0])[1]

    def _annotated(self, curve: Shape, order: str, observable: str) -> Shape:
        """With what only the store knows in its verdict."""
        findings = list(self._store_findings(order, observable))
        moot = moot_findings(findings, has_events=bool(self._event_parts(order)))
        for finding in (found for found in curve.verdict.findings if found.code not in moot):
            if finding.code == "dominant-groups" and not self._is_robust:
                part, shard, trial = self._largest_group(order, observable)
                place = f"It is in {shard} of part {part}" + (f", at {trial}." if trial else ".")
                finding = replace(finding, message=f"{finding.message} {place}")
            findings.append(finding)
        return replace(curve, verdict=replace(curve.verdict, findings=tuple(findings)))

    def _store_findings(self, order: str, observable: str) -> Iterator[Finding]:
        for part in self.orders[order]:
            if doubt := self._doubts.get(part):
                yield Finding(NOT_ONE_INTEGRAL, f"Part {part}: {doubt.text}.", ADVICE)
        if binned := [part for part in self.orders[order] if self._combiner.is_binned(part)]:
            counts = {part: self.parts[part].observable_shards[observable] for part in binned}
            yield from seed_findings(counts, self._combiner)
            if not self._is_robust:
                yield from wild_seeds(self._comparer.gain(binned, observable, {}))
        infos = [self.parts[part] for part in self.orders[order]]
        having = sum(info.observable_shards[observable] for info in infos)
        if having < (shards := sum(info.shards for info in infos)):
            yield Finding(
                "some-shards",
                f"It counts {having:,} of the order's {shards:,} shards.",
                "The others were read without this observable. That widens its errors, and lets "
                "its integral differ from the cross section within them.",
            )

    @cached_property
    def _doubts(self) -> dict[str, Doubt]:
        used = {part for parts in self._schema.all_orders.values() for part in parts}
        return {
            part: doubt
            for part, pooled in self._pooled.items()
            if part in used
            and (doubt := doubt_about(self._schema, part, pooled.shards, self._is_robust))
        }

    @cached_property
    def _shared_events(self) -> dict[tuple[str, str], str]:
        """Pairs of parts that read the same events, both ways round, with one such shard."""
        pairs, index = {}, TwinIndex()
        parts = sorted(self._pooled, key=lambda part: len(self._shards[part]))
        for part in parts:
            for shard in self._shards[part] if part != parts[0] else ():
                for twin in index.twins(shard):
                    pairs[part, twin.part] = pairs[twin.part, part] = twin.name
            for shard in self._shards[part] if part != parts[-1] else ():
                index.add(shard)
        return pairs


def open_result(store: Location, *, combine: str = MEAN, errors: str = scatter.TRIALS) -> Result:
    """Open a store: a folder, a `.zarr.zip` file, or an fsspec URL of either.

    Its shards give their plain, unbiased mean. With `combine="robust"` the influence of wild
    shards is limited, and the errors include an allowance for the bias of that.

    `errors="scatter"` takes the errors from the shards' scatter, as stratified sampling needs.
    """
    return Result(Store.open(store), combine, errors)


def doubts(result: Result, orders: Iterable[str] | None = None) -> dict[str, str]:
    """The parts, of these orders or of any, whose numbers must not be used, and why."""
    parts = result.parts if orders is None else {p for o in orders for p in result.orders[o]}
    return {
        part: doubt.text
        for part, doubt in result._doubts.items()
        if part in parts and doubt.is_grave and not result._schema.parts[part].allow_inconsistent
    }


def missing_curves(result: Result) -> dict[str, dict[str, str]]:
    """For each observable, the orders that lack it, and why."""
    return {
        name: {order: _lacking_text(name, result._lacking(order, name)) for order in lacking}
        for name in result.observables
        if (lacking := [order for order in result.orders if result._lacking(order, name)])
    }


def _lacking_text(observable: str, parts: list[str]) -> str:
    return f"no shard of {listing(parts)} has the observable {observable!r} yet"


def omitted_correlations(result: Result, numerator: str, denominator: str) -> list[str]:
    """What the error of a ratio of two orders does not know of."""
    return [
        f"The parts {one!r} and {other!r} read the same events, and that correlation is not "
        f"stored: the error of {numerator}/{denominator} leaves it out."
        for one, other in result._shared_events
        if one in result.orders[numerator] and other in result.orders[denominator]
    ]


def _choose(kind: str, name: str, known: Mapping[str, Item]) -> Item:
    if name not in known:
        raise UsageError(f"no {kind} {name!r}{suggestion(name, known)}; there are {listing(known)}")
    return known[name]
