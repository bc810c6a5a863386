"""What `show` prints."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any, NamedTuple

from momdist.core.reconstruct import DEFAULT_METHOD, METHODS
from momdist.core.verdict import Finding
from momdist.errors import DataError
from momdist.output.console import Cell, Printer
from momdist.output.wording import counted, plain_data, plus_minus, rounded, strict_json
from momdist.store.result import PartInfo, Result

INTEGRATION_NOTE = (
    "The integration error is the generator's own, from the headers. The events cannot show it, "
    "so it comes on top of the errors of cross sections and integrals."
)
_LISTED_FAILURES = 5
_LISTED_MESSAGES = 3


class Advice(NamedTuple):
    """Findings that have one cure."""

    code: str
    advice: str
    messages: dict[str, list[str]]
    """Each message, with the curves that it is about."""


def gather_findings(findings: Iterable[tuple[str, Finding]]) -> list[Advice]:
    """From pairs of a curve's name and a finding, so that each advice is given once."""
    cures: dict[tuple[str, str], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for curve, finding in findings:
        cures[finding.code, finding.advice][finding.message].append(curve)
    return [Advice(code, advice, dict(messages)) for (code, advice), messages in cures.items()]


def integration_error(result: Result, order: str) -> float | None:
    """The generators' own error on an order's cross section, where the events cannot show it."""
    errors = [result.parts[part].integration_error or 0 for part in result.orders[order]]
    return math.hypot(*errors) or None


def gather_rules(result: Result) -> dict[str, list[str]]:
    """Each normalisation rule, with the parts that it was applied to."""
    users = defaultdict(list)
    for name, part in result.parts.items():
        for rule, shards in part.rules.items():
            some = "" if shards == part.shards else f" ({counted(shards, 'shard')})"
            users[rule].append(name + some)
    return dict(users)


def summary_json(result: Result) -> str:
    return strict_json(summary_data(result))


def summary_data(result: Result) -> dict[str, Any]:
    """Plain data, with None for a number that is not known."""
    data = {
        "digest": result.digest,
        "parts": {name: _part_data(part) for name, part in result.parts.items()},
        "orders": {
            order: {name: _curve_data(result, order, name) for name in result.observables}
            for order in result.orders
        },
        "cross_sections": {
            order: {
                "value": result.cross_section(order),
                "error": result.cross_section(order).error,
                "integration_error": integration_error(result, order),
                "parts": parts,
            }
            for order, parts in result.orders.items()
        },
        "observables": {
            name: {
                "value": info.value,
                "label": info.label,
                "unit": info.unit,
                "range": [info.basis.low, info.basis.high],
                "moments": info.basis.moments,
                "map": info.basis.map if isinstance(info.basis.map, str) else "rectified",
                "splits": info.basis.splits,
            }
            for name, info in result.observables.items()
        },
        "default_method": DEFAULT_METHOD,
        "unavailable_orders": result.unavailable,
        "failures": result.provenance["failures"],
    }
    return dict(plain_data(data))


def _part_data(part: PartInfo) -> dict[str, Any]:
    return {**vars(part), "cross_section_error": part.cross_section.error}


def _curve_data(result: Result, order: str, observable: str) -> dict[str, Any]:
    estimate = result.estimate(order, observable)
    methods: dict[str, dict[str, Any]] = {}
    for method in METHODS:
        try:
            curve = result.curve(order, observable, method)
        except DataError as reason:
            methods[method] = {"declined": str(reason)}
            continue
        findings = [asdict(finding) for finding in curve.verdict.findings]
        methods[method] = {
            "retained": curve.retained,
            "safe_region": curve.safe_region,
            "verdict": {"ok": curve.verdict.ok, "findings": findings},
        }
    return {
        "integral": estimate.integral,
        "integral_error": estimate.integral_error,
        "moments": estimate.moments,
        "moment_errors": estimate.moment_errors,
        "retained": methods["truncated"]["retained"],
        "effective_groups": estimate.effective_groups,
        "verdict": methods[DEFAULT_METHOD]["verdict"],
        "methods": methods,
    }


def print_summary(result: Result) -> None:
    out = Printer()
    _print_parts(out, result)
    _print_orders(out, result)
    if result.orders:
        _print_curves(out, result)
    if failures := result.provenance["failures"]:
        out.heading(f"Left out: {counted(len(failures), 'input')}")
        for failure in failures[:_LISTED_FAILURES]:
            out.paragraph(f"{failure['location']}: {failure['cause']}")
        if rest := failures[_LISTED_FAILURES:]:
            out.paragraph(f"and {len(rest):,} more, which `momdist status` lists")
    out.line("")
    out.line(f"digest {result.digest}", style="dim")
    for name, part in result.parts.items():
        for warning in part.warnings:
            Printer(stderr=True).line(f"warning: part {name}: {warning}")


def _print_parts(out: Printer, result: Result) -> None:
    out.heading("Parts")
    if not result.parts:
        out.paragraph("No shard counts in this store.")
        return
    rows = [
        (
            name,
            f"{part.shards:,}",
            f"{part.trials:,}",
            rounded(part.cross_section, part.cross_section.error),
            plus_minus(part.integration_error),
        )
        for name, part in result.parts.items()
    ]
    out.table(("part", "shards", "trials", "cross section", "integration error"), rows, "<>>±<")
    for rule, parts in gather_rules(result).items():
        out.paragraph(f"Normalisation of {', '.join(parts)}: {rule}")
    if any(part.integration_error for part in result.parts.values()):
        out.paragraph(INTEGRATION_NOTE)


def _print_orders(out: Printer, result: Result) -> None:
    out.heading("Orders")
    rows = []
    for order, parts in result.orders.items():
        total, hidden = result.cross_section(order), integration_error(result, order)
        rows.append((order, rounded(total, total.error), plus_minus(hidden), " + ".join(parts)))
    if rows:
        out.table(("order", "cross section", "integration error", "parts"), rows, "<±<<")
    for order, reason in result.unavailable.items():
        out.paragraph(f"{order} is not available: {reason}", style="yellow")


def _print_curves(out: Printer, result: Result) -> None:
    rows: list[tuple[Cell, ...]] = []
    findings = []
    for name, info in result.observables.items():
        for order in result.orders:
            estimate, verdict = result.estimate(order, name), result.curve(order, name).verdict
            findings += [(f"{name} {order}", finding) for finding in verdict.findings]
            codes = list(dict.fromkeys(finding.code for finding in verdict.findings))
            more = f" +{len(codes) - 1}" if codes[1:] else ""
            rows.append(
                (
                    name,
                    order,
                    rounded(estimate.integral, estimate.integral_error),
                    f"{result.curve(order, name, 'truncated').retained} of {info.basis.size}",
                    (codes[0] + more, "yellow") if codes else ("ok", "green"),
                )
            )
    out.heading("Distributions")
    out.table(("observable", "order", "integral in range", "moments", "verdict"), rows, "<<±><")
    out.paragraph(
        f"Moments: those that truncation retains. Verdicts: on the {DEFAULT_METHOD} curves.",
        style="dim",
    )
    if findings:
        out.heading("Verdicts")
    for code, advice, messages in gather_findings(findings):
        out.paragraph(f"{code}: {advice}", style="yellow")
        listed = list(messages.items())
        for message, curves in listed[:_LISTED_MESSAGES]:
            out.paragraph(f"{', '.join(curves)}: {message}", indent=6)
        if rest := [curve for _, curves in listed[_LISTED_MESSAGES:] for curve in curves]:
            out.paragraph(f"Likewise {', '.join(dict.fromkeys(rest))}.", indent=6)
