"""Whether a curve can be trusted, and what to do if not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from momdist.curves.expansion import Expansion
from momdist.curves.segment_fit import SegmentFit, is_excessive
from momdist.sums.estimate import Estimate

_MIN_EFFECTIVE_GROUPS = 1000
_MAX_SHARE = 0.2
_MAX_BIN_PULL = 5.0


@dataclass(frozen=True)
class Finding:
    """One reason for care. Programs should go by `code`; the wording may change."""

    code: str
    message: str
    advice: str

    def __str__(self) -> str:
        return f"{self.message} {self.advice}"


@dataclass(frozen=True)
class Verdict:
    """Whether a curve can be trusted: its `findings`, if there are any."""

    findings: tuple[Finding, ...] = ()

    @property
    def ok(self) -> bool:
        """True if there is no finding."""
        return not self.findings

    def __str__(self) -> str:
        return "\n".join(map(str, self.findings)) or "ok"


def judge(
    estimate: Estimate,
    expansion: Expansion,
    fits: Sequence[SegmentFit],
    usable: Sequence[int],
    safe_region: tuple[float, float] | None,
) -> Verdict:
    if not (estimate.groups or estimate.moments.any()):
        advice = "Check the range, its unit and the cuts, or run more trials."
        return Verdict((Finding("no-events", "No event fell in the range.", advice),))
    if np.isnan(estimate.covariance).any():
        message = "A part has a single trial, so there are no errors and only the integral is kept."
        return Verdict((Finding("single-trial", message, "Run more trials."),))
    return Verdict(
        (
            *_check_series(estimate, fits, usable),
            *_check_sample(estimate),
            *_check_histogram(estimate, expansion),
            *_check_safe_region(estimate, safe_region),
        )
    )


def _check_series(
    estimate: Estimate, fits: Sequence[SegmentFit], usable: Sequence[int]
) -> Iterator[Finding]:
    basis = estimate.basis
    for segment, (fit, count) in enumerate(zip(fits, usable, strict=True)):
        low, high = basis.boundaries[segment : segment + 2]
        where = f" on [{low:g}, {high:g}]" if basis.splits else ""
        if not fit.retained:
            yield Finding(
                "no-events",
                f"No event fell{where}, so the curve is zero there, without a band.",
                "Check the splits and the cuts, or run more trials.",
            )
        elif fit.exhausted and count < basis.moments:
            yield Finding(
                "too-few-moments",
                f"The {basis.moments} stored moments give only {count} rectified ones{where}, "
                "and the truncation wants more.",
                'Store more moments, narrow the range, or run again with map = "rectified".',
            )
        elif fit.exhausted:
            yield Finding(
                "too-few-moments",
                f"The last of the {count} moments{where} still stands above its noise.",
                "Store more moments, or add splits at peaks, edges and kinks.",
            )
        if fit.poor_fit:
            yield Finding(
                "poor-decay-fit",
                f"The moments{where} do not fall off as those of a smooth curve do.",
                "Add splits at peaks, edges and kinks, or try a log map.",
            )


def _check_sample(estimate: Estimate) -> Iterator[Finding]:
    # Where counter-events cancel every group's weight exactly, only the count says anything.
    effective = estimate.effective_groups or estimate.groups
    if round(effective) < _MIN_EFFECTIVE_GROUPS:
        yield Finding(
            "few-events",
            f"The sample is worth only {effective:.0f} unweighted events, "
            "so the band is itself uncertain.",
            "Run more trials.",
        )
    if estimate.largest_share > _MAX_SHARE:
        yield Finding(
            "dominant-groups",
            f"One group holds {estimate.largest_share:.0%} of the variance.",
            "Run more trials, and check that counter-events share their event's group "
            "and that the generator's technical cut is not too low.",
        )


def _check_histogram(estimate: Estimate, expansion: Expansion) -> Iterator[Finding]:
    if not estimate.bin_integrals.size:
        return
    edges = np.array(estimate.basis.bins)
    rows = expansion.bin_rows(edges)
    # A bin that fluctuates down understates its own error, so its neighbours have a say.
    padded = np.pad(np.sqrt(estimate.bin_variances), 1, mode="edge")
    bin_errors = np.maximum(padded[1:-1], np.minimum(padded[:-2], padded[2:]))
    filled = np.flatnonzero(bin_errors > 0)
    if not filled.size:
        return
    gaps = estimate.bin_integrals - expansion.values(rows)
    pulls = gaps[filled] / np.hypot(bin_errors, expansion.errors(rows))[filled]
    worst = filled[np.argmax(np.abs(pulls))]
    if is_excessive(pulls @ pulls, pulls.size) or np.abs(pulls).max() > _MAX_BIN_PULL:
        yield Finding(
            "histogram-disagrees",
            f"The plain histogram disagrees (chi-squared {pulls @ pulls:.0f} for {pulls.size} "
            f"bins), most of all on [{edges[worst]:g}, {edges[worst + 1]:g}].",
            "Look at both there; add a split, store more moments, or use the posterior.",
        )


def _check_safe_region(estimate: Estimate, region: tuple[float, float] | None) -> Iterator[Finding]:
    if region is not None and region != (estimate.basis.low, estimate.basis.high):
        yield Finding(
            "safe-region",
            f"The rectified basis resolves only [{region[0]:.4g}, {region[1]:.4g}]; beyond it "
            "the curve takes its shape from the reference.",
            "Quote only integrals there, or use the posterior on a linear or log map.",
        )
