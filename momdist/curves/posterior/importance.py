"""Adaptive importance sampling in a few dimensions, on fixed points so that results repeat."""

import functools
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from momdist.arrays import Floats, Ints

_POINTS = 80
_WARM_UP_ROUNDS = 2
_MAX_ROUNDS = 14
_SETTLED_ROUNDS = 2
DRAWS = 12
_PRIMES = (2, 3, 5, 7, 11, 13, 17)


def representatives(
    log_density: Callable[[Floats], Floats], start: Floats, spread: Floats
) -> tuple[Floats, float]:
    """`DRAWS` points that stand for a density found from near `start`, and how far the
    logarithm of the density at them lies above that of its integral."""
    mean, factor = start, np.diag(spread)
    settled: list[tuple[Floats, Floats, Floats]] = []
    for round_ in range(_MAX_ROUNDS):
        # On a grid, so that rounding in the data cannot grow from round to round.
        steps = 2.0 ** np.floor(np.log2(np.diag(factor)) - 5)
        mean, factor = (
            np.round(mean / steps) * steps,
            np.round(factor / steps[:, None]) * steps[:, None],
        )
        normal = _normal_points(start.size, round_)
        points = mean + normal @ factor.T
        densities = log_density(points)
        log_weights = densities + 0.5 * np.sum(normal**2, axis=1)
        weights, power = _temper(log_weights - log_weights.max())
        if (power > 0.6 and round_ >= _WARM_UP_ROUNDS) or round_ == _MAX_ROUNDS - 1:
            settled.append((points, weights, densities))
        if len(settled) == _SETTLED_ROUNDS or round_ == _MAX_ROUNDS - 1:
            break
        mean = weights @ points
        offsets = points - mean
        covariance: Floats = 1.2 * (offsets.T * weights) @ offsets + 0.1 * factor @ factor.T
        factor = np.linalg.cholesky(covariance).astype(float)
    volume = np.log(np.sqrt(2 * np.pi) * np.diag(factor)).sum()
    integral = np.logaddexp.reduce(log_weights) - np.log(_POINTS) + volume
    points, weights, densities = (np.concatenate(arrays) for arrays in zip(*settled, strict=True))
    chosen = draws(weights)
    return points[chosen], float(np.median(densities[chosen]) - integral)


def draws(weights: Floats) -> Ints:
    """`DRAWS` indices, each as often as its weight asks."""
    levels = (np.arange(DRAWS) + 0.5) / DRAWS * weights.sum()
    chosen: Ints = np.searchsorted(np.cumsum(weights), levels)
    return chosen


def _temper(log_weights: Floats) -> tuple[Floats, float]:
    """Weights raised to the largest power, up to 1, that leaves a sixth of the points a say."""
    powers = 0.8 ** np.arange(120)
    weights = np.exp(np.maximum(np.outer(powers, log_weights), -300))
    weights /= weights.sum(axis=1, keepdims=True)
    enough = np.sum(weights**2, axis=1) <= 6 / _POINTS
    first = int(np.argmax(enough)) if enough.any() else -1
    return weights[first], float(powers[first])


@functools.cache
def _normal_points(dimensions: int, round_: int) -> Floats:
    """Evenly spread points with exactly the mean and covariance of a standard normal."""
    index = np.arange(_POINTS // 2) + 1 + round_ * _POINTS // 2
    uniform = np.outer(index, np.sqrt(_PRIMES[:dimensions])) % 1
    half = np.vectorize(NormalDist().inv_cdf)(uniform)
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.stack([half, -half]).reshape(-1, dimensions)
