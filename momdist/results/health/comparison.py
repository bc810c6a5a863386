"""The plain mean beside the robust combination: how far apart they are, and because of whom."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from momdist.arrays import Floats
from momdist.curves.arithmetic.value import Value
from momdist.curves.robust.limits import Columns, least_budget, unlimited
from momdist.results.parts.combining import Combiner, Sample

_MUCH = 2.0
"""In robust errors, for the distance between the two and for the plain mean's error."""
_FEWEST_SHARDS = 5
_MOST_NAMED = 20


@dataclass(frozen=True)
class Comparison:
    """The two ways to combine the shards of one order."""

    mean: Value
    """The cross section as the plain mean."""
    robust: Value
    """The same with wild shards limited. Its error includes `allowance`."""
    allowance: float
    """One sigma for the bias of limiting."""
    distributions: Mapping[str, float]
    """Those in which the two differ much, each with the plain mean's error over the robust one."""
    shards: tuple[str, ...]
    """Those that move some number of the plain mean by a robust error or more, wildest first."""

    @property
    def shift(self) -> float:
        """The robust cross section less the plain mean."""
        return float(self.robust) - float(self.mean)

    @property
    def differ_much(self) -> bool:
        """In the cross section, or in any distribution."""
        reach = max(abs(self.shift), self.mean.error)
        return bool(self.distributions or (self.shards and reach > _MUCH * self.robust.error))


class _Glance(NamedTuple):
    """Some numbers of one part, both ways."""

    plain_variances: Floats
    robust_variances: Floats
    shift: Floats
    removed: Mapping[str, Floats]
    """By name, what the wildest shards lose."""


class Comparer:
    def __init__(self, combiner: Combiner) -> None:
        self._combiner = combiner
        self._glances: dict[tuple[str, str], _Glance] = {}

    def compare(
        self, parts: Sequence[str], observables: Sequence[str], mean: Value, robust: Value
    ) -> Comparison:
        totals = [self._combiner.cross_section(part, robust=True) for part in parts]
        error = robust.error
        influence: dict[str, float] = {}
        for part, total in zip(parts, totals, strict=True) if error > 0 else ():
            removed = _wildest(self._combiner.totals(part), total.removed)
            influence |= {name: abs(lost[0]) / error for name, lost in removed.items()}
        gains = {name: self.gain(parts, name, influence) for name in observables}
        wild = [name for name, size in influence.items() if size > 1]
        return Comparison(
            mean,
            robust,
            math.sqrt(sum(total.allowance[0, 0] for total in totals)),
            {name: gain for name, gain in gains.items() if gain is not None},
            tuple(sorted(wild, key=lambda name: (-influence[name], name))),
        )

    def gain(
        self, parts: Sequence[str], observable: str, influence: dict[str, float]
    ) -> float | None:
        """The plain mean's error over the robust one, if the two differ much. Then `influence`
        learns of the shards that cause it. An order of both kinds goes by its histograms."""
        binned = [part for part in parts if self._combiner.is_binned(part)]
        glances = [self._glance(part, observable) for part in binned or parts]
        plain, robust, shift = np.sum([glance[:3] for glance in glances], axis=0)
        if not (live := robust > 0).any():
            return None
        gain, moved = (math.sqrt(np.mean(top[live] / robust[live])) for top in (plain, shift**2))
        if max(gain, moved) <= _MUCH:
            return None
        for name, lost in (entry for glance in glances for entry in glance.removed.items()):
            size = float((np.abs(lost[live]) / np.sqrt(robust[live])).max())
            influence[name] = max(influence.get(name, 0), size)
        return gain

    def _glance(self, part: str, observable: str) -> _Glance:
        if (part, observable) not in self._glances:
            sample = self._combiner.shapes(part, observable)
            if self._combiner.is_added(part):
                found = self._combiner.combined(part, sample, robust=True)
                removed = _wildest(sample, found.removed)
                glance = _Glance(found.plain_errors**2, found.errors**2, found.shift, removed)
            else:
                glance = _without_covariance(sample)
            self._glances[part, observable] = glance
        return self._glances[part, observable]


def _without_covariance(sample: Sample) -> _Glance:
    """The mildest limit, which is quick enough to try on every distribution of every run."""
    values, own = sample.numbers.values, sample.numbers.variances
    shares = sample.numbers.shares(sample.trials)
    plain = unlimited(values, shares, own)
    mean, variances = plain.mean, (plain.residuals**2).sum(axis=0)
    if len(shares) < _FEWEST_SHARDS:
        variances = variances if own is None else shares**2 @ own
        return _Glance(variances, variances, np.zeros_like(variances), {})
    del plain
    found = Columns(values, shares, own).settled(least_budget(len(shares)))
    return _Glance(
        variances,
        (found.residuals**2).sum(axis=0) + found.cut.sum(axis=0) ** 2,
        found.mean - mean,
        _wildest(sample, shares[:, None] * (1 - found.factors) * found.distances),
    )


def _wildest(sample: Sample, removed: Floats) -> dict[str, Floats]:
    sizes = np.abs(removed).max(axis=1)
    rows = np.flatnonzero(sizes > 0)
    rows = rows[np.argsort(-sizes[rows], kind="stable")[:_MOST_NAMED]]
    return {sample.shards[int(row)].name: removed[row] for row in rows}
