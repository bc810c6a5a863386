"""Replicas of `run --target-error` on the demo's model: its CPU time, and the bias of stopping.

    python -m benchmarks.target_error [REPLICAS]

The waves are chosen by the same function as in a run, from fresh events of the model. A shard's
cost is taken as its number of rows, so that the figures do not depend on the machine.
"""

import itertools
import math
import sys

import numpy as np

from momdist.demo import model
from momdist.results.allocation import Effort, next_wave

PARTS = model.ORDERS["NNLO"]
TRIALS = 1000


def shard(part, seed, trials=TRIALS):
    """Trials, the sum of the groups' weights, that of their squares, and the rows."""
    sums = np.zeros(4)
    for batch in model.events(seed, part, trials):
        groups = np.bincount(batch["group"], batch["weight"])
        sums += batch["trials"], groups.sum(), groups @ groups, batch["weight"].size
    return sums


def mean_and_variance(sums):
    trials, total, squares, _ = sums
    return total / trials, (squares / trials - (total / trials) ** 2) / (trials - 1)


def replica(seeds, target):
    """The cross section, its error and the cost of one run that starts with a seed a part."""
    shards = {part: [] for part in PARTS}
    wave = dict.fromkeys(PARTS, 1)
    while wave:
        for part, count in wave.items():
            shards[part] += [shard(part, next(seeds)) for _ in range(count)]
        totals = {part: np.sum(rows, axis=0) for part, rows in shards.items()}
        value, variance = np.sum([mean_and_variance(total) for total in totals.values()], axis=0)
        efforts = {
            part: Effort(len(shards[part]), mean_and_variance(total)[1], shards[part][0][3])
            for part, total in totals.items()
        }
        wave = next_wave(efforts, (target * value) ** 2)
    return value, math.sqrt(variance), sum(total[3] for total in totals.values())


def study(replicas, target):
    """Each replica's cost over the least possible, its pull, and its error over the target."""
    x, weights = np.polynomial.legendre.leggauss(200)
    low, high = model.RANGES["pt_h"]
    half = (high - low) / 2
    truth = half * weights @ model.true_density("pt_h", "NNLO", low + half * (x + 1))
    # The least cost is (sum of spread * sqrt(cost per trial))^2 / error^2.
    long_runs = [shard(part, 0, 500_000) for part in PARTS]
    least = sum(math.sqrt(mean_and_variance(s)[1] * s[3]) for s in long_runs) ** 2
    least /= (target * truth) ** 2
    seeds = itertools.count(1)
    values, errors, costs = np.transpose([replica(seeds, target) for _ in range(replicas)])
    return costs / least, (values - truth) / errors, errors / (target * values)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    cost, pulls, reached = study(count, target=0.003)
    print(f"{count} replicas, target 0.3 %; largest error over target {reached.max():.3f}")
    print(f"CPU over optimal: mean {cost.mean():.3f}, largest {cost.max():.3f}")
    width = pulls.std()
    print(f"pulls: mean {pulls.mean():+.3f} +- {width / count**0.5:.3f}, width {width:.3f}")
