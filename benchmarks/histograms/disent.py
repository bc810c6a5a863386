"""Real NLO bins with counter-events: sets of 60 seeds of DISENT, against a fit to all 300."""

from itertools import pairwise

import numpy as np
from scipy.integrate import fixed_quad

from benchmarks.calibration.ensemble import Ensemble
from benchmarks.histograms import rules

SEEDS, DEALS = 60, 4


def measure(shared):
    folder = shared / "data/nlo-dis"
    if not folder.is_dir():
        yield f"DISENT: skipped, as {folder} is absent"
        return
    with np.load(folder / "ensemble.npz") as arrays:
        edges, values = arrays["edges"], arrays["bin_sums"] / arrays["trials"][:, None]
    density = Ensemble(folder).case.density
    truth = np.array([fixed_quad(density, *ends)[0] for ends in pairwise(edges)])
    rng = np.random.default_rng(0)
    sets = np.concatenate([rng.permutation(len(values)) for _ in range(DEALS)]).reshape(-1, SEEDS)
    yield f"DISENT: {len(sets)} sets of {SEEDS} seeds, in {len(truth)} bins\n"
    yield "| Rule | RMS error | Gain | Within 1 sigma | Target |\n|---|--:|--:|--:|---|"
    # The file has no errors for single seeds, which inverse variance and dokan need.
    compared = {
        "plain mean": lambda rows: (rows.mean(axis=0), rows.std(axis=0, ddof=1) / SEEDS**0.5),
        "robust bins": lambda rows: rules.robust_bins(rows, None),
        "curve": lambda rows: rules.curve(edges, False, rows, None),
        "robust curve": lambda rows: rules.curve(edges, True, rows, None),
    }
    plain = None
    for name, rule in compared.items():
        found, errors = np.swapaxes([rule(values[chosen]) for chosen in sets], 0, 1)
        rms, covered = (
            np.sqrt(np.mean((found / truth - 1) ** 2)),
            np.mean(abs(found - truth) < errors),
        )
        plain = plain or rms
        met = rules.verdict(plain / rms >= 3.5 and 0.62 <= covered <= 0.8)
        target = f"gain 3.5, and 62-80%: {met}" * (name == "curve")
        yield f"| {name} | {rms:.2%} | {plain / rms:.1f} | {covered:.0%} | {target} |"
