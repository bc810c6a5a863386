"""A curve's numbers on a grid, all from one evaluation of its functions."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from momdist.arrays import Floats
from momdist.curves.arithmetic.derived import mean_densities
from momdist.curves.curve import Curve
from momdist.curves.linalg import row_norms
from momdist.sums.basis import bin_edges

MOST_PLACES = 2000
"""Beyond these, a curve's own methods are better: they work in bounded memory."""


class Sample(NamedTuple):
    values: Floats
    errors: Floats
    variations: dict[str, Floats]
    """The values under each weight of the envelope."""
    factor: Floats | None
    """Of the covariance between bins."""


# A chart asks for the same points and bins again in each panel.
_LAST: WeakKeyDictionary[Curve, dict[bool, tuple[bytes, Sample]]] = WeakKeyDictionary()


def sampled(curve: object, x: Floats, binned: bool = False) -> Sample | None:
    """At points, or between edges. None unless it is a plain curve, and they lie on it."""
    if not isinstance(curve, Curve) or x.size > MOST_PLACES:
        return None
    basis, expansion, key = curve.basis, curve._expansion, x.tobytes()
    if not np.all((x >= basis.low) & (x <= basis.high)):
        return None
    last = _LAST.setdefault(curve, {}).get(binned)
    if last is None or last[0] != key:
        if binned:
            rows = mean_densities(bin_edges(x, basis.low, basis.high, False))(expansion)
        else:
            rows = expansion.density_rows(x)
        values, varied = expansion.values(rows), expansion.varied(rows).T[1:]
        variations = dict(zip(expansion.envelope, varied, strict=True))
        factor = expansion.factor(rows)
        sample = Sample(values, row_norms(factor), variations, factor if binned else None)
        last = _LAST[curve][binned] = key, sample
    return last[1]
