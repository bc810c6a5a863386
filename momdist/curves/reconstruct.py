"""The final step: from sums to a curve."""

from __future__ import annotations

from momdist.curves.curve import Curve
from momdist.curves.fitting import Moments, as_estimate, fit_moments
from momdist.curves.rectification import Rectification, Reference
from momdist.errors import UsageError
from momdist.sums.basis import Basis
from momdist.sums.rectified_map import RectifiedMap

METHODS = ("truncated", "rectified", "posterior")
DEFAULT_METHOD = "posterior"
_BANDS = ("covariance", "diagonal")


def reconstruct(
    sums: Moments,
    method: str = DEFAULT_METHOD,
    *,
    reference: Reference | None = None,
    band: str = "covariance",
) -> Curve:
    """The distribution that `sums` describe, with its error band and a verdict.

    A list of sums stands for the independent parts of an order, which are added first.

    `method` is "truncated" (the series cut where noise overtakes it), "rectified" (the same in
    the basis that makes `reference` flat) or "posterior" (every moment weighed against a fitted
    prior). `reference` is sums, a curve, a map or a function of x; only "rectified" reads it,
    and not when the sums were accumulated on a rectified map. `band="diagonal"` ignores the
    correlations between the coefficients.

    Raises `DataError` if the reference cannot give a map.
    """
    if band not in _BANDS:
        raise UsageError(f"band must be one of {', '.join(_BANDS)}, not {band!r}")
    estimate = as_estimate(sums)
    change = basis_change(estimate.basis, method, reference)
    return fit_moments(estimate, method, change).curve(diagonal=band == "diagonal")


def basis_change(basis: Basis, method: str, reference: Reference | None) -> Rectification | None:
    """The way from the stored basis to the one that `method` works in, if they differ."""
    if method not in METHODS:
        raise UsageError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if method != "rectified" or isinstance(basis.map, RectifiedMap):
        return None
    if reference is None:
        raise UsageError('the method "rectified" needs a reference, such as the leading order')
    return Rectification(basis, reference)
