"""How precise an order is, and what it would take to make it more so."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from momdist.curves.reconstruct import DEFAULT_METHOD
from momdist.errors import DataError, UsageError
from momdist.results.allocation import Effort, shards_needed
from momdist.results.result import Result

_MEASURES = ("integral", "curve")
_BULK = np.linspace(0.05, 0.95, 46)  # the shares of the cross section that lie below its edges


@dataclass(frozen=True)
class Precision:
    """Of the order's integral or curve, in the observable where that is least precise."""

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


def check_measure(on: str) -> None:
    if on not in _MEASURES:
        raise UsageError(f"a target is set on the {' or the '.join(_MEASURES)}, not on {on!r}")


def advise(
    result: Result, order: str | None, target: float | None, on: str = "integral"
) -> Advice | None:
    """By default, how to halve the last order's error; None if there is no such error yet."""
    check_measure(on)
    try:
        if order is None and not result.orders:
            raise DataError("no order is complete, so none has an error yet")
        found = precision_of(result, order or list(result.orders)[-1], on)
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


def precision_of(result: Result, order: str, on: str = "integral") -> Precision:
    candidates = []
    # With a factor an integral may vanish, and its relative error would then ask for anything.
    plain = [name for name, info in result.observables.items() if not info.factor]
    for observable in plain or result.observables:
        if order in result.orders and order not in result.orders_of(observable):
            continue
        of_curve = on == "curve" and observable in result.curve_names
        measure = _curve_variances if of_curve else integral_variances
        if variances := measure(result, order, observable):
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


def integral_variances(result: Result, order: str, observable: str) -> dict[str, float]:
    """Each part's, relative to the integral's square."""
    compute = partial(_integral_variances, result, order, observable)
    return result._numbers.noted(("variances", order, observable), compute, observable)


def _integral_variances(result: Result, order: str, observable: str) -> dict[str, float]:
    if not (integral := result.estimate(order, observable).integral):
        return {}
    errors = {
        name: math.hypot(
            result._numbers.plain(name, observable).integral_error,
            _integration_error(result, name, observable),
        )
        for name in result.orders[order]
    }
    return {name: (error / integral) ** 2 for name, error in errors.items()}


def _curve_variances(result: Result, order: str, observable: str) -> dict[str, float]:
    """In the worst of 45 bins that each hold 2 % of the curve's area, less 5 % at either end.

    The area counts negative stretches too, so that a zero of the curve asks for nothing absurd.
    """
    fit = result._fit(order, observable, DEFAULT_METHOD)
    fine = fit.curve.histogram(500)
    area = np.r_[0, np.cumsum(np.abs(fine.values) * np.diff(fine.edges))]
    if not area[-1] > 0:
        return {}
    variances = fit.variances(np.interp(_BULK * area[-1], area, fine.edges))
    total = np.sum(list(variances.values()), axis=0)
    # The worst bin sets the error. The parts' shares of it are steadier over all bins.
    scale = total.max() / max(total.sum(), 1e-300) / (np.diff(_BULK)[0] * area[-1]) ** 2
    return {
        name: float(scale * variances[name].sum())
        + (_integration_error(result, name, observable) / area[-1]) ** 2
        for name in result.orders[order]
    }


def _integration_error(result: Result, name: str, observable: str) -> float:
    part = result.parts[name]
    relative = (part.integration_error or 0) / (abs(part.cross_section) or math.inf)
    return relative * result._numbers.plain(name, observable).integral
