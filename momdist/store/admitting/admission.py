"""Deciding, for each shard on offer, whether it is new, a duplicate or a conflict."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from momdist.store.admitting import normalizations
from momdist.store.admitting.presence import Presence
from momdist.store.admitting.sameness import has_same_variations, is_same_sample
from momdist.store.admitting.stowage import Stowage
from momdist.store.admitting.twins import LEVEL_LENGTH, TwinIndex, correlation_message, plain_seed
from momdist.store.delivery import Delivery, Offer
from momdist.store.entries import PIPED, Failure, Input, Key, Retraction, Shard
from momdist.store.ledger import Ledger
from momdist.store.outcome import Outcome
from momdist.store.retraction import follow
from momdist.store.schema import Mismatch
from momdist.store.schema_merging import merged, part_names
from momdist.store.store import Draft, Store


class _Conflict(NamedTuple):
    other: Shard
    cause: str
    same_name: bool = False


class Admission:
    """Commits deliveries to one store, in the course of one run."""

    def __init__(self, store: Store, action: str, replace: bool) -> None:
        self.store, self._action, self._replace = store, action, replace
        self.present = Presence()
        """The shards that this run's inputs hold, and where."""
        self.grown: set[Key] = set()
        """Files that are longer than when they were read. Each may replace its own beginning."""
        self._likeness = TwinIndex()
        self._added = Presence()
        self._stowage = Stowage(store, Delivery())
        self._rules: dict[str, set[tuple[str, bool]]] = {}

    def commit(self, delivery: Delivery) -> Outcome:
        self._stowage = Stowage(self.store, delivery)
        outcome = self.store.change(self._action, lambda draft: self._decide(draft, delivery))
        self._stowage.clear_away()
        self._stowage = Stowage(self.store, Delivery())  # lets go of the rows
        return outcome

    def _decide(self, draft: Draft, delivery: Delivery) -> Outcome:
        ledger, outcome = draft.ledger, Outcome(failures=list(delivery.failures))
        self._stowage.begin()
        self._rules = normalizations.rules_by_part(ledger)
        names = {id(offer.schema): offer.schema for offer in delivery.offers}
        renamed = {key: part_names(ledger.schema, schema) for key, schema in names.items()}
        for offer in delivery.offers:  # first, so that a file that was renamed is in no one's way
            self._note_presence(self._in_our_terms(ledger, offer, renamed[id(offer.schema)]))
        fitting: dict[tuple[int, frozenset[str]], dict[str, str]] = {}
        for offer in sorted(delivery.offers, key=_precedence):
            arriving = frozenset(shard.part for shard in (*offer.shards, *offer.listed))
            if (ours := fitting.get((id(offer.schema), arriving))) is None:
                try:
                    ledger.schema, ours, warnings = merged(
                        ledger.schema, ledger.filled_parts, offer.schema, arriving
                    )
                except Mismatch as error:
                    cause = f"it does not fit the store: {error}"
                    outcome.failures.append(Failure(offer.part, offer.location, cause))
                    continue
                outcome.warnings += [text for text in warnings if text not in outcome.warnings]
                if all(ledger.counts[ours.get(part, part)] for part in arriving):
                    fitting[id(offer.schema), arriving] = ours
            self._note_presence(offer := self._in_our_terms(ledger, offer, ours))
            (self._extend if offer.adds_observables else self._consider)(draft, offer, outcome)
        if ledger.schema is not None:
            self._stowage.finish(draft)
            for failure in outcome.failures:
                if ledger.failures.get(key := (failure.part, failure.location)) != failure:
                    ledger.failures[key] = failure
                    draft.changes.failures.append(failure)
        return outcome

    def _note_presence(self, offer: Offer) -> None:
        for shard in offer.shards:
            self.present.note(shard.key, offer.location)

    def _in_our_terms(self, ledger: Ledger, offer: Offer, parts: Mapping[str, str]) -> Offer:
        """With the names that its parts have here, and the identities that its shards have."""
        identities = {}
        for shard in (*offer.listed, *offer.shards):
            ours = shard._replace(part=parts[shard.part]) if shard.part in parts else shard
            if ours.key not in ledger.shards and (known := self._same(ledger, ours, offer)):
                identities[shard.key] = known.identity
        if not (parts or identities):
            return offer

        def our(part: str, identity: str) -> Key:
            return parts.get(part, part), identities.get((part, identity), identity)

        retractions = [
            Retraction(*our(*old.key), *old[2:5], our(old.part, old.successor)[1], old.undone)
            for old in offer.retractions
        ]
        shards = [Shard._make((*our(*shard.key), *shard[2:])) for shard in offer.shards]
        part = parts.get(offer.part, offer.part)
        return replace(offer, part=part, shards=shards, retractions=retractions)

    def _same(self, ledger: Ledger, shard: Shard, offer: Offer) -> Shard | None:
        """The stored shard that this one is, though under another identity."""
        for other in self._alike(ledger).lookalikes(shard):
            known = ledger.shards[other.key]
            assert ledger.schema is not None
            if is_same_sample(known, shard) and (
                not offer.shards  # only listed, so its rows are not here
                or has_same_variations(ledger.schema, known, shard, self._stowage.sums)
            ):
                return known
        return None

    def _extend(self, draft: Draft, offer: Offer, outcome: Outcome) -> None:
        outcome.unreadable += [(cause, offer.location) for cause in offer.unreadable]
        for shard in offer.shards:
            if shard.key in draft.ledger.shards:  # unless a repair has dropped it meanwhile
                self._add_observables(draft, shard, outcome)

    def _add_observables(self, draft: Draft, shard: Shard, outcome: Outcome) -> None:
        known = draft.ledger.shards[shard.key]
        if not shard.blocks <= known.blocks:
            draft.add(self._stowage.extended(draft, known, shard))
            outcome.extended += draft.ledger.is_active(shard.key)

    def _consider(self, draft: Draft, offer: Offer, outcome: Outcome) -> None:
        ledger, place = draft.ledger, (offer.part, offer.location)
        causes = list(follow(draft, offer, self._alike(ledger), self._replace, outcome.warnings))
        # A piece of a large store says nothing of what else that holds, or held while it was small.
        earlier = ledger.inputs.get(place) if offer.part or offer.stamp else None
        held = {(part, identity) for part, identity in earlier.shards} if earlier else set()
        shards = [self._as_known(ledger, shard, held) for shard in offer.shards]
        gone = held.difference(shard.key for shard in shards)
        repeats = earlier.repeats if earlier and not gone else 0
        for shard in shards:
            if is_known := shard.key in ledger.shards:
                self._add_observables(draft, shard, outcome)
            if shard.key in held and ledger.is_active(shard.key):
                outcome.unchanged += 1
            elif cause := self._admit(draft, offer, shard, gone, outcome):
                causes.append(cause if offer.part else f"its shard {shard.name}: {cause}")
            else:
                repeats += is_known and shard.key not in held
        outcome.failures += [Failure(*place, cause) for cause in causes]
        if causes:
            outcome.refused.append(place)
        else:
            if (
                offer.stamp or offer.part or not shards
            ):  # not for a piece of a store, as others may fail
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
                    self.present.note(other.key, other.name)
                    return shard._replace(identity=other.identity)
        return shard

    def _admit(
        self, draft: Draft, offer: Offer, shard: Shard, gone: set[Key], outcome: Outcome
    ) -> str | None:
        """Take in one shard, or give the reason why not."""
        ledger, known = draft.ledger, draft.ledger.shards.get(shard.key)
        conflicts = list(self._conflicts(ledger, offer, shard, gone))
        piped = self._piped_before(ledger, offer, shard)
        if self._replace:
            conflicts += [_Conflict(other, "", same_name=True) for other in piped]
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
            if not ledger.is_active(shard.key) and (cause := self._clash(ledger, shard)):
                return cause
            self._settle(draft, shard, conflicts, outcome)
            if piped := [other for other in piped if ledger.is_active(other.key)]:
                outcome.warnings.append(
                    f"what was piped to {self.store.location} before ({len(piped)} of part "
                    f"{shard.part}) still counts beside this input. If this is a rerun of that "
                    "job, run it with --replace; jobs that state their seeds are told apart"
                )
        if known is None:
            draft.add(shard)
            self._added.note(shard.key)
        self._count(ledger, shard, known, outcome)
        return None

    def _clash(self, ledger: Ledger, shard: Shard) -> str | None:
        assert ledger.schema is not None
        wanted, peers = ledger.schema.parts[shard.part].normalization, self._rules[shard.part]
        if (cause := normalizations.clash(wanted, peers, shard, self._replace)) is None:
            peers.add((shard.normalization, shard.overruled))
        return cause

    def _piped_before(self, ledger: Ledger, offer: Offer, shard: Shard) -> list[Shard]:
        """What may be earlier attempts of the job that pipes this shard in."""
        if not (offer.part and shard.name.startswith(PIPED)):
            return []
        # A partial may have been moved since; but the pipes of merged jobs are their own.
        merges = any(entry["action"] in ("merge", "serve") for entry in ledger.history)
        has_others = merges or any(not part for part, _ in ledger.inputs)
        return [
            other
            for other in ledger.active(shard.part)
            if other.name == shard.name or (other.name.startswith(PIPED) and not has_others)
            if other.seed is None or plain_seed(other.seed) == plain_seed(shard.seed or "")
            if other.key not in self.present
        ]

    def _settle(
        self, draft: Draft, shard: Shard, conflicts: list[_Conflict], outcome: Outcome
    ) -> None:
        """The shard on offer wins, unless a longer rival is among this run's inputs too.

        Of two with one length, that which was stored before this run is the older attempt.
        """
        displaced = {c.other.key for c in conflicts if c.same_name}
        rivals = [
            c.other
            for c in conflicts
            if c.other.key in self.present and c.other.key not in displaced
        ]
        winner = max(
            [*rivals, shard],
            key=lambda s: (
                s.trials,
                s.rows,
                s is shard or s.key in self._added,
                s.identity,
            ),
        )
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
            renamed = offer.part and self.present.is_elsewhere(other.key, offer.location)
            if other.key != shard.key and ledger.is_active(other.key) and not renamed:
                cause = _changed_setting(other, shard) or (
                    f"new content ({shard.trials:,} trials) in the place of the stored shard "
                    f"{other.name} ({other.trials:,} trials). --replace takes the new one in its "
                    "stead; to count both, give the new one another name"
                )
                yield _Conflict(other, cause, same_name=True)
        for other in alike.twins(shard):
            if other.part == shard.part and other.key != shard.key and ledger.is_active(other.key):
                yield _Conflict(
                    other,
                    _changed_setting(other, shard)
                    or f"it ({shard.trials:,} trials) opens with the same events as {other.name} "
                    f"({other.trials:,} trials), as one seed does when run to two lengths. "
                    "--replace takes it instead (the longer, if both are among the inputs)",
                )
        for other in alike.of_one_seed(shard):
            if other.key != shard.key and ledger.is_active(other.key):
                yield _Conflict(
                    other,
                    f"it states the seed {shard.seed}, as does the stored shard {other.name}, "
                    "which has other content: two attempts of one job cannot both count. --replace "
                    "takes it instead (the longer, if both are among the inputs). If one job "
                    "wrote both, set allow_shared_seeds = true in the part",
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


def _changed_setting(stored: Shard, shard: Shard) -> str | None:
    """Why the same events, or the same generator with the same seed, gave another shard."""
    events = [(s.openings, s.rows, s.groups) for s in (stored, shard)]
    same_run = shard.generator and (stored.generator, stored.seed) == (shard.generator, shard.seed)
    if not (same_run or (shard.openings and events[0] == events[1])):
        return None
    if stored.normalization != shard.normalization:
        change = f"`normalization` is {shard.normalization!r}, but was {stored.normalization!r}"
    elif stored.trials != shard.trials:
        change = f"`trials` is {shard.trials:,}, but was {stored.trials:,}"
    else:
        return None
    return f"{change} when {stored.name} was stored. Set it back, or --replace takes the new one"


def _precedence(offer: Offer) -> tuple[int, str]:
    """The first shard fixes a part's variations, so it is the one that lacks some that fails."""
    parts = offer.schema.parts
    return -sum(len(parts[shard.part].variations) for shard in offer.shards[:1]), offer.location
