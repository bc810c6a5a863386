"""A seed's histogram files as a shard: its jobs, its row of sums and its ledger entry."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xxhash

from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.shards.jobs import Collected, lacking_observables
from momdist.sources.batch import Contents, Variation
from momdist.sources.histograms.checks import check_edges
from momdist.sources.histograms.grouping import SeedFiles, group_seeds
from momdist.sources.histograms.reading import read_seed
from momdist.sources.histograms.seed import Histogram, Seed
from momdist.store.delivery import Offer
from momdist.store.entries import SUMMARY_FIELDS, VARIED, Piece, Shard, encode_summary
from momdist.store.layouts import Layout
from momdist.store.locations import FileState, file_state, is_url
from momdist.store.nodes import checksum
from momdist.store.packs import row_checksum
from momdist.store.schema import Schema
from momdist.sums.bin_sums import packed

if TYPE_CHECKING:
    from momdist.analysis.model import Part

_Fitted = tuple[Schema, Layout, list[int]]
"""The schema with a seed's variations, the layout of its row, and which variations those are."""


@dataclass(frozen=True)
class HistogramJob:
    settings: "Part"
    schema: Schema
    part: str
    files: SeedFiles
    states: tuple[FileState, ...]
    stamp: str
    exclusive: bool
    refusal: str
    """Why the files' names show that they are no seed, if they do."""
    fitted: dict[tuple[Variation, ...], _Fitted]
    """Shared by the jobs of a part, so that the store has one schema to check and not thousands."""
    stored: Shard | None = None
    """Its shard, if the files are unchanged and are read for the observables that this lacks."""

    @property
    def location(self) -> str:
        return self.files.location

    @property
    def size(self) -> int:
        return sum(state.size for state in self.states)

    def collect(self) -> Collected:
        if self.refusal:
            raise DataError(self.refusal)
        if self.stored is not None:
            return self._further_observables(self.stored)
        schema, shard, row = self._shard(self._read(self.schema), self.schema)
        return Offer(self.part, self.location, self.stamp, schema, [shard]), [row]

    def _further_observables(self, stored: Shard) -> Collected:
        lacking = {n: self.schema.observables[n] for n in lacking_observables(self.schema, stored)}
        offer = Offer(self.part, self.location, None, self.schema, [], adds_observables=True)
        wanted = replace(self.schema, observables=lacking)
        try:
            schema, shard, row = self._shard(self._read(wanted), wanted)
        except DataError as error:
            return replace(offer, unreadable=[str(error)]), []
        shard = shard._replace(identity=stored.identity)
        return replace(offer, schema=schema, shards=[shard]), [row]

    def _read(self, schema: Schema) -> Seed:
        spec = schema.parts[self.part]
        names = [spec.total, *(observable.histogram for observable in schema.observables.values())]
        seed = read_seed(self.files, dict.fromkeys(names), self.settings.conventions)
        for location, _, stamp, _ in self.states:
            if not is_url(location) and file_state(location).stamp != stamp:
                raise DataError(f"{location} changed while it was being read")
        if seed.merged and not spec.merged:
            raise DataError(
                f"it is an already merged file ({seed.merged}), and would count its seeds twice"
            )
        if seed.rule != spec.rule:
            raise DataError(
                f"it may be cut off, or from another run: the part's seeds are {spec.rule}, but "
                f"this one would be {seed.rule}. {seed.sentence}"
            )
        for observable in schema.observables.values():
            name = observable.histogram
            check_edges(name, seed.histograms[name], observable.edges)
        return seed

    def _shard(self, seed: Seed, schema: Schema) -> tuple[Schema, Shard, Floats]:
        """The schema comes back with the variations that this seed has."""
        if schema is not self.schema:
            schema, layout, chosen = _fitted(self.settings, schema, self.part, seed)
        else:
            if seed.variations not in self.fitted:
                self.fitted[seed.variations] = _fitted(self.settings, schema, self.part, seed)
            schema, layout, chosen = self.fitted[seed.variations]
        spec = schema.parts[self.part]
        total = seed.histograms[spec.total]
        value, variance = _total_of(total)
        blocks = [packed(seed.weight, np.array([value]), np.array([variance]), np.zeros(0))]
        summary = np.zeros((len(schema.observables) + 1, SUMMARY_FIELDS))
        summary[0, :2] = blocks[0]
        for line, (_, observable) in zip(
            summary[1:], sorted(schema.observables.items()), strict=True
        ):
            found = seed.histograms[observable.histogram]
            blocks.append(
                packed(seed.weight, found.values, _variances(found), found.varied[chosen])
            )
            count = len(found.values)
            line[:4] = _summary_weights(count) @ blocks[-1][: 2 * count]
        row = np.concatenate(blocks)
        if not np.isfinite(row).all():
            raise DataError("its errors are too large to be squared in float64")
        is_empty = not row[len(blocks[0]) :].any()
        # Jobs that filled nothing are told apart by their names alone.
        telling = _last_steps(seed.name) if is_empty else ""
        content = b"".join(sorted({block.tobytes() for block in blocks}))
        identity = xxhash.xxh3_128_hexdigest(content + ascii((seed.channel, telling)).encode())
        shard = Shard(
            part=self.part,
            identity=identity,
            name=self.location,
            exclusive=self.exclusive,
            openings="",
            events_mark="" if is_empty else identity[:16],
            points_mark="",
            # Elsewhere the number in a file's name only counts the jobs of its folder.
            seed=str(seed.number) if seed.format == "NNLOJET" and seed.number else None,
            generator="",
            trials=seed.weight,
            groups=0,
            rows=0,
            empty=is_empty,
            cpu_seconds=None,
            rule=_rule_text(seed, spec.total),
            weight_unit="pb",
            header_xsec=None,
            integration_error=None,
            warnings=list(seed.doubts),
            normalization="",
            overruled=False,
            facts=_facts(seed, total, chosen),
            pieces=[Piece(layout, encode_summary(summary), [], row_checksum(row))],
        )
        return schema, shard, row


def _fitted(settings: "Part", schema: Schema, part: str, seed: Seed) -> _Fitted:
    """Unless the analysis says otherwise, the scale variations are kept, if there are any."""
    from momdist.analysis.variations import choose_variations

    names = seed.envelope
    if "variations" in settings.model_fields_set:
        names, _ = choose_variations(
            settings, Contents(seed.format, (), variations=seed.variations)
        )
    chosen = [index for index, variation in enumerate(seed.variations) if variation.name in names]
    variations = tuple(seed.variations[index].name for index in chosen)
    envelope = tuple(name for name in variations if name in seed.envelope)
    spec = replace(schema.parts[part], variations=variations, envelope=envelope)
    schema = schema.with_part(part, spec)
    return schema, schema.layout(part), chosen


@functools.lru_cache(maxsize=256)
def _summary_weights(count: int) -> Floats:
    """From a block's values and variances to its integral and first moment, each with its own."""
    slope, none = (2 * np.arange(count) + 1) / count - 1, np.zeros(count)
    return np.block([[slope**0, none], [none, slope**0], [slope, none], [none, slope**2]])


def _variances(histogram: Histogram) -> Floats:
    """Zero where the file states none."""
    return np.zeros_like(histogram.values) if histogram.errors is None else histogram.errors**2


def _total_of(histogram: Histogram) -> tuple[float, float]:
    outside = 0.0 if histogram.outside is None else histogram.outside[0]
    variance = _variances(histogram).sum() + (histogram.outside_error or 0.0) ** 2
    return histogram.values.sum() + outside, variance


def _last_steps(name: str) -> str:
    """The same when the run's folder is moved."""
    return "/".join(name.split("/")[-2:])


def _rule_text(seed: Seed, total: str) -> str:
    flows = " and flows" * (seed.histograms[total].outside is not None)
    return f"{seed.sentence} The cross section is the sum of the bins{flows} of {total!r}"


def _facts(seed: Seed, total: Histogram, chosen: list[int]) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if seed.channel:
        facts |= {"channel": seed.channel, "split": seed.number}
    elif seed.number is not None:
        facts["number"] = seed.number
    if chosen:
        varied = total.varied.sum(axis=1) + (0.0 if total.outside is None else total.outside[1:])
        facts[VARIED] = encode_summary(seed.weight * varied[chosen])
    filled = int(np.count_nonzero(total.values))
    return {**facts, "total_bins": filled} if filled > 1 else facts


def histogram_jobs(
    settings: "Part",
    schema: Schema,
    part: str,
    states: Sequence[FileState],
    recipe: str,
    exclusive: bool,
) -> Iterator[HistogramJob]:
    """One for each seed, and one that fails for each file that cannot be a seed's."""
    state_of = {state.location: state for state in states}
    grouping, fitted = group_seeds(state_of), dict[tuple[Variation, ...], _Fitted]()
    refused = [(SeedFiles.of_one(file), cause) for file, cause in grouping.refused.items()]
    for files, refusal in [*((seed, "") for seed in grouping.seeds), *refused]:
        own = tuple(state_of[file] for file in files.files)
        marks = checksum(" ".join(state.stamp for state in own).encode())[:16]
        stamp = f"{sum(state.size for state in own)}:{marks}:{recipe}"
        yield HistogramJob(settings, schema, part, files, own, stamp, exclusive, refusal, fitted)
