"""All that a store has to say, as `show --all` prints it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from momdist.curves.curve import Curve
from momdist.curves.reconstruct import DEFAULT_METHOD, METHODS
from momdist.curves.verdict import Finding
from momdist.errors import DataError
from momdist.output import combinations
from momdist.output.cross_sections import band_text, notes_of, rows_of
from momdist.output.tables import weight_unit
from momdist.output.terminal.console import Cell, Printer
from momdist.output.wording import (
    counted,
    plus_minus,
    printable,
    rounded,
    with_unit,
)
from momdist.results.health.error_budget import overstated_errors, variance_shares
from momdist.results.parts.combining import ROBUST
from momdist.results.parts.scatter import SCATTER
from momdist.results.result import Outline, Result, missing_curves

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
    if method == "rectified" and result.observables[observable].axes:
        return "a surface is not rectified"
    try:
        return result.curve(order, observable, method)
    except DataError as reason:
        return str(reason)


def gather_rules(result: Result) -> dict[str, list[str]]:
    """Each normalisation rule, with the parts that it was applied to."""
    users = defaultdict(list)
    for name, part in result.parts.items():
        for rule, shards in part.rules.items():
            some = "" if shards == part.shards else f" ({counted(shards, 'shard')})"
            users[rule].append(name + some)
    return dict(users)


def every_curve(result: Result) -> Iterator[tuple[str, str]]:
    """Each observable, with each order that has it."""
    return ((name, order) for name in result.observables for order in result.orders_of(name))


def print_summary(result: Result) -> None:
    out = Printer()
    print_orders(out, result)
    for order, parts in result.orders.items():
        out.paragraph(f"{order} = {' + '.join(parts)}")
    for line in order_remarks(result):
        out.paragraph(line, style="yellow")
    print_parts(out, result, list(result.parts))
    for rule, parts_named in gather_rules(result).items():
        out.paragraph(f"Normalisation of {', '.join(parts_named)}: {rule}")
    if any(part.integration_error for part in result.parts.values()):
        out.paragraph(INTEGRATION_NOTE)
    if any(every_curve(result)):
        _print_curves(out, result)
    print_combinations(out, result)
    if missing := missing_curves(result):
        out.heading("Not available")
        for name, reasons in missing.items():
            for order, reason in reasons.items():
                out.paragraph(f"{name} {order}: {reason}", style="yellow")
    if failures := result.provenance["failures"]:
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
    """The moments that the default method keeps in effect; for histograms, their bins."""
    info = result.observables[observable]
    if has_moments(result, order, observable):
        return f"{result.curve(order, observable).retained} of {info.basis.size}"
    return counted(info.basis.bin_count, "bin") if info.smooth else "not smoothed"


def has_moments(result: Result, order: str, observable: str) -> bool:
    """The paper's methods are shown only for what they were made for."""
    is_binned = any(result.parts[part].binned for part in result.orders[order])
    return result.observables[observable].smooth and not is_binned


def features_text(curve: Curve | Outline) -> str:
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
        yield f"{each} {some_of(who)}: {warning}"


def _cross_section_title(result: Result) -> str:
    return with_unit("cross section", weight_unit(result))


def print_parts(out: Printer, result: Result, names: Sequence[str], heading: str = "Parts") -> None:
    out.heading(heading)
    if not result.parts:
        out.paragraph("No shard counts in this store.")
        return
    last = next(reversed(list(result.orders)), "")
    shares = variance_shares(result, last) if last and result.orders[last][1:] else {}
    rows = [
        (
            name,
            f"{(part := result.parts[name]).shards:,}",
            "" if part.binned and part.trials == part.shards else f"{part.trials:,}",
            rounded(part.cross_section, part.cross_section.error),
            plus_minus(part.integration_error),
            f"{shares[name]:.0%}" if name in shares else "",
        )
        for name in names
    ]
    titles = _cross_section_title(result), "integration error", f"of {printable(last)}'s variance"
    out.table(("part", "shards", "trials", *titles), rows, "<>>±<>")


def print_orders(out: Printer, result: Result) -> None:
    how = ", robust" * (result.combine == ROBUST)
    out.heading(
        f"Cross sections{how}" + ", errors from the shards' scatter" * (result.errors == SCATTER)
    )
    rows = [
        (
            row.order,
            rounded(row.total, row.total.error),
            plus_minus(row.integration_error),
            band_text(row.scale),
            band_text(row.pdf),
        )
        for row in rows_of(result)
    ]
    if rows:
        header = "order", _cross_section_title(result), "integration error", "scale", "PDF"
        out.table(header, rows, "<±<<<")


def order_remarks(result: Result) -> list[str]:
    """What must be known before the cross sections are quoted."""
    remarks = [f"{order} is not available: {why}" for order, why in result.unavailable.items()]
    if found := overstated_errors(result):
        parts = some_of([f"{factor:.1f} in {part}" for part, factor in found.items()])
        remarks.append(
            f"Shards scatter much less than their errors claim, by a factor {parts}. Stratified "
            "sampling does that; --errors scatter then gives the right errors."
        )
    return [*remarks, *notes_of(rows_of(result))]


def print_combinations(out: Printer, result: Result, remarks: bool = True) -> None:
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
        for remark in combinations.remarks(result, found) if remarks else ():
            out.paragraph(remark, style="" if result.combine == ROBUST else "yellow")


def _print_curves(out: Printer, result: Result) -> None:
    rows: list[tuple[Cell, ...]] = []
    for name in result.observables:
        for order in result.orders_of(name):
            estimate = result.estimate(order, name)
            integral = rounded(estimate.integral, estimate.integral_error)
            kept = retained_text(result, order, name)
            rows.append(
                (
                    name,
                    order,
                    integral,
                    kept,
                    _verdict_cell(result.curve(order, name).verdict.findings),
                )
            )
    robust = ", robust" if result.combine == ROBUST else ""
    out.heading(f"Distributions (method {DEFAULT_METHOD}{robust})")
    out.table(("observable", "order", "integral in range", "retained", "verdict"), rows, "<<±><")
    for name, spec in result.ratios.items():
        totals = (f"{o} {_overall(result, o, name)}" for o in result.orders_of(name))
        out.paragraph(f"{name} = {spec.numerator} / {spec.denominator}: {', '.join(totals)}")
    for name in result.observables:
        # Orders share their features, so the highest speaks for all.
        for order in result.orders_of(name)[-1:]:
            if features := features_text(result.curve(order, name)):
                out.paragraph(f"{name} {order} shows {features}.")
    groups = gather_findings(
        (f"{name} {order}", finding)
        for name, order in every_curve(result)
        for finding in result.curve(order, name).verdict.findings
    )
    for code, advice, messages in groups:
        out.paragraph(f"{code}: {advice}", style="yellow")
        listed = list(messages.items())
        for message, curves in listed[:_LISTED_MESSAGES]:
            out.paragraph(f"{some_of(curves)}: {message}", indent=6)
        if rest := [curve for _, curves in listed[_LISTED_MESSAGES:] for curve in curves]:
            out.paragraph(f"Likewise {some_of(list(dict.fromkeys(rest)))}.", indent=6)
    _print_other_methods(out, result, {f"{group.code}: {group.advice}" for group in groups})


def _overall(result: Result, order: str, ratio: str) -> str:
    value = result.quotient(order, ratio).integral()
    return rounded(value, value.error)


def _print_other_methods(out: Printer, result: Result, said: set[str]) -> None:
    others = [method for method in METHODS if method != DEFAULT_METHOD]
    rows: list[tuple[Cell, ...]] = []
    notes = []
    for name in result.curve_names:
        for order in (o for o in result.orders_of(name) if has_moments(result, o, name)):
            cells: list[Cell] = []
            region = ""
            for method in others:
                curve = curve_or_reason(result, order, name, method)
                if isinstance(curve, str):
                    cells.append("declined")
                    notes.append(f"{name}: {curve}")
                    continue
                # Nearly every rectified curve has a safe region, which has its own column.
                findings = [f for f in curve.verdict.findings if f.code != "safe-region"]
                cells.append(_verdict_cell(findings))
                notes += [f"{found.code}: {found.advice}" for found in findings]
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


def _verdict_cell(findings: Iterable[Finding]) -> Cell:
    codes = list(dict.fromkeys(finding.code for finding in findings))
    if not codes:
        return "ok", "green"
    return codes[0] + (f" +{len(codes) - 1}" if codes[1:] else ""), "yellow"


def some_of(names: Sequence[str], most: int = _LISTED_PARTS) -> str:
    rest = f" and {len(names) - most} more" if names[most:] else ""
    return ", ".join(names[:most]) + rest
