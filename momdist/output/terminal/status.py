"""What `status` prints."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from momdist.output.terminal.console import Cell, Printer
from momdist.output.wording import counted, strict_json
from momdist.results.health.consistency import chi2_tail
from momdist.results.health.status import Outlier, PartStatus, with_namesakes
from momdist.results.precision import Advice
from momdist.results.result import Result, doubts, missing_curves, unlisted_status

OUTLIER_NOTE = (
    "These still count. Retract a shard only for a fault that you have found: dropping rare large "
    "weights biases the result."
)
_LISTED_SPANS = 20
_SHORT_IDENTITY = 16
_UNLIKELY = 1e-3


def consistency_probability(status: PartStatus) -> float | None:
    """The chance of a chi-squared this large from shards of one integral."""
    return chi2_tail(status.chi2, status.dof) if status.dof else None


def is_inconsistent(status: PartStatus) -> bool:
    probability = consistency_probability(status)
    return probability is not None and probability < _UNLIKELY


def inconsistency_text(part: str) -> str:
    return (
        f"The cross sections of the shards of {part} scatter more than their errors allow. "
        "Check that all jobs ran with the same settings."
    )


def missing_count(status: PartStatus) -> int:
    return sum(last - first + 1 for first, last in status.missing_seeds)


def missing_text(status: PartStatus) -> str:
    spans = [f"{a}" if a == b else f"{a}-{b}" for a, b in status.missing_seeds]
    rest = f" and {len(spans) - _LISTED_SPANS:,} more spans" if spans[_LISTED_SPANS:] else ""
    return ", ".join(spans[:_LISTED_SPANS]) + rest


def outlier_text(outlier: Outlier) -> str:
    return (
        f"Its score in {outlier.quantity} is {outlier.score:+,.1f}. It moves that by "
        f"{outlier.shift:+.2g}, or {abs(outlier.shift_in_errors):,.1f} times the error that the "
        "other shards give."
    )


def outliers_with_commands(result: Result, part: str) -> Iterator[tuple[Outlier, str]]:
    """Each outlier, with the shell command that takes out that shard and no other."""
    status, store = unlisted_status(result)[part], str(result.location)
    start = ["momdist", "retract", f"./{store}" if store.startswith("-") else store]
    unclear = {o.identity for o in with_namesakes(result._ledger, part, status.outliers)}
    for outlier in status.outliers:
        name, reason = outlier.shard, f"outlier in {outlier.quantity}"
        if outlier.identity in unclear or name.startswith("-") or not name.isprintable():
            name = outlier.identity[:_SHORT_IDENTITY]
        yield outlier, shlex.join([*start, name, f"--part={part}", "--reason", reason])


def _failed_stores(result: Result) -> dict[str, str]:
    """Partial stores that could not be merged, and so belong to no part, with the cause."""
    return {f["location"]: f["cause"] for f in result.provenance["failures"] if not f["part"]}


def status_json(result: Result, shards: bool, advice: Advice | None = None) -> str:
    parts: dict[str, dict[str, Any]] = {}
    for part, status in (result.status() if shards else unlisted_status(result)).items():
        parts[part] = {
            **vars(status),
            "probability": consistency_probability(status),
            "outliers": [
                {**vars(outlier), "retract": command}
                for outlier, command in outliers_with_commands(result, part)
            ],
            "retracted": [vars(shard) for shard in status.retracted],
        }
        if shards:
            parts[part]["listing"] = [vars(shard) for shard in status.listing]
        else:
            del parts[part]["listing"]
        if advice is not None:
            parts[part]["further_jobs"] = advice.further_jobs.get(part, 0)
    return strict_json(
        {
            "digest": result.digest,
            "parts": parts,
            "doubts": doubts(result),
            "failed_stores": _failed_stores(result),
            "unavailable_orders": result.unavailable,
        }
    )


def print_status(result: Result, shards: bool, advice: Advice | None = None) -> None:
    out, statuses = Printer(), result.status() if shards else unlisted_status(result)
    _print_overview(out, statuses)
    for part, doubt in doubts(result).items():
        out.paragraph(f"Part {part}: {doubt}.", style="yellow")
    _print_variance_shares(out, result)
    if advice is not None:
        now, target = (f"{100 * error:.2g} %" for error in (advice.relative_error, advice.target))
        out.heading(f"To bring the error of {advice.order} from {now} to {target}")
        for part, jobs in advice.further_jobs.items():
            if jobs:
                out.paragraph(f"{part}: {counted(jobs, 'more job')} of the present size")
        if not any(advice.further_jobs.values()):
            out.paragraph("No more jobs are needed.")
    _print_gaps(out, result)
    _print_outliers(out, result)
    if any(status.retracted for status in statuses.values()):
        out.heading("Retracted")
        for part, status in statuses.items():
            for shard in status.retracted:
                out.paragraph(f"{shard.shard} (part {part}, {shard.time}): {shard.reason}")
    for part, status in statuses.items():
        if shards and status.listing:
            out.heading(f"Shards of {part}")
            rows = [
                (
                    s.identity[:12],
                    f"{s.trials:,}",
                    f"{s.cross_section:.6g}",
                    f"{s.score:+.1f}",
                    s.shard,
                )
                for s in status.listing
            ]
            out.table(("identity", "trials", "cross section", "score", "shard"), rows, "<>>><")


def _print_overview(out: Printer, statuses: Mapping[str, PartStatus]) -> None:
    def alarm(count: int) -> Cell:
        return f"{count:,}", "yellow" if count else ""

    rows = [
        (
            part,
            f"{status.shards:,}",
            f"{status.trials:,}",
            alarm(len(status.failures)),
            f"{status.duplicates:,}",
            alarm(missing_count(status)),
            alarm(len(status.outliers)),
            f"{status.chi2:.1f}/{status.dof}" if status.dof else "-",
        )
        for part, status in statuses.items()
    ]
    header = ("part", "shards", "trials", "failed", "duplicates", "missing", "outliers", "chi2/dof")
    out.heading("Parts")
    out.table(header, rows, "<>>>>>>>")
    for part, status in statuses.items():
        if is_inconsistent(status):
            out.paragraph(inconsistency_text(part), style="yellow")


def _print_variance_shares(out: Printer, result: Result) -> None:
    shares = {part: status.variance_shares for part, status in unlisted_status(result).items()}
    if sum(bool(by_order) for by_order in shares.values()) < 2:
        return
    rows = [
        (part, *(f"{by_order[order]:.1%}" if order in by_order else "" for order in result.orders))
        for part, by_order in shares.items()
    ]
    out.heading("Share of the variance of each order's cross section")
    out.table(("part", *result.orders), rows, "<" + ">" * len(result.orders))


def _print_gaps(out: Printer, result: Result) -> None:
    statuses = unlisted_status(result)
    missing = [
        *(f"{p}: seeds {missing_text(s)}" for p, s in statuses.items() if s.missing_seeds),
        *(f"{order} is not available: {why}" for order, why in result.unavailable.items()),
        *dict.fromkeys(why for each in missing_curves(result).values() for why in each.values()),
        *(
            f"{part}: only {count:,} of {info.shards:,} shards have {name}"
            for part, info in result.parts.items()
            for name, count in info.observable_shards.items()
            if 0 < count < info.shards
        ),
    ]
    failed = [
        f"{f['location']} ({'part ' + f['part'] if f['part'] else 'partial store'}): {f['cause']}"
        for f in result.provenance["failures"]
    ]
    for title, lines in (("Missing", missing), ("Left out", failed)):
        if lines:
            out.heading(title)
        for line in lines:
            out.paragraph(line)


def _print_outliers(out: Printer, result: Result) -> None:
    outliers = [
        (p, *pair) for p in unlisted_status(result) for pair in outliers_with_commands(result, p)
    ]
    if outliers:
        out.heading("Outliers")
        out.paragraph(OUTLIER_NOTE)
    for part, outlier, command in outliers:
        out.line(f"{outlier.shard} (part {part})", indent=2, style="yellow")
        out.paragraph(outlier_text(outlier), indent=4)
        out.line(command, indent=4)
