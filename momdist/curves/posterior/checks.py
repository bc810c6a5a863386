"""Where a posterior curve needs care."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from momdist.arrays import Floats
from momdist.curves.expansion import Expansion
from momdist.curves.legendre import Polynomials, place
from momdist.curves.linalg import row_norms
from momdist.curves.posterior.local.unresolved import (
    Stretch,
    coarse_bins,
    islands,
    narrow_peaks,
    undershoots,
)
from momdist.curves.posterior.noise_model import ROUNDING
from momdist.curves.posterior.segment import FEWEST_MOMENTS, Posterior, Stage
from momdist.curves.segment_fit import is_excessive
from momdist.curves.verdict import DOMINANT_GROUPS, Finding, Verdict
from momdist.sums.basis import Basis
from momdist.sums.estimate import Estimate

_MAX_LOCAL_PULL = 3.9
_SHORT_SERIES = 32  # below this, too few moments are left to check a model of a feature with
_BINS = 25
_FILLED = 10.0  # effective events, from which a bin knows its own error
_AT_THE_FLOOR = 100 * ROUNDING**0.5  # of the largest error
_WIDE_BAND = 0.1
_NARROW_PEAK = Finding(
    "too-few-moments",
    "A peak in [{:.4g}, {:.4g}] is narrower than the moments resolve: "
    "its area is known, but not its shape.",
    "Store more moments, or add splits close around it.",
)
_ISLAND = Finding(
    "local-residual",
    "A few events lie by themselves in [{:.4g}, {:.4g}], and the curve does not show them.",
    "Run more trials, or add splits around them.",
)
_RINGING = Finding(
    "too-few-moments",
    "In [{:.4g}, {:.4g}] the distribution changes faster than the data resolve: "
    "its area is known, but not its shape.",
    "Store more moments, or give the place of an edge in `breaks`.",
)
_COARSE_BINS = replace(
    _RINGING,
    advice="Quote whole bins there, or book finer ones; give a known threshold in `breaks`.",
)
_COARSE = (
    "the moments pin the curve down poorly",
    "Store more moments, add splits or breaks there, or try a log map.",
)
_DOMINATED = (
    "the band is wide because one group dominates the moments",
    "Run more trials: more moments will not help.",
)


def check_posterior(
    estimate: Estimate, expansion: Expansion, posteriors: Sequence[Posterior | None]
) -> Iterator[Finding]:
    basis, found = estimate.basis, list[Finding]()
    for segment, posterior in enumerate(posteriors):
        if posterior is not None:
            for stage in posterior.stages:
                found += _check_stage(basis, segment, posterior, stage)
            found += _check_floor(basis, segment, posterior)
            found += _check_detail(estimate, segment, posterior)
    if not any(finding.code in ("too-few-moments", "rounding-floor") for finding in found):
        found += _check_precision(estimate, replace(expansion, symmetric=False), posteriors)
    # Stages may find the same.
    yield from {(finding.code, finding.where): finding for finding in found}.values()


def holds_integral(posteriors: Sequence[Posterior | None]) -> bool:
    return all(stage.held for each in posteriors if each for stage in each.stages)


def check_integral(verdict: Verdict, estimate: Estimate, expansion: Expansion) -> Verdict:
    """For a curve that was not made to hold the plain integral."""
    rows = expansion.bin_rows(estimate.basis.boundaries[[0, -1]])
    message = (
        f" The curve gives that group little say: its integral is {expansion.values(rows)[0]:.4g}, "
        f"where the plain mean is {estimate.integral:.4g} +- {estimate.integral_error:.2g}."
    )
    others = [finding for finding in verdict.findings if finding.code != DOMINANT_GROUPS.code]
    known = next((f for f in verdict.findings if f not in others), DOMINANT_GROUPS)
    return Verdict((*others, replace(known, message=known.message + message)))


def _check_stage(
    basis: Basis, segment: int, posterior: Posterior, stage: Stage
) -> Iterator[Finding]:
    measurement, whole = stage.measurement, _stretch(basis, segment, -1, 1)
    count = measurement.data.size
    where = " on [{:g}, {:g}]".format(*whole) if basis.splits else ""
    last = measurement.data[-3:] / row_norms(measurement.noise[-3:])
    # Without features in the model, the last moments are all that can tell of one.
    limit = 4.5 if count >= FEWEST_MOMENTS else 3.3
    if not measurement.edges and count < _SHORT_SERIES and np.linalg.norm(last) > limit:
        yield Finding(
            "too-few-moments",
            f"The last of the {count} moments{where} still stands above its noise.",
            "Store more moments, or add splits at peaks, edges and kinks.",
            whole,
        )
    if not measurement.edges:
        yield from _placed(_NARROW_PEAK, basis, segment, narrow_peaks(posterior, stage))
    if stage.stray is not None and stage.stray[0] > _MAX_LOCAL_PULL:
        span = _stretch(basis, segment, *stage.stray[1:])
        yield Finding(
            "local-residual",
            f"The data stray from the smooth curve by {stage.stray[0]:.1f} sigma "
            + "in [{:.4g}, {:.4g}]: there may be a feature that it shows only in part.".format(
                *span
            ),
            "Run more trials; if you expect a step or kink there, give its place in `breaks`.",
            span,
        )
        return
    if is_excessive(stage.chi_squared, count):
        yield Finding(
            "poor-decay-fit",
            f"The curve does not fit its data{where} (chi-squared {stage.chi_squared:.0f} "
            f"for {count} numbers).",
            "Add breaks at edges and kinks, store more moments, or try a log map.",
            whole,
        )


def _check_detail(estimate: Estimate, segment: int, posterior: Posterior) -> Iterator[Finding]:
    basis, measurement = estimate.basis, posterior.stages[0].measurement
    if measurement.edges:
        yield from _placed(_COARSE_BINS, basis, segment, coarse_bins(measurement))
        return
    own = slice(segment * basis.moments, (segment + 1) * basis.moments)
    lost = islands(estimate.moments[own], estimate.covariance[own, own], posterior)
    yield from _placed(_ISLAND, basis, segment, lost)
    yield from _placed(_RINGING, basis, segment, undershoots(posterior))


def _placed(
    finding: Finding, basis: Basis, segment: int, stretches: Iterable[Stretch]
) -> Iterator[Finding]:
    """The finding for each stretch of u, with the place in x filled into its message."""
    for stretch in stretches:
        span = _stretch(basis, segment, *stretch)
        yield replace(finding, message=finding.message.format(*span), where=span)


def _check_floor(basis: Basis, segment: int, posterior: Posterior) -> Iterator[Finding]:
    measurement = posterior.stages[0].measurement
    if measurement.edges:
        return
    edges = np.linspace(-1, 1, _BINS + 1)
    rows = np.diff(posterior.mesh.cumulative(edges), axis=0)
    errors = row_norms(rows @ posterior.errors)
    wide = errors > _WIDE_BAND * np.abs(rows @ posterior.values)
    # Beyond a sharp end the band is tiny too, but the curve does not sink there by degrees.
    sinks = np.any(~wide & (errors < 100 * _AT_THE_FLOOR * errors.max()))
    if sinks and np.any(lost := wide & (errors < _AT_THE_FLOOR * errors.max())):
        first, last = np.flatnonzero(lost)[[0, -1]]
        span = _stretch(basis, segment, edges[first], edges[last + 1])
        yield Finding(
            "rounding-floor",
            "On [{:.4g}, {:.4g}] the curve is so far below its peak ".format(*span)
            + "that rounding sets the band. A plain histogram is more precise there.",
            "Add a split for every five decades by which the curve falls, or read the histogram.",
            span,
        )


def _check_precision(
    estimate: Estimate, expansion: Expansion, posteriors: Sequence[Posterior | None]
) -> Iterator[Finding]:
    """The band against the errors of the plain histogram: the stored one, or one of 25 bins."""
    edges, errors = _plain_errors(estimate, posteriors)
    counted = (errors > 0) & (edges[:-1] >= expansion.span[0]) & (edges[1:] <= expansion.span[1])
    if not counted.any():
        return
    ratios = counted * expansion.errors(expansion.bin_rows(edges)) / np.where(counted, errors, 1)
    if np.sum(ratios**2) > 1.2 * np.count_nonzero(counted):
        first, last = np.flatnonzero(ratios >= np.sqrt(ratios.max()))[[0, -1]]
        span = float(edges[first]), float(edges[last + 1])
        cause, advice = _COARSE if holds_integral(posteriors) else _DOMINATED
        yield Finding(
            "too-few-moments",
            f"On [{span[0]:.4g}, {span[1]:.4g}] {cause}: "
            f"a plain histogram is up to {ratios.max():.2g} times as precise there.",
            advice,
            span,
        )


def _plain_errors(
    estimate: Estimate, posteriors: Sequence[Posterior | None]
) -> tuple[Floats, Floats]:
    basis = estimate.basis
    if estimate.bin_variances.size >= _BINS // 2:
        filled = estimate.bin_integrals**2 > _FILLED * estimate.bin_variances
        return np.array(basis.bins), np.where(filled, np.sqrt(estimate.bin_variances), 0.0)
    u = np.linspace(-1, 1, max(_BINS // basis.segments, 3) + 1)
    # A bin's share of the moments has less noise than the bin, with counter-events far less.
    bins = np.diff(Polynomials(basis.moments).cumulative(u), axis=0)
    missed = np.sqrt(np.diff(u)) / row_norms(bins)
    edges, errors = [np.array([basis.low])], []
    for segment, posterior in enumerate(posteriors):
        stages = [stage.measurement for stage in posterior.stages] if posterior else []
        known = stages and not any(each.edges for each in stages)
        noise = (
            np.hstack([each.unit * each.noise for each in stages])
            if known
            else np.zeros((basis.moments, 1))
        )
        edges.append(place(basis, segment, u[1:]))
        errors.append(missed * row_norms(bins @ noise))
    return np.concatenate(edges), np.concatenate(errors)


def _stretch(basis: Basis, segment: int, low: float, high: float) -> tuple[float, float]:
    first, last = place(basis, segment, np.array([low, high])).tolist()
    return first, last
