"""The unfiltered moments with their covariance, for fits outside momdist."""

from collections.abc import Sequence
from typing import Any

from momdist._version import __version__
from momdist.output.tables import weight_unit
from momdist.output.wording import strict_json
from momdist.results.result import Result
from momdist.sums.basis import Basis

_DEFINITION = (
    "moments[s * per_segment + k] is the integral of density(x) sqrt(k + 1/2) P_k(u) dx over "
    "segment s, from boundaries[s] to boundaries[s + 1]. P_k is Legendre's polynomial, and u runs "
    "from -1 to 1 over the segment, evenly in x, in log x, or in the integral of the map's density."
    " With two `axes` the functions are the products of theirs, and the second runs fastest."
)


def moments_text(result: Result, orders: Sequence[str], observables: Sequence[str]) -> str:
    entries = [_entry(result, order, name) for name in observables for order in orders]
    data = {
        "momdist": __version__,
        "digest": result.digest,
        "combine": result.combine,
        "definition": _DEFINITION,
    }
    return strict_json(data | {"distributions": entries}) + "\n"


def _entry(result: Result, order: str, observable: str) -> dict[str, Any]:
    estimate = result.estimate(order, observable)
    info = result.observables[observable]
    axes = [_axis(axis.basis, axis.unit) for axis in info.axes or (info,)]
    return {
        "order": order,
        "observable": observable,
        "weight_unit": weight_unit(result, [order]),
        **({"axes": axes} if info.axes else axes[0]),
        "moments": estimate.moments,
        "covariance": estimate.covariance,
        "variations": estimate.variations,
    }


def _axis(basis: Basis, unit: str) -> dict[str, Any]:
    kind = basis.map
    return {
        "x_unit": unit,
        "boundaries": basis.boundaries,
        "map": kind if isinstance(kind, str) else {"knots": kind.knots, "density": kind.density},
        "per_segment": basis.moments,
    }
