"""Finding the models that explain a measurement: smooth ones first, then with features."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np

from momdist.curves.posterior.importance import DRAWS
from momdist.curves.posterior.k_factor import Tabulated
from momdist.curves.posterior.local.dictionary import WAVE
from momdist.curves.posterior.local.faint import Scan
from momdist.curves.posterior.local.singularity import Singularities, first_guesses, fit_singularity
from momdist.curves.posterior.model import Component, Model
from momdist.curves.posterior.series import REACHES, Legendre, fit_series, stiffened, vague_series

_MOST_FEATURES = 5
_WORTH_FITTING = 1.0  # ln of the odds from which a shape is fitted as a feature of its own
_FEATURE_ODDS = 0.5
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


def with_features(model: Model) -> list[Model]:
    """The model, and each one with a further feature for as long as those gain evidence."""
    models = [model]
    while len(models) <= _MOST_FEATURES and model.shapes is not None:
        promise, smoother, scan = _most_promising(model)
        if promise < _WORTH_FITTING:
            break
        add = _with_wave if scan.shapes.kinds[scan.best] == WAVE else _with_singularity
        models.append(model := add(smoother, scan))
        # Beside a second one, a feature may gain what it lacks alone.
        if model.log_evidence < max(each.log_evidence for each in models[:-1]) - 3:
            break
    return models


def _with_singularity(smoother: Model, scan: Scan) -> Model:
    angle, width = scan.shapes.angles[scan.best], scan.shapes.widths[scan.best]
    guesses = first_guesses(angle, width, np.pi / smoother.measurement.resolution)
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


def _with_wave(smoother: Model, scan: Scan) -> Model:
    """Its height and phase may drift over the range."""
    u, shapes, best = smoother.mesh.nodes[:, None], scan.shapes, scan.best
    phase = np.pi * shapes.widths[best] * (u + 1) / 2
    drift = shapes.envelope[:, None] * (0.5 * u) ** np.arange(4)
    functions = Tabulated(smoother.mesh, np.hstack([drift * np.cos(phase), drift * np.sin(phase)]))
    factor = abs(scan.pulls[best]) * scan.errors[best] * np.eye(8)
    signal = smoother.rows @ functions.values @ factor
    wave = Component(functions, [factor] * DRAWS, [signal] * DRAWS)
    return _refit_series(smoother.plus(wave, log_odds=np.log(shapes.odds[best])))


def _most_promising(model: Model) -> tuple[float, Model, Scan]:
    """A series may have bent to take in a feature, so stiffer ones are tried with it too."""
    series = model.of_kind(Legendre)
    reaches = [reach for reach in REACHES if reach < model.measurement.resolution / 2]
    # No shape of the dictionary is exact enough for a strong feature, but the series shows it.
    rough = bool(series and reaches) and _terms_used(model, series) > _ROUGH * len(model.rows)
    stiffenings = [(0, 1.0), *product(reaches if series else (), (0.0, 0.25))]
    options = []
    for reach, rest in product(reaches[:2], [0.0]) if rough else stiffenings:
        candidate = stiffened(model, reach, rest) if reach else model
        scan = Scan(candidate)
        promise = scan.log_total + candidate.blurred_likelihood - model.blurred_likelihood
        options.append((promise if scan.log_total > _WORTH_FITTING else -np.inf, candidate, scan))
    promise, candidate, scan = max(options, key=lambda option: option[0])
    return max(promise, _WORTH_FITTING) if rough and promise > -np.inf else promise, candidate, scan


def _terms_used(model: Model, series: Sequence[Component]) -> float:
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
