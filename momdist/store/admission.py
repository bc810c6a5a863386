"""Deciding, for each shard on offer, whether it is new, a duplicate or a conflict."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from momdist.store.backends.protocol import store_errors
from momdist.store.delivery import Delivery, Offer
from momdist.store.ledger import Failure, Input, Key, Ledger, Shard
from momdist.store.nodes import write_matrix
from momdist.store.outcome import Outcome
from momdist.store.packs import PACKS
from momdist.store.retraction import follow
from momdist.store.schema import Mismatch, Schema
from momdist.store.schema_merging import merged
from momdist.store.store import Draft, Store
from momdist.store.twins import LEVEL_LENGTH, TwinIndex, correlation_message


class _Conflict(NamedTuple):
    other: Shard
    cause: str
    same_name: bool = False


class Admission:
    """Commits deliveries to one store, in the course of one run."""

    def __init__(self, store: Store, action: str, replace: bool) -> None:
        self.store, self._action, self._replace = store, action, replace
        self.present: dict[Key, set[str]] = defaultdict(set)
        """The shards that this run's inputs hold, and where."""
        self.grown: set[Key] = set()
        """Files that are longer than when they were read. Each may replace its own beginning."""
        self._likeness = TwinIndex()

    def commit(self, delivery: Delivery) -> Outcome:
        store = self.store
        with store_errors(store.location, "write to"):
            for name, pack in delivery.packs.items():
                if pack.unwritten is not None:
                    store.create()
                    write_matrix(store.backend, f"{PACKS}/{name}", pack.unwritten)
        outcome = store.change(self._action, lambda draft: self._decide(draft, delivery))
        with store_errors(store.location, "write to"):
            for name in delivery.packs.keys() - store.ledger.packs.keys():
                store.backend.delete(f"{PACKS}/{name}")
        return outcome

    def _decide(self, draft: Draft, delivery: Delivery) -> Outcome:
        ledger, outcome = draft.ledger, Outcome(failures=list(delivery.failures))
        fitting: set[tuple[int, frozenset[str]]] = set()
        for offer in delivery.offers:  # first, so that a file that was renamed is in no one's way
            for shard in offer.shards:
                self.present[shard.key].add(offer.location)
        for offer in sorted(delivery.offers, key=_precedence):
            try:
                arriving = offer.further_parts.union(shard.part for shard in offer.shards)
                if (id(offer.schema), arriving) not in fitting:
                    _merge_schema(ledger, offer, arriving, outcome)
                    if all(ledger.counts[part] for part in arriving):
                        fitting.add((id(offer.schema), arriving))
            except Mismatch as error:
                cause = f"it does not fit the store: {error}"
                outcome.failures.append(Failure(offer.part, offer.location, cause))
            else:
                self._consider(draft, offer, outcome)
        if ledger.schema is not None:
            self._account(draft, ledger.schema, delivery, outcome)
        return outcome

    def _account(self, draft: Draft, schema: Schema, delivery: Delivery, outcome: Outcome) -> None:
        ledger, changes = draft.ledger, draft.changes
        changes.packs = {shard.pack: delivery.packs[shard.pack].shape for shard in changes.shards}
        ledger.packs.update(changes.packs)
        for part in {shard.part for shard in changes.shards}:
            meaning = schema.meaning(part)
            draft.arriving[part] = delivery.totals[meaning]
            shards = (shard for offer in delivery.offers for shard in offer.shards)
            draft.summed += [s for s in shards if delivery.packs[s.pack].meaning == meaning]
        for failure in outcome.failures:
            if ledger.failures.get(key := (failure.part, failure.location)) != failure:
                ledger.failures[key] = failure
                changes.failures.append(failure)

    def _consider(self, draft: Draft, offer: Offer, outcome: Outcome) -> None:
        ledger, place = draft.ledger, (offer.part, offer.location)
        causes = list(follow(draft, offer, self._alike(ledger), self._replace, outcome.warnings))
        earlier = ledger.inputs.get(place)
        held = {(part, identity) for part, identity in earlier.shards} if earlier else set()
        shards = [self._as_known(ledger, shard, held) for shard in offer.shards]
        gone = held.difference(shard.key for shard in shards)
        repeats = earlier.repeats if earlier and not gone else 0
        for shard in shards:
            if shard.key in held and ledger.is_active(shard.key):
                outcome.unchanged += 1
            elif cause := self._admit(draft, offer, shard, gone, outcome):
                causes.append(cause if offer.part else f"its shard {shard.name}: {cause}")
            else:
                repeats += ledger.shards[shard.key] is not shard and shard.key not in held
        outcome.failures += [Failure(*place, cause) for cause in causes]
        if causes:
            outcome.refused.append(place)
        else:
            if offer.stamp or not shards:  # not for a piece of a store, as others may fail
                draft.clear_failure(place)
            keys = [list(shard.key) for shard in shards]
            if offer.stamp and (entry := Input(*place, offer.stamp, keys, repeats)) != earlier:
                ledger.inputs[place] = entry
                draft.changes.inputs.append(entry)

    def _as_known(self, ledger: Ledger, shard: Shard, held: set[Key]) -> Shard:
        """A file without events is known by its place, which `run` and `accumulate` put unalike."""
        if shard.is_blank and shard.key not in ledger.shards:
            earlier = (ledger.shards[key] for key in held if key in ledger.shards)
            for other in [*self._alike(ledger).namesakes(shard), *earlier]:
                if other.is_blank and (other.name, other.trials) == (shard.name, shard.trials):
                    self.present[other.key].add(other.name)
                    return shard._replace(identity=other.identity)
        return shard

    def _admit(
        self, draft: Draft, offer: Offer, shard: Shard, gone: set[Key], outcome: Outcome
    ) -> str | None:
        """Take in one shard, or give the reason why not."""
        ledger, known = draft.ledger, draft.ledger.shards.get(shard.key)
        conflicts = list(self._conflicts(ledger, offer, shard, gone))
        standing = ledger.standing(shard.key)
        # A replaced file that is back in its place, or whose replacement is gone, is wanted.
        wanted = offer.part and (not conflicts or any(c.same_name for c in conflicts))
        if not standing or (wanted and all(entry.successor for entry in standing)):
            if cause := self._correlation(ledger, shard):
                return cause
            # The last row that was read of a growing file may have been cut short.
            continues = (offer.part, offer.location) in self.grown and all(
                other.key in gone and shard.openings.startswith(other.openings[:-LEVEL_LENGTH])
                for other, *_ in conflicts
            )
            if conflicts and not (self._replace or continues):
                return conflicts[0].cause
            self._settle(draft, shard, conflicts, outcome)
        if known is None:
            draft.add(shard)
        self._count(ledger, shard, known, outcome)
        return None

    def _settle(
        self, draft: Draft, shard: Shard, conflicts: list[_Conflict], outcome: Outcome
    ) -> None:
        """The shard on offer wins, unless a longer rival is among this run's inputs too."""
        displaced = {c.other.key for c in conflicts if c.same_name}
        rivals = [
            c.other
            for c in conflicts
            if c.other.key in self.present and c.other.key not in displaced
        ]
        winner = max([*rivals, shard], key=lambda s: (s.trials, s.rows, s.identity))
        if winner is shard:
            draft.restore(shard.key)
        losers = {c.other.key for c in conflicts} if winner is shard else {shard.key}
        for key in losers:
            draft.retract(key, f"replaced by {winner.name}", successor=winner.identity)
        outcome.replaced += len(losers) if winner is shard else 0

    def _count(self, ledger: Ledger, shard: Shard, known: Shard | None, outcome: Outcome) -> None:
        if not ledger.is_active(shard.key):
            outcome.retracted += 1
        elif known is None:
            outcome.added += 1
            for twin in self._alike(ledger).twins(shard) if ledger.retractions else ():
                if reasons := [r.reason for r in ledger.standing(twin.key) if not r.successor]:
                    outcome.warnings.append(
                        f"{shard.name} counts, though it opens with the same events as "
                        f"{twin.name}, which was retracted: {reasons[0]}"
                    )
                    break
        else:
            outcome.duplicates += 1
            if shard.is_blank and shard.name != known.name:
                outcome.warnings.append(
                    f"{shard.name} has no events and was taken for a copy of {known.name}; if "
                    "they are two jobs, give them different names or state their seeds"
                )

    def _conflicts(
        self, ledger: Ledger, offer: Offer, shard: Shard, gone: set[Key]
    ) -> Iterator[_Conflict]:
        alike = self._alike(ledger)
        for other in [
            *alike.namesakes(shard),
            *(ledger.shards[k] for k in gone if k in ledger.shards),
        ]:
            renamed = offer.part and self.present.get(other.key, set()) - {offer.location}
            if other.key != shard.key and ledger.is_active(other.key) and not renamed:
                yield _Conflict(
                    other,
                    f"new content ({shard.trials:,} trials) in the place of the stored shard "
                    f"{other.name} ({other.trials:,} trials). --replace takes the new one in its "
                    "stead; to count both, give the new one another name",
                    same_name=True,
                )
        for other in alike.twins(shard):
            if other.part == shard.part and other.key != shard.key and ledger.is_active(other.key):
                yield _Conflict(
                    other,
                    f"it ({shard.trials:,} trials) opens with the same events as {other.name} "
                    f"({other.trials:,} trials), as one seed does when run to two lengths. "
                    "--replace takes it instead (the longer, if both are among the inputs)",
                )

    def _correlation(self, ledger: Ledger, shard: Shard) -> str | None:
        assert ledger.schema is not None
        for other in self._alike(ledger).twins(shard):
            if other.part != shard.part and ledger.is_active(other.key):
                for order, parts in ledger.schema.all_orders.items():
                    if shard.part in parts and other.part in parts:
                        return correlation_message(order, shard.part, other.part, other.name)
        return None

    def _alike(self, ledger: Ledger) -> TwinIndex:
        self._likeness = self._likeness.following(ledger)
        return self._likeness


def _merge_schema(ledger: Ledger, offer: Offer, arriving: frozenset[str], outcome: Outcome) -> None:
    orders = ledger.schema.orders if ledger.schema else {}
    ledger.schema = merged(ledger.schema, ledger.filled_parts, offer.schema, arriving)
    for name, parts in orders.items():
        if added := [part for part in ledger.schema.orders[name] if part not in parts]:
            outcome.warnings.append(f"{offer.location} adds the parts {added} to order {name!r}")


def _precedence(offer: Offer) -> tuple[int, str]:
    """The first shard fixes a part's variations, so it is the one that lacks some that fails."""
    parts = offer.schema.parts
    return -sum(len(parts[shard.part].variations) for shard in offer.shards[:1]), offer.location
