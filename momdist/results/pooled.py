"""One part's sums, a block at a time: each over the shards that have that block."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property

from momdist.store.layouts import Layout
from momdist.store.ledger import Shard, Summaries
from momdist.sums.exact import ExactSum


class Pooled:
    def __init__(self, shards: list[Shard], totals: Mapping[Layout, ExactSum]) -> None:
        self.shards, self._totals = shards, totals
        self.counts: Counter[str] = Counter()
        self.trials: Counter[str] = Counter()
        sizes: dict[Layout, list[int]] = {layout: [] for layout in totals}
        for shard in shards:
            for piece in shard.pieces:
                sizes[piece.layout].append(shard.trials)
        for layout, trials in sizes.items():
            self.counts.update(dict.fromkeys(layout.places, len(trials)))
            self.trials.update(dict.fromkeys(layout.places, sum(trials)))

    def total(self, block: str) -> ExactSum:
        first, *rest = (
            total[layout.places[block]]
            for layout, total in self._totals.items()
            if block in layout.places
        )
        return sum(rest, first)

    def largest_group(self, block: str) -> tuple[float, Shard]:
        """Its size, and the shard that holds it."""
        members, table = self._summaries.of(block)
        size = float(table[:, -1].max())
        holders = (self.shards[index] for index in members[table[:, -1] == size].tolist())
        return size, min(holders, key=lambda shard: shard.name)

    @cached_property
    def _summaries(self) -> Summaries:
        return Summaries(self.shards)
