"""A store's numbers, as users see them."""

from __future__ import annotations

import hashlib
import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from momdist.analysis.wording import listing, suggestion
from momdist.curves.curve import Curve
from momdist.curves.ratio import Ratio, ratio
from momdist.curves.reconstruct import DEFAULT_METHOD, reconstruct
from momdist.curves.value import Value
from momdist.display import output
from momdist.errors import DataError, MomdistWarning, UsageError
from momdist.results.part_info import PartInfo, part_infos
from momdist.results.status import PartStatus, part_statuses
from momdist.store.ledger import Shard, summaries
from momdist.store.locations import Location
from momdist.store.nodes import Damage, to_json
from momdist.store.store import Store
from momdist.store.twins import TwinIndex, correlation_message
from momdist.sums.basis import Basis
from momdist.sums.estimate import Estimate, add_parts
from momdist.sums.sums import Sums

Item = TypeVar("Item")


@dataclass(frozen=True)
class ObservableInfo:
    """An observable as the analysis file defines it."""

    value: str
    """Its expression."""
    label: str
    """As the analysis gives it, or else the observable's name."""
    unit: str
    basis: Basis
    breaks: tuple[float, ...] = ()
    """Where the curve may jump or kink."""
    symmetric: bool = False
    """Whether the curve is known to be the same at -x as at x."""
    restrict: tuple[float, float] | None = None
    """A narrower range for the final step."""


class Result:
    """A store as it stood when it was opened. Curves are computed from its exact sums on demand."""

    def __init__(self, store: Store) -> None:
        while True:
            self._shards: dict[str, list[Shard]] = defaultdict(list)
            for shard in store.ledger.active():
                self._shards[shard.part].append(shard)
            try:
                self._totals = {p: store.total(p) for p in store.schema.parts if p in self._shards}
                break
            except Damage:
                if not store.overtaken():
                    raise
                store.refresh()
        self._ledger, self._schema = store.ledger.snapshot(), store.schema
        self._trials = {p: sum(shard.trials for shard in self._shards[p]) for p in self._totals}
        self._cache: dict[tuple[Any, ...], Any] = {}
        self.location = store.location

    @cached_property
    def digest(self) -> str:
        """A hash of the exact sums and trials: equal for equal sets of shards."""
        parts = sorted((p, self._trials[p], total.digest()) for p, total in self._totals.items())
        return hashlib.sha256(to_json(parts)).hexdigest()

    @cached_property
    def observables(self) -> Mapping[str, ObservableInfo]:
        """The store's observables, by name."""
        return {
            name: ObservableInfo(
                spec.value,
                spec.label or name,
                spec.unit,
                spec.basis,
                spec.breaks,
                spec.symmetric,
                spec.restrict,
            )
            for name, spec in self._schema.observables.items()
        }

    @cached_property
    def parts(self) -> Mapping[str, PartInfo]:
        """The parts that have shards."""
        return part_infos(self._schema, self._shards, self._totals)

    @cached_property
    def orders(self) -> Mapping[str, tuple[str, ...]]:
        """The orders that can be computed, with their parts."""
        return {o: p for o, p in self._schema.all_orders.items() if o not in self.unavailable}

    @cached_property
    def unavailable(self) -> Mapping[str, str]:
        """The other orders, each with the reason."""
        reasons = {}
        for order, parts in self._schema.all_orders.items():
            if empty := [part for part in parts if part not in self._totals]:
                reasons[order] = f"no shards yet for {listing(empty)}"
            for (one, other), shard in self._shared_events.items():
                if one in parts and other in parts:
                    reasons[order] = correlation_message(order, one, other, shard)
        return reasons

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

    def cross_section(self, order: str) -> Value:
        """An order's cross section after the cuts, whatever the observables' ranges."""
        values = [self.parts[part].cross_section for part in self._parts_of(order)]
        return Value(math.fsum(values), math.hypot(*(value.error for value in values)))

    def sums(self, part: str, observable: str) -> Sums:
        """One part's pooled sums."""
        total = _choose("part with shards", part, self._totals)
        basis = _choose("observable", observable, self.observables).basis
        if ("sums", part, observable) not in self._cache:
            spec, column = self._schema.parts[part], sorted(self.observables).index(observable) + 1
            self._cache["sums", part, observable] = Sums(
                basis,
                self._trials[part],
                total[self._schema.layout(part)[observable]],
                self._largest_groups[part][column],
                spec.variations,
                spec.envelope,
            )
        sums: Sums = self._cache["sums", part, observable]
        return sums

    def estimate(self, order: str, observable: str) -> Estimate:
        """An order's moments as accumulated, with their covariance and the plain histogram."""
        return add_parts(list(self._estimates(order, observable).values()))

    def curve(
        self, order: str, observable: str, method: str | None = None, *, band: str = "covariance"
    ) -> Curve:
        """An order's distribution; see `momdist.reconstruct` for `method` and `band`."""

        key = ("curve", order, observable, method := method or DEFAULT_METHOD, band)
        if key not in self._cache:
            estimate = self.estimate(order, observable)
            reference = self._reference_curve(observable, method)
            self._cache[key] = reconstruct(estimate, method, reference=reference, band=band)
        curve: Curve = self._cache[key]
        return curve

    def ratio(
        self, numerator: str, denominator: str, observable: str, method: str | None = None
    ) -> Ratio:
        """One order over another, with errors that respect the parts they share."""

        top, bottom = (self._estimates(order, observable) for order in (numerator, denominator))
        for message in omitted_correlations(self, numerator, denominator):
            warnings.warn(message, MomdistWarning, stacklevel=2)
        key = ("ratio", numerator, denominator, observable, method := method or DEFAULT_METHOD)
        if key not in self._cache:
            self._cache[key] = ratio(top, bottom, method, self._reference_curve(observable, method))
        found: Ratio = self._cache[key]
        return found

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

    def _estimates(self, order: str, observable: str) -> dict[str, Estimate]:
        return {part: self.sums(part, observable).estimate for part in self._parts_of(order)}

    def _reference_curve(self, observable: str, method: str) -> Curve | None:
        if method != "rectified" or not isinstance(self.observables[observable].basis.map, str):
            return None
        return self.curve(self.reference, observable, "posterior")

    @cached_property
    def _largest_groups(self) -> dict[str, list[float]]:
        return {p: summaries(self._shards[p])[:, :, -1].max(axis=0).tolist() for p in self._totals}

    @cached_property
    def _shared_events(self) -> dict[tuple[str, str], str]:
        """Pairs of parts that read the same events, both ways round, with one such shard."""
        pairs, index = {}, TwinIndex()
        parts = sorted(self._totals, key=lambda part: len(self._shards[part]))
        for part in parts:
            for shard in self._shards[part] if part != parts[0] else ():
                for twin in index.twins(shard):
                    pairs[part, twin.part] = pairs[twin.part, part] = twin.name
            for shard in self._shards[part] if part != parts[-1] else ():
                index.add(shard)
        return pairs


def open_result(store: Location) -> Result:
    """Open a store: a folder, a `.zarr.zip` file, or an fsspec URL of either."""
    return Result(Store.open(store))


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
