"""Keeping shards that were normalised by unlike rules out of one part."""

from collections import Counter, defaultdict
from collections.abc import Collection

from momdist.store.entries import Shard
from momdist.store.ledger import Ledger

Rules = Collection[tuple[str, bool]]
"""The `normalization` and `overruled` of some shards."""


def rule_text(rule: str | float | None) -> str:
    """As ledgers and schemas hold it."""
    return rule or "" if rule is None or isinstance(rule, str) else f"{rule:.10g}"


def rules_by_part(ledger: Ledger) -> dict[str, set[tuple[str, bool]]]:
    out = filter(None, map(ledger.shards.get, ledger.retracted))
    retracted = Counter((shard.part, shard.normalization, shard.overruled) for shard in out)
    rules = defaultdict(set)
    for part, rule, overruled in ledger.rules - retracted:
        rules[part].add((rule, overruled))
    return rules


def departs(wanted: str | None, rule: str, overruled: bool) -> bool:
    """Whether a shard's rule is not the one that the store's analysis asks for.

    Version 1 did not record whether a setting changed anything, and "mean" seldom does.
    """
    return rule != wanted if wanted else wanted is not None and overruled and rule != "mean"


def clash(wanted: str | None, peers: Rules, shard: Shard, replacing: bool) -> str | None:
    """Why a shard cannot join its part. Files may differ by their own rules, but not by a setting.

    While a part is being redone under a new setting, the shards still to be replaced do not count.
    """
    rule = shard.normalization
    others = [r for r, overruled in peers if r != rule and (overruled or shard.overruled)]
    if departs(wanted, rule, shard.overruled) and (wanted or others or not peers):
        there = f"{repr(wanted) if wanted else 'not set'} in the store's analysis"
    elif others and not (replacing and wanted is not None):
        there = f"{min(others)!r} in the stored shards"
    else:
        return None
    return (
        f"it does not fit the store: part {shard.part!r}: normalization is {rule!r}, but {there}. "
        "Sums made by different rules cannot be pooled"
    )
