"""How far replicas of a case lie from the truth, and how often their bands hold it."""

import time
from collections import Counter

import numpy as np

from momdist.curves.reconstruct import reconstruct
from momdist.sums.accumulator import accumulate


def replica(case, x, weight, group, trials):
    """An estimate, its plain histogram and, where there are counter-events, a smeared one."""
    estimate = accumulate(case.basis, x, weight, group, trials).estimate
    smeared = None if group is None else smeared_histogram(case, x, weight) / trials
    return estimate, estimate.bin_integrals, smeared


def smeared_histogram(case, x, weight):
    """Each row spread evenly over half a bin's width, and kept inside the range."""
    inside = (x >= case.low) & (x < case.high)
    start = (x[inside] - case.low) / (case.high - case.low) * case.bins - 0.25
    first = np.floor(start)
    share = np.minimum((first + 1 - start) / 0.5, 1)
    return sum(
        np.bincount(np.clip(index, 0, case.bins - 1).astype(int), weight[inside] * part, case.bins)
        for index, part in ((first, share), (first + 1, 1 - share))
    )


def score(case, trials, replicas):
    edges = np.array(case.basis.bins)
    misses, pulls = {"posterior": [], "truncated": []}, {"posterior": [], "truncated": []}
    binned = {"posterior": [], "plain": [], "smeared": []}
    verdicts, seconds, bin_pulls, coarse_pulls = [], [], [], []
    # Pairs of bins, where there are 50.
    coarse = np.kron(np.eye(25), [0.5, 0.5]) if case.bins == 50 else np.eye(case.bins)
    coarse *= np.diff(edges) / (coarse @ np.diff(edges))[:, None]
    for estimate, plain, smeared in replicas:
        start = time.process_time()
        posterior = reconstruct(estimate, "posterior")
        seconds.append(time.process_time() - start)
        for curve in (posterior, reconstruct(estimate, "truncated")):
            misses[curve.method].append(curve(case.points) - case.truth)
            pulls[curve.method].append(np.abs(misses[curve.method][-1]) / curve.error(case.points))
        verdicts.append({finding.code for finding in posterior.verdict.findings})
        bins = posterior.histogram(edges)
        binned["posterior"].append(miss := bins.values - case.bin_means)
        bin_pulls.append(np.abs(miss) / bins.errors)
        errors = np.sqrt(np.diag(coarse @ bins.covariance @ coarse.T))
        coarse_pulls.append((np.abs(coarse @ miss) / errors)[coarse @ case.bin_means != 0])
        binned["plain"].append(plain / np.diff(edges) - case.bin_means)
        if smeared is not None:
            binned["smeared"].append(smeared / np.diff(edges) - case.bin_means)
    pull = np.array(pulls["posterior"])
    worst = np.maximum(pull.max(axis=1), np.max(bin_pulls, axis=1))
    clean = np.array([not codes for codes in verdicts])
    alarmed = np.array([bool(codes - {"few-events"}) for codes in verdicts])
    squares = [np.mean((np.array(binned[k]) @ coarse.T) ** 2, 0) for k in ("posterior", "plain")]
    filled = np.mean((np.array(binned["plain"]) + case.bin_means) @ coarse.T != 0, axis=0) > 0.5
    pull = pull[:, case.truth != 0]
    row = {
        "case": case.name,
        "trials": trials,
        "replicas": len(pull),
        "one_sigma": np.mean(pull < 1),
        "fifths": _fifths(pull < 1),
        "two_sigma": np.mean(pull < 2),
        "truncated_one_sigma": np.mean(np.array(pulls["truncated"]) < 1),
        "bins_one_sigma": np.mean(np.array(coarse_pulls) < 1),
        "gain": np.mean(squares[0][filled] / squares[1][filled]) ** -0.5,
        "rms": {method: _rms(values) for method, values in misses.items()},
        "binned_rms": {name: _rms(values) for name, values in binned.items() if values},
        "clean": int(clean.sum()),
        "silently_wrong": int(np.sum(clean & (worst > 4))),
        "good": int(np.sum(worst < 3)),
        "false_alarms": int(np.sum(alarmed & (worst < 3))),
        "findings": dict(Counter(code for codes in verdicts for code in codes)),
        "seconds": np.median(seconds),
    }
    if np.all(case.truth > 0):
        row["relative_rms"] = {name: _rms(values / case.truth) for name, values in misses.items()}
        row["relative_binned_rms"] = {
            name: _rms(values / case.bin_means) for name, values in binned.items() if values
        }
        row["bias"] = _fifths(misses["posterior"] / case.truth)
    return row


def _fifths(values):
    return [float(fifth.mean()) for fifth in np.array_split(values, 5, axis=1)]


def _rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
