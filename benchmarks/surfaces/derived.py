"""Pulls of an asymmetry, a mean and ratios of observables, over many small runs."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import quad

import momdist

TRIALS, BINS = 20_000, 6
ANALYSIS = """
[observables.all]
value = "x"
range = [0, 1]
moments = 24
[observables.three]
value = "x"
range = [0, 1]
moments = 24
where = "jets >= 3"
[observables.h]
value = "x"
range = [0, 1]
moments = 24
factor = "h"
[ratios.fraction]
numerator = "three"
denominator = "all"
[ratios.profile]
numerator = "h"
denominator = "all"
[parts.lo]
files = "lo.npz"
[parts.correction]
files = "correction.npz"
[orders]
LO = ["lo"]
NLO = ["lo", "correction"]
"""
# For each part: its density, the share of events with three jets, and the mean of h.
PARTS = {
    "lo": (
        lambda x: np.exp(-3 * x),
        lambda x: 0.1 + 0.5 * x * x / (0.3 + x),
        lambda x: np.sqrt(1 + 9 * x),
    ),
    "correction": (lambda x: 0.3 * x * np.exp(-3 * x), lambda x: 0.5 + 0 * x, lambda x: 2 + x),
}


def _truth(parts, function, low=0.0, high=1.0):
    pieces = [PARTS[part] for part in parts]
    above = quad(lambda x: sum(own[0](x) * function(own, x) for own in pieces), low, high)[0]
    return above / quad(lambda x: sum(own[0](x) for own in pieces), low, high)[0]


def _write(folder, rng):
    events = {}
    for part, (density, share, mean) in PARTS.items():
        x = rng.random(TRIALS)
        weight = density(x) * (
            rng.uniform(0.2, 1.8, TRIALS) if part == "lo" else rng.normal(1, 10, TRIALS)
        )
        jets, h = 2 + (rng.random(TRIALS) < share(x)), mean(x) + rng.normal(0, 0.2, TRIALS)
        events[part] = {"x": x, "weight": weight, "jets": jets, "h": h}
        np.savez(folder / f"{part}.npz", **events[part])
    (folder / "analysis.toml").write_text(ANALYSIS)
    return events


def one_run(seed):
    """For each quantity: its distances from the truth, its errors, and those of plain bins."""
    with tempfile.TemporaryDirectory() as scratch:
        events = _write(Path(scratch), np.random.default_rng(seed))
        result = momdist.run(f"{scratch}/analysis.toml", f"{scratch}/run.zarr", workers=0)
        found, edges = {}, np.linspace(0, 1, BINS + 1)
        for order, parts in result.orders.items():
            curve = result.curve(order, "all")
            forward, backward = curve.integral(0.3, 1), curve.integral(0, 0.3)
            asymmetry = (forward - backward) / (forward + backward)
            fraction = result.curve(order, "three").integral() / curve.integral()
            values = {
                "asymmetry": (asymmetry, lambda _, x: np.sign(x - 0.3)),
                "mean": (curve.mean(), lambda _, x: x),
                "ratio of integrals": (fraction, lambda own, x: own[1](x)),
            }
            for name, (value, function) in values.items():
                found[name, order] = [value - _truth(parts, function)], [value.error], [np.nan]
            rows = {key: np.concatenate([events[p][key] for p in parts]) for key in events["lo"]}
            below = np.histogram(rows["x"], edges, weights=rows["weight"])[0]
            for name, index, factor in (
                ("fraction", 1, rows["jets"] - 2),
                ("profile", 2, rows["h"]),
            ):
                truth = [
                    _truth(parts, lambda own, x, n=index: own[n](x), *edges[n : n + 2])
                    for n in range(BINS)
                ]
                plain = np.histogram(rows["x"], edges, weights=rows["weight"] * factor)[0] / below
                bins = result.curve(order, name).histogram(edges)
                found[f"{name} in bins", order] = bins.values - truth, bins.errors, plain - truth
    return found


def table(runs):
    every = [one_run(seed) for seed in range(runs)]
    yield "| Quantity | Order | Mean pull | Width | Precision over plain bins |"
    yield "|---|---|--:|--:|--:|"
    for key in sorted(every[0]):
        gaps, errors, plain = np.array([found[key] for found in every], float).transpose(1, 0, 2)
        gain = np.sqrt(np.mean(plain**2) / np.mean(gaps**2))
        figures = f"{np.mean(gaps / errors):+.2f} | {np.std(gaps / errors):.2f}"
        yield f"| {' | '.join(key)} | {figures} | {'' if np.isnan(gain) else f'{gain:.2f}'} |"
