"""The posterior on one segment, built up from an order's parts in stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from momdist.arrays import Floats
from momdist.curves.linalg import block_diagonal, row_norms
from momdist.curves.mesh import Mesh
from momdist.curves.posterior.importance import DRAWS
from momdist.curves.posterior.k_factor import Tabulated, fit_k_factor, fit_local_factor
from momdist.curves.posterior.local.dictionary import dictionary, outline
from momdist.curves.posterior.local.faint import Scan
from momdist.curves.posterior.local.features import Feature, features_of, merged, stray_of
from momdist.curves.posterior.measurement import Measurement
from momdist.curves.posterior.mixture import Mixture, average, blend
from momdist.curves.posterior.model import Component, Model
from momdist.curves.posterior.search import pieces_between, with_features, with_series
from momdist.curves.posterior.series import Legendre

_UNRELATED_ODDS = 0.03  # that a correction holds more than a K-factor and features
FEWEST_MOMENTS = 14  # with fewer, nothing is local
_WILD = 3.0  # the variance of the sum of bins, over that of their curve's integral
_QUADRATURE = 1e-5
_NEGLIGIBLE_MODEL = 0.02
_FEATURE_HEIGHT = 0.25  # of the earlier curve, in a correction that gives no evidence of more


@dataclass(frozen=True, eq=False)
class Stage:
    """What one measurement adds to a curve."""

    measurement: Measurement
    values: Floats
    """On the posterior's mesh."""
    errors: Floats
    """Theirs at each node, from its own data."""
    response: Floats
    """How they follow those."""
    held: bool
    """Whether their integral is the plain one."""
    features: tuple[Feature, ...]
    stray: tuple[float, float, float] | None
    """The largest local pull that the model leaves, and the stretch of u that has it."""
    chi_squared: float
    """Of all its data under the model, with as many degrees of freedom."""
    retained: float
    trend: Floats
    """The prior size of each term of the segment's series."""
    bias_columns: int


@dataclass(frozen=True, eq=False)
class Posterior:
    mesh: Mesh
    stages: tuple[Stage, ...]
    response: Floats
    """How the values follow the data of all stages in a row."""
    bias: Floats
    """A factor of their covariance apart from the noise let through, stage by stage."""

    @property
    def values(self) -> Floats:
        values: Floats = np.sum([stage.values for stage in self.stages], axis=0)
        return values

    @property
    def unit(self) -> float:
        return self.stages[0].measurement.unit

    @property
    def errors(self) -> Floats:
        """A factor of the whole covariance."""
        noise = block_diagonal([stage.measurement.noise for stage in self.stages])
        return np.hstack([self.response @ noise, self.bias])

    def on(self, mesh: Mesh) -> "Posterior":
        carried = partial(self.mesh.carried, finer=mesh)
        stages = tuple(
            replace(
                s, values=carried(s.values), errors=carried(s.errors), response=carried(s.response)
            )
            for s in self.stages
        )
        return Posterior(mesh, stages, carried(self.response), carried(self.bias))

    def mirrored(self) -> "Posterior":
        stages = tuple(
            replace(
                stage,
                measurement=stage.measurement.mirrored(),
                values=stage.values[::-1],
                errors=stage.errors[::-1],
                response=stage.response[::-1],
                features=tuple(replace(f, position=-f.position) for f in stage.features[::-1]),
                stray=stage.stray and (stage.stray[0], -stage.stray[2], -stage.stray[1]),
            )
            for stage in self.stages
        )
        return Posterior(self.mesh.mirrored(), stages, self.response[::-1], self.bias[::-1])


def add_stage(
    earlier: Posterior | None, measurement: Measurement, breaks: Sequence[float], hold: bool
) -> Posterior:
    """The earlier curve plus what `measurement` measures. `hold` keeps its plain integral."""
    if measurement.leans_right and measurement.side > 0:
        # The search is not symmetric, so a curve and its mirror image are searched as one.
        turned = earlier and earlier.mirrored(), measurement.mirrored(), [-b for b in breaks[::-1]]
        return add_stage(*turned, hold).mirrored()
    pieces = pieces_between(breaks, measurement.terms)
    mesh = earlier.mesh if earlier else measurement.mesh
    mesh = mesh.refined([*measurement.mesh.cuts, *(cut for piece in pieces for cut in piece.cuts)])
    empty = Model(measurement, mesh, measurement.whiten @ measurement.rows(mesh))
    borrowed, k_factor, ceiling = None, np.zeros(mesh.size), np.inf
    if earlier is None or not earlier.values.any():
        start = [with_series(empty, pieces)]
        envelope = outline(mesh, start[0].typical_curve())
    else:
        earlier = earlier.on(mesh)
        start, borrowed, k_factor, ceiling = _as_correction(empty, earlier, breaks, pieces)
        envelope = np.hypot(earlier.values, row_norms(earlier.errors))
    if measurement.resolution >= FEWEST_MOMENTS:
        shapes = dictionary(measurement.resolution, measurement.terms, mesh, envelope, ceiling)
        start = [replace(model, shapes=shapes) for model in start]
    models, scans, weights = _weighed(start)

    fine = mesh.refined(c for m in models for each in m.components for c in each.functions.cuts)
    # A small correction knows the earlier curve's shape too, but to use that would put the noise
    # of a whole curve into their ratio.
    size = np.average(k_factor**2, weights=earlier.values**2 + 1e-300) if earlier else 0.0
    shown = size / (size + 0.04)
    own = blend(
        [average(m, s, fine, borrowed, shown) for m, s in zip(models, scans, strict=True)], weights
    )
    rows = measurement.rows(fine)
    retained = float(np.sum((measurement.whiten @ rows) * own.gain.T))
    held = _held(own, measurement, fine)
    # The wild group may be right after all, so the plain integral stays within two sigma.
    own = held if hold else replace(own, bias=np.c_[own.bias, (held.values - own.values) / 2])
    response = own.gain @ measurement.whiten
    # The band is never narrower than either the sample's covariance or its model would make it.
    bias = np.hstack([own.bias, response @ measurement.excess])
    found = [
        feature
        for model, scan, weight in zip(models, scans, weights, strict=True)
        if scan is not None
        for feature in features_of(model, scan, weight)
    ]
    best = int(np.argmax(weights))
    gained = scan.log_total if (scan := scans[best]) else 0.0
    stage = Stage(
        measurement=measurement,
        values=own.values,
        errors=row_norms(np.hstack([own.gain, bias])),
        response=response,
        held=hold,
        features=merged(found, measurement.resolution),
        stray=stray_of(scans[best]),
        chi_squared=float(models[best].residuals @ models[best].residuals) - 2 * gained,
        retained=retained,
        trend=_trend(models[best]),
        bias_columns=bias.shape[1],
    )
    if earlier is None:
        return Posterior(fine, (stage,), response, bias)
    earlier, factor = earlier.on(mesh).on(fine), mesh.carried(k_factor, fine)[:, None]

    def inherited(errors: Floats) -> Floats:
        """The correction has the earlier curve's errors, less what its own data take out."""
        passed: Floats = errors + factor * errors - response @ (rows @ (factor * errors))
        return passed

    return Posterior(
        fine,
        (*earlier.stages, stage),
        np.hstack([inherited(earlier.response), response]),
        np.hstack([inherited(earlier.bias), bias]),
    )


def _as_correction(
    empty: Model, earlier: Posterior, breaks: Sequence[float], pieces: Sequence[Legendre]
) -> tuple[list[Model], Component, Floats, float]:
    known, errors = earlier.values, earlier.errors
    _, k_factor = fit_k_factor(known, breaks, empty)
    for _ in range(2):
        # Only as many directions of the earlier curve's error as there are data can show in them.
        inherited = k_factor[:, None] * errors
        axes, _ = np.linalg.qr((empty.rows @ inherited).T)
        functions = Tabulated(empty.mesh, inherited @ axes)
        signal = empty.rows @ functions.values
        borrowed = Component(functions, [np.eye(signal.shape[1])] * DRAWS, [signal] * DRAWS)
        scaled, k_factor = fit_k_factor(known, breaks, empty.plus(borrowed))
    related = empty.plus(borrowed, scaled)
    features = [feature for stage in earlier.stages for feature in stage.features]
    if places := [f.position for f in merged(features, empty.measurement.resolution)]:
        local, local_factor = fit_local_factor(known, places, related)
        scaled, k_factor = fit_k_factor(known, breaks, empty.plus(borrowed, local))
        related, k_factor = empty.plus(borrowed, scaled, local), k_factor + local_factor
    # Beside a free series, the K-factor need not bend to what it cannot follow.
    free = with_series(empty, pieces)
    scaled, free_factor = fit_k_factor(known, breaks, free)
    free = with_series(empty.plus(scaled, log_odds=np.log(_UNRELATED_ODDS)), pieces)
    if free.log_evidence > related.log_evidence:
        return [free, related], borrowed, free_factor, np.inf
    return [related, free], borrowed, k_factor, _FEATURE_HEIGHT


def _weighed(start: Sequence[Model]) -> tuple[list[Model], list[Scan | None], Floats]:
    found = [*with_features(start[0]), *map(Scan, start[1:])] if start[0].shapes else []
    models = [scan.model for scan in found] or start
    scans: Sequence[Scan | None] = found or [None] * len(start)
    evidences = np.array([model.log_evidence for model in models])
    evidences += [scan.log_total if scan else 0 for scan in scans]
    weights = np.exp(evidences - evidences.max())
    kept = np.flatnonzero(weights > _NEGLIGIBLE_MODEL).tolist()
    return [models[i] for i in kept], [scans[i] for i in kept], weights[kept] / weights[kept].sum()


def _held(mixture: Mixture, measurement: Measurement, mesh: Mesh) -> Mixture:
    """Move the curve, where it is least certain, until its integral is the unbiased one."""
    whole = mesh.weights
    # An exact integral is missed only by the mesh's quadrature, which a rescaling mends harmlessly.
    errors = np.column_stack([mixture.gain, mixture.bias, _QUADRATURE * np.abs(mixture.values)])
    direction = errors @ (whole @ errors)
    known, plain = whole @ direction, measurement.integral
    direction /= known
    noise = measurement.noise @ (plain @ measurement.noise)
    if measurement.edges and (wild := 1 - _WILD * known / (plain @ noise)) > 0:
        # A few wild bins make the plain sum. They get it back, so that the others stay true.
        flat = measurement.rows(mesh).T / whole[:, None] / np.diff(measurement.edges)
        direction += wild * (flat @ noise / (plain @ noise) - direction)
    return Mixture(
        mixture.values + direction * (plain @ measurement.data - whole @ mixture.values),
        mixture.gain + np.outer(direction, plain @ measurement.noise - whole @ mixture.gain),
        mixture.bias - np.outer(direction, whole @ mixture.bias),
    )


def _trend(model: Model) -> Floats:
    analyse = Legendre(model.measurement.terms).on(model.mesh).T * model.mesh.weights
    variances = np.zeros(len(analyse))
    for component in model.components:
        terms = analyse @ component.functions.on(model.mesh)
        variances += np.mean([np.sum((terms @ f) ** 2, axis=1) for f in component.factors[::3]], 0)
    trend: Floats = np.sqrt(variances)
    return trend
