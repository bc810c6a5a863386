"""Smooth spectra drawn at random, times a feature of a chosen significance."""

import numpy as np
from numpy.polynomial.legendre import legvander

from benchmarks.calibration.cases import Case, cancelling, scattered, unweighted
from benchmarks.calibration.scores import replica, score

# Of the distance d from the feature's place, in a range of length 1, and of its width w.
FEATURES = {
    "step": lambda d, w: 1.0 * (d > 0),
    "kink": lambda d, w: np.maximum(d, 0),
    "threshold": lambda d, w: np.sqrt(np.maximum(d, 0)),
    "cusp": lambda d, w: np.exp(-np.sqrt(np.abs(d) / w)),
    "shoulder": lambda d, w: (
        np.sign(d) * (np.sqrt(np.abs(d) / w) + 0.3) / (np.sqrt(np.abs(d) / w) + 1)
    ),
    "bump": lambda d, w: np.exp(-0.5 * (d / w) ** 2),
    "resonance": lambda d, w: 1 / (1 + (d / w) ** 2),
    "interference": lambda d, w: d / w / (1 + (d / w) ** 2),
    "root at an end": lambda d, w: np.sqrt(np.abs(d)),
    "logarithm at an end": lambda d, w: -np.log(np.abs(d) + 1e-9),
}
_NOISE = {unweighted: 1, scattered: 2, cancelling: 10}
_SMOOTH_DEGREE = 6
_GRID = (np.arange(4000) + 0.5) / 4000


def random_scores(significances, count):
    """Of one sample each of `count` shapes, whose features have a significance in this range."""
    for index in range(count):
        rng = np.random.default_rng([*significances, index])
        kind = list(FEATURES)[index % len(FEATURES)] if any(significances) else None
        case, trials = random_case(rng, kind, rng.uniform(*significances))
        yield score(case, trials, [replica(case, *case.sample(rng, trials), trials)])


def random_case(rng, kind, significance):
    """A case on [0, 1] and its trials. The significance is that of the feature at its known place,
    over the spectrum times any polynomial of degree six."""
    spectrum = _spectrum(rng)
    sampler = list(_NOISE)[rng.integers(len(_NOISE))]
    trials = int(10 ** rng.uniform(4, 5.3) * _NOISE[sampler] ** 0.5)
    if kind is None:
        return Case("smooth", spectrum, 0, 1, sampler), trials
    place = rng.integers(2) if kind.endswith("an end") else rng.uniform(0.1, 0.8)
    width = 10 ** rng.uniform(-2, -1.2)
    shape = FEATURES[kind](_GRID - place, width)
    events = spectrum(_GRID) if sampler is unweighted else np.ones(_GRID.size)
    precision = np.sqrt(trials / _NOISE[sampler] * events / events.sum())
    smooth, _ = np.linalg.qr(legvander(2 * _GRID - 1, _SMOOTH_DEGREE) * precision[:, None])
    seen = precision * shape - smooth @ (smooth.T @ (precision * shape))
    height = significance / np.linalg.norm(seen)
    if height * np.abs(shape[4:-4]).max() < 0.8:
        height *= rng.choice([-1, 1])
    base = 1 - min(np.min(height * shape), 0)

    def density(x):
        return spectrum(x) * np.maximum(base + height * FEATURES[kind](x - place, width), 0)

    return Case(kind, density, 0, 1, sampler, smooth=False), trials


def _spectrum(rng):
    a, b, c = rng.uniform(size=3)
    return [
        lambda x: np.exp(-5 * a * x - 2 * (b - 0.5) * x**2),
        lambda x: (1 + x / (0.2 + a)) ** -(1 + 4 * b),
        lambda x: np.exp(-0.5 * ((x - 0.2 - 0.6 * a) / (0.2 + 0.4 * b)) ** 2),
        lambda x: (x + 0.02 + 0.1 * c) ** (0.5 + 2 * a) * np.exp(-(4 + 5 * b) * x),
        lambda x: 1 + (2 * a - 0.5) * (2 * x - 1) ** 2 + 0.4 * b * (2 * x - 1),
    ][rng.integers(5)]
