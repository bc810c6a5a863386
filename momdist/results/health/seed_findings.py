"""What a verdict must say of a curve that was made from seeds' histograms."""

from collections.abc import Iterable, Iterator, Mapping

from momdist.analysis.wording import listing
from momdist.curves.verdict import Finding
from momdist.results.parts.combining import Combiner

_FEW_SEEDS = 5


def seed_findings(counts: Mapping[str, int], combiner: Combiner) -> Iterator[Finding]:
    """`counts` are the seeds of each part."""
    if lone := [part for part, count in counts.items() if count == 1]:
        yield Finding(
            "one-file",
            f"With one file in {listing(lone)}, the errors are the file's own.",
            "Those do not show how bins are correlated, so they are taken as independent. Give "
            "the single seeds, if you have them: their scatter lets the curve undo spikes.",
        )
    few = [p for p, count in counts.items() if 1 < count < _FEW_SEEDS and not combiner.is_added(p)]
    if few:
        yield Finding(
            "few-seeds",
            f"With fewer than {_FEW_SEEDS} seeds in {listing(few)}, the band is itself uncertain.",
            "Ten seeds or more show how the bins scatter.",
        )


def wild_seeds(gain: float | None) -> Iterator[Finding]:
    if gain is not None:
        yield Finding(
            "wild-seeds",
            "A few seeds dominate the plain mean.",
            "Use --combine robust, which limits them.",
        )


def moot_findings(findings: Iterable[Finding], has_events: bool) -> set[str]:
    """The codes that say nothing of histograms, or that these findings explain."""
    moot = set() if has_events else {"few-events", "dominant-groups", "single-trial"}
    if any(finding.code == "wild-seeds" for finding in findings):
        moot |= {"poor-decay-fit", "too-few-moments"}
    return moot
