"""A precise leading order with a noisy correction: what the K-factor prior gains."""

import numpy as np

import momdist
from benchmarks.surfaces.cases import SHAPES, bin_means, subtracted, weighted
from benchmarks.surfaces.toys import BASIS, BINS, precision

_BORN = SHAPES["spectrum"]
CORRECTIONS = {
    "a smooth K-factor": lambda x, y: _BORN(x, y) * (0.3 - 0.5 * x + 0.6 * (y - 0.5) ** 2),
    "a bump of its own": lambda x, y: 0.1 * _BORN(x, y) + 0.004 * SHAPES["gaussian"](x, y, 0, 0.1),
}


def _correction(shape, rng, trials=50_000):
    """With its mean, it has a noise of ten times the Born weight, and counter-events."""
    events = subtracted(shape, rng, trials)
    x, y = (each[::2] for each in events["x"])
    events["weight"][::2] += _BORN(x, y) * rng.normal(0, 10, trials)
    return momdist.accumulate(BASIS, **events)


def table(runs):
    yield "| The correction is | 1 sigma | 3 sigma | Precision | If added first |"
    yield "|---|--:|--:|--:|--:|"
    for name, shape in CORRECTIONS.items():
        truth, found = bin_means(_BORN, BINS) + bin_means(shape, BINS), []
        for seed in range(runs):
            rng = np.random.default_rng(seed)
            parts = [
                momdist.accumulate(BASIS, **weighted(_BORN, rng, 200_000)),
                _correction(shape, rng),
            ]
            surface = momdist.reconstruct(parts)
            bins, added = surface.histogram(BINS, BINS), momdist.reconstruct(surface.estimate)
            plain = np.sqrt(surface.estimate.bin_variances).reshape(truth.shape) * BINS**2
            others = plain, added.histogram(BINS, BINS).values - truth
            found.append([bins.values - truth, bins.errors, *others])
        gaps, errors, plain, once = np.array(found)[:, :, truth > 1e-3 * truth.max()].swapaxes(0, 1)
        gains = precision(gaps, plain), precision(once, plain)
        covered = [np.mean(np.abs(gaps) < sigmas * errors) for sigmas in (1, 3)]
        yield f"| {name} | {covered[0]:.0%} | {covered[1]:.1%} | {gains[0]:.1f} | {gains[1]:.1f} |"
