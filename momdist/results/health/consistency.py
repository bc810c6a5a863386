"""Whether the shards of one part look like samples of one integral."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from momdist.arrays import Bools, Floats, Ints
from momdist.curves.robust.limits import median
from momdist.store.index.roster import Roster
from momdist.store.layouts import CROSS_SECTION
from momdist.store.schema import Schema

MIN_SHARDS_FOR_OUTLIERS = 3
MAX_PULL = 6.0
# On 300 seeds of a real NLO calculation the largest score is 4; see docs/merging.md. With tails
# as heavy as 1/w^3 the largest of n scores grows as the cube root of n.
MAX_SCORE, _CALIBRATED_SHARDS = 12.0, 300
_SPIKE_CHANCE = 0.01
_TRIALS_OF_A_SEED = 1e6
_SEEDS_INDEX = 1.5  # a seed's error overstates its largest group, and so the reach of the tail
_PRIOR_TAIL, _PRIOR_SHARDS = 0.5, 8  # one over the tail's index, and what that guess is worth
_PLAIN_PULL, _FEW_GROUPS = 7.0, 10
_PLAIN_GAP, _PLAIN_GAP_WITHOUT_ERRORS = 0.002, 0.05


@dataclass(frozen=True)
class Quantity:
    """One number, as each shard that has it gives it."""

    name: str
    members: Ints
    """The indices of those shards."""
    trials: Floats
    groups: Floats
    sums: Floats
    squares: Floats
    outside: Floats
    """An error that a shard's events cannot show."""
    largest: Floats
    """Each shard's largest group."""
    least_index: float = 1.0
    """That of the heaviest tail that passes for healthy. A heavier one than 1 has no mean."""

    @cached_property
    def means(self) -> Floats:
        return self.sums / self.trials

    @property
    def errors(self) -> Floats:
        spreads = _spreads(self.trials, self.means, self.squares)
        return np.hypot(spreads / self.trials**0.5, self.outside)


def quantities(schema: Schema, part: str, shards: Roster) -> Iterator[Quantity]:
    """The cross section, then each observable's integral and first moment."""
    if schema.parts[part].binned:
        yield from _seed_quantities(schema, part, shards)
        return
    trials, groups = shards.column("trials"), shards.column("groups")
    errors, relative = shards.column("integration_error"), None
    if not np.isnan(errors).all():
        headers = np.nan_to_num(shards.column("header_xsec"))
        relative = np.nan_to_num(errors) / np.where(headers != 0, np.abs(headers), 1)
    tables = {name: shards.summary(schema.block(part, name)) for name in sorted(schema.observables)}
    largest = np.zeros(len(shards))

    def own(members: Ints) -> Ints | slice:
        return slice(None) if len(members) == len(shards) else members

    for members, table in tables.values():
        largest[own(members)] = np.maximum(largest[own(members)], table[:, -1])

    def quantity(name: str, members: Ints, pairs: Floats, largest: Floats) -> Quantity:
        sizes, outside = (trials[own(members)], groups[own(members)]), np.zeros(len(members))
        if relative is not None:
            outside = relative[members] * np.abs(pairs[:, 0]) / sizes[0]
        return Quantity(name, members, *sizes, pairs[:, 0], pairs[:, 1], outside, largest)

    yield quantity("the cross section", *shards.summary(), largest)
    for name, (members, table) in tables.items():
        if members.size:
            yield quantity(f"the integral of {name}", members, table[:, 0:2], table[:, -1])
            yield quantity(f"the first moment of {name}", members, table[:, 2:4], table[:, -1])


def _seed_quantities(schema: Schema, part: str, shards: Roster) -> Iterator[Quantity]:
    """A seed's value and error, as if they came from many trials. A spike is as large as the
    error that it causes."""
    weights = shards.column("trials")
    blocks = {
        f"the integral of {name}": schema.block(part, name) for name in sorted(schema.observables)
    }
    for name, block in {"the cross section": CROSS_SECTION, **blocks}.items():
        members, table = shards.summary(block)
        if members.size:
            values, errors = table[:, 0] / weights[members], table[:, 1] ** 0.5 / weights[members]
            if not errors.any():
                errors = errors + 1.4826 * median(np.abs(values - median(values)))
            trials = weights[members] * _TRIALS_OF_A_SEED / weights.min()
            squares = trials * values**2 + (trials * errors) ** 2
            yield Quantity(
                name,
                members,
                trials,
                trials,
                trials * values,
                squares,
                0 * errors,
                trials * errors,
                _SEEDS_INDEX,
            )


@dataclass(frozen=True)
class Consistency:
    chi2: float
    dof: int
    scores: Floats
    """Each shard's distance from the median, in the errors of a typical shard of its size."""
    flagged: Bools
    shifts: Floats
    """How far each flagged shard moves the pooled mean."""


def consistency(
    trials: Floats,
    sums: Floats,
    squares: Floats,
    outside: Floats,
    largest: Floats | None = None,
    least_index: float = 1.0,
) -> Consistency:
    """Compare shards on one quantity. Their `largest` groups tell how heavy its tail is."""
    means, total, roots = sums / trials, trials.sum(), np.sqrt(trials)
    pooled, spreads = sums.sum() / total, _spreads(trials, means, squares)
    rounding = 1e-7 * median(np.abs(means))  # weights in files have about seven digits
    unseen = outside**2 + rounding**2

    # Heavy tails make a shard's own error small just when its mean is low, so pool the errors.
    # Each shard's mean takes a degree of freedom: among many small shards, that would show.
    variance = (spreads**2) @ trials / max(total - trials.size, 1)
    chi2 = _over((means - pooled) ** 2, variance / trials + unseen).sum()

    gaps = means - median(means)
    sizes = np.abs(gaps)
    spread = max(float(median(spreads)), 1.4826 * float(median(sizes * roots)))
    typical = np.sqrt(spread**2 / trials + unseen)
    scores, flagged = _over(gaps, typical), np.zeros(trials.size, bool)
    far = np.flatnonzero(sizes > MAX_PULL * typical)
    if far.size and trials.size >= MIN_SHARDS_FOR_OUTLIERS:
        # Off by more than its own error allows, or carried far away by a spike that inflates that.
        # To a shard far larger than most, the median is itself uncertain.
        centre = spread * _median_error(trials.size) / np.sqrt(median(trials))
        fair, sizes = np.maximum(typical[far], centre), sizes[far]
        off = sizes > MAX_PULL * np.hypot(fair, spreads[far] / roots[far])
        spike = sizes > MAX_SCORE * max(1, trials.size / _CALIBRATED_SHARDS) ** (1 / 3) * fair
        if largest is not None and spike.any():
            flagged[far] = off | spike
            spike &= sizes * roots[far] > _tail_reach(largest / roots, flagged, least_index)
        flagged[far] = (off | spike) & (scores[far] != 0)
    shifts = _over((means[flagged] - pooled) * trials[flagged], total - trials[flagged])
    return Consistency(float(chi2), trials.size - 1, scores, flagged, shifts)


def chi2_tail(chi2: float, dof: int) -> float:
    """The chance of a larger one. It is a finite sum, and SciPy is slow to import."""
    if not 0 < (half := chi2 / 2) < math.inf:
        return 1.0 if half <= 0 else math.exp(-half)
    powers = np.arange(dof % 2 / 2, dof / 2)
    if len(powers):  # The terms are Poisson's, so only those near the largest count.
        peak = min(half, powers[-1])
        powers = powers[np.abs(powers - peak) < 40 + 10 * math.sqrt(peak)]
    terms = (math.exp(k * math.log(half) - half - math.lgamma(k + 1)) for k in powers.tolist())
    return min(math.fsum(terms) + dof % 2 * math.erfc(math.sqrt(half)), 1.0)


def _tail_reach(largest: Floats, suspect: Bools, least_index: float) -> float:
    """The size that one group of all these shards exceeds only by a small chance.

    The upper half of the shards' largest groups is fitted by a power law, whose own uncertainty
    is averaged over. Of the suspects it uses no more than that they are large.
    """
    others = np.sort(largest[~suspect & (largest > 0)])
    if not others.size:
        return 0.0
    upper = others[(others.size - 1) // 2 :]
    excess = np.log(upper / upper[0])
    count = upper.size - 1 + _PRIOR_SHARDS
    total = excess.sum() + suspect.sum() * excess[-1] + _PRIOR_SHARDS * _PRIOR_TAIL
    odds = np.log((upper.size + suspect.sum()) / _SPIKE_CHANCE)
    return float(upper[0] * np.exp(min(total * np.expm1(odds / count), odds / least_index)))


def plainly_off(quantity: Quantity) -> tuple[Bools, int]:
    """The shards that cannot be samples of the median shard's integral, and that shard.

    Each is allowed its own error, which a spike inflates, and at least a typical one.
    """
    means, trials = quantity.means, quantity.trials
    centre = _middle(means, trials)
    own, gaps = _spreads(trials, means, quantity.squares), np.abs(means - means[centre])
    usual = np.partition(own, (own.size - 1) // 2)[(own.size - 1) // 2]
    far = np.r_[centre, np.flatnonzero(gaps * np.sqrt(trials) > _PLAIN_PULL * usual)]
    groups, outside = quantity.groups[far], quantity.outside[far]
    errors = np.maximum(own[far], usual) / np.sqrt(trials[far])
    # An error from few groups is itself uncertain, as in Student's distribution.
    errors = np.hypot(errors * (1 + 25 / np.maximum(groups - 1, 1)), outside)
    effective = trials.sum() ** 2 / (trials @ trials)
    allowed = _PLAIN_PULL * np.hypot(errors, errors[0] * _median_error(effective))
    size = np.maximum(np.abs(means[far]), abs(means[centre]))
    floor = np.where(errors > 1e-6 * size, _PLAIN_GAP, _PLAIN_GAP_WITHOUT_ERRORS) * size
    judged, off = (groups >= _FEW_GROUPS) | (outside > 0), np.zeros(means.size, bool)
    off[far] = (gaps[far] > np.maximum(allowed, floor)) & judged & judged[0]
    return off, centre


def _middle(means: Floats, trials: Floats) -> int:
    """The shard that has half of all trials on either side."""
    if trials.min() == trials.max():  # which needs no sorting
        return int(np.argpartition(means, half := (means.size - 1) // 2)[half])
    order = np.argsort(means)
    return int(order[np.searchsorted(np.cumsum(trials[order]), trials.sum() / 2)])


def _median_error(shards: float) -> float:
    """In the errors of one shard. A skewed distribution keeps it off the mean for good."""
    return float(np.clip(1.25 / np.sqrt(shards), 0.25, 1))


def _spreads(trials: Floats, means: Floats, squares: Floats) -> Floats:
    spreads: Floats = squares / trials - means**2
    return np.sqrt(np.maximum(spreads, 0, out=spreads), out=spreads)


def _over(top: Floats, bottom: Floats) -> Floats:
    if bottom.min(initial=1) > 0:
        return top / bottom
    quotient: Floats = np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
    return quotient
