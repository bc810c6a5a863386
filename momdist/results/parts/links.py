"""What a store knows of the correlations between the observables of one part."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from momdist.arrays import Floats
from momdist.results.parts.pooled import Pooled
from momdist.results.parts.shard_sums import ShardSums
from momdist.store.layouts import CROSS_SECTION, joint_key
from momdist.store.nodes import checksum, to_json
from momdist.store.schema import Schema
from momdist.sums.bin_sums import unpacked
from momdist.sums.origin import BINS, Origin, fewest_marks
from momdist.sums.sums import Fields, joint_covariance

_LOWEST = 32  # more identities than `fewest_marks` keeps


class PartLinks:
    """`plain` says that the part's errors are those of its trials, as the joint sums' are.
    `limited` says that its shards are combined robustly, which their scatter does not describe."""

    def __init__(
        self, schema: Schema, part: str, pooled: Pooled, sums: ShardSums, plain: bool, limited: bool
    ) -> None:
        self._schema, self._part, self._pooled, self._sums = schema, part, pooled, sums
        self._plain, self._limited = plain, limited
        self._covariances: dict[tuple[str, str], Floats] = {}
        self._scatters: dict[str, Floats] = {}

    @cached_property
    def key(self) -> str:
        return checksum(
            to_json(
                [self._part, self._pooled.shards.fingerprint("key"), self._plain, self._limited]
            )
        )

    def origin(self, name: str, block: str, twins: Iterable[str]) -> Origin:
        """`twins` are the other parts that read the same events."""
        shared = {checksum(to_json(sorted([self._part, twin]))) for twin in twins}
        return Origin(f"{name} of part {self._part}", self._marks | shared, None, self, block)

    def covariance(self, one: str, other: str) -> Floats | None:
        if one > other:
            found = self.covariance(other, one)
            return None if found is None else found.T
        pooled, joint = self._pooled, joint_key(one, other)
        trials = pooled.trials
        # Shards that have both but not their products would leave out a part of the covariance.
        if not (self._plain and trials[joint] and trials[joint] == self._common(one, other)):
            return None
        if (one, other) not in self._covariances:
            rows, columns = (self._schema.definitions[key].basis.size for key in (one, other))
            own = joint_covariance(pooled.total(joint), (rows, columns), trials[joint])
            self._covariances[one, other] = own * (trials[joint] ** 2 / trials[one] / trials[other])
        return self._covariances[one, other]

    def scatter(self, block: str) -> Floats | None:
        if self._limited or self._schema.parts[self._part].rule == "added":
            return None
        if block not in self._scatters:
            shards = self._pooled.shards
            members, sums = self._sums.of(shards, block.removesuffix(BINS), self._columns(block))
            trials = members.column("trials")[:, None]
            if self._schema.parts[self._part].binned and block != CROSS_SECTION:
                count = len(self._schema.definitions[block].edges) - 1
                sums = trials * unpacked(sums, trials[:, 0], count)[0]
            departures = np.zeros((len(shards), sums.shape[1]))
            own = (sums - trials * sums.sum(axis=0) / trials.sum()) / np.sqrt(trials)
            departures[shards.by_identity.holds(members)] = own
            self._scatters[block] = departures
        return self._scatters[block]

    def _columns(self, block: str) -> slice:
        if block == CROSS_SECTION:
            return slice(1)
        if self._schema.parts[self._part].binned:
            return slice(None)
        fields = Fields.of(self._schema.definitions[block.removesuffix(BINS)].basis, 0)
        return fields.bins if block.endswith(BINS) else fields.first

    def _common(self, one: str, other: str) -> int:
        return self._pooled.shards.where(lambda k: k.has(one) and k.has(other)).total("trials")

    @cached_property
    def _marks(self) -> frozenset[str]:
        return fewest_marks(shard.identity for shard in self._pooled.shards.by_identity[:_LOWEST])
