"""What `show` prints."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

from momdist.curves.curve import Curve
from momdist.curves.reconstruct import DEFAULT_METHOD, METHODS
from momdist.curves.verdict import Finding
from momdist.errors import DataError
from momdist.output import combinations
from momdist.output.tables import shift_from_mean, weight_unit
from momdist.output.terminal.console import Cell, Printer
from momdist.output.wording import counted, plain_data, plus_minus, rounded, strict_json, with_unit
from momdist.results.combining import ROBUST
from momdist.results.part_info import PartInfo
from momdist.results.result import Result, doubts, missing_curves

INTEGRATION_NOTE = (
    "The integration error is the generator's own, from the headers. The events cannot show it, "
    "so it comes on top of the errors of cross sections and integrals."
)
_LISTED_FAILURES = 5
_LISTED_MESSAGES = 3
_LISTED_PARTS = 10


class FindingGroup(NamedTuple):
    """Findings that have one cure."""

    code: str
    advice: str
    messages: dict[str, list[str]]
    """Each message, with the curves that it is about."""


def gather_findings(findings: Iterable[tuple[str, Finding]]) -> list[FindingGroup]:
    """From pairs of a curve's name and a finding, so that each advice is given once."""
    cures: dict[tuple[str, str], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for curve, finding in findings:
        cures[finding.code, finding.advice][finding.message].append(curve)
    return [FindingGroup(*cure, dict(messages)) for cure, messages in cures.items()]


def curve_or_reason(result: Result, order: str, observable: str, method: str) -> Curve | str:
    """A method may decline, as rectification does where its reference is not positive."""
    try:
        return result.curve(order, observable, method)
    except DataError as reason:
        return str(reason)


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
            order: {name: _curve_data(result, o, name) for name, o in _curves(result) if o == order}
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
                "bins": info.basis.bins,
                "smooth": info.smooth,
            }
            for name, info in result.observables.items()
        },
        "default_method": DEFAULT_METHOD,
        "combine": result.combine,
        "combinations": {
            o: combinations.comparison_data(result.comparison(o)) for o in result.orders
        },
        "unavailable_orders": result.unavailable,
        "unavailable_curves": missing_curves(result),
        "doubts": doubts(result),
        "failures": result.provenance["failures"],
    }
    return dict(plain_data(data))


def _curves(result: Result) -> Iterator[tuple[str, str]]:
    """Each observable, with each order that has it."""
    return ((name, order) for name in result.observables for order in result.orders_of(name))


def _part_data(part: PartInfo) -> dict[str, Any]:
    return {**vars(part), "cross_section_error": part.cross_section.error}


def _curve_data(result: Result, order: str, observable: str) -> dict[str, Any]:
    estimate = result.estimate(order, observable)
    methods: dict[str, dict[str, Any]] = {}
    for method in METHODS:
        curve = curve_or_reason(result, order, observable, method)
        if isinstance(curve, str):
            methods[method] = {"declined": curve}
            continue
        findings = [asdict(finding) for finding in curve.verdict.findings]
        methods[method] = {
            "retained": curve.retained,
            "safe_region": curve.safe_region,
            "features": [asdict(feature) for feature in curve.features],
            "verdict": {"ok": curve.verdict.ok, "findings": findings},
        }
    parts = [result.parts[part] for part in result.orders[order]]
    return {
        "shards": sum(part.observable_shards[observable] for part in parts),
        "trials": sum(part.observable_trials[observable] for part in parts),
        "integral": estimate.integral,
        "integral_error": estimate.integral_error,
        "shift_from_mean": shift_from_mean(result, order, observable),
        "moments": estimate.moments,
        "moment_errors": estimate.moment_errors,
        "retained": methods["truncated"]["retained"],
        "effective_groups": estimate.effective_groups,
        "verdict": methods[DEFAULT_METHOD]["verdict"],
        "features": methods[DEFAULT_METHOD]["features"],
        "methods": methods,
    }


def print_summary(result: Result, reported: Collection[tuple[str, str]] = ()) -> None:
    """`reported` are the parts and locations of left-out inputs that the caller lists itself."""
    out = Printer()
    _print_parts(out, result)
    _print_orders(out, result)
    if any(_curves(result)):
        _print_curves(out, result)
    _print_combinations(out, result)
    if missing := missing_curves(result):
        out.heading("Not available")
        for name, reasons in missing.items():
            for order, reason in reasons.items():
                out.paragraph(f"{name} {order}: {reason}", style="yellow")
    stored = result.provenance["failures"]
    if failures := [f for f in stored if (f["part"], f["location"]) not in reported]:
        out.heading(f"Left out: {counted(len(failures), 'input')}")
        for failure in failures[:_LISTED_FAILURES]:
            out.paragraph(f"{failure['location']}: {failure['cause']}")
        if rest := failures[_LISTED_FAILURES:]:
            out.paragraph(f"and {len(rest):,} more, which `momdist status` lists")
    out.line("")
    out.line(f"digest {result.digest}", style="dim")
    for line in part_warnings(result, result.parts):
        Printer(stderr=True).line(f"warning: {line}")


def retained_text(result: Result, order: str, observable: str) -> str:
    """The moments that truncation keeps; for histograms, their bins."""
    info = result.observables[observable]
    if has_moments(result, order, observable):
        return f"{result.curve(order, observable, 'truncated').retained} of {info.basis.size}"
    return counted(info.basis.bin_count, "bin") if info.smooth else "not smoothed"


def has_moments(result: Result, order: str, observable: str) -> bool:
    """The paper's methods are shown only for what they were made for."""
    is_binned = any(result.parts[part].binned for part in result.orders[order])
    return result.observables[observable].smooth and not is_binned


def features_text(curve: Curve) -> str:
    found = (f"{f.kind} at {f.position:.4g} ({f.significance:.0f} sigma)" for f in curve.features)
    return ", ".join(("an " if text.startswith("edge") else "a ") + text for text in found)


def part_warnings(result: Result, parts: Iterable[str]) -> Iterator[str]:
    """Each once, though hundreds of channels share it."""
    names = defaultdict(list)
    for name in parts:
        for warning in result.parts[name].warnings:
            names[warning].append(name)
    for warning, who in names.items():
        each = "each of the parts" if who[1:] else "part"
        yield f"{each} {_some(who)}: {warning}"


def _cross_section_title(result: Result) -> str:
    return with_unit("cross section", weight_unit(result))


def _print_parts(out: Printer, result: Result) -> None:
    out.heading("Parts")
    if not result.parts:
        out.paragraph("No shard counts in this store.")
        return
    rows = [
        (
            name,
            f"{part.shards:,}",
            "" if part.binned and part.trials == part.shards else f"{part.trials:,}",
            rounded(part.cross_section, part.cross_section.error),
            plus_minus(part.integration_error),
        )
        for name, part in result.parts.items()
    ]
    out.table(
        ("part", "shards", "trials", _cross_section_title(result), "integration error"),
        rows,
        "<>>±<",
    )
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
        out.table(
            ("order", _cross_section_title(result), "integration error", "parts"), rows, "<±<<"
        )
    for order, reason in result.unavailable.items():
        out.paragraph(f"{order} is not available: {reason}", style="yellow")


def _print_combinations(out: Printer, result: Result) -> None:
    if found := combinations.comparisons(result):
        out.heading(combinations.TITLE)
        rows = [
            (
                order,
                *(rounded(v, v.error) for v in (one.mean, one.robust)),
                combinations.shift_cell(one),
            )
            for order, one in found.items()
        ]
        out.table(("order", "plain mean", "robust", "moved by"), rows, "<±±<")
        for remark in combinations.remarks(result, found):
            out.paragraph(remark, style="" if result.combine == ROBUST else "yellow")


def _print_curves(out: Printer, result: Result) -> None:
    rows: list[tuple[Cell, ...]] = []
    for name in result.observables:
        for order in result.orders_of(name):
            estimate = result.estimate(order, name)
            integral = rounded(estimate.integral, estimate.integral_error)
            kept = retained_text(result, order, name)
            rows.append((name, order, integral, kept, _verdict_cell(result.curve(order, name))))
    robust = ", robust" if result.combine == ROBUST else ""
    out.heading(f"Distributions (method {DEFAULT_METHOD}{robust})")
    out.table(("observable", "order", "integral in range", "retained", "verdict"), rows, "<<±><")
    for name in result.observables:
        # Orders share their features, so the highest speaks for all.
        for order in result.orders_of(name)[-1:]:
            if features := features_text(result.curve(order, name)):
                out.paragraph(f"{name} {order} shows {features}.")
    groups = gather_findings(
        (f"{name} {order}", finding)
        for name, order in _curves(result)
        for finding in result.curve(order, name).verdict.findings
    )
    for code, advice, messages in groups:
        out.paragraph(f"{code}: {advice}", style="yellow")
        listed = list(messages.items())
        for message, curves in listed[:_LISTED_MESSAGES]:
            out.paragraph(f"{_some(curves)}: {message}", indent=6)
        if rest := [curve for _, curves in listed[_LISTED_MESSAGES:] for curve in curves]:
            out.paragraph(f"Likewise {_some(list(dict.fromkeys(rest)))}.", indent=6)
    _print_other_methods(out, result, {f"{group.code}: {group.advice}" for group in groups})


def _print_other_methods(out: Printer, result: Result, said: set[str]) -> None:
    others = [method for method in METHODS if method != DEFAULT_METHOD]
    rows: list[tuple[Cell, ...]] = []
    notes = []
    for name in result.observables:
        for order in (o for o in result.orders_of(name) if has_moments(result, o, name)):
            cells: list[Cell] = []
            region = ""
            for method in others:
                curve = curve_or_reason(result, order, name, method)
                if isinstance(curve, str):
                    cells.append("declined")
                    notes.append(f"{name}: {curve}")
                    continue
                cells.append(_verdict_cell(curve))
                notes += [f"{found.code}: {found.advice}" for found in curve.verdict.findings]
                if curve.safe_region:
                    region = "{:.4g} to {:.4g}".format(*curve.safe_region)
            rows.append((name, order, *cells, region))
    if not rows:
        return
    out.heading("Verdicts on the other methods")
    out.table(("observable", "order", *others, "safe region"), rows, "<" * len(rows[0]))
    for note in dict.fromkeys(notes):
        if note not in said:
            out.paragraph(note, style="dim")


def _verdict_cell(curve: Curve) -> Cell:
    codes = list(dict.fromkeys(finding.code for finding in curve.verdict.findings))
    if not codes:
        return "ok", "green"
    return codes[0] + (f" +{len(codes) - 1}" if codes[1:] else ""), "yellow"


def _some(names: list[str]) -> str:
    rest = f" and {len(names) - _LISTED_PARTS} more" if names[_LISTED_PARTS:] else ""
    return ", ".join(names[:_LISTED_PARTS]) + rest
