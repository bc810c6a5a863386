"""How precise an order is, and what it would take to make it more so."""

import math
from dataclasses import dataclass, replace

from momdist.errors import DataError
from momdist.results.allocation import Effort, shards_needed
from momdist.results.result import Result


@dataclass(frozen=True)
class Precision:
    """Of the order's integral over the range of the observable where it is least precise."""

    order: str
    observable: str
    relative_error: float
    parts: dict[str, Effort]
    """With variances relative to the integral's square. A cost is 0 where it is unknown."""


@dataclass(frozen=True)
class Advice:
    order: str
    relative_error: float
    target: float
    further_jobs: dict[str, int]
    """For each part, of the size that its shards have so far."""


def advise(result: Result, order: str | None, target: float | None) -> Advice | None:
    """By default, how to halve the last order's error; None if there is no such error yet."""
    try:
        if order is None and not result.orders:
            raise DataError("no order is complete, so none has an error yet")
        found = precision_of(result, order or list(result.orders)[-1])
    except DataError:
        if order is None and target is None:
            return None
        raise
    parts, target = found.parts, target or found.relative_error / 2
    if not target:
        return None
    if not all(part.cost for part in parts.values()):  # then all jobs are taken to cost the same
        parts = {name: replace(part, cost=1.0) for name, part in parts.items()}
    needed = shards_needed(parts, target**2)
    jobs = {name: math.ceil(needed[name] - 1e-6) - part.shards for name, part in parts.items()}
    return Advice(found.order, found.relative_error, target, jobs)


def precision_of(result: Result, order: str) -> Precision:
    candidates = []
    for observable in result.observables:
        if order in result.orders and order not in result.orders_of(observable):
            continue
        if integral := result.estimate(order, observable).integral:
            variances = {}
            for name in result.orders[order]:
                part, estimate = result.parts[name], result.sums(name, observable).estimate
                outside = (part.integration_error or 0) / (abs(part.cross_section) or math.inf)
                error = math.hypot(estimate.integral_error, outside * estimate.integral)
                variances[name] = (error / integral) ** 2
            candidates.append((sum(variances.values()), observable, variances))
    if not candidates or math.isnan(sum(candidate[0] for candidate in candidates)):
        raise DataError(f"order {order!r} has no relative error: too few events are in range")
    variance, observable, variances = max(candidates, key=lambda candidate: candidate[0])
    infos = {name: result.parts[name] for name in variances}
    parts = {
        name: Effort(info.shards, variances[name], (info.cpu_seconds or 0) / info.shards)
        for name, info in infos.items()
    }
    return Precision(order, observable, math.sqrt(variance), parts)
