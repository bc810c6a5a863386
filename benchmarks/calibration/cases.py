"""Distributions with a known answer, and the ways they are sampled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from momdist.sums.basis import Basis


@dataclass(frozen=True)
class Case:
    """`sampler(case, rng, trials)` gives x, weights and groups whose mean is `density`."""

    name: str
    density: Callable
    low: float
    high: float
    sampler: Callable
    smooth: bool = True
    map: str = "linear"
    splits: tuple[float, ...] = ()
    bins: int = 50

    @cached_property
    def basis(self):
        return Basis(self.low, self.high, 64, map=self.map, splits=self.splits, bins=self.bins)

    @cached_property
    def points(self):
        """Where curves are scored: 200 equal steps of the map, 40 in each fifth."""
        return self.basis.transform.inverse(np.linspace(-1, 1, 401)[1::2])

    @cached_property
    def truth(self):
        return self.density(self.points)

    @cached_property
    def bin_means(self):
        edges = np.array(self.basis.bins)
        nodes, weights = leggauss(32)
        x = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
        return self.density(x) @ weights / 2

    def sample(self, rng, trials):
        return self.sampler(self, rng, trials)


def uniform(case, rng, trials):
    """The paper's way: points spread evenly, with the density as their weight."""
    x = case.basis.transform.inverse(rng.uniform(-1, 1, trials))
    return x, 2 * case.density(x) / case.basis.transform.slope(x), None


def scattered(case, rng, trials):
    """The same, with weights that also vary with variables which are integrated out."""
    x, weight, _ = uniform(case, rng, trials)
    return x, weight * rng.exponential(size=trials), None


def cancelling(case, rng, trials):
    """The same, with weights of both signs at each x."""
    x, weight, _ = uniform(case, rng, trials)
    return x, weight * rng.normal(1, 3, trials), None


def unweighted(case, rng, trials):
    grid = case.basis.transform.inverse(np.linspace(-1, 1, 20_001))
    values = case.density(grid)
    mass = np.r_[0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(grid))]
    levels = np.sort(rng.uniform(0, mass[-1], trials))  # sorted only to be fast
    return np.interp(levels, mass, grid), np.full(trials, mass[-1]), None


def normal(x, mean=0.0, width=1.0):
    return np.exp(-0.5 * ((x - mean) / width) ** 2) / (width * np.sqrt(2 * np.pi))


def two_peaks(x):
    return normal(x) + 0.5 * normal(x, 3, 0.2)


def step(x):
    tail = 0.4 / (1 + np.sqrt(10 * np.abs(x)))
    return np.where(x < 0, 1 - tail, tail)


def pt_shape(x):
    """Peaks near 50 and falls as x^-7, by three orders of magnitude at 500."""
    return 6 * x / 130**2 / (1 + (x / 130) ** 2) ** 4


def rapidity(x):
    return 1 / (1 + np.exp((x**2 - 4) / 2.5))


def breit_wigner(x):
    return 1.25 / np.pi / ((x - 91.19) ** 2 + 1.25**2)


def sign_changing(x):
    return pt_shape(x) * (90 - x) / (90 + x)


_RECOIL = 0.3


def _born(x):
    return 30 * np.clip(x * (1 - x) ** 4, 0, None) * (x < 1)


def subtracted(x):
    """The Born term plus the integral over z of (shifted - unshifted) / z."""
    nodes, weights = leggauss(200)
    z = (nodes + 1) / 2
    shrink = 1 - _RECOIL * z
    shifted = _born(x[..., None] / shrink) / shrink
    return _born(x) + (shifted - _born(x)[..., None]) / z @ weights / 2


def subtraction(case, rng, trials):
    """An event at x (1 - 0.3 z) with weight 1/z, and its counter-event at x with 1 - 1/z."""
    x, z = rng.beta(2, 5, trials), 1 - rng.random(trials)
    rows = np.column_stack([x * (1 - _RECOIL * z), x]).ravel()
    return rows, np.column_stack([1 / z, 1 - 1 / z]).ravel(), np.repeat(np.arange(trials), 2)


_STEP = Case("step", step, -1, 1, uniform, smooth=False)
CASES = [
    Case("normal on [-1, 2]", normal, -1, 2, uniform),
    Case("normal on [-1.5, 5]", normal, -1.5, 5, uniform),
    Case("two peaks", two_peaks, -2, 5, uniform),
    _STEP,
    replace(_STEP, name="step, split at 0", splits=(0.0,)),
    Case("pT, weighted", pt_shape, 0, 500, scattered),
    Case("pT, unweighted", pt_shape, 0, 500, unweighted),
    Case("rapidity", rapidity, -4, 4, unweighted),
    Case("Breit-Wigner", breit_wigner, 81, 101, unweighted),
    Case("sign-changing", sign_changing, 0, 500, cancelling),
    Case("subtraction", subtracted, 0, 1, subtraction),
]

# Scored at two sizes of sample only.
FURTHER = [
    Case(
        "power law, log map", lambda x: x**-4 * (1 - x / 4000) ** 5, 50, 2000, scattered, map="log"
    ),
    Case("decay angle", lambda x: 1 + x**2 + 0.3 * x, -1, 1, unweighted),
    Case("azimuth", lambda x: 1 - 0.5 * np.cos(2 * x) + 0.2 * np.cos(x), 0, np.pi, cancelling),
    Case("Moyal", lambda x: np.exp(-(x + np.exp(-x)) / 2), -2.5, 12, unweighted),
    Case("turn-on", lambda x: np.exp(-x / 150) / (1 + np.exp((60 - x) / 12)), 0, 600, scattered),
    Case("bump", lambda x: np.exp(-x / 40) + 0.05 * normal(x, 125, 4), 100, 160, unweighted),
    Case("threshold", lambda x: np.sqrt(np.clip(x - 1, 0, None)) / x**5, 0.8, 3, unweighted, False),
    Case("triangle", lambda x: 1.2 - np.abs(x - 0.2), -0.8, 1, scattered, False),
    Case("Z peak", lambda x: breit_wigner(x) + 0.3 / x, 50, 200, unweighted, False),
]
