"""Deciding, for each shard on offer, whether it is new, a duplicate or a conflict."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from momdist.store.backend import store_errors
from momdist.store.harvest import Harvest, Offer
from momdist.store.ledger import Failure, Input, Key, Ledger, Shard
from momdist.store.nodes import write_matrix
from momdist.store.packs import PACKS
from momdist.store.schema import Mismatch, Schema
from momdist.store.schema_merging import merged
from momdist.store.store import Draft, Store

OPENING_LENGTH = 16  # characters for each hash in `Shard.openings`


@dataclass
class Outcome:
    """What became of the inputs of a run."""

    added: int = 0
    unchanged: int = 0
    duplicates: int = 0
    retracted: int = 0
    """On offer, but kept out by an earlier retraction."""
    replaced: int = 0
    failures: list[Failure] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        counts = {
            "already stored": self.unchanged,
            "duplicates, counted once": self.duplicates,
            "replaced": self.replaced,
            "retracted, kept out": self.retracted,
            "left out": len(self.failures),
        }
        return "; ".join([f"{self.added:,} added", *(f"{n:,} {k}" for k, n in counts.items() if n)])

    def __iadd__(self, other: "Outcome") -> "Outcome":
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)
        return self


class _Conflict(NamedTuple):
    other: Shard
    cause: str
    same_name: bool = False


class Openings:
    """Finds the shards that open with the same events as a given one, however short either is."""

    def __init__(self) -> None:
        self._by_hash: dict[str, list[Shard]] = {}

    def add(self, shard: Shard) -> None:
        # Shards that agree at all agree on their first row, so that alone is the index.
        for mark in self._marks(shard):
            self._by_hash.setdefault(mark, []).append(shard)

    def twins(self, shard: Shard) -> Iterator[Shard]:
        first, *weights = self._marks(shard) or [""]
        for other in self._by_hash.get(first, ()):
            if shard.openings.startswith(other.openings) or other.openings.startswith(
                shard.openings
            ):
                yield other
        for mark in weights:
            yield from (o for o in self._by_hash.get(mark, ()) if o.format != shard.format)

    @staticmethod
    def _marks(shard: Shard) -> list[str]:
        return [mark for mark in (shard.openings[:OPENING_LENGTH], shard.weights_opening) if mark]


class Admission:
    """Commits harvests to one store, in the course of one run."""

    def __init__(self, store: Store, action: str, replace: bool) -> None:
        self.store, self._action, self._replace = store, action, replace
        self.present: set[Key] = set()
        """Shards that this run's inputs hold. Between two of them, `replace` keeps the longer."""
        self.grown: set[Key] = set()
        """Files that are longer than when they were read. Each may replace its own beginning."""
        self._indexed: tuple[Ledger | None, int] = None, 0
        self._openings = Openings()
        self._names: dict[Key, list[Shard]] = defaultdict(list)

    def commit(self, harvest: Harvest) -> Outcome:
        store = self.store
        with store_errors(store.location, "write to"):
            for name, pack in harvest.packs.items():
                if pack.unwritten is not None:
                    store.create()
                    write_matrix(store.backend, f"{PACKS}/{name}", pack.unwritten)
        outcome = store.change(self._action, lambda draft: self._decide(draft, harvest))
        with store_errors(store.location, "write to"):
            for name in harvest.packs.keys() - store.ledger.packs.keys():
                store.backend.delete(f"{PACKS}/{name}")
        return outcome

    def _decide(self, draft: Draft, harvest: Harvest) -> Outcome:
        ledger, outcome = draft.ledger, Outcome(failures=list(harvest.failures))
        fitting: set[tuple[int, frozenset[str]]] = set()
        for offer in sorted(harvest.offers, key=_precedence):
            try:
                arriving = offer.further_parts.union(shard.part for shard in offer.shards)
                if (id(offer.schema), arriving) not in fitting:
                    ledger.schema = merged(
                        ledger.schema, ledger.filled_parts, offer.schema, arriving
                    )
                    if all(ledger.counts[part] for part in arriving):
                        fitting.add((id(offer.schema), arriving))
            except Mismatch as error:
                cause = f"it does not fit the store: {error}"
                outcome.failures.append(Failure(offer.part, offer.location, cause))
            else:
                self._consider(draft, offer, outcome)
        if ledger.schema is not None:
            self._account(draft, ledger.schema, harvest, outcome)
        return outcome

    def _account(self, draft: Draft, schema: Schema, harvest: Harvest, outcome: Outcome) -> None:
        ledger, changes = draft.ledger, draft.changes
        changes.packs = {shard.pack: harvest.packs[shard.pack].shape for shard in changes.shards}
        ledger.packs.update(changes.packs)
        for part in {shard.part for shard in changes.shards}:
            meaning = schema.meaning(part)
            draft.arriving[part] = harvest.totals[meaning]
            shards = (shard for offer in harvest.offers for shard in offer.shards)
            draft.summed += [s for s in shards if harvest.packs[s.pack].meaning == meaning]
        for failure in outcome.failures:
            if ledger.failures.get(key := (failure.part, failure.location)) != failure:
                ledger.failures[key] = failure
                changes.failures.append(failure)

    def _consider(self, draft: Draft, offer: Offer, outcome: Outcome) -> None:
        ledger, place = draft.ledger, (offer.part, offer.location)
        for theirs in offer.retractions:
            ours = ledger.retractions.get((theirs.part, theirs.identity))
            if ours is None or theirs[2:4] > ours[2:4]:  # a tie of revisions keeps the shard out
                draft.set_retraction(theirs)
        earlier = ledger.inputs.get(place)
        held = {(part, identity) for part, identity in earlier.shards} if earlier else set()
        gone = held.difference(shard.key for shard in offer.shards)
        failures, repeats = len(outcome.failures), earlier.repeats if earlier and not gone else 0
        for shard in offer.shards:
            if shard.key in held and ledger.is_active(shard.key):
                outcome.unchanged += 1
                self.present.add(shard.key)
            elif cause := self._admit(draft, offer, shard, gone, outcome):
                named = cause if offer.part else f"its shard {shard.name}: {cause}"
                outcome.failures.append(Failure(*place, named))
            else:
                repeats += ledger.shards[shard.key] is not shard and shard.key not in held
        if len(outcome.failures) == failures:
            if offer.stamp or not offer.shards:  # not for a piece of a store, as others may fail
                draft.clear_failure(place)
            keys = [list(shard.key) for shard in offer.shards]
            if offer.stamp and (entry := Input(*place, offer.stamp, keys, repeats)) != earlier:
                ledger.inputs[place] = entry
                draft.changes.inputs.append(entry)

    def _admit(
        self, draft: Draft, offer: Offer, shard: Shard, gone: set[Key], outcome: Outcome
    ) -> str | None:
        """Take in one shard, or give the reason why not."""
        ledger = draft.ledger
        known, retraction = ledger.shards.get(shard.key), ledger.retractions.get(shard.key)
        stays_out = retraction is not None and retraction.retracted
        conflicts = list(self._conflicts(ledger, offer, shard, gone))
        if retraction and stays_out and retraction.replaced and offer.part:
            # A file that was put back in the place of its replacement must not pass unnoticed.
            stays_out = not any(conflict.same_name for conflict in conflicts)
        if stays_out:
            conflicts = []
        elif cause := self._correlation(ledger, shard):
            return cause
        continues = (offer.part, offer.location) in self.grown and all(
            other.key in gone and shard.openings.startswith(other.openings)
            for other, *_ in conflicts
        )
        if conflicts and not (self._replace or continues):
            return conflicts[0].cause
        rivals = [c.other for c in conflicts if not c.same_name and c.other.key in self.present]
        winner = max([*rivals, shard], key=lambda s: (s.trials, s.rows, s.identity))
        if known is None:
            draft.add(shard)
        if winner is not shard:
            draft.retract(shard.key, True, f"replaced by {winner.name}", replaced=True)
        elif conflicts:
            for key in {conflict.other.key for conflict in conflicts}:
                draft.retract(key, True, f"replaced by {shard.name}", replaced=True)
                outcome.replaced += 1
            if not ledger.is_active(shard.key):
                draft.retract(shard.key, False, "put back in place")
        self._count(ledger, shard, known, outcome)
        return None

    def _count(self, ledger: Ledger, shard: Shard, known: Shard | None, outcome: Outcome) -> None:
        if not ledger.is_active(shard.key):
            outcome.retracted += 1
            return
        self.present.add(shard.key)
        if known is None:
            outcome.added += 1
            return
        outcome.duplicates += 1
        if not shard.rows and shard.seed is None:
            outcome.warnings.append(
                f"{shard.name} has no rows and was taken for a copy of {known.name}; if they are "
                "two jobs, give them different names or a seed"
            )

    def _conflicts(
        self, ledger: Ledger, offer: Offer, shard: Shard, gone: set[Key]
    ) -> Iterator[_Conflict]:
        self._index(ledger)
        namesakes = self._names.get((shard.part, shard.name), []) if shard.exclusive else []
        for other in [*namesakes, *(ledger.shards[key] for key in gone if key in ledger.shards)]:
            if other.key != shard.key and ledger.is_active(other.key):
                yield _Conflict(
                    other,
                    f"new content ({shard.trials:,} trials) in the place of the stored shard "
                    f"{other.name} ({other.trials:,} trials). --replace takes the new one in its "
                    "stead; to count both, give the new one another name",
                    same_name=True,
                )
        for other in self._openings.twins(shard):
            if other.part == shard.part and other.key != shard.key and ledger.is_active(other.key):
                yield _Conflict(
                    other,
                    f"it ({shard.trials:,} trials) opens with the same events as {other.name} "
                    f"({other.trials:,} trials), as one seed does when run to two lengths. "
                    "--replace takes it instead (the longer, if both are among the inputs)",
                )

    def _correlation(self, ledger: Ledger, shard: Shard) -> str | None:
        assert ledger.schema is not None
        for other in self._openings.twins(shard):
            if other.part != shard.part and ledger.is_active(other.key):
                for order, parts in ledger.schema.all_orders.items():
                    if shard.part in parts and other.part in parts:
                        return correlation_message(order, shard.part, other.part, other.name)
        return None

    def _index(self, ledger: Ledger) -> None:
        """Bring the look-ups up to date. A ledger only grows, until it is loaded anew."""
        indexed, count = self._indexed
        if indexed is not ledger:
            self._openings, self._names, count = Openings(), defaultdict(list), 0
        newest_first = reversed(ledger.shards.values())
        for _, shard in zip(range(len(ledger.shards) - count), newest_first, strict=False):
            self._openings.add(shard)
            if shard.exclusive:
                self._names[shard.part, shard.name].append(shard)
        self._indexed = ledger, len(ledger.shards)


def correlation_message(order: str, part: str, other: str, shard: str) -> str:
    return (
        f"the parts {part!r} and {other!r} of order {order!r} both read the events of {shard}, so "
        "their errors are correlated and cannot be added. Write them as one part, whose `where` "
        "keeps the rows of both and whose `weight` is their sum, and use that part in the order"
    )


def _precedence(offer: Offer) -> tuple[int, str]:
    """The first shard fixes a part's variations, so it is the one that lacks some that fails."""
    parts = offer.schema.parts
    return -sum(len(parts[shard.part].variations) for shard in offer.shards[:1]), offer.location
