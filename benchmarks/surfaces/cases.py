"""Shapes on the unit square whose bins are known, and ways to sample them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

FINE = 1440  # cells along each axis, in which the truth is summed


def _gauss(x, y, rho=0.0, width=0.2):
    a, b = (x - 0.45) / width, (y - 0.5) / width
    return np.exp(-(a * a - 2 * rho * a * b + b * b) / (2 - 2 * rho * rho))


def _spectrum(x, y):
    """A peak and a power-like tail, times a plateau that narrows along it."""
    return x / (1 + (x / 0.15) ** 2) ** 2.5 * np.exp(-(((y - 0.5) / (0.4 - 0.15 * x)) ** 4))


SHAPES = {
    "gaussian": _gauss,
    "correlated": lambda x, y: _gauss(x, y, 0.7),
    "spectrum": _spectrum,
    "two humps": lambda x, y: _gauss(x + 0.2, y + 0.15, 0, 0.13) + _gauss(x - 0.25, y - 0.2) / 2,
    "waves": lambda x, y: 1.5 + np.sin(4 * x + 3 * y) * np.cos(3 * x * y),
    "steep": lambda x, y: (1 + 6 * x) ** -5 * (1 + y * y + x * y),
    "y < x": lambda x, y: np.exp(-2 * x - y) * (1 + 3 * x * y) * (y < x),
    "falling limit": lambda x, y: (1 + 4 * x) ** -2 * (x < 0.9 / np.cosh(4 * y - 2)),
    "fading limit": lambda x, y: np.maximum(1 - x * np.cosh(3 * y - 1.5), 0) ** 2 * np.exp(-x),
}


def _piled(distance):
    return (distance > 0) / np.sqrt(np.abs(distance) + 0.01)


def _peak(x, centre, width):
    return 1 / (1 + ((x - centre) / width) ** 2)


def _bell(distance, width):
    return np.exp(-0.5 * (distance / width) ** 2)


def _shoulder(x, y):
    fall = 1 + np.exp((y - 0.4 - 0.4 * x) / 0.05)
    return (x + 0.03) * np.exp(-5 * x) / fall + 0.01 * np.exp(-3 * x)


def _two_spots(x, y):
    up, down = (
        _bell(x - 0.3, 0.05) * _bell(y - 0.7, 0.08),
        _bell(x - 0.7, 0.07) * _bell(y - 0.3, 0.05),
    )
    return np.exp(-x - y) * (1 + 0.3 * up - 0.25 * down)


def _dalitz(x, y):
    """Three-body decay, with a resonance in each of two pairs."""
    inside = x * y * (1.1 - x - y) > 0.006
    return inside * (1 + 3 * _peak(x, 0.3, 0.06) + 2 * _peak(y, 0.55, 0.08))


HARD_SHAPES = {
    "pile-up at y = x": lambda x, y: np.exp(-3 * x) * (0.2 + y) * _piled(x - y),
    "pile-up at an arc": lambda x, y: (1 + x) * _piled(0.85 - x * x - 2.5 * (y - 0.5) ** 2),
    "Dalitz plot": _dalitz,
    "threshold": lambda x, y: np.sqrt(np.maximum(x - 0.12 - 0.5 * y * y, 0)) * np.exp(-5 * x),
    "hole": lambda x, y: (np.hypot(x, y) > 0.23) / (0.1 + np.hypot(x, y)) * (1 + y * y),
    "spill": lambda x, y: np.exp(-2 * x - y) * np.where(y < x, 1, 0.2 * np.exp(8 * (x - y))),
    "ridge": lambda x, y: np.exp(-2 * x) * (0.15 + np.exp(-0.5 * ((x - y) / 0.05) ** 2)),
    "curved ridge": lambda x, y: (2 - x) * (1 + _peak(y, 0.2 + 0.6 * x * x, 0.07)),
    "resonance": lambda x, y: (0.05 + _peak(x, 0.42, 0.03)) * (1 - 0.7 * y * y) * (1 + x * y),
    "faint resonance": lambda x, y: np.exp(-2 * x - y) * (1 + 0.2 * _peak(y, 0.37, 0.03)),
    "spot": lambda x, y: (1 + x) * (1 + 0.3 * _gauss(x - 0.2, y + 0.2, 0, 0.04)),
    "step": lambda x, y: np.exp(-3 * x) * (1 + y) * np.where(y < 0.61, 1, 0.8),
    "seven decades": lambda x, y: (1 + 9 * x) ** -4.5 * np.exp(-6 * y * y * (0.4 + x)),
    "ring": lambda x, y: (1 + x) * (1 + 0.6 * _bell(np.hypot(x - 0.4, y - 0.45) - 0.3, 0.04)),
    "step askew": lambda x, y: np.exp(-2 * x) * (1 + y) * np.where(y < 0.3 + 0.5 * x, 1, 0.7),
    "shoulder": _shoulder,
    "two spots": _two_spots,
    "sparse corner": lambda x, y: (x + 0.02) * np.exp(-7 * x - 4 * y - 9 * x * y),
}


def _interference(x, y):
    """A resonance with a continuum."""
    return (0.45 - x) / 0.08 * _peak(x, 0.45, 0.08) * np.exp(-2 * x) * (1 + y * y)


SIGNED_SHAPES = {
    "changing sign": lambda x, y: _spectrum(x, y) * (0.25 - x + 0.2 * y),
    "interference": _interference,
    "asymmetry": lambda x, y: (1 + 4 * x) ** -3 * (2 * y - 1) * (0.3 + x),
    "negative corner": lambda x, y: np.exp(-3 * x) * (1 + y) * (1 - 2.5 * np.exp(-6 * x - 3 * y)),
    "quadrupole": lambda x, y: _gauss(x, y, 0.3, 0.25) * (x - 0.4) * (y - 0.55),
    "negative ring": lambda x, y: _gauss(x, y, 0, 0.3) - 1.6 * _gauss(x - 0.05, y, 0.4, 0.15),
    "signed, y < x": lambda x, y: np.exp(-2 * x - y) * (0.3 + 0.5 * y - x) * (y < x),
}


@functools.lru_cache(maxsize=2)
def _cells(shape):
    points = (np.arange(FINE) + 0.5) / FINE
    # Shifted a little both ways, so that no point lies on a diagonal boundary.
    return sum(shape(points[:, None] + shift, points) for shift in (-1e-9, 1e-9)) / 2


def bin_means(shape, x_edges, y_edges=None):
    """Edges are a count, or multiples of 1 / FINE."""
    x, y = (
        np.round(FINE * (np.linspace(0, 1, e + 1) if np.isscalar(e) else np.array(e))).astype(int)
        for e in (x_edges, x_edges if y_edges is None else y_edges)
    )
    cells = _cells(shape)[: x[-1], : y[-1]]
    sums = np.add.reduceat(np.add.reduceat(cells, y[:-1], axis=1), x[:-1])
    return sums / np.outer(np.diff(x), np.diff(y))


def weighted(shape, rng, trials):
    x, y = rng.random((2, trials))
    return {"x": (x, y), "weight": shape(x, y) * rng.uniform(0.2, 1.8, trials)}


def unweighted(shape, rng, trials):
    mass = np.cumsum(np.abs(_cells(shape)))
    cells = rng.permutation(np.searchsorted(mass, np.sort(rng.uniform(0, mass[-1], trials))))
    x, y = (np.divmod(cells, FINE) + rng.random((2, trials))) / FINE
    return {"x": (x, y), "weight": np.sign(_cells(shape).flat[cells]) * mass[-1] / FINE**2}


def signed(shape, rng, trials):
    """As from a matched NLO generator: weights of one size, and a fifth of them negative."""
    events = unweighted(shape, rng, trials)
    return events | {"weight": events["weight"] * np.where(rng.random(trials) < 0.2, -1, 1) / 0.6}


def adapted(shape, rng, trials):
    """As from VEGAS: a grid of unequal steps along each axis, and weights with a long tail."""
    cells, points, weight = np.abs(_cells(shape)), [], rng.lognormal(-0.5, 1, trials)
    for line in (cells.sum(axis=1), cells.sum(axis=0)):
        mass = np.r_[0, np.cumsum(line + 0.05 * line.mean())]
        grid = np.interp(np.linspace(0, mass[-1], 26), mass, np.linspace(0, 1, FINE + 1))
        step = rng.integers(25, size=trials)
        points.append(grid[step] + rng.random(trials) * np.diff(grid)[step])
        weight *= 25 * np.diff(grid)[step]
    return {"x": tuple(points), "weight": weight * shape(*points)}


def subtracted(shape, rng, trials):
    """A Born weight, and an emission that moves the event by z against its counter-event.

    The two weigh +-1/z, with z from 1e-5 to 1. The emission's weight is taken where it lands and
    the moves are symmetric, so the pair adds nothing on average: the truth stays `shape`.
    """
    born, z = rng.random((2, trials)), 10 ** rng.uniform(-5, 0, trials)
    z = np.where(rng.random(trials) < 0.5, z, rng.random(trials))
    density = 0.5 / (z * np.log(1e5)) + 0.5
    moved = born + 0.1 * z * rng.normal(size=(2, trials))
    inside = ((moved >= 0) & (moved < 1)).all(axis=0)
    ends = born, np.clip(moved, 0, 1)
    inside &= (shape(*ends[0]) != 0) & (shape(*ends[1]) != 0)
    pair = inside * shape(*sum(ends) / 2) * 3 / (z**1.5 * density)
    x, y = np.stack([born, moved], axis=2).reshape(2, -1)
    weight = np.column_stack([shape(*born) - pair, pair]).ravel()
    return {"x": (x, y), "weight": weight, "group": np.repeat(np.arange(trials), 2)}


@dataclass(frozen=True)
class Case:
    title: str
    shape: Callable
    sampler: Callable
    trials: int = 100_000

    @property
    def name(self):
        return f"{self.title}, {self.sampler.__name__}, {self.trials:,}"

    def sample(self, seed):
        rng = np.random.default_rng([seed, *self.name.encode()])
        return self.sampler(self.shape, rng, self.trials)


def _case(title, *sample):
    return Case(title, (SHAPES | HARD_SHAPES | SIGNED_SHAPES)[title], *sample)


CASES = [
    *(_case(title, sampler) for title in SHAPES for sampler in (unweighted, weighted)),
    _case("correlated", unweighted, 5_000),
    _case("y < x", unweighted, 5_000),
    _case("spectrum", unweighted, 1_000_000),
    _case("y < x", weighted, 2_000_000),
    *(_case(title, subtracted) for title in ("gaussian", "correlated", "spectrum", "waves")),
]
HARD_CASES = [
    _case("pile-up at y = x", unweighted),
    _case("pile-up at an arc", adapted, 300_000),
    _case("Dalitz plot", unweighted),
    _case("threshold", signed, 300_000),
    _case("hole", weighted),
    _case("y < x", subtracted),
    _case("spill", adapted, 300_000),
    _case("ridge", unweighted),
    _case("curved ridge", weighted),
    _case("ring", weighted),
    _case("step askew", weighted),
    _case("shoulder", subtracted),
    _case("two spots", unweighted),
    _case("resonance", unweighted, 300_000),
    _case("resonance", subtracted),
    _case("faint resonance", unweighted),
    _case("spot", weighted),
    _case("step", signed, 500_000),
    _case("seven decades", adapted),
    _case("seven decades", unweighted, 30_000),
    _case("sparse corner", unweighted, 10_000),
]
SIGNED_CASES = [
    *(_case("changing sign", sampler) for sampler in (weighted, unweighted, subtracted)),
    _case("interference", weighted),
    _case("interference", unweighted, 300_000),
    _case("asymmetry", weighted),
    _case("asymmetry", adapted),
    _case("negative corner", unweighted),
    _case("negative corner", weighted, 1_000_000),
    _case("quadrupole", weighted, 30_000),
    _case("negative ring", signed, 300_000),
    _case("signed, y < x", weighted),
]
