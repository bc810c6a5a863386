"""The posterior curves of one observable's orders, which share the stages they have in common."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.curves.choices import Choices
from momdist.curves.curve import Curve
from momdist.curves.expansion import Piece
from momdist.curves.fitting import Fit, Names, expansion_of, fit_series, safe_region, series_of
from momdist.curves.legendre import Polynomials, normalized_legendre, place
from momdist.curves.linalg import block_diagonal, square_root
from momdist.curves.mesh import Mesh
from momdist.curves.parts import Data, Measured, Moments, added, as_estimate, as_parts
from momdist.curves.posterior.checks import check_integral, check_posterior, holds_integral
from momdist.curves.posterior.local.features import Feature, merged
from momdist.curves.posterior.measuring import measure, subdivided
from momdist.curves.posterior.segment import Posterior, add_stage
from momdist.curves.posterior.stages import stages_of
from momdist.curves.posterior.variations import cut_by_own_scatter, vary
from momdist.curves.verdict import MAX_SHARE, check_safe_region, judge
from momdist.sums.estimate import Estimate

_FEWEST_MOMENTS = 3


@dataclass(frozen=True, eq=False)
class _Segment:
    """One segment after some stages. A stage without events there has no part in it."""

    posterior: Posterior | None = None
    stages: tuple[int, ...] = ()
    data: tuple[Ints, ...] = ()
    """Where each of those stages' data stand in its block."""
    varied: tuple[Mapping[str, Floats], ...] = ()
    """What each adds under each weight, and its errors, as two columns on the posterior's mesh."""


class Posteriors:
    """A name stands for the same part in every call."""

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self._segments: dict[tuple[Names, ...], list[_Segment]] = {}

    def fit(self, parts: Mapping[str, Measured], orders: Sequence[Collection[str]] = ()) -> Fit:
        estimate = as_estimate(list(parts.values()))
        basis, choices = estimate.basis, self._choices
        if np.isnan(estimate.covariance).any() or _too_short(parts):
            return fit_series(parts, "posterior", None, choices)
        stages = stages_of(parts, orders)
        blocks = [added([parts[name] for name in sorted(stage)]) for stage in stages]
        segments = self._fit_stages(stages, blocks)
        starts = np.cumsum([0, *(len(block.covariance) for block in blocks)])
        pieces = [
            _with_orphans(_piece(segment, starts, estimate), index, segment, blocks, estimate)
            for index, segment in enumerate(segments)
        ]
        noise = block_diagonal([square_root(block.covariance) for block in blocks])
        expansion = expansion_of(basis, pieces, noise, estimate, choices)
        posteriors = [segment.posterior for segment in segments]
        series = tuple(
            series_of(estimate, index, *_summary(posterior, basis.moments))
            for index, posterior in enumerate(posteriors)
        )
        region = safe_region(basis, series[0].retained, series[-1].retained)
        findings = [
            *check_posterior(estimate, expansion, posteriors),
            *check_safe_region(basis, region),
        ]
        verdict = judge(estimate, expansion, findings)
        if not holds_integral(posteriors):
            verdict = check_integral(verdict, estimate, expansion)
        features = _features(estimate, posteriors, choices)
        curve = Curve(
            "posterior", estimate, series, verdict, region, expansion, features, tuple(blocks)
        )
        return Fit(curve, stages, {name: part.covariance for name, part in parts.items()})

    def _fit_stages(self, stages: tuple[Names, ...], blocks: Sequence[Measured]) -> list[_Segment]:
        if stages not in self._segments:
            earlier = [_Segment()] * blocks[0].basis.segments
            if len(stages) > 1:
                earlier = self._fit_stages(stages[:-1], blocks[:-1])
            # To hold an integral that one wild group has made would drag the whole curve along.
            shares = blocks[-1].largest_share, as_estimate(blocks).largest_share
            hold = len(stages) == 1 or min(shares) <= MAX_SHARE
            self._segments[stages] = [
                self._extend(segment, index, len(stages) - 1, blocks[-1], hold)
                for index, segment in enumerate(earlier)
            ]
        return self._segments[stages]

    def _extend(
        self, segment: _Segment, index: int, stage: int, block: Measured, hold: bool
    ) -> _Segment:
        measurement, data, own_breaks = measure(
            block, index, segment.posterior.unit if segment.posterior else None
        )
        if measurement is None:
            return segment
        if measurement.edges:
            measurement = subdivided(measurement)
        breaks = sorted({*self._choices.breaks_in(block.basis, index), *own_breaks})
        posterior = add_stage(segment.posterior, measurement, breaks, hold or not segment.stages)
        last, variations = posterior.stages[-1], Data.of(block).variations
        varied = {}
        if variations:
            columns = (
                np.column_stack([values[data] for values in variations.values()]) / posterior.unit
            )
            columns = measurement.from_stored @ columns
            found = vary(last, posterior.mesh, columns, posterior.values - last.values, breaks)
            varied = dict(zip(variations, np.transpose(found), strict=True))
        before = segment.posterior.mesh if segment.posterior else posterior.mesh
        carried = [
            {name: before.carried(values, posterior.mesh) for name, values in each.items()}
            for each in segment.varied
        ]
        return _Segment(
            posterior, (*segment.stages, stage), (*segment.data, data), (*carried, varied)
        )


def posterior_curve(moments: Moments) -> Curve:
    parts = {str(index): part for index, part in enumerate(as_parts(moments))}
    return Posteriors(Choices()).fit(parts).curve


def _too_short(parts: Mapping[str, Measured]) -> bool:
    return any(len(p.covariance) < _FEWEST_MOMENTS * p.basis.segments for p in parts.values())


def _piece(segment: _Segment, starts: Ints, estimate: Estimate) -> Piece:
    posterior = segment.posterior
    space = posterior.mesh if posterior else Polynomials(estimate.basis.moments)
    bias = [np.zeros((space.size, 0))] * (len(starts) - 1)
    if posterior is None:
        zeros = np.zeros((space.size, 1 + len(estimate.variations)))
        return Piece(space, zeros, np.zeros((space.size, 0)), np.zeros(0, int), tuple(bias))
    ends = np.cumsum([stage.bias_columns for stage in posterior.stages])
    for stage, columns in zip(segment.stages, np.hsplit(posterior.bias, ends[:-1]), strict=True):
        bias[stage] = posterior.unit * columns
    pairs = [np.array([each[name] for each in segment.varied]) for name in estimate.variations]
    varied = [pair[..., 0].sum(axis=0) for pair in pairs]
    nominal = np.hypot.reduce([stage.errors for stage in posterior.stages])
    bands = tuple(np.hypot.reduce(pair[..., 1]) / (np.abs(nominal) + 1e-300) for pair in pairs)
    data = [starts[stage] + own for stage, own in zip(segment.stages, segment.data, strict=True)]
    columns = posterior.unit * np.column_stack([posterior.values, *varied])
    spreads = [stage.measurement.from_stored for stage in posterior.stages]
    response = posterior.response @ block_diagonal(spreads)
    return Piece(space, columns, response, np.concatenate(data), tuple(bias), bands)


def _with_orphans(
    piece: Piece, index: int, segment: _Segment, blocks: Sequence[Measured], estimate: Estimate
) -> Piece:
    """With the variations of stages whose nominal weight is zero here, as scale logarithms' is."""
    count, columns = estimate.basis.moments, piece.coefficients.copy()
    for stage in set(range(len(blocks))) - set(segment.stages):
        for column, name in enumerate(estimate.variations, 1):
            moments = as_estimate(blocks[stage]).variations[name][index * count :][:count]
            if moments.any():
                terms = cut_by_own_scatter(moments)
                if isinstance(piece.space, Mesh):
                    terms = normalized_legendre(piece.space.nodes, count) @ terms
                columns[:, column] += terms
    return replace(piece, coefficients=columns)


def _summary(posterior: Posterior | None, count: int) -> tuple[Floats, int]:
    """The natural size of each moment, and the effective number kept."""
    if posterior is None:
        return np.zeros(count), 0
    trends = [np.pad(stage.trend, (0, count))[:count] for stage in posterior.stages]
    retained = max(stage.retained for stage in posterior.stages)
    return posterior.unit * np.hypot.reduce(trends), max(round(retained), 1)


def _features(
    estimate: Estimate, posteriors: Sequence[Posterior | None], choices: Choices
) -> tuple[Feature, ...]:
    basis, found = estimate.basis, []
    for index, posterior in enumerate(posteriors):
        if posterior is not None:
            every = [feature for stage in posterior.stages for feature in stage.features]
            for feature in merged(every, posterior.stages[0].measurement.resolution):
                x = place(basis, index, np.array([feature.position]))[0]
                found.append(replace(feature, position=float(x)))
    if choices.symmetric:
        found = _mirrored(found, np.pi / basis.size * basis.high)
    low, high = choices.span(basis)
    return tuple(feature for feature in found if low <= feature.position <= high)


def _mirrored(features: Sequence[Feature], resolution: float) -> list[Feature]:
    """The clearer of each pair, on both sides."""
    kept: list[Feature] = []
    for feature in sorted(features, key=lambda each: -each.significance):
        if all(abs(abs(feature.position) - other.position) > resolution for other in kept):
            x = abs(feature.position) * (abs(feature.position) > resolution / 2)
            kept.append(replace(feature, position=x))
    kept += [replace(each, position=-each.position) for each in kept if each.position]
    return sorted(kept, key=lambda feature: feature.position)
