"""Room in the band for features that the data favour, though the odds are against them.

Should one be real after all, a band that allows for it is off by a few sigma and not by ten.
"""

import numpy as np

from momdist.arrays import Floats
from momdist.curves.posterior.local.faint import Scan

_SUSPECT = 2.1, 3.1  # the pulls between which a shape comes to be allowed for in full
# On top of a lower order, the smooth curve is known far better than any local shape, and chance
# would widen the band everywhere. So a shape whose error is this many times the band needs this
# much more pull. So do all shapes if counter-events cancel, as their noise has long tails.
_BY_COST, _BY_CANCELLATION = ((1.6, 3.2), (0.0, 1.0)), ((1.3, 2.0), (0.0, 0.6))
# A stiffer series is not fitted anew, so a shape need not make up for all that it loses.
_EXCUSED, _MOST_EXCUSED = 0.3, 8.0  # of the pull squared
_MOST_GAINED = 1.3  # of pull. With more, a shape only stands in for the smooth terms that were cut.
_ALLOWED_PULL = 2.5
_MOST_SUSPECTS = 12


def suspects(scan: Scan, missed: Floats, variances: Floats) -> Floats:
    """Columns of Legendre coefficients by which to widen a band of these `variances`.

    `missed` takes such a column to what the curve would miss of it.
    """
    pulls, heights = _best_pulls(scan)
    claims = pulls + scan.shapes.head_starts
    chosen = claims > _SUSPECT[0]
    misses = missed @ scan.shapes.coefficients[:, chosen] * heights[chosen]
    variances = np.maximum(variances, 1e-300)
    costs = np.max(np.abs(misses) / np.sqrt(variances)[:, None], axis=0) / pulls[chosen]
    surcharges = np.maximum(
        np.interp(costs, *_BY_COST),
        np.interp(scan.model.measurement.cancellation, *_BY_CANCELLATION),
    )
    shares = np.interp(claims[chosen] - surcharges, _SUSPECT, (0, 1))
    heights[chosen] *= shares * allowance(misses * shares, variances)
    heights = scan.shapes.in_every_phase(heights * chosen, scan.errors)
    return np.asarray(scan.shapes.coefficients[:, heights > 0] * heights[heights > 0])


def _best_pulls(scan: Scan) -> tuple[Floats, Floats]:
    """Each shape's pull and height, beside the series that suits it best."""
    squares, heights = scan.pulls**2, np.abs(scan.pulls) * scan.errors
    for other in scan.stiffer:
        excused = scan.shapes.inside * np.minimum(_EXCUSED * other.pulls**2, _MOST_EXCUSED)
        net = other.pulls**2 - np.maximum(2 * scan.loss_of(other) - excused, 0)
        net = np.minimum(net, (np.abs(scan.pulls) + _MOST_GAINED) ** 2)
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
