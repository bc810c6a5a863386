"""Seeded samples with known answers."""

import numpy as np

from benchmarks.calibration.cases import CASES, pt_shape
from momdist.sums.accumulator import accumulate
from momdist.sums.basis import Basis

BY_NAME = {case.name: case for case in CASES}
NORMAL = BY_NAME["normal on [-1, 2]"]
PT = Basis(0, 500)


def draw(name, trials, seed=0, basis=None):
    case = BY_NAME[name]
    rows = case.sample(np.random.default_rng(seed), trials)
    return accumulate(basis or case.basis, *rows, trials)


def k_factor(x):
    return 1.3 - 0.3 * x / (x + 150)


def pt_sums(seed, trials, factor=np.ones_like, basis=PT, variations=None):
    """The pT shape times `factor`, sampled evenly in the root of x."""
    root = np.random.default_rng(seed).random(trials)
    x = 500 * root**2
    weight = 1000 * root * pt_shape(x) * factor(x)
    varied = {name: weight * scale(x) for name, scale in (variations or {}).items()}
    return accumulate(basis, x, weight, variations=varied)


def codes(curve):
    return {finding.code for finding in curve.verdict.findings}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
