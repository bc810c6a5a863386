"""The unfiltered moments with their covariance, for fits outside momdist."""

from collections.abc import Sequence
from typing import Any

from momdist._version import __version__
from momdist.output.tables import weight_unit
from momdist.output.wording import strict_json
from momdist.results.result import Result
from momdist.sums.rectified_map import RectifiedMap

_DEFINITION = (
    "moments[s * per_segment + k] is the integral of density(x) sqrt(k + 1/2) P_k(u) dx over "
    "segment s, from boundaries[s] to boundaries[s + 1]. P_k is Legendre's polynomial, and u runs "
    "from -1 to 1 over the segment, evenly in x, in log x, or in the integral of the map's density."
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
    basis = estimate.basis
    return {
        "order": order,
        "observable": observable,
        "x_unit": result.observables[observable].unit,
        "weight_unit": weight_unit(result, [order]),
        "boundaries": basis.boundaries,
        "map": (
            {"knots": basis.map.knots, "density": basis.map.density}
            if isinstance(basis.map, RectifiedMap)
            else basis.map
        ),
        "per_segment": basis.moments,
        "moments": estimate.moments,
        "covariance": estimate.covariance,
        "variations": estimate.variations,
    }
