"""One part's sums, a block at a time: each over the shards that have that block."""

import copy
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

from momdist.results.cache import stamp
from momdist.store.entries import Shard
from momdist.store.index.columns import Kind
from momdist.store.index.roster import Roster
from momdist.store.layouts import Layout
from momdist.store.nodes import Damage
from momdist.store.store import Store
from momdist.sums.exact import ExactSum


class Frozen:
    """A store as it stands, whatever is committed later. Nothing is read before it is needed."""

    def __init__(self, store: Store) -> None:
        self.store = copy.copy(store)
        self.store.ledger = store.ledger.snapshot()

    @cached_property
    def everything(self) -> Roster:
        return Roster.of(self.store.ledger)

    @cached_property
    def shards(self) -> Mapping[str, Roster]:
        """The active ones of each part that has any."""
        parts = dict.fromkeys(kind.part for kind in self.everything.kinds)
        return {part: self.everything.of_part(part) for part in parts}

    def totals(self, part: str) -> Mapping[Layout, ExactSum]:
        try:
            return self.store.totals(part)
        except Damage:
            if not self.store.overtaken():
                raise
        # A later commit has cleared these totals away, but the shards' own sums stay.
        without = copy.copy(self.store)
        without.ledger = replace(without.ledger, totals={})
        return without.totals(part)


def _came_later(layout: Layout, kind: Kind) -> bool:
    return kind.layouts[0] != layout


class Pooled:
    def __init__(self, frozen: Frozen, part: str) -> None:
        self._frozen, self._part = frozen, part

    @property
    def shards(self) -> Roster:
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
        return self._by_block({layout: own.total("trials") for layout, own in members})

    def stamps(self) -> dict[str, str]:
        """For each block, a hash of all that the ledger has on it, the rows' checksums too."""
        whole, found = self.shards.fingerprint("first entry"), dict[str, str]()
        for layout, members in self._members.items():
            later = members.where(partial(_came_later, layout))
            own = stamp(whole, layout.blocks, members.fingerprint("key"), later.fingerprint())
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
        members, table = self.shards.summary(block)
        size = float(table[:, -1].max())
        return size, self.shards[members[table[:, -1] == size]].first_by_name()

    @cached_property
    def _members(self) -> Mapping[Layout, Roster]:
        layouts = dict.fromkeys(own for kind in self.shards.kinds for own in kind.layouts)
        return {own: self.shards.with_layout(own) for own in layouts}

    @staticmethod
    def _by_block(sizes: Mapping[Layout, int]) -> Counter[str]:
        total: Counter[str] = Counter()
        for layout, size in sizes.items():
            total.update(dict.fromkeys(layout.places, size))
        return total
