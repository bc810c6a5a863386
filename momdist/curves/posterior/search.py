"""Finding the models that explain a measurement: smooth ones first, then with features."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from momdist.arrays import Floats
from momdist.curves.posterior.importance import DRAWS
from momdist.curves.posterior.k_factor import Tabulated
from momdist.curves.posterior.local.dictionary import WAVE
from momdist.curves.posterior.local.faint import Scan
from momdist.curves.posterior.local.singularity import (
    Singularities,
    first_guesses,
    fit_singularity,
    poles_among,
)
from momdist.curves.posterior.model import Component, Model
from momdist.curves.posterior.series import Legendre, fit_series, vague_series

_MOST_FEATURES = 5
_LEAST_ODDS = -1.0  # ln of those from which a shape may be fitted as a feature of its own
# What that fit may add to them, by the shape's pull squared.
_REFINEMENT = (0, 30, 100, 1000), (2.5, 5, 15, 32)
_STIFFNESS = 0.1  # the share of a shape's pull squared that counts in choosing its series
# Above 1, as the prior of a singularity is spread over many more forms than collider shapes take.
_FEATURE_ODDS = 2.0
_ROUNDS = 4
_ROUGH = 0.35  # the share of the data that a series takes up, from which a feature is tried


def pieces_between(breaks: Sequence[float], terms: int) -> list[Legendre]:
    if not breaks:
        return [Legendre(terms)]
    return [Legendre(terms // 2, low, high) for low, high in pairwise([-1, *breaks, 1])]


def with_series(model: Model, pieces: Sequence[Legendre]) -> Model:
    if len(pieces) == 1:
        return model.plus(fit_series(pieces[0], model))
    return _refit_series(_refit_series(model.plus(*(vague_series(p, model) for p in pieces))))


def with_features(model: Model) -> list[Scan]:
    """Of the model, and of each one with a further feature for as long as those gain evidence."""
    scans = [Scan(model)]
    while len(scans) <= _MOST_FEATURES and (found := _most_promising(scans[-1])):
        beside, shape = found
        add = _with_wave if beside.shapes.kinds[shape] == WAVE else _with_singularity
        scans.append(Scan(model := add(beside, shape)))
        # Beside a second one, a feature may gain what it lacks alone.
        if model.log_evidence < max(each.model.log_evidence for each in scans[:-1]) - 3:
            break
    return scans


def _with_singularity(scan: Scan, shape: int) -> Model:
    smoother, angle, width = scan.model, scan.shapes.angles[shape], scan.shapes.widths[shape]
    guesses = first_guesses(angle, width, np.pi / smoother.measurement.resolution)
    found = _grown(smoother, guesses)
    forms = [c.functions for c in found.components if isinstance(c.functions, Singularities)]
    if not any(each.imitate_a_pole(angle) for each in forms):
        return found
    return max(found, _grown(smoother, poles_among(guesses)), key=lambda m: m.log_evidence)


def _grown(smoother: Model, guesses: Floats) -> Model:
    richer = smoother.plus(fit_singularity(guesses, smoother), log_odds=np.log(_FEATURE_ODDS))
    for _ in range(_ROUNDS):
        # A series that has let go of a feature leaves more to fit it with, and so on.
        reached = richer.log_evidence
        richer = _refit_series(richer)
        if richer.log_evidence < reached + 3 and richer.likelihoods.std() < 3:
            break
        reached, richer = richer.log_evidence, _refit_features(richer)
        if richer.log_evidence < reached + 4 and richer.likelihoods.std() < 5:
            break
    return richer


def _with_wave(scan: Scan, shape: int) -> Model:
    """Its height and phase may drift over the range."""
    smoother, shapes, u = scan.model, scan.shapes, scan.model.mesh.nodes[:, None]
    phase = np.pi * shapes.widths[shape] * (u + 1) / 2
    drift = shapes.envelope[:, None] * (0.5 * u) ** np.arange(4)
    functions = Tabulated(smoother.mesh, np.hstack([drift * np.cos(phase), drift * np.sin(phase)]))
    factor = abs(scan.pulls[shape]) * scan.errors[shape] * np.eye(8)
    signal = smoother.rows @ functions.values @ factor
    wave = Component(functions, [factor] * DRAWS, [signal] * DRAWS)
    return _refit_series(smoother.plus(wave, log_odds=np.log(shapes.odds[shape])))


def _most_promising(scan: Scan) -> tuple[Scan, int] | None:
    """A shape that is worth fitting as a feature of its own, and the scan that shows it best."""
    # No shape of the dictionary is exact enough for a strong feature, but the series shows it.
    rough = scan.stiffer and _terms_used(scan.model) > _ROUGH * len(scan.model.rows)
    is_narrow = scan.shapes.widths < 1.9 * scan.shapes.unit
    others = scan.stiffer[:2] if rough else [scan, *scan.stiffer, *scan.loosened]
    odds = np.array([other.log_odds.max(axis=0) for other in others])
    squares = np.array([other.pulls**2 for other in others]) * scan.shapes.inside
    net = np.where(odds > _LEAST_ODDS, odds - [[scan.loss_of(other)] for other in others], -np.inf)
    # Any bend gives a large pull to every shape beside the stiffest series, and to a kink or a
    # broad peak beside the next.
    telling = [scan, *scan.stiffer[:2]][-1].pulls ** 2
    telling *= np.isin(scan.shapes.kinds, ("step", "edge")) | is_narrow
    promises = net.max(axis=0) + scan.shapes.inside * np.interp(telling, *_REFINEMENT)
    shape = int(np.argmax(promises))
    if promises[shape] <= (-np.inf if rough else 0):
        return None
    # Beside a series that has taken in most of it, the fit would start on the wrong foot.
    return others[int(np.argmax(net[:, shape] + _STIFFNESS * squares[:, shape]))], shape


def _terms_used(model: Model) -> float:
    series = model.of_kind(Legendre)
    return sum(float(np.sum((model.surprise @ each.spread) ** 2)) for each in series)


def _refit_series(model: Model) -> Model:
    for series in model.of_kind(Legendre):
        assert isinstance(series.functions, Legendre)
        others = model.without(series)
        model = others.plus(fit_series(series.functions, others))
    return model


def _refit_features(model: Model) -> Model:
    for feature in model.of_kind(Singularities):
        assert isinstance(feature.functions, Singularities)
        others = model.without(feature)
        model = others.plus(fit_singularity(feature.functions.members, others))
    return model
