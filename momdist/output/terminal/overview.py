"""The summary that fits a screen: cross sections, then only what needs attention."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from momdist.curves.reconstruct import DEFAULT_METHOD
from momdist.curves.verdict import Finding
from momdist.output import combinations
from momdist.output.terminal import summary
from momdist.output.terminal.console import Printer, wrapped
from momdist.output.terminal.summary import some_of
from momdist.output.wording import counted
from momdist.results.health.error_budget import variance_shares
from momdist.results.result import Result, missing_curves

_SCREEN = 50
_RESERVED = 6
"""Lines for what did not fit, the digest, and the last words of `run`."""
_LEAST_ROOM = 16
_ALL_PARTS, _WORST_PARTS, _NAMED, _RULES, _WARNINGS = 6, 3, 4, 3, 4


class _Topic(NamedTuple):
    name: str
    lead: str
    details: Sequence[str] = ()

    @property
    def lines(self) -> int:
        return len(wrapped(self.lead, 2)) + sum(len(wrapped(text, 6)) for text in self.details)


def print_overview(result: Result, reported: Collection[tuple[str, str]] = ()) -> None:
    """`reported` are the parts and locations of left-out inputs that the caller lists itself."""
    out, warnings = Printer(), _warnings(result)
    summary.print_orders(out, result)
    summary.print_combinations(out, result, remarks=False)
    _print_parts(out, result)
    _print_curves(out, result)
    if topics := list(_topics(result, reported)):
        out.heading("To look at")
        _print_topics(
            out, topics, max(_SCREEN - _RESERVED - out.lines - len(warnings), _LEAST_ROOM)
        )
    out.line("")
    out.line("`momdist show --all` gives every part, curve and method.", style="dim")
    out.line(f"digest {result.digest}", style="dim")
    for line in warnings:
        Printer(stderr=True).line(f"warning: {line}")


def _print_parts(out: Printer, result: Result) -> None:
    names, heading = list(result.parts), "Parts"
    if names[_ALL_PARTS:]:
        shards = counted(sum(part.shards for part in result.parts.values()), "shard")
        worst = [p for order in list(result.orders)[-1:] for p in variance_shares(result, order)]
        heading = (
            f"Parts: {len(names):,}, with {shards}"
            + "; those with the largest errors" * bool(worst)
        )
        names = (worst or names)[:_WORST_PARTS]
    summary.print_parts(out, result, names, heading)
    rules = list(summary.gather_rules(result).items())
    for rule, parts in rules[:_RULES]:
        whose = "all parts" if parts[1:] and parts == list(result.parts) else some_of(parts, _NAMED)
        out.paragraph(f"Normalisation of {whose}: {rule}")
    if rules[_RULES:]:
        out.paragraph(f"And {counted(len(rules) - _RULES, 'more rule')} of normalisation.")
    if any(part.integration_error for part in result.parts.values()):
        out.paragraph("The integration error is the generator's own, and comes on top.")


def _print_curves(out: Printer, result: Result) -> None:
    curves = {n: [result._outline(o, n) for o in result.orders_of(n)] for n in result.observables}
    if not (every := [curve for own in curves.values() for curve in own]):
        return
    out.heading(f"Distributions (method {DEFAULT_METHOD})")
    good = sum(curve.verdict.ok for curve in every)
    count = f"the verdict is ok for {good} of {counted(len(every), 'curve')}"
    out.paragraph(
        f"{some_of(list(curves), _NAMED)}: {count}.", style="green" * (good == len(every))
    )
    # Orders share their features, so the highest speaks for all.
    shaped = [name for name, own in curves.items() if own and own[-1].features]
    for name in shaped[:2]:
        out.paragraph(
            f"{name} {result.orders_of(name)[-1]} shows {summary.features_text(curves[name][-1])}."
        )
    if shaped[2:]:
        out.paragraph(f"Further features are in {some_of(shaped[2:], _NAMED)}.")


def _print_topics(out: Printer, topics: Sequence[_Topic], room: int) -> None:
    """Every topic's lead comes before any topic's details, as far as there is room."""
    shown, rest = list[_Topic](), []
    for topic in topics:
        if (lead := topic._replace(details=())).lines <= room or not shown:
            shown.append(topic)
            room -= lead.lines
        else:
            rest.append(topic.name)
    for topic in shown:
        out.paragraph(topic.lead, style="yellow")
        for text in topic.details:
            if (lines := len(wrapped(text, 6))) <= room:
                out.paragraph(text, indent=6)
                room -= lines
    if rest:
        out.paragraph(f"Also: {some_of(list(dict.fromkeys(rest)), _NAMED)}.", style="yellow")


def _topics(result: Result, reported: Collection[tuple[str, str]]) -> Iterator[_Topic]:
    """The gravest first."""
    stored = result.provenance["failures"]
    if failures := [f for f in stored if (f["part"], f["location"]) not in reported]:
        lead = f"Left out: {counted(len(failures), 'input')}, which `momdist status` lists."
        yield _Topic(
            "inputs left out", lead, [f"{f['location']}: {f['cause']}" for f in failures[:2]]
        )
    for remark in summary.order_remarks(result):
        yield _Topic("remarks on the cross sections", remark)
    if found := combinations.comparisons(result):
        *details, advice = combinations.remarks(result, found)
        yield _Topic("the robust combination", advice, details[-2:])
    if missing := missing_curves(result):
        each = [
            f"{name} {order}: {why}" for name, own in missing.items() for order, why in own.items()
        ]
        yield _Topic(
            "curves not available", f"Not available: {counted(len(each), 'curve')}.", each[:2]
        )
    findings: dict[str, dict[str, Finding]] = defaultdict(dict)
    for name in result.observables:
        for order in result.orders_of(name):
            for finding in result._outline(order, name).verdict.findings:
                findings[finding.code].setdefault(f"{name} {order}", finding)
    for code, curves in findings.items():
        curve, first = next(iter(curves.items()))
        lead = f"{code}: {some_of(list(curves), _NAMED)}. {first.advice}"
        yield _Topic(code, lead, [f"{curve}: {first.message}"])


def _warnings(result: Result) -> list[str]:
    """One of each kind: those of different shards end in the same words."""
    every = list(summary.part_warnings(result, result.parts))
    if len(every) <= _WARNINGS:
        return every
    kinds = list({line[-30:]: line for line in reversed(every)}.values())[::-1][:_WARNINGS]
    return [*kinds, f"and {len(every) - len(kinds)} more, which `momdist show --all` lists"]
