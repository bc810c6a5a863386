"""Collider shapes that judge the estimator. No choice in it may be made by looking at them."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from benchmarks.calibration.cases import Case, cancelling, normal, scattered, unweighted

_NODES, _WEIGHTS = leggauss(400)
_Z, _DZ = (_NODES + 1) / 2, _WEIGHTS / 2


def transverse_mass(x):
    """The W boson's Jacobian edge, rounded by its width and the resolution."""
    return np.real(x / np.sqrt(80.4**2 - x**2 - 80.4 * 6j)) * (1 - x**2 / 28_000)


def lepton_and_bottom(x):
    """The mass of a top quark's lepton and b jet ends at 153 GeV; wrong pairs go on."""
    share = (x / 153) ** 2
    right = np.where(share < 1, 1.05 * share * (1 - share) + 0.225 * (1 - share) ** 2, 0)
    return x * right + 0.12 * x * np.exp(-x / 90)


def upsilons(x):
    """Three states in the dimuon mass, of which the last two overlap."""
    states = (9.46, 0.3), (10.023, 0.1), (10.355, 0.06)
    return 0.2 * np.exp(-(x - 8.5) / 6) + sum(n * normal(x, m, 0.009 * m) for m, n in states)


def c_parameter(x):
    """Three partons end at C = 3/4 with a step, and four leave a tail beyond it."""
    beyond = np.clip(4 * (1 - x), 0, None)
    return np.where(x < 0.75, (0.35 - np.log(x)) / x, 0.4 * beyond**4)


def dijet_azimuth(x):
    """The angle between two jets rises as a logarithm where they are back to back."""
    gap = np.maximum(np.pi - x, 1e-300)
    return np.log1p(0.6 / gap) * np.exp(-2.2 * gap)


def _line(x):
    return 1.25 / np.pi / ((x - 91.19) ** 2 + 1.25**2)


def radiating_z(x):
    """The Z line, plus the integral over z of 0.15 (shifted - unshifted) / z."""
    shrink = 1 - 0.2 * _Z
    return (
        _line(x) + 0.15 * (_line(x[..., None] / shrink) / shrink - _line(x)[..., None]) / _Z @ _DZ
    )


def radiation(case, rng, trials):
    """An event at m (1 - 0.2 z) with weight 0.15 / z, and its counter-event at m."""
    mass, z = 91.19 + 1.25 * rng.standard_cauchy(trials), 1 - rng.random(trials)
    return _groups(mass * (1 - 0.2 * z), mass, 0.15 / z)


def higgs_rapidity(x):
    """A normal Born term, plus the same integral for a recoil of 0.8 z to either side."""
    shifted = sum(normal(x[..., None] + side * _Z, 0, 1.6) for side in (-0.8, 0.8)) / 2
    return normal(x, 0, 1.6) + 0.6 * (shifted - normal(x, 0, 1.6)[..., None]) / _Z @ _DZ


def recoil(case, rng, trials):
    rapidity, z = rng.normal(0, 1.6, trials), 1 - rng.random(trials)
    return _groups(rapidity + rng.choice([-0.8, 0.8], trials) * z, rapidity, 0.6 / z)


def _groups(event, born, weight):
    x, weights = np.column_stack([event, born]), np.column_stack([weight, 1 - weight])
    return x.ravel(), weights.ravel(), np.repeat(np.arange(len(born)), 2)


def missing_momentum(x):
    """A core from the resolution, and a tail from neutrinos."""
    return x / 22**2 * np.exp(-0.5 * (x / 22) ** 2) + 0.1 * x / 45**2 * np.exp(-x / 45)


def helicity_angle(x):
    """The decay of a top quark's W boson: 69 % longitudinal, 31 % left-handed."""
    return 0.69 * 0.75 * (1 - x**2) + 0.31 * 0.375 * (1 - x) ** 2


def top_momentum(x):
    return x / (1 + (x / 235) ** 2) ** 4.3


def matched(case, rng, trials):
    """Weights of one size, a fifth of them negative, as a matched shower gives."""
    x, weight, _ = unweighted(case, rng, trials)
    return x, weight * rng.choice([-1, 1], trials, p=[0.2, 0.8]) / 0.6, None


def bottom_fragmentation(x):
    """The share of a b quark's energy that its hadron keeps."""
    return x**5.5 * (1 - x) ** 1.3 + 0.02 * x * (1 - x)


def inclusive_jets(x):
    """A jet's pT, which falls by nine decades."""
    return (x / 100) ** -4.9 * (1 - x / 6500) ** 8.5


def _featured(*args, **options):
    return Case(*args, smooth=False, **options)


# Each with its number of trials.
HELD_OUT_FEATURES = [
    (_featured("W transverse mass", transverse_mass, 40, 120, unweighted), 200_000),
    (_featured("lepton and b jet", lepton_and_bottom, 0, 250, scattered), 100_000),
    (_featured("three upsilons", upsilons, 8.5, 11.5, unweighted), 50_000),
    (_featured("C parameter", c_parameter, 0.1, 0.95, cancelling), 1_000_000),
    (_featured("dijet azimuth", dijet_azimuth, np.pi / 2, np.pi, scattered), 100_000),
    (_featured("radiating Z", radiating_z, 66, 116, radiation), 300_000),
    (Case("Higgs rapidity", higgs_rapidity, -4, 4, recoil), 100_000),
    (Case("missing momentum", missing_momentum, 0, 250, unweighted), 40_000),
    (Case("helicity angle", helicity_angle, -1, 1, unweighted), 5_000),
    (Case("top pT", top_momentum, 0, 800, matched), 50_000),
    (Case("b fragmentation", bottom_fragmentation, 0.1, 1, unweighted), 30_000),
    (Case("inclusive jets", inclusive_jets, 100, 3000, scattered, map="log"), 500_000),
]
