"""Reading a commit of format version 1 as one of version 2. Nothing stored is rewritten."""

import functools
import re
from typing import Any

from momdist.store.schema import Schema

# As version 1 worded them. It recorded a shard's rule in no other way.
_RULES = {"mean weight": "mean", "sum of": "sum", "weights scaled to the header": "header"}
_COMMON_FIELDS = 19


def upgraded(commit: dict[str, Any], schema: Schema) -> dict[str, Any]:
    """Each shard had one row, with all the observables of its commit's analysis."""
    parts = {*commit["totals"], *(row[0] for row in commit["shards"])}
    layouts = {part: schema.layout(part) for part in parts}
    shards: list[list[Any]] = []
    for row in commit["shards"]:
        summary, *place = row[_COMMON_FIELDS:]
        piece = [layouts[row[0]].name, summary, (), *place]
        shards.append([*row[:_COMMON_FIELDS], *_rule_in(row[14]), {}, [piece]])
    return {
        **commit,
        "layouts": {layout.name: layout.blocks for layout in layouts.values()},
        "totals": [(part, layouts[part].name, entry) for part, entry in commit["totals"].items()],
        "shards": shards,
    }


@functools.lru_cache(maxsize=64)
def _rule_in(sentence: str) -> tuple[str, bool]:
    number = re.match(r"weights scaled to (\S+) pb", sentence)
    named = (rule for start, rule in _RULES.items() if sentence.startswith(start))
    return number[1] if number else next(named, ""), "(set by `normalization`)" in sentence
