"""The three methods at work on the orders of one pair of values, and their verdicts."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from momdist.arrays import Floats
from momdist.curves.arithmetic.ties import Ties, source_of
from momdist.curves.curve import narrowed
from momdist.curves.fitting import Names
from momdist.curves.posterior.stages import stages_of
from momdist.curves.segment_fit import is_excessive
from momdist.curves.surfaces.census import Census
from momdist.curves.surfaces.posterior import Stage, fit_stage
from momdist.curves.surfaces.sheets import Axis, Layer, Plane, Sheet
from momdist.curves.surfaces.surface import Surface
from momdist.curves.surfaces.truncation import truncate
from momdist.curves.verdict import DOMINANT_GROUPS, MAX_SHARE, Finding, Verdict, _check_sample
from momdist.errors import DataError, UsageError
from momdist.sums.basis import Basis
from momdist.sums.basis_2d import Basis2D, degrees
from momdist.sums.estimate import Estimate, add_parts
from momdist.sums.origin import BINS

METHODS = ("truncated", "posterior", "histogram")
Part = Estimate[Basis2D]
_THIN = 0.35  # of the events, in the cells along a boundary
_UNRESOLVED = 0.5
_MAX_BIN_PULL = 5.0
_MAX_LOSS = 2.0  # the surface's error over that of a typical plain bin


class SurfaceFitter:
    """A name always means the same part, so that orders share the stages they have in common."""

    def __init__(self, basis: Basis2D, method: str) -> None:
        if method not in METHODS:
            known = ", ".join(METHODS)
            raise UsageError(f"in two dimensions, method must be one of {known}, not {method!r}")
        self._basis, self._method = basis, method
        self._axes = Axis.of(basis.x), Axis.of(basis.y)
        self._stages: dict[tuple[Names, ...], Stage] = {}

    def fit(self, parts: Mapping[str, Part], orders: Sequence[Collection[str]] = ()) -> Surface:
        """`orders` are other orders' parts. The posterior builds on those that lie within."""
        estimate = add_parts(list(parts.values()))
        if not np.isfinite(estimate.moments).all() or np.isinf(estimate.covariance).any():
            raise DataError(
                "the moments or their variances overflow; use a larger unit for weights"
            )
        live = {name: part for name, part in parts.items() if part.groups and _has_size(part)}
        hopeless = _hopeless(estimate, bool(live))
        stages: tuple[Names, ...] = (frozenset(parts),)
        if self._method == "histogram":
            layers, retained, findings = [self._flat_bins(estimate)], self._basis.bin_count, []
        elif self._method == "truncated" or hopeless:
            layer, retained, exhausted, poor = truncate(estimate, self._axes)
            layers = [layer]
            findings = [] if hopeless else list(self._check_series(estimate, exhausted, poor))
        else:
            stages = stages_of({name: _lowest(part) for name, part in live.items()}, orders)
            fitted, findings = self._posterior(live, stages, estimate)
            layers = [_with_variations(stage, live, names, estimate) for stage, names in fitted]
            retained = round(max(stage.retained for stage, _ in fitted))
        varied = tuple(estimate.variations), estimate.envelope
        if self._method == "histogram":
            varied = (), ()  # the plain bins are filled with the nominal weight alone
        plane = Plane(self._axes, tuple(layers), self._ties(parts, stages), *varied)
        shown = self._basis
        if self._method == "histogram":  # bins say nothing beyond their own ends
            shown = Basis2D(*(narrowed(a, a.bins[0], a.bins[-1]) for a in shown.axes))
        surface = Surface(self._method, shown, estimate, retained, Verdict(), plane)
        if not hopeless:
            findings = [*_check_sample(estimate), *findings]  # type: ignore[arg-type]
            findings += () if self._method == "histogram" else self._check_bins(surface)
        verdict = Verdict(tuple({f.code: f for f in hopeless or findings}.values()))
        return replace(surface, verdict=verdict)

    def _posterior(
        self, parts: Mapping[str, Part], stages: tuple[Names, ...], estimate: Part
    ) -> tuple[list[tuple[Stage, Names]], list[Finding]]:
        fitted, blocks, findings = list[tuple[Stage, Names]](), list[Part](), list[Finding]()
        for count, names in enumerate(stages, 1):
            blocks.append(add_parts([parts[name] for name in sorted(names)]))
            # To hold an integral that one wild group has made would drag the whole surface along.
            share = min(blocks[-1].largest_share, add_parts(blocks).largest_share)
            hold = count == 1 or share <= MAX_SHARE
            if stages[:count] not in self._stages:
                tables = [stage.layer.table() for stage, _ in fitted]
                known = np.sum(tables, axis=0) if tables else None
                self._stages[stages[:count]] = fit_stage(blocks[-1], self._axes, known, hold)
            fitted.append((self._stages[stages[:count]], names))
            findings += self._check_stage(fitted[-1][0])
            findings += [] if hold else [_unheld(estimate)]
        return fitted, findings

    def _ties(self, parts: Mapping[str, Part], stages: tuple[Names, ...]) -> Ties:
        sources = []
        for own in ([parts[name] for name in sorted(names)] for names in stages):
            if self._method == "histogram":
                data = [(p.bin_integrals, np.diag(p.bin_variances)) for p in own]
                origins = [replace(p.origin, block=p.origin.block + BINS) for p in own]
            else:
                data, origins = [(p.moments, p.covariance) for p in own], [p.origin for p in own]
            sources.append([source_of(*d, o) for d, o in zip(data, origins, strict=True)])
        return Ties.of(sources, f"surface {self._method}")

    def _flat_bins(self, estimate: Part) -> Layer:
        if not (count := self._basis.bin_count):
            raise DataError('the method "histogram" needs sums that were accumulated with `bins`')
        functions = []
        for axis in self._axes:
            transform = axis.basis.transform
            steps = axis.steps(transform.forward(np.array(axis.basis.bins)))
            steps = steps / transform.slope(transform.inverse(axis.mesh.nodes))[:, None]
            functions.append(steps / (axis.mesh.weights @ steps))
        sheet, bins = Sheet.full(None, *functions), estimate.bin_integrals[:, None]
        return Layer((sheet,), bins, np.eye(count), np.zeros((count, 0)))

    @property
    def _plain_bins(self) -> str:
        wanted = 'use the plain bins (the method "histogram")'
        return wanted if self._basis.bin_count else f"set `bins` and {wanted}"

    def _check_series(self, estimate: Part, exhausted: bool, poor: bool) -> Iterator[Finding]:
        if Census(estimate.census).outside.any():
            yield Finding(
                "kinematic-boundary",
                "The events end at a boundary inside the range. A truncated series rings along it.",
                f"Use the posterior, which follows boundaries, or {self._plain_bins}.",
            )
        elif poor:
            yield Finding(
                "poor-decay-fit",
                "The moments do not fall off as those of a smooth surface do.",
                f"Use the posterior, or {self._plain_bins}.",
            )
        if exhausted:
            yield self._too_few_moments

    @property
    def _too_few_moments(self) -> Finding:
        return Finding(
            "too-few-moments",
            "The last moments of an axis still stand above their noise.",
            f"Store more, add splits at peaks and steps, try a log map, or {self._plain_bins}.",
        )

    def _check_stage(self, stage: Stage) -> Iterator[Finding]:
        if stage.census.rim_share > _THIN or stage.census.has_spike:
            yield Finding(
                "kinematic-boundary",
                "Many events lie on a line or in a narrow strip, which a surface cannot follow.",
                f"Choose other values or a narrower range, or {self._plain_bins}.",
            )
        if stage.is_rough:
            yield Finding(
                "sharp-structure",
                "There are sharp peaks or steps that the surface follows only piece by piece.",
                f"Choose values in which they run along an axis, or {self._plain_bins}.",
            )
        if stage.unresolved > _UNRESOLVED:
            yield self._too_few_moments
        if is_excessive(stage.chi_squared / 1.5, max(self._basis.size - stage.retained, 1)):
            yield Finding(
                "poor-decay-fit",
                "The moments hold more than any smooth surface explains.",
                f"Add splits at peaks and steps, or {self._plain_bins}.",
            )

    def _check_bins(self, surface: Surface) -> Iterator[Finding]:
        if not self._basis.bin_count:
            return
        x, y = (np.array(axis.bins) for axis in self._basis.axes)
        smooth, areas = surface.histogram(x, y), np.outer(np.diff(x), np.diff(y))
        plain = surface.estimate.bin_integrals.reshape(areas.shape) / areas
        # A bin that fluctuates down understates its own error, so its neighbours have a say.
        own = np.sqrt(surface.estimate.bin_variances).reshape(areas.shape) / areas
        padded = np.pad(own, 1, mode="edge")
        around = [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
        noise = np.maximum(own, np.median(around, axis=0))
        spread = np.hypot(noise, smooth.errors)
        pulls = (plain - smooth.values) / np.where(own > 0, spread, np.inf)
        chi_squared, count = float(np.sum(pulls**2)), int(np.count_nonzero(own))
        if count and np.median(smooth.errors[own > 0] / noise[own > 0]) > _MAX_LOSS:
            yield replace(self._too_few_moments, message="The plain bins are far more precise.")
        if count and (is_excessive(chi_squared, count) or np.abs(pulls).max() > _MAX_BIN_PULL):
            i, j = np.unravel_index(np.abs(pulls).argmax(), pulls.shape)
            yield Finding(
                "histogram-disagrees",
                f"The plain histogram disagrees (chi-squared {chi_squared:.0f} for {count} bins), "
                f"most of all on [{x[i]:g}, {x[i + 1]:g}] x [{y[j]:g}, {y[j + 1]:g}].",
                f"Look at both there; add splits, store more moments, or {self._plain_bins}.",
            )


def _has_size(part: Part) -> bool:
    return bool(part.moments.any() or part.covariance.any())


def _hopeless(estimate: Part, has_events: bool) -> list[Finding]:
    if not has_events:
        advice = "Check the ranges, their units and the cuts, or run more trials."
        return [Finding("no-events", "No event fell in the range.", advice)]
    if np.isnan(estimate.covariance).any():
        message = "A part has a single trial, so there are no errors and only the integral is kept."
        return [Finding("single-trial", message, "Run more trials.")]
    return []


def _unheld(estimate: Part) -> Finding:
    """It takes the place of the sample's own finding, if that has one."""
    own = (f for f in _check_sample(estimate) if f.code == DOMINANT_GROUPS.code)  # type: ignore[arg-type]
    known = next(own, DOMINANT_GROUPS)
    return replace(
        known,
        message=f"{known.message} The surface gives that group little say, so its integral is not "
        f"the plain one, {estimate.integral:.4g} +- {estimate.integral_error:.2g}.",
    )


def _with_variations(stage: Stage, parts: Mapping[str, Part], names: Names, whole: Part) -> Layer:
    """With those that the whole order has."""
    own = add_parts([parts[name] for name in sorted(names)])
    columns = [own.moments, *(own.variations[name] for name in whole.variations)]
    return replace(stage.layer, coefficients=stage.layer.response @ np.column_stack(columns))


def _lowest(part: Part) -> Estimate:
    """A part's smoothest moments, as if of one axis: by these the stages are chosen."""
    low = np.flatnonzero(degrees(part.basis) < 4)
    moments: Floats = part.moments[low]
    basis = Basis(0, low.size, 1, splits=range(1, low.size))
    return Estimate(basis, moments, part.covariance[np.ix_(low, low)], part.groups, 0.0, 0.0)
