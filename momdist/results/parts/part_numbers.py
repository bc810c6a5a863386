"""Each part's cross section and moments, with its shards combined in one way."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from momdist.analysis.wording import listing, suggestion
from momdist.curves.arithmetic.correlations import Source
from momdist.curves.arithmetic.value import Value
from momdist.curves.parts import Measured, as_estimate
from momdist.errors import DataError, UsageError
from momdist.results.cache import CODE, PARTS, file_of, stamp
from momdist.results.health.doubts import Doubt, doubt_about
from momdist.results.parts import scatter
from momdist.results.parts.combining import ROBUST
from momdist.results.parts.holdings import LINKS, Holdings
from momdist.results.parts.links import PartLinks
from momdist.results.parts.part_info import PartInfo, part_infos
from momdist.results.parts.varied_totals import shifts_in_range, whole_shifts
from momdist.results.uncertainties import PartShifts, pdf_of, scales_among
from momdist.store.layouts import CROSS_SECTION
from momdist.sums.estimate import Estimate
from momdist.sums.origin import Origin
from momdist.sums.sums import Sums

Item = TypeVar("Item")
Notes = dict[tuple[Any, ...], Any]
_SHARED = ("covariance", "origin")  # what a curve holds of a part's estimate, besides the whole


class PartNumbers:
    def __init__(self, holdings: Holdings, combine: str, errors: str) -> None:
        self.holdings, self.schema, self._rules = holdings, holdings.schema, (combine, errors)
        self.is_robust = combine == ROBUST
        self._uses_scatter = errors == scatter.SCATTER and not self.is_robust
        self.pdf = pdf_of(self.schema.text)
        self.notes: dict[str, Notes] = defaultdict(dict)
        """By observable, what the summary has of it."""
        self._sums: dict[str, dict[str, Sums]] = defaultdict(dict)
        self._measured: dict[str, dict[str, Measured]] = defaultdict(dict)
        self._stamps: dict[str, dict[str, str]] = {}

    def noted(
        self, key: tuple[Any, ...], compute: Callable[[], Item], observable: str | None = None
    ) -> Item:
        found = self.holdings.noted((*self._rules, *key), compute)
        if observable is not None:
            self.notes[observable][key] = found
        return found

    def take_notes(self, notes: Notes) -> None:
        """Those that were made elsewhere, or before a commit that left them alone."""
        for key in notes:
            self.noted(key, partial(notes.__getitem__, key))

    def reused(self, kind: str, observable: str, key: str, compute: Callable[[], Item]) -> Item:
        named = partial(self._named, observable)
        return self.holdings.cache.reused(file_of(observable, kind), key, compute, named)

    def names(self, observable: str, kind: str) -> dict[int, Sequence[Any]]:
        """Of the objects that such a file of the cache leaves to others."""
        names = self.holdings.link_names()
        for part, measured in self._measured[observable].items() if kind != PARTS else ():
            own = {name: getattr(measured, name) for name in _SHARED if hasattr(measured, name)}
            names |= {id(item): (name, part) for name, item in {"": measured, **own}.items()}
        return names

    def _named(self, observable: str, name: Sequence[Any]) -> Any:
        if name[0] == LINKS:
            return self.holdings.named(name)
        measured = self.measured(name[1], observable)
        return getattr(measured, name[0]) if name[0] in _SHARED else measured

    def release(self, observable: str) -> None:
        self._sums.pop(observable, None)
        self._measured.pop(observable, None)
        self.holdings.cache.release(observable)

    def stamp(self, part: str, observable: str) -> str:
        """A hash of all that `measured` follows from."""
        if observable not in self._stamps:
            spec = self.schema.observables[observable]
            unlabelled = replace(spec, label="", unit="", y_label="", y_unit="")
            own, sums = stamp(CODE, self._rules, observable, unlabelled), self.holdings.stamps
            self._stamps[observable] = {
                name: own + settings + sums[name].get(self.schema.block(name, observable), "")
                for name, settings in self._settings.items()
            }
        return self._stamps[observable][part]

    @cached_property
    def _settings(self) -> dict[str, str]:
        return {
            part: stamp(part, self.schema.parts[part], self._scales(part), self._twins(part))
            for part in self.holdings.pooled
        }

    @cached_property
    def infos(self) -> Mapping[str, PartInfo]:
        return self.noted(("parts",), self._infos)

    def _infos(self) -> dict[str, PartInfo]:
        infos, combiner = (
            part_infos(self.schema, self.holdings.pooled, self.holdings.frozen.everything),
            self.holdings.combiner,
        )
        for part, info in infos.items():
            if combiner.is_binned(part) or (self.is_robust and info.shards > 1):
                found = combiner.cross_section(part, self.is_robust)
                infos[part] = replace(info, cross_section=Value(found.values[0], found.errors[0]))
            elif self._uses_scatter and info.shards >= scatter.FEWEST_SHARDS:
                error = scatter.total_error(combiner, part)
                infos[part] = replace(info, cross_section=Value(info.cross_section, error))
            elif self._uses_scatter:
                infos[part] = replace(info, warnings=(*info.warnings, scatter.TOO_FEW))
            total, errors = infos[part].cross_section, [[infos[part].cross_section.error]]
            origin = self.origin(part, "the cross section", CROSS_SECTION)
            source = Source(f"{self._links(part).key} total", np.square(errors), origin)
            tied = Value(total, total.error, {source: np.ones((1, 1))})
            infos[part] = replace(infos[part], cross_section=tied)
        return infos

    @cached_property
    def doubts(self) -> Mapping[str, Doubt]:
        return self.noted(("doubts",), self._doubts)

    def _doubts(self) -> dict[str, Doubt]:
        used = {part for parts in self.schema.all_orders.values() for part in parts}
        return {
            part: doubt
            for part, pooled in self.holdings.pooled.items()
            if part in used
            and (doubt := doubt_about(self.schema, part, pooled.shards, self.is_robust))
        }

    def shifts(self, part: str) -> PartShifts:
        return self.noted(("shifts", part), partial(self._shifts, part))

    def _shifts(self, part: str) -> PartShifts:
        names, unseen = self.schema.parts[part].variations, 0.0
        shifts = whole_shifts(self.holdings.combiner, part, names, self.is_robust) if names else {}
        if shifts is None:
            specs = self.schema.observables.items()
            plain = [name for name, spec in specs if spec.y_value is None and not spec.factor]
            shifts, unseen = shifts_in_range(
                self.holdings.pooled[part],
                {name: self.schema.block(part, name) for name in plain},
                lambda name: as_estimate(self.measured(part, name)),
            )
        return PartShifts(shifts, self._scales(part), unseen)

    def sums(self, part: str, observable: str) -> Sums:
        pooled = choose("part with shards", part, self.holdings.pooled)
        basis = choose("observable", observable, self.schema.observables).basis
        if part not in (known := self._sums[observable]):
            spec, block = self.schema.parts[part], self.schema.block(part, observable)
            if not pooled.counts[block]:
                raise DataError(lacking_text(observable, [part]))
            if spec.binned:
                raise DataError(f"part {part!r} is read from histograms, so it has no moment sums")
            known[part] = Sums(
                basis,
                pooled.trials[block],
                pooled.total(block),
                pooled.largest_group(block)[0],
                spec.variations,
                self._scales(part),
                self.origin(part, observable, block),
            )
        return known[part]

    def plain(self, part: str, observable: str) -> Estimate:
        """The plain mean of a part of events, with the errors of its trials."""
        if not (self.is_robust or self._uses_scatter or self.schema.parts[part].binned):
            return as_estimate(self.measured(part, observable))
        return self.sums(part, observable).estimate

    def measured(self, part: str, observable: str) -> Measured:
        if part not in (known := self._measured[observable]):
            measure = partial(self._measure, part, observable)
            known[part] = self.reused(PARTS, observable, self.stamp(part, observable), measure)
        return known[part]

    def _measure(self, part: str, observable: str) -> Measured:
        holdings = self.holdings
        if self.schema.parts[part].binned and self.infos[part].observable_shards[observable]:
            return holdings.combiner.binned(part, observable, self.is_robust)
        plain = self.sums(part, observable).estimate
        if self.is_robust:
            return holdings.combiner.robust_estimate(part, observable, plain)
        if self._uses_scatter:
            shards, block = holdings.pooled[part].shards, self.schema.block(part, observable)
            members, blocks = holdings.shard_sums.of(shards, block)
            return scatter.with_scatter(plain, members.column("trials"), blocks)
        return plain

    def origin(self, part: str, name: str, block: str) -> Origin:
        return self._links(part).origin(name, block, self._twins(part))

    def _links(self, part: str) -> PartLinks:
        return self.holdings.links(part, not (self.is_robust or self._uses_scatter), self.is_robust)

    def _twins(self, part: str) -> list[str]:
        return [other for one, other in self.holdings.shared_events if one == part]

    def _scales(self, part: str) -> tuple[str, ...]:
        return scales_among(self.schema.parts[part].envelope, self.pdf)


def lacking_text(observable: str, parts: list[str]) -> str:
    return f"no shard of {listing(parts)} has the observable {observable!r} yet"


def choose(kind: str, name: str, known: Mapping[str, Item]) -> Item:
    if name not in known:
        raise UsageError(f"no {kind} {name!r}{suggestion(name, known)}; there are {listing(known)}")
    return known[name]
