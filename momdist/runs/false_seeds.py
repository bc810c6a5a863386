"""Files that passed for seeds, and that only the other seeds show to be none."""

import numpy as np

from momdist.results.parts.shard_sums import ShardSums
from momdist.sources.histograms.checks import merged_among
from momdist.store.entries import Failure, Key, Shard
from momdist.store.index.roster import Roster
from momdist.store.outcome import Outcome
from momdist.store.store import Draft, Store
from momdist.sums.bin_sums import unpacked

_MOST_COLUMNS = 400
_MERGED = (
    "its bins are the mean of the other seeds', so it is an already merged file, and would count "
    "them twice"
)


def retract_false_seeds(store: Store, action: str, outcome: Outcome) -> None:
    """They are retracted with their reason. One that the user has put back stays."""
    schema, reasons = store.schema, dict[Key, str]()
    parts = [name for name, spec in schema.parts.items() if spec.binned and spec.rule != "added"]
    if not parts:
        return
    everything = Roster.of(store.ledger)
    for part in parts:
        if len(shards := everything.of_part(part)) > 2:
            found = _merged_files(store, part, shards)
            reasons |= {s.key: why for s, why in found if s.key not in store.ledger.retractions}

    def decide(draft: Draft) -> None:
        for key, reason in reasons.items():
            draft.retract(key, reason)

    if reasons:
        store.change(action, decide)
    for key, reason in reasons.items():
        outcome.failures.append(Failure(key[0], store.ledger.shards[key].name, reason))
        outcome.added = max(outcome.added - 1, 0)


def _merged_files(store: Store, part: str, shards: Roster) -> list[tuple[Shard, str]]:
    """Also copies, which have another identity if they were read with other observables."""
    schema, sums = store.schema, ShardSums(store)
    members, tables = shards, []
    for name, spec in schema.observables.items():
        having, blocks = sums.of(shards, schema.block(part, name))
        if len(having) == len(shards):
            members, weights = having, having.column("trials")
            tables.append(unpacked(blocks, weights, len(spec.edges) - 1)[:2])
        if sum(np.count_nonzero(variances[0]) for _, variances in tables) > _MOST_COLUMNS:
            break
    if not tables:
        return []
    values, variances = (np.hstack(columns) for columns in zip(*tables, strict=True))
    found = [(members[row], _MERGED) for row in merged_among(values, np.sqrt(variances), weights)]
    first: dict[bytes, Shard] = {}
    for shard, row in sorted(zip(members, values, strict=True), key=lambda pair: pair[0].name):
        original = first.setdefault(row.tobytes(), shard)
        if row.any() and original.pieces[0].layout != shard.pieces[0].layout:
            found.append((shard, f"it is a copy of {original.name}"))
    return found
