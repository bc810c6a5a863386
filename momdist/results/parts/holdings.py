"""What a store holds at one commit, however its shards are then combined."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

from momdist.results.cache import CODE, SUMMARY, Cache, stamp
from momdist.results.health.comparison import Comparer
from momdist.results.health.status import Agreement, agreement_of
from momdist.results.packing import packed
from momdist.results.parts.combining import Combiner
from momdist.results.parts.links import PartLinks
from momdist.results.parts.pooled import Frozen, Pooled
from momdist.results.parts.shard_sums import ShardSums
from momdist.store.admitting.twins import TWIN_MARKS, TwinIndex
from momdist.store.layouts import CROSS_SECTION
from momdist.store.nodes import to_json
from momdist.store.store import Store
from momdist.sums.exact import ExactSum

Item = TypeVar("Item")
LINKS = "links"


class Holdings:
    def __init__(self, store: Store, lazy: bool) -> None:
        self.frozen, self.is_lazy = Frozen(store), lazy
        self.ledger, self.schema = self.frozen.store.ledger, store.schema
        self.state = stamp(CODE, self.ledger.number, self.ledger.history, self.schema.as_text)
        """Each commit has a random id in the history, so no two sets of shards share this."""
        self.cache, self.shard_sums = Cache(store.backend), ShardSums(self.frozen.store)
        self._links: dict[tuple[str, bool, bool], PartLinks] = {}
        filled = self.noted(("filled",), lambda: list(self.frozen.shards))
        self.pooled = {p: Pooled(self.frozen, p) for p in self.schema.parts if p in filled}
        self.combiner = Combiner(self.schema, self.pooled, self.shard_sums)
        self.comparer = Comparer(self.combiner)
        for pooled in () if lazy else self.pooled.values():
            _ = pooled.totals

    def noted(self, key: tuple[Any, ...], compute: Callable[[], Item]) -> Item:
        """From the store's summary, which holds until the next commit."""
        return self.cache.reused(SUMMARY, stamp(self.state, key), compute, self.named)

    def summary(self) -> bytes:
        """The file of all that has been `noted`."""
        return packed(dict(sorted(self.cache.used[SUMMARY].items())), self.link_names())

    @cached_property
    def digest(self) -> str:
        return self.noted(("digest",), self._digest)

    @cached_property
    def stamps(self) -> Mapping[str, Mapping[str, str]]:
        """By part and block. These outlast a commit that leaves their sums alone."""
        return self.noted(("stamps",), lambda: {p: own.stamps() for p, own in self.pooled.items()})

    @cached_property
    def agreements(self) -> Mapping[str, Agreement]:
        return self.noted(
            ("agreements",),
            lambda: {p: agreement_of(self.schema, p, own.shards) for p, own in self.pooled.items()},
        )

    @cached_property
    def shared_events(self) -> Mapping[tuple[str, str], str]:
        """Pairs of parts that read the same events, both ways round, with one such shard."""
        return self.noted(("shared events",), self._shared_events)

    def links(self, part: str, plain: bool, limited: bool) -> PartLinks:
        if (key := (part, plain, limited)) not in self._links:
            pooled = self.pooled[part]
            self._links[key] = PartLinks(self.schema, part, pooled, self.shard_sums, plain, limited)
        return self._links[key]

    def link_names(self) -> dict[int, Sequence[Any]]:
        """Links lead back to the store, so the cache only names them."""
        return {id(links): (LINKS, *key) for key, links in self._links.items()}

    def named(self, name: Sequence[Any]) -> PartLinks:
        return self.links(*name[1:])

    def _digest(self) -> str:
        parts = []
        for part, pooled in sorted(self.pooled.items()):
            named = [self.schema.block(part, name) for name in sorted(self.schema.observables)]
            blocks = [CROSS_SECTION, *named]
            total = ExactSum.joined([pooled.total(b) for b in blocks if pooled.counts[b]])
            trials = [pooled.trials[block] for block in blocks]
            parts.append((part, trials if len({*trials}) > 1 else trials[0], total.digest()))
        return hashlib.sha256(to_json(parts)).hexdigest()

    def _shared_events(self) -> dict[tuple[str, str], str]:
        if len(self.pooled) < 2:
            return {}
        pairs, index, alike = {}, TwinIndex(), self.frozen.everything.sharing(*TWIN_MARKS)
        parts = sorted(self.pooled, key=lambda part: len(self.frozen.shards[part]))
        shards = {part: alike.of_part(part) for part in parts}
        for part in parts:
            for shard in shards[part] if part != parts[0] else ():
                for twin in index.twins(shard):
                    pairs[part, twin.part] = pairs[twin.part, part] = twin.name
            for shard in shards[part] if part != parts[-1] else ():
                index.add(shard)
        return pairs
