"""Shapes on the unit square whose bins are known, and ways to sample them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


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


def bin_means(shape, bins, fine=120):
    points = (np.arange(bins * fine) + 0.5) / (bins * fine)
    # Shifted a little both ways, so that no point lies on a diagonal boundary.
    values = sum(shape(points[:, None] + shift, points) for shift in (-1e-9, 1e-9)) / 2
    return values.reshape(bins, fine, bins, fine).mean(axis=(1, 3))


def weighted(shape, rng, trials):
    x, y = rng.random((2, trials))
    return {"x": (x, y), "weight": shape(x, y) * rng.uniform(0.2, 1.8, trials)}


def unweighted(shape, rng, trials):
    grid = np.linspace(0, 1, 400)
    top, kept = 1.02 * shape(grid[:, None], grid).max(), []
    while sum(each.shape[1] for each in kept) < trials:
        points = rng.random((2, 4 * trials))
        kept.append(points[:, rng.random(4 * trials) * top < shape(*points)])
    x, y = np.hstack(kept)[:, :trials]
    return {"x": (x, y), "weight": np.full(trials, bin_means(shape, 12).mean())}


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
    pair = inside * shape(*(born + np.clip(moved, 0, 1)) / 2) * 3 / (z**1.5 * density)
    x, y = np.stack([born, moved], axis=2).reshape(2, -1)
    weight = np.column_stack([shape(*born) - pair, pair]).ravel()
    return {"x": (x, y), "weight": weight, "group": np.repeat(np.arange(trials), 2)}


@dataclass(frozen=True)
class Case:
    shape: str
    sampler: Callable
    trials: int = 100_000

    @property
    def name(self):
        return f"{self.shape}, {self.sampler.__name__}, {self.trials:,}"

    def sample(self, seed):
        return self.sampler(SHAPES[self.shape], np.random.default_rng(seed), self.trials)


CASES = [
    *(Case(shape, sampler) for shape in SHAPES for sampler in (unweighted, weighted)),
    Case("correlated", unweighted, 5_000),
    Case("y < x", unweighted, 5_000),
    Case("spectrum", unweighted, 1_000_000),
    Case("y < x", weighted, 2_000_000),
    *(Case(shape, subtracted) for shape in ("gaussian", "correlated", "spectrum", "waves")),
]
