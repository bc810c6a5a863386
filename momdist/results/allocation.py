"""Where further shards cut an order's error most for their cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

MIN_SHARDS = 4  # with fewer, a part whose spikes have not shown yet could be starved for good
_AIM = 0.97  # of the target: a run that creeps up to it would stop on a lucky low variance
_MOST_GROWTH = 3.0  # of the cost so far, in one wave, before the variances are estimated anew


@dataclass(frozen=True)
class Effort:
    """One part so far."""

    shards: int
    variance: float
    cost: float
    """Of one shard."""


def shards_needed(parts: Mapping[str, Effort], variance: float) -> dict[str, float]:
    """The cheapest numbers of shards, none below today's, that give this total variance.

    A part's time comes out in proportion to its error times the root of the time it has had.
    """
    needed = {name: float(part.shards) for name, part in parts.items()}
    growing = {name: part for name, part in parts.items() if part.variance > 0}
    while growing:
        room = variance - sum(p.variance for name, p in parts.items() if name not in growing)
        scale = sum(math.sqrt(p.variance * p.shards * p.cost) for p in growing.values()) / room
        best = {n: scale * math.sqrt(p.variance * p.shards / p.cost) for n, p in growing.items()}
        if all(best[name] >= part.shards for name, part in growing.items()):
            return needed | best
        growing = {name: part for name, part in growing.items() if best[name] >= part.shards}
    return needed


def next_wave(
    parts: Mapping[str, Effort], variance: float, budget: float = math.inf
) -> dict[str, int]:
    """The further shards of each part. None at all once `variance` or `budget` is reached."""
    wave = {name: max(MIN_SHARDS - part.shards, 0.0) for name, part in parts.items()}
    spent = sum(part.shards * part.cost for part in parts.values())
    allowed = budget - spent
    if not any(wave.values()) and sum(part.variance for part in parts.values()) > variance:
        needed = shards_needed(parts, variance * _AIM**2)
        wave = {name: needed[name] - part.shards for name, part in parts.items()}
        cost = sum(wave[name] * part.cost for name, part in parts.items())
        # Far from the target go at most half way, since a spike may inflate the estimate.
        step = min(1.0 if cost < spent / 2 else 0.5, (_MOST_GROWTH - 1) * spent / cost)
        wave = {name: count * step for name, count in wave.items()}
    counts = {name: math.ceil(count) for name, count in wave.items()}
    cost = sum(counts[name] * part.cost for name, part in parts.items())
    if cost > allowed:
        counts = {name: int(count * max(allowed, 0) / cost) for name, count in counts.items()}
    return {name: count for name, count in counts.items() if count}
