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


def unweighted(basis, density, trials, seed=0, factor=None, scatter=0.0):
    """Events that follow `density`. Weights may have a `factor` in x, and scatter about it."""
    rng = np.random.default_rng(seed)
    grid = np.linspace(basis.low, basis.high, 20_001)
    mass = np.r_[0, np.cumsum(density((grid[1:] + grid[:-1]) / 2) * np.diff(grid))]
    x = np.interp(rng.uniform(0, mass[-1], trials), mass, grid)
    weight = (1 if factor is None else factor(x)) + scatter * rng.normal(size=trials)
    return accumulate(basis, x, mass[-1] * weight)


def bin_means(density, edges):
    edges = np.asarray(edges, dtype=float)
    steps = (np.arange(2000) + 0.5) / 2000
    return density(edges[:-1, None] + np.diff(edges)[:, None] * steps).mean(axis=1)


def pulls(curve, density, bins=25):
    found = curve.histogram(bins)
    return (found.values - bin_means(density, found.edges)) / found.errors


def gain(curves, density):
    """The stored histogram's errors over the curves' distances from the truth, in its bins."""
    edges = np.array(curves[0].basis.bins)
    misses = [curve.histogram(edges).values - bin_means(density, edges) for curve in curves]
    errors = np.sqrt(np.mean([c.estimate.bin_variances for c in curves], axis=0)) / np.diff(edges)
    return 1 / rms(np.array(misses)[:, errors > 0] / errors[errors > 0])


def codes(curve):
    return {finding.code for finding in curve.verdict.findings}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
