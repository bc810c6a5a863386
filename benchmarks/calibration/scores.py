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
    findings, warned, seconds = Counter(), [], []
    for estimate, plain, smeared in replicas:
        start = time.process_time()
        posterior = reconstruct(estimate, "posterior")
        seconds.append(time.process_time() - start)
        for curve in (posterior, reconstruct(estimate, "truncated")):
            misses[curve.method].append(curve(case.points) - case.truth)
            pulls[curve.method].append(np.abs(misses[curve.method][-1]) / curve.error(case.points))
        findings.update({finding.code for finding in posterior.verdict.findings})
        warned.append(not posterior.verdict.ok)
        binned["posterior"].append(posterior.histogram(edges).values - case.bin_means)
        binned["plain"].append(plain / np.diff(edges) - case.bin_means)
        if smeared is not None:
            binned["smeared"].append(smeared / np.diff(edges) - case.bin_means)
    pull = np.array(pulls["posterior"])
    row = {
        "case": case.name,
        "smooth": case.smooth,
        "trials": trials,
        "replicas": len(pull),
        "one_sigma": np.mean(pull < 1),
        "fifths": _fifths(pull < 1),
        "two_sigma": np.mean(pull < 2),
        "truncated_one_sigma": np.mean(np.array(pulls["truncated"]) < 1),
        "truncated_fifths": _fifths(np.array(pulls["truncated"]) < 1),
        "rms": {method: _rms(values) for method, values in misses.items()},
        "binned_rms": {name: _rms(values) for name, values in binned.items() if values},
        "warned": np.mean(warned),
        "findings": dict(findings),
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
    return values.reshape(len(values), 5, -1).mean(axis=(0, 2)).tolist()


def _rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
