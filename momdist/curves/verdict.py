"""Whether a curve can be trusted, and what to do if not."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from momdist.curves.expansion import Expansion
from momdist.curves.legendre import normalized_legendre, quadrature
from momdist.curves.segment_fit import SegmentFit, is_excessive
from momdist.sums.basis import Basis
from momdist.sums.estimate import Estimate

_MIN_EFFECTIVE_GROUPS = 1000
MAX_SHARE = 0.2
_MAX_BIN_PULL = 5.0
_MAX_ASYMMETRY = 4.0
_AT_A_THRESHOLD = 100.0


@dataclass(frozen=True)
class Finding:
    """One reason for care. Programs should go by `code`; the wording may change."""

    code: str
    message: str
    advice: str
    where: tuple[float, float] | None = None
    """The stretch of x that it is about; None for the whole curve."""

    def __str__(self) -> str:
        return f"{self.message} {self.advice}"


DOMINANT_GROUPS = Finding(
    "dominant-groups",
    "One group holds much of a correction's variance.",
    "Run more trials, and check that counter-events share their event's group "
    "and that the generator's technical cut is not too low.",
)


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


def judge(estimate: Estimate, expansion: Expansion, of_method: Iterable[Finding]) -> Verdict:
    if not (estimate.groups or estimate.moments.any()):
        advice = "Check the range, its unit and the cuts, or run more trials."
        return Verdict((Finding("no-events", "No event fell in the range.", advice),))
    if np.isnan(estimate.covariance).any():
        message = "A part has a single trial, so there are no errors and only the integral is kept."
        return Verdict((Finding("single-trial", message, "Run more trials."),))
    whole = replace(expansion, span=(expansion.basis.low, expansion.basis.high), symmetric=False)
    findings = [
        *of_method,
        *_check_segments(estimate),
        *_check_sample(estimate),
        *_check_histogram(estimate, replace(whole, span=expansion.span)),
        *(_check_symmetry(whole) if expansion.symmetric else ()),
    ]
    low, high = expansion.span
    return Verdict(
        tuple(f for f in findings if f.where is None or (f.where[0] < high and f.where[1] > low))
    )


def check_series(
    basis: Basis, fits: Sequence[SegmentFit], usable: Sequence[int]
) -> Iterator[Finding]:
    for segment, (fit, count) in enumerate(zip(fits, usable, strict=True)):
        low, high = basis.boundaries[segment : segment + 2].tolist()
        where, span = (f" on [{low:g}, {high:g}]", (low, high)) if basis.splits else ("", None)
        if fit.exhausted and count < basis.moments:
            yield Finding(
                "too-few-moments",
                f"The {basis.moments} stored moments give only {count} rectified ones{where}, "
                "and the truncation wants more.",
                'Store more moments, narrow the range, or run again with map = "rectified".',
                span,
            )
        elif fit.exhausted:
            yield Finding(
                "too-few-moments",
                f"The last of the {count} moments{where} still stands above its noise.",
                "Store more moments, or add splits at peaks, edges and kinks.",
                span,
            )
        if fit.poor_fit:
            yield Finding(
                "poor-decay-fit",
                f"The moments{where} do not fall off as those of a smooth curve do.",
                "Add splits at peaks, edges and kinks, or try a log map.",
                span,
            )


def _check_segments(estimate: Estimate) -> Iterator[Finding]:
    """Empty segments at either end are fine beyond a threshold, where the events stop at once."""
    basis = estimate.basis
    variances = np.diag(estimate.covariance)
    filled = ((estimate.moments != 0) | (variances > 0)).reshape(basis.segments, -1).any(axis=1)
    if not filled.any():
        return
    first, last = np.flatnonzero(filled)[[0, -1]]
    for segment in np.flatnonzero(~filled):
        beside = (first, -1) if segment < first else (last, 1)
        if first < segment < last or _events_at_end(estimate, *beside) < _AT_A_THRESHOLD:
            low, high = basis.boundaries[segment : segment + 2].tolist()
            yield Finding(
                "no-events",
                f"No event fell on [{low:g}, {high:g}], so the curve is zero there, with no band.",
                "Check the splits and the cuts, or run more trials.",
                (low, high),
            )


def _events_at_end(estimate: Estimate, segment: int, side: int) -> float:
    """The effective number in about the last fifth of a segment."""
    count = estimate.basis.moments
    u, weights = quadrature(count + 8)
    window = np.zeros(estimate.basis.size)
    shape = weights * (1 + side * u) ** min(count - 1, 6)
    window[segment * count : (segment + 1) * count] = shape @ normalized_legendre(u, count)
    return float(
        (window @ estimate.moments) ** 2 / (window @ estimate.covariance @ window + 1e-300)
    )


def _check_sample(estimate: Estimate) -> Iterator[Finding]:
    # Where counter-events cancel every group's weight exactly, only the count says anything.
    effective = estimate.effective_groups or estimate.groups
    if effective + 0.5 < _MIN_EFFECTIVE_GROUPS:
        yield Finding(
            "few-events",
            f"The sample is worth only {effective:.0f} unweighted events, "
            "so the band is itself uncertain.",
            "Run more trials.",
        )
    if estimate.largest_share > MAX_SHARE:
        yield replace(
            DOMINANT_GROUPS,
            message=f"One group holds {estimate.largest_share:.0%} of the variance "
            "(its size squared, over the sum of all groups' squares).",
        )


def _check_histogram(estimate: Estimate, expansion: Expansion) -> Iterator[Finding]:
    if not estimate.bin_integrals.size:
        return
    edges = np.array(estimate.basis.bins)
    rows = expansion.bin_rows(edges)
    # A bin that fluctuates down understates its own error, so its neighbours have a say.
    padded = np.pad(np.sqrt(estimate.bin_variances), 1, mode="edge")
    bin_errors = np.maximum(padded[1:-1], np.minimum(padded[:-2], padded[2:]))
    shown = (edges[:-1] >= expansion.span[0]) & (edges[1:] <= expansion.span[1])
    filled = np.flatnonzero((bin_errors > 0) & shown)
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
            "Look at both there; add a break, store more moments, or use the posterior.",
            (float(edges[worst]), float(edges[worst + 1])),
        )


def _check_symmetry(whole: Expansion) -> Iterator[Finding]:
    edges = np.linspace(0, min(-whole.basis.low, whole.basis.high), 9)
    pairs = zip(whole.bin_rows(edges), whole.bin_rows(-edges), strict=True)
    # Every run of neighbouring bins, less its mirror image.
    first, last = np.triu_indices(edges.size, 1)
    runs = (first[:, None] <= np.arange(8)) & (np.arange(8) < last[:, None])
    rows = [runs @ (right + left) for right, left in pairs]
    pulls = np.abs(whole.values(rows)) / (whole.errors(rows) + 1e-300)
    if pulls[worst := np.argmax(pulls)] > _MAX_ASYMMETRY:
        yield Finding(
            "not-symmetric",
            f"The events on [{edges[first[worst]]:g}, {edges[last[worst]]:g}] and on its mirror "
            f"image differ by {pulls[worst]:.0f} sigma, but the curve is the mean of both.",
            "Check that the beams and cuts are symmetric, or do without `symmetric`.",
        )


def check_safe_region(basis: Basis, region: tuple[float, float] | None) -> Iterator[Finding]:
    if region is not None and region != (basis.low, basis.high):
        yield Finding(
            "safe-region",
            f"The rectified basis resolves only [{region[0]:.4g}, {region[1]:.4g}]; beyond it "
            "the curve takes its shape from the reference.",
            "Quote only integrals there, or use the posterior on a linear or log map.",
        )
