"""What an analysis leaves to its histogram files: the bins, the total, and the rule for seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from momdist.analysis.model import Analysis, FileBins, Observable, SeedKind
from momdist.analysis.toml_file import key_path
from momdist.analysis.wording import listing, suggestion
from momdist.errors import UsageError
from momdist.shards.planning import find_files
from momdist.sources.histograms.contents import EDGE_TOLERANCE
from momdist.sources.histograms.grouping import group_seeds
from momdist.sources.histograms.seed import Seed
from momdist.sources.histograms.survey import FoundHistogram, histograms_in, sample_of, total_among
from momdist.store.ledger import Ledger
from momdist.store.locations import FileState
from momdist.store.schema import ObservableSpec, Schema

_LOG_SPAN, _LOG_WIDTHS = 20.0, 8.0


class NoSeedsYet(UsageError):
    """The bins are not known before a first seed can be read."""


def with_file_bins(
    analysis: Analysis,
    ledger: Ledger,
    files: Mapping[str, Sequence[FileState]] | None = None,
    elsewhere: Schema | None = None,
) -> Analysis:
    """What the store knows stays, so that no file need be left. Else a few seeds of each part vote.

    `elsewhere` is the schema of partial stores, for a store that holds nothing yet.
    """
    if not any(part.histograms for part in analysis.parts.values()):
        return analysis
    stored = ledger.schema if ledger.shards else elsewhere
    samples = _Samples(analysis, files)
    try:
        bins = {
            name: _bins(name, own, stored, samples) for name, own in analysis.observables.items()
        }
        observables = {
            name: _completed(name, own, bins[name], _stored(name, own, stored))
            for name, own in analysis.observables.items()
        }
        kinds = {
            name: _kind(analysis, name, ledger, samples, bins)
            for name, part in analysis.parts.items()
            if part.histograms
        }
    except UsageError as error:
        raise type(error)(f"{analysis.path}: {error}") from None
    return replace(analysis, observables=observables, file_bins=bins, seed_kinds=kinds)


class _Samples:
    """A few seeds of each part, read when they are first needed."""

    def __init__(self, analysis: Analysis, files: Mapping[str, Sequence[FileState]] | None) -> None:
        self._analysis, self._files = analysis, files
        self._seeds: dict[str, list[Seed]] = {}
        self.faults: dict[str, str] = {}

    def of(self, name: str) -> list[Seed]:
        if self._files is None:
            self._files, _ = find_files(self._analysis)
        if name not in self._seeds:
            part = self._analysis.parts[name]
            seeds = group_seeds(state.location for state in self._files.get(name, ())).seeds
            wanted = [own.histogram or n for n, own in self._analysis.observables.items()]
            names = [part.total, *wanted] if part.total else None
            self._seeds[name] = sample_of(seeds, self.faults, names, part.conventions)
        return self._seeds[name]

    @cached_property
    def histograms(self) -> dict[str, FoundHistogram]:
        parts = [name for name, part in self._analysis.parts.items() if part.histograms]
        return histograms_in({name: seeds for name in parts if (seeds := self.of(name))})


def _stored(name: str, own: Observable, schema: Schema | None) -> ObservableSpec | None:
    known = schema.observables if schema else {}
    return known.get(name, known.get(own.renamed_from or ""))


def _bins(name: str, own: Observable, schema: Schema | None, samples: _Samples) -> FileBins:
    histogram, stored = own.histogram or name, _stored(name, own, schema)
    if stored and not own.histogram and own.renamed_from:
        histogram = stored.histogram or name
    if stored and stored.histogram == histogram:
        bins = FileBins(histogram, stored.edges, stored.smooth, stored.additive)
    elif found := samples.histograms.get(histogram):
        bins = FileBins(
            histogram, tuple(found.edges.tolist()), not found.unsmoothed, found.additive
        )
    elif not samples.histograms and not samples.faults and own.range and own.bins:
        bins = FileBins(histogram, own.basis().bins, True, True)
    elif samples.histograms:
        causes = [text for text in samples.faults.values() if repr(histogram) in text]
        known = samples.histograms
        there = causes[0] if causes else f"they have {listing(known)}"
        raise UsageError(
            f"{key_path('observables', name)}: the files give no histogram {histogram!r}"
            f"{suggestion(histogram, known)}: {there}"
        )
    else:
        cause = next(iter(samples.faults.values()), "no file matches `histograms`")
        raise NoSeedsYet(f"the bins come from the files, and no seed can be read: {cause}")
    return bins if own.smooth is None else bins._replace(smooth=own.smooth)


def _completed(
    name: str, own: Observable, bins: FileBins, stored: ObservableSpec | None
) -> Observable:
    """With the files' range and bins, which parts from events then fill too."""
    edges = np.array(bins.edges)
    keys: dict[str, Any] = {"range": (bins.edges[0], bins.edges[-1]), "bins": bins.edges}
    widths = np.diff(edges)
    if own.range is None and "map" not in own.model_fields_set and not own.symmetric:
        is_wide = 0 < _LOG_SPAN * edges[0] < edges[-1] and widths[-1] > _LOG_WIDTHS * widths[0]
        keys["map"] = "log" if is_wide else "linear"
    try:
        if own.range and not np.allclose(
            own.range, keys["range"], 0, EDGE_TOLERANCE * widths.min()
        ):
            raise UsageError(
                f"range is {list(own.range)}, and the files' bins span {list(keys['range'])}. "
                "Leave it out; `restrict` narrows the curve"
            )
        if own.bins is not None:
            asked = own.model_copy(update={"range": keys["range"]}).basis().bins
            if len(asked) != len(edges) or not np.allclose(
                asked, edges, 0, EDGE_TOLERANCE * widths.min()
            ):
                raise UsageError(
                    f"bins are not the files' {len(widths)}. Leave them out; `export --bins` "
                    "gives any others"
                )
        if odd := [split for split in own.splits if split not in bins.edges]:
            raise UsageError(f"the split at {odd[0]:g} is no edge of the files' bins")
        if stored and not stored.basis.bins:  # Its events were summed before there were histograms.
            keys["bins"] = own.bins
        return Observable.model_validate({**own.model_dump(exclude_unset=True), **keys})
    except (UsageError, ValueError) as error:
        raise UsageError(f"{key_path('observables', name)}: {error}") from None


def _kind(
    analysis: Analysis, name: str, ledger: Ledger, samples: _Samples, bins: Mapping[str, FileBins]
) -> SeedKind:
    part = analysis.parts[name]
    for known in (name, part.renamed_from or name):
        if ledger.counts[known] and ledger.schema and (spec := ledger.schema.parts[known]).rule:
            return SeedKind(part.total or spec.total, part.rule or spec.rule, spec.merged)
    if not (seeds := samples.of(name)):
        return SeedKind(part.total or "", part.rule or "", False)
    found = histograms_in({name: seeds})
    if part.total and part.total not in found:
        causes = [text for text in samples.faults.values() if repr(part.total) in text]
        raise UsageError(
            f"{key_path('parts', name, 'total')}: {causes[0] if causes else 'no such histogram'}"
        )
    stand_in = max(bins.values(), key=lambda own: own.additive).histogram
    total = part.total or total_among(found) or stand_in
    rules = [seed.rule for seed in seeds]
    return SeedKind(total, max(rules, key=rules.count), all(seed.merged for seed in seeds))
