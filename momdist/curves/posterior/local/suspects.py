"""Room in the band for features that the data favour, though the odds are against them.

Should one be real after all, a band that allows for it is off by a few sigma and not by ten.
"""

import numpy as np

from momdist.arrays import Floats
from momdist.curves.posterior.local.faint import Scan
from momdist.curves.posterior.model import Model
from momdist.curves.posterior.series import REACHES, stiffened

_SUSPECT = 2.1, 3.1  # the pulls between which a shape comes to be allowed for in full
# With counter-events, or on top of a lower order, the smooth curve is known far better than any
# local shape, and chance would widen the band everywhere. So a shape whose error is this many
# times the band needs this much more pull.
_COSTS, _SURCHARGES = (1.6, 3.2), (0.0, 1.0)
_ALLOWED_PULL = 2.5
_MOST_SUSPECTS = 12


def suspects(model: Model, scan: Scan, missed: Floats, variances: Floats) -> Floats:
    """Columns of Legendre coefficients by which to widen a band of these `variances`.

    `missed` takes such a column to what the curve would miss of it.
    """
    pulls, heights = _best_pulls(model, scan)
    chosen = pulls > _SUSPECT[0]
    misses = missed @ scan.shapes.coefficients[:, chosen] * heights[chosen]
    pulls, variances = pulls[chosen], np.maximum(variances, 1e-300)
    costs = np.max(np.abs(misses) / np.sqrt(variances)[:, None], axis=0) / pulls
    shares = np.interp(pulls - np.interp(costs, _COSTS, _SURCHARGES), _SUSPECT, (0, 1))
    heights[chosen] *= shares * allowance(misses * shares, variances)
    heights = scan.shapes.in_every_phase(heights * chosen, scan.errors)
    return np.asarray(scan.shapes.coefficients[:, heights > 0] * heights[heights > 0])


def _best_pulls(model: Model, scan: Scan) -> tuple[Floats, Floats]:
    """Each shape's pull and height.

    A series bends to take in most of a step, and leaves it little pull. So each shape is also
    tried beside stiffer series, and must then make up for what those lose.
    """
    squares, heights = scan.pulls**2, np.abs(scan.pulls) * scan.errors
    # One draw fits better than the blur of all, and the stiffer series are made of one.
    reference = max(stiffened(model, np.inf).blurred_likelihood, model.blurred_likelihood)
    for reach in REACHES:
        if (stiffer := stiffened(model, reach)) is model:
            break
        other = Scan(stiffer)
        net = other.pulls**2 + 2 * min(stiffer.blurred_likelihood - reference, 0)
        heights = np.where(net > squares, np.abs(other.pulls) * other.errors, heights)
        squares = np.maximum(net, squares)
    return np.sqrt(squares), heights


def allowance(misses: Floats, variances: Floats) -> Floats:
    """For each column of `misses`, the share to add to a band so that none lies far outside it."""
    squares, shares = misses**2, np.zeros(misses.shape[1])
    for _ in range(_MOST_SUSPECTS if shares.size else 0):
        pulls_squared = np.max(squares / variances[:, None], axis=0)
        worst = int(np.argmax(pulls_squared))
        if pulls_squared[worst] < 1.01 * _ALLOWED_PULL**2:
            break
        share = _ALLOWED_PULL**-2 - 1 / pulls_squared[worst]
        shares[worst] += share
        variances = variances + share * squares[:, worst]
    return np.sqrt(shares)
