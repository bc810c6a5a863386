"""A part's shards, combined one by one: for seeds' histograms, and for the robust rule."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from momdist.arrays import Floats
from momdist.curves.binned import Binned
from momdist.curves.robust.bins import combine_bins, summed
from momdist.curves.robust.combination import Combination, Shards
from momdist.curves.robust.moments import combine_moments
from momdist.curves.robust.pieces import add_pieces
from momdist.errors import UsageError
from momdist.results.parts.pooled import Pooled
from momdist.results.parts.shard_sums import ShardSums
from momdist.store.index.roster import Roster
from momdist.store.layouts import CROSS_SECTION
from momdist.store.schema import Schema
from momdist.sums.basis_2d import axes_of, degrees
from momdist.sums.bin_sums import unpacked
from momdist.sums.estimate import Estimate
from momdist.sums.sums import Fields

MEAN, ROBUST = COMBINATIONS = ("mean", "robust")
_NEARLY_ALL = 0.05
_FEWEST_FOR_SCATTER = 5


def checked(combine: str) -> str:
    if combine not in COMBINATIONS:
        raise UsageError(f"combine must be {' or '.join(COMBINATIONS)}, not {combine!r}")
    return combine


class Sample(NamedTuple):
    """The same numbers from each shard of a part."""

    shards: Roster
    numbers: Shards

    @property
    def trials(self) -> Floats:
        return self.shards.column("trials")


class Combiner:
    def __init__(self, schema: Schema, pooled: Mapping[str, Pooled], sums: ShardSums) -> None:
        self._schema, self._pooled, self._sums = schema, pooled, sums
        self._samples: dict[str, Sample] = {}
        self._totals: dict[tuple[str, bool], Combination] = {}

    def is_binned(self, part: str) -> bool:
        return self._schema.parts[part].binned

    def is_added(self, part: str) -> bool:
        return self._schema.parts[part].rule == "added"

    def cross_section(self, part: str, robust: bool) -> Combination:
        if (part, robust) not in self._totals:
            self._totals[part, robust] = self.combined(part, self.totals(part), robust)
        return self._totals[part, robust]

    def totals(self, part: str, shards: Roster | None = None) -> Sample:
        """The shards' cross sections."""
        if shards:
            return self._from_ledger(part, shards, CROSS_SECTION, 1)
        if part not in self._samples:
            self._samples[part] = self.totals(part, self._pooled[part].shards)
        return self._samples[part]

    def shapes(self, part: str, observable: str) -> Sample:
        """Seeds' bins; of events, what the ledger has: the integral and the first moment."""
        block, shards = self._schema.block(part, observable), self._pooled[part].shards
        if not self.is_binned(part):
            return self._from_ledger(part, shards, block, 2)
        members, blocks = self._sums.of(shards, block)
        count = len(self._schema.observables[observable].edges) - 1
        values, variances, varied = unpacked(blocks, members.column("trials"), count)
        return Sample(members, Shards(values, variances if variances.any() else None, varied))

    def binned(self, part: str, observable: str, robust: bool) -> Binned:
        """Of a part of histograms."""
        spec, own = self._schema.observables[observable], self._schema.parts[part]
        sample = self.shapes(part, observable)
        totals = self._totals_beside(part, sample) if robust and spec.additive else None
        found = self.combined(part, sample, robust, totals, spec.additive)
        variations = dict(zip(own.variations, found.variations, strict=True))
        edges = np.array(spec.edges)
        return Binned(spec.basis, edges, found.values, found.covariance, variations, own.envelope)

    def robust_estimate(self, part: str, observable: str, plain: Estimate) -> Estimate:
        """Of a part of events."""
        block = self._schema.block(part, observable)
        members, blocks = self._sums.of(self._pooled[part].shards, block)
        if len(members) < 2 or not plain.groups:
            return plain
        basis, trials = plain.basis, members.column("trials")
        fields = Fields.of(basis, len(plain.variations))
        rows, columns = np.triu_indices(basis.size)
        products = blocks[:, fields.products]
        means, variances = _means(blocks[:, fields.first], products[:, rows == columns], trials)
        varied = blocks[:, fields.variations].reshape(len(trials), -1, basis.size)

        def covariances() -> Iterator[Floats]:
            for count, mean, upper in zip(trials, means, products, strict=True):
                square = np.empty((basis.size, basis.size))
                square[rows, columns] = square[columns, rows] = upper / count
                yield (square - np.outer(mean, mean)) / (count - 1) if count > 1 else square

        summary = members.summary(block)[1]
        integral = math.sqrt(2 ** len(axes_of(basis))) * (degrees(basis) == 0)
        moments = Shards(means, variances, varied / trials[:, None, None])
        found, leverage = combine_moments(
            moments, trials, covariances=covariances(), integral=integral
        )
        estimate = replace(
            plain,
            moments=found.values,
            covariance=found.covariance,
            variations=dict(zip(plain.variations, found.variations, strict=True)),
            **_norms(summary[:, -1], blocks[:, fields.norms], leverage / trials),
        )
        if not basis.bin_count:
            return estimate
        filled = Shards.of(*_means(blocks[:, fields.bins], blocks[:, fields.bin_squares], trials))
        whole = all((a.bins[0], a.bins[-1]) == (a.low, a.high) for a in axes_of(basis))
        totals = Shards.of(*_means(summary[:, :1], summary[:, 1:2], trials)) if whole else None
        bins = combine_bins(filled, trials, robust=True, totals=totals)
        return replace(estimate, bin_integrals=bins.values, bin_variances=bins.errors**2)

    def _from_ledger(self, part: str, shards: Roster, block: str, count: int) -> Sample:
        members = shards.having(block)
        table = members.summary(block)[1][:, : 2 * count]
        sums, squares, trials = table[:, 0::2], table[:, 1::2], members.column("trials")
        if not self.is_binned(part):
            return Sample(members, Shards.of(*_means(sums, squares, trials)))
        variances = squares / trials[:, None] ** 2
        numbers = Shards.of(sums / trials[:, None], variances if variances.any() else None)
        if len(members) >= _FEWEST_FOR_SCATTER and any(
            "total_bins" in k.facts for k in members.kinds
        ):
            numbers = summed(numbers)
        return Sample(members, numbers)

    def _totals_beside(self, part: str, bins: Sample) -> Shards | None:
        """The cross sections, if the bins hold nearly all of them."""
        totals, numbers = self.totals(part, bins.shards).numbers, bins.numbers
        rest = totals.values - numbers.values.sum(axis=1, keepdims=True)
        if np.median(np.abs(rest)) > _NEARLY_ALL * np.median(np.abs(numbers.values).sum(axis=1)):
            return None
        varied = numbers.variations.sum(axis=2, keepdims=True) + rest[:, None]
        return replace(totals, variations=varied)

    def combined(
        self,
        part: str,
        sample: Sample,
        robust: bool,
        totals: Shards | None = None,
        additive: bool = True,
    ) -> Combination:
        if self.is_added(part):
            channels = [shard.facts.get("channel", "") for shard in sample.shards]
            return add_pieces(
                sample.numbers, channels, robust=robust, totals=totals, additive=additive
            )
        found = combine_bins(
            sample.numbers, sample.trials, robust=robust, totals=totals, additive=additive
        )
        if len(sample.shards) == 1 and sample.numbers.variances is None and found.values.any():
            return replace(found, noise=np.full_like(found.noise, np.nan))  # Nothing tells it.
        return found


def _norms(largest: Floats, norms: Floats, factors: Floats) -> dict[str, Any]:
    """How evenly the groups weigh, once their shards are limited."""
    absolute, root = float(factors @ norms[:, 1]), math.sqrt(factors**2 @ norms[:, 2])
    return {
        "effective_groups": (absolute / root) ** 2 if root else 0.0,
        "largest_share": min(float((factors * largest).max()) / root, 1.0) ** 2 if root else 0.0,
        "weight_norms": (absolute, root),
    }


def _means(sums: Floats, squares: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Each shard's own, with their variances. A single trial is as uncertain as it is large."""
    count = trials[:, None]
    means = sums / count
    spread = np.maximum(squares / count - means**2, 0) / np.maximum(count - 1, 1)
    return means, np.where(count > 1, spread, squares)
