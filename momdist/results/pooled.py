"""One part's sums, a block at a time: each over the shards that have that block."""

import copy
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from momdist.results.cache import stamp
from momdist.store.layouts import Layout
from momdist.store.ledger import Shard, Summaries
from momdist.store.nodes import Damage
from momdist.store.store import Store
from momdist.sums.exact import ExactSum


class Frozen:
    """A store as it stands, whatever is committed later. Nothing is read before it is needed."""

    def __init__(self, store: Store) -> None:
        self.store = copy.copy(store)
        self.store.ledger = store.ledger.snapshot()

    @cached_property
    def shards(self) -> Mapping[str, list[Shard]]:
        """The active ones of each part that has any."""
        found = defaultdict(list)
        for shard in self.store.ledger.active():
            found[shard.part].append(shard)
        return dict(found)

    def totals(self, part: str) -> Mapping[Layout, ExactSum]:
        try:
            return self.store.totals(part, self.shards[part])
        except Damage:
            if not self.store.overtaken():
                raise
        # A later commit has cleared these totals away, but the shards' own sums stay.
        without = copy.copy(self.store)
        without.ledger = replace(without.ledger, totals={})
        return without.totals(part, self.shards[part])


class Pooled:
    def __init__(self, frozen: Frozen, part: str) -> None:
        self._frozen, self._part = frozen, part

    @property
    def shards(self) -> list[Shard]:
        return self._frozen.shards[self._part]

    @cached_property
    def totals(self) -> Mapping[Layout, ExactSum]:
        return self._frozen.totals(self._part)

    @cached_property
    def counts(self) -> Counter[str]:
        return self._by_block({layout: len(own) for layout, own in self._members.items()})

    @cached_property
    def trials(self) -> Counter[str]:
        members = self._members.items()
        return self._by_block({layout: sum(s.trials for s in own) for layout, own in members})

    def stamps(self) -> dict[str, str]:
        """For each block, a hash of all that the ledger has on it, the rows' checksums too."""
        whole = stamp([(shard[:-1], shard.pieces[0][1:]) for shard in self.shards])
        found: dict[str, str] = {}
        for layout, members in self._members.items():
            rows = [(s.identity, p[1:]) for s in members for p in s.pieces if p.layout == layout]
            own = stamp(whole, layout.blocks, rows)
            found |= {block: found.get(block, "") + own for block in layout.places}
        return found

    def total(self, block: str) -> ExactSum:
        first, *rest = (
            total[layout.places[block]]
            for layout, total in self.totals.items()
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

    @cached_property
    def _members(self) -> Mapping[Layout, list[Shard]]:
        members = defaultdict(list)
        for shard in self.shards:
            for piece in shard.pieces:
                members[piece.layout].append(shard)
        return members

    @staticmethod
    def _by_block(sizes: Mapping[Layout, int]) -> Counter[str]:
        total: Counter[str] = Counter()
        for layout, size in sizes.items():
            total.update(dict.fromkeys(layout.places, size))
        return total
