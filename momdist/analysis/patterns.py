"""Names that stand for many parts: "RR_{channel}" among the parts, and "RR_*" in an order."""

import fnmatch
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from momdist.analysis.toml_text import toml_key
from momdist.analysis.wording import listing, suggestion
from momdist.errors import UsageError

PLACEHOLDER = re.compile(r"\{([A-Za-z_][A-Za-z0-9_]*)\}")
_WILDCARD = re.compile(r"[*?\[]")
_MAX_NESTING = 100

Orders = Mapping[str, tuple[str, ...]]


def filled(text: str, values: Mapping[str, str]) -> str:
    return PLACEHOLDER.sub(lambda found: values.get(found[1], found[0]), text)


def values_in(pattern: str, name: str) -> dict[str, str] | None:
    """What the pattern's placeholders must be to give this name."""
    pieces = PLACEHOLDER.split(pattern)
    found = re.fullmatch("(.+)".join(map(re.escape, pieces[::2])), name)
    values = dict(zip(pieces[1::2], found.groups(), strict=True)) if found else {}
    return values if found and filled(pattern, values) == name else None


def pattern_of(name: str, patterns: Iterable[str]) -> str | None:
    """Of the patterns that give this name, the one that spells out most of it."""
    fitting = [pattern for pattern in patterns if values_in(pattern, name) is not None]
    return max(fitting, key=lambda pattern: len(PLACEHOLDER.sub("", pattern)), default=None)


def as_renamed(name: str, heirs: Mapping[str, str]) -> str:
    """The name that a part has now, given each former pattern with the one that took its place."""
    pattern = pattern_of(name, [*heirs.values(), *heirs])
    if pattern is None or pattern not in heirs:
        return name
    return filled(heirs[pattern], values_in(pattern, name) or {})


def is_skipped(pattern: str, name: str, skip: Iterable[str]) -> bool:
    """Whether a pattern's `skip` names a part, or the value of one of its placeholders."""
    names = [name, *(values_in(pattern, name) or {}).values()]
    return any(fnmatch.fnmatchcase(each, skipped) for each in names for skipped in skip)


def natural_key(name: str) -> list[tuple[str, int, str]]:
    """Sorts RR_2 before RR_10."""
    return [(text, len(digits), digits) for text, digits in re.findall(r"(\D*)(\d*)", name)]


def with_channels_sorted(parts: Iterable[str], patterns: Collection[str]) -> list[str]:
    """The parts of each pattern together and by name, in whatever order they came to be known."""
    groups: dict[str, list[str]] = {}
    for part in parts:
        groups.setdefault(pattern_of(part, patterns) or part, []).append(part)
    return [part for group in groups.values() for part in sorted(group, key=natural_key)]


def resolved(
    rules: Orders, parts: Iterable[str], patterns: Collection[str]
) -> tuple[list[str], dict[str, tuple[str, ...]]]:
    """All parts, and each order as a list of them.

    A pattern that has given no part yet stands in as a part under its own name. That has no
    shards, so an order which waits for it is incomplete instead of wrong.
    """
    known = dict.fromkeys(parts)
    for members in rules.values():
        for member in members:
            is_plain = not (member in rules or member in patterns or _WILDCARD.search(member))
            if is_plain and pattern_of(member, patterns):
                known.setdefault(member)
    origin = {part: pattern_of(part, patterns) for part in known}
    known.update(dict.fromkeys(p for p in patterns if p not in origin.values()))
    orders: dict[str, tuple[str, ...]] = {}

    def meant_by(member: str, path: Sequence[str]) -> Iterable[str]:
        if member in known:
            return [member]
        if member in rules and member != path[-1]:
            return members_of(member, path)
        if member in patterns:
            return [part for part in origin if origin[part] == member]
        if matching := [part for part in known if fnmatch.fnmatchcase(part, member)]:
            return matching
        if awaited := [pattern for pattern in patterns if _may_give(pattern, member)]:
            return awaited
        hint = suggestion(member, [*known, *(name for name in rules if name != path[-1])])
        if path[-1] == "reference":
            hint = " (the key reference goes at the top, before the first table)"
        raise UsageError(
            f"orders.{toml_key(path[-1])}: no part {member!r}{hint}; there are {listing(known)}"
        )

    def members_of(order: str, path: Sequence[str]) -> tuple[str, ...]:
        if order in path or len(path) > _MAX_NESTING:
            chain = " > ".join([*path, order][-_MAX_NESTING // 10 :])
            fault = "contains itself" if order in path else "is nested too deeply"
            raise UsageError(f"orders.{toml_key(order)}: the order {fault}: {chain}")
        if order not in orders:
            found = (part for member in rules[order] for part in meant_by(member, [*path, order]))
            orders[order] = tuple(dict.fromkeys(found))
        return orders[order]

    in_order = {order: members_of(order, []) for order in rules}
    known.update(dict.fromkeys(part for members in in_order.values() for part in members))
    return list(known), in_order


def _may_give(pattern: str, wildcard: str) -> bool:
    starts = PLACEHOLDER.split(pattern)[0], _WILDCARD.split(wildcard)[0]
    return starts[1] != wildcard and max(starts, key=len).startswith(min(starts, key=len))
