"""Orders that share their shape: K-factors of toys, and real NNLO events."""

import tomllib
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from benchmarks.calibration.cases import FURTHER, Case, pt_shape, unweighted
from momdist.curves.arithmetic.ratio import ratio
from momdist.curves.reconstruct import reconstruct
from momdist.sums.accumulator import accumulate
from momdist.sums.basis import Basis

_PT = Case("pT", pt_shape, 0, 300, unweighted, bins=25)
_PEAK = replace(FURTHER[-1], bins=25)
# The leading order and its trials; the correction's trials, mean weight and scatter, over LO's.
CORRECTIONS = {
    "1 % correction": (_PT, 10**5, 10**5, lambda x: 0.01 * (1 + x / 300), 0.02),
    "30 % correction, changing sign": (_PT, 10**5, 10**4, lambda x: 0.3 - x / 500, 1),
    "Correction with no integral": (_PT, 10**5, 10**4, lambda x: (x - 72) / 1500, 1),
    "K-factor from 2 to 5": (_PT, 10**4, 10**5, lambda x: 1 + x / 100, 1),
    "K-factor with a jump": (_PT, 10**6, 10**5, lambda x: 0.1 + 0.3 * (x > 120), 1),
    "Noisy correction to a Z peak": (_PEAK, 10**6, 20_000, lambda x: 0.2 + 0 * x, 1),
}


def k_factor(name, replicas):
    """In 25 bins: the coverage at one and two sigma, and the gain over the histograms' ratio."""
    case, lead_trials, trials, factor, scatter = CORRECTIONS[name]
    extra = Case("", lambda x: factor(x) * case.density(x), case.low, case.high, None, bins=25)
    truth, misses, plain, pulls = 1 + extra.bin_means / case.bin_means, [], [], []
    for seed in range(replicas):
        rng = np.random.default_rng(seed)
        born = accumulate(case.basis, *case.sample(rng, lead_trials)).estimate
        x, weight, _ = case.sample(rng, trials)
        real = accumulate(case.basis, x, weight * rng.normal(factor(x), scatter)).estimate
        bins = ratio({"LO": born, "R": real}, {"LO": born}).histogram(25)
        misses.append(bins.values - truth)
        pulls.append(np.abs(misses[-1]) / bins.errors)
        plain.append(1 + real.bin_integrals / born.bin_integrals - truth)
    worse = np.mean(np.square(misses), axis=0) / np.mean(np.square(plain), axis=0)
    return np.mean(np.less(pulls, 1)), np.mean(np.less(pulls, 2)), np.mean(worse) ** -0.5


def real_nnlo(folder, observables=None):
    """(NNLO - NLO) / LO in 20 bins of each observable, and the same difference over its error."""
    analysis = tomllib.loads((folder / "analysis.toml").read_text())
    distances, pulls = [], []
    for name in observables or analysis["observables"]:
        basis = Basis(*analysis["observables"][name]["range"])
        parts = {
            part: reduce(add, (_sums(basis, path, name) for path in folder.glob(spec["files"])))
            for part, spec in analysis["parts"].items()
        }
        lo, nlo, nnlo = (
            reconstruct([parts[part] for part in analysis["orders"][order]]).histogram(20)
            for order in ("LO", "NLO", "NNLO")
        )
        distances.append((nnlo.values - nlo.values) / lo.values)
        pulls.append((nnlo.values - nlo.values) / np.hypot(nnlo.errors, nlo.errors))
    return np.array(distances), np.array(pulls)


def _sums(basis, path, column):
    import pyarrow.parquet

    table = pyarrow.parquet.read_table(path, columns=[column, "weight", "id"])
    trials = int(table.schema.metadata[b"n_trials"])
    return accumulate(basis, *(each.to_numpy() for each in table.columns), trials)
