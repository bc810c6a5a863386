"""Which parts carry an order's error, and whose error is overstated."""

import math

import numpy as np

from momdist.curves.reconstruct import DEFAULT_METHOD
from momdist.results.health.consistency import chi2_tail
from momdist.results.parts.scatter import FEWEST_SHARDS, SCATTER
from momdist.results.result import Result
from momdist.sums.basis import bin_edges

_BINS = 10
_LOW_SCATTER, _CHANCE, _LEAST_SHARE = 0.6, 0.025, 0.1


def variance_shares(result: Result, order: str) -> dict[str, float]:
    """Each part's share of the variance of the cross section, the largest first."""
    infos = {part: result.parts[part] for part in result.orders[order]}
    errors = {
        p: math.hypot(i.cross_section.error, i.integration_error or 0) for p, i in infos.items()
    }
    total = math.hypot(*errors.values())
    return _ranked({p: (error / total) ** 2 for p, error in errors.items()}) if total > 0 else {}


def curve_shares(result: Result, order: str, observable: str) -> dict[str, float]:
    """The same for a curve's band, as the mean over ten bins."""
    fit = result._fit(order, observable, DEFAULT_METHOD)
    basis = fit.curve.basis
    variances = fit.variances(bin_edges(_BINS, basis.low, basis.high, basis.map == "log"))
    total = np.sum(list(variances.values()), axis=0)
    if not (live := total > 0).any():
        return {}
    return _ranked({p: float(np.mean(own[live] / total[live])) for p, own in variances.items()})


def overstated_errors(result: Result) -> dict[str, float]:
    """The parts whose shards scatter clearly less than they claim, with the factor.

    Only parts that matter to some order are tested, or one of a hundred would always be named.
    """
    if result.errors == SCATTER:
        return {}
    return result._numbers.noted(("overstated",), lambda: _overstated(result))


def _overstated(result: Result) -> dict[str, float]:
    shares = [variance_shares(result, order) for order in result.orders]
    found = {}
    for part, info in result.parts.items():
        matters = any(own.get(part, 0) >= _LEAST_SHARE for own in shares)
        if not (matters and info.shards >= FEWEST_SHARDS and info.groups) or info.integration_error:
            continue
        check = result._numbers.holdings.agreements[part]
        ratio = math.sqrt(check.chi2 / max(check.dof, 1))
        if 0 < ratio < _LOW_SCATTER and 1 - chi2_tail(check.chi2, check.dof) < _CHANCE:
            found[part] = 1 / ratio
    return found


def _ranked(shares: dict[str, float]) -> dict[str, float]:
    return dict(sorted(shares.items(), key=lambda item: (-item[1], item[0])))
