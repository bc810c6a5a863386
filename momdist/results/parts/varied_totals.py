"""A part's cross section under each weight variation."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from momdist.results.parts.combining import Combiner
from momdist.results.parts.pooled import Pooled
from momdist.store.layouts import CROSS_SECTION
from momdist.sums.estimate import Estimate


def whole_shifts(
    combiner: Combiner, part: str, names: Sequence[str], robust: bool
) -> dict[str, float] | None:
    """What each weight adds. None if some shard is from before the ledger kept their sums."""
    sample = combiner.totals(part)
    if (sums := sample.shards.varied(len(names))) is None:
        return None
    numbers = replace(sample.numbers, variations=sums[:, :, None] / sample.trials[:, None, None])
    found = combiner.combined(part, sample._replace(numbers=numbers), robust)
    return dict(zip(names, (found.variations - found.values)[:, 0].tolist(), strict=True))


def shifts_in_range(
    pooled: Pooled, blocks: Mapping[str, str], estimate_of: Callable[[str], Estimate]
) -> tuple[dict[str, float], float]:
    """From the observable that holds most of the cross section; and what that one lacks."""
    total = math.fsum(pooled.shards.summary()[1][:, 0]) / pooled.trials[CROSS_SECTION]
    unseen = {
        name: total - math.fsum(pooled.shards.summary(block)[1][:, 0]) / pooled.trials[block]
        for name, block in blocks.items()
        if pooled.trials[block]
    }
    if not unseen:
        return {}, total
    estimate = estimate_of(best := min(unseen, key=lambda name: (abs(unseen[name]), name)))
    step = estimate.basis.moments
    shifts = {
        name: math.sqrt(2) * math.fsum(moments[::step]) - estimate.integral
        for name, moments in estimate.variations.items()
    }
    return shifts, unseen[best]
