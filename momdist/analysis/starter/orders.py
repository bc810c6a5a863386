"""Which parts to add. Only channels and a whole set of contributions are added unasked."""

import fnmatch
import re
from collections.abc import Sequence

from momdist.analysis.patterns import PLACEHOLDER
from momdist.analysis.starter.proposal import Line, Section, Tone, offer, remark
from momdist.analysis.starter.seeds import CHANNEL_WORD
from momdist.analysis.starter.tables import PartTable
from momdist.analysis.wording import listing

# Each order needs a table for every one of its contributions.
_PERTURBATIVE_ORDERS = {
    "LO": ("lo|b|born",),
    "NLO": ("v|vi|virt|virtual", "r|rs|real"),
    "NNLO": ("vv", "rv", "rr[ab]?"),
}


def order_section(tables: Sequence[PartTable]) -> Section:
    names = [name for table in tables for name in table.parts]
    members = {table.name: _members(table, names) for table in tables}
    return Section(("orders",), _perturbative(members) or _separate(tables, members))


def _members(table: PartTable, names: Sequence[str]) -> list[str]:
    wildcard = re.sub(r"\*.*\*", "*", PLACEHOLDER.sub("*", table.name))
    if table.is_pattern and set(fnmatch.filter(names, wildcard)) == set(table.parts):
        return [wildcard]
    return list(table.parts)


def _perturbative(members: dict[str, list[str]]) -> list[Line]:
    """Nothing, unless the tables are just the contributions up to NLO or to NNLO."""
    left, lines = dict(members), list[Line]()
    for order, contributions in _PERTURBATIVE_ORDERS.items():
        terms = [line.key for line in lines[-1:]]
        for words in contributions:
            names = re.compile(rf"(?i)({words})(_?({CHANNEL_WORD})?_?\{{.*)?")
            found = list(filter(names.fullmatch, left))
            if not found:
                return []
            terms += [member for name in found for member in left.pop(name)]
        lines.append(Line(order, terms))
        if not left:
            note = f"going by their names, the parts add up to {', '.join(x.key for x in lines)}."
            return [remark(note, Tone.GUESS), *lines] if len(lines) > 1 else []
    return []


def _separate(tables: Sequence[PartTable], members: dict[str, list[str]]) -> list[Line]:
    orders: dict[str, list[str]] = {}
    for table in tables:
        name = table.name
        if table.is_pattern:
            name = re.sub(r"_+", "_", PLACEHOLDER.sub("", name)).strip("_") or "channels"
        while name in orders or (table.is_pattern and name in members):
            name += "_"
        orders[name] = members[table.name]
    lines = [Line(name, terms) for name, terms in orders.items()]
    if len(tables) == 1:
        return lines
    plain = [seeds for table in tables if not table.is_pattern for seeds in table.parts.values()]
    reasons = ", or ".join(dict.fromkeys(seeds.split.value for seeds in plain))
    note = (
        f"{listing(orders)} are neither averaged nor added{': ' * bool(reasons)}{reasons}. "
        "List them in one order to add them. If they are seeds, put their files in one part."
    )
    total = [] if "total" in orders else [offer("total", list(orders))]
    return [remark(note, Tone.GUESS), *lines, *total]
