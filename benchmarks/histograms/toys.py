"""Bias and coverage of each rule, on Pareto weights whose mean is known."""

import numpy as np

from benchmarks.histograms import rules

BINS, POINTS, SEEDS, RUNS = 20, 1000, 40, 60
EDGES = np.linspace(0, 1, BINS + 1)
TRUTH = -np.diff(np.exp(-3 * EDGES)) / 3
INDICES = (1.5, 2.0, 3.0)


def seeds(rng, index, signs):
    """Values and errors of exp(-3x). The tail has one sign, or either."""
    x = rng.random((SEEDS, POINTS))
    tail = (1 + rng.pareto(index, x.shape)) * (index - 1) / index
    weights = np.exp(-3 * x) * (tail if signs == 1 else 1 + tail * rng.choice([-1, 1], x.shape))
    cells = ((x * BINS).astype(int) + BINS * np.arange(SEEDS)[:, None]).ravel()
    values, squares = (
        np.bincount(cells, w.ravel(), SEEDS * BINS).reshape(SEEDS, BINS) / POINTS
        for w in (weights, weights**2)
    )
    return values, np.sqrt((squares - values**2) / (POINTS - 1))


def measure(_):
    yield f"Pareto weights: {RUNS} runs of {SEEDS} seeds, each of {POINTS} points in {BINS} bins\n"
    yield "| Tail | Index | Rule | Bias | RMS error | Within 1 sigma | Within 2 sigma | Target |"
    yield "|---|--:|---|--:|--:|--:|--:|---|"
    for signs, index in ((signs, index) for signs in (1, 2) for index in INDICES):
        rng = np.random.default_rng([signs, round(10 * index)])
        runs = [seeds(rng, index, signs) for _ in range(RUNS)]
        for name, rule in rules.compared(EDGES, robust=True).items():
            values, errors = np.swapaxes([rule(*run) for run in runs], 0, 1)
            off, pulls = values / TRUTH - 1, np.abs(values - TRUTH) / errors
            covered = np.mean(pulls < 2)
            target = f"2 sigma covers 90%: {rules.verdict(covered >= 0.9)}" * name.startswith(
                "robust"
            )
            yield (
                f"| {'one sign' if signs == 1 else 'either sign'} | {index} | {name} "
                f"| {off.mean():+.1%} | {np.sqrt(np.mean(off**2)):.1%} "
                f"| {np.mean(pulls < 1):.0%} | {covered:.0%} | {target} |"
            )
