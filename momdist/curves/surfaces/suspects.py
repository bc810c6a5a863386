"""Bumps and ridges that the moments hint at, though a series of even roughness leaves them out.

Each gets a prior variance by how likely it is. A clear one is then followed, and a doubtful one
only widens the band around it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from momdist.arrays import Floats
from momdist.curves.surfaces.evidence import Block, Evidence
from momdist.curves.surfaces.profiles import Profile
from momdist.curves.surfaces.sheets import Axis, Sheet
from momdist.sums.basis_2d import CENSUS

_WIDTHS = (2.0, 4.0, 8.0)  # in cells
_SPACING = 1.25  # in widths
_FOLLOWED, _FEARED = 0.1, 20.0  # bumps expected on a surface: by the fit, and by its band
_HEIGHTS = np.array([[3.0], [10.0]])  # in sigma of their measurement
_RARITY = np.array([[1.0], [0.1]])
_FAVOURED = 2.5, 3.3  # the pulls between which a bump enters; the many below would only add noise
_BY_CANCELLATION = (0.5, 0.77), (0.6, 0.0)  # sigmas more, by the share that does not cancel
_MOST = 40


class Suspects(NamedTuple):
    sheet: Sheet
    block: Block
    feared: Floats
    """The variance of each height that the band allows for, beyond the block's prior."""


def bumps(carrier: Floats | None, axes: tuple[Axis, Axis]) -> Sheet:
    """Products of Gaussians; those that are flat along one axis are ridges."""
    shapes = [Profile(0.0, np.inf), Profile(0.0, 0.8), Profile(CENSUS, 0.8)]
    for width in _WIDTHS:
        count = round(CENSUS / width / _SPACING) + 1
        shapes += [Profile(at, width) for at in np.linspace(0, CENSUS, count)]
    cells = ((axis.mesh.nodes + 1) * CENSUS / 2 for axis in axes)
    return Sheet.full(carrier, *(np.column_stack([f(c) for f in shapes]) for c in cells))


def suspected(sheet: Sheet, design: Floats, model: Evidence, net: float) -> Suspects:
    """The likeliest of a sheet's functions, given what the model leaves unexplained. `net` is the
    share of the weight that does not cancel; the less it is, the more bumps chance makes."""
    seen, residuals = model.unexplained(design)
    norms = np.linalg.norm(seen, axis=0) + 1e-100
    pulls = residuals @ seen / norms
    variances = np.minimum(_HEIGHTS, norms) ** 2  # none is expected to be taller than the carrier
    kept = variances / (1 + variances)
    logs = (kept * pulls**2 - np.log1p(variances)) / 2
    odds = _RARITY / sheet.size * np.exp(np.minimum(logs, 50 + np.log1p(np.abs(logs))))
    asked = np.interp(net, *_BY_CANCELLATION)
    odds *= np.interp(np.abs(pulls) - asked, _FAVOURED, (1e-6, 1))
    squares = np.sum(odds * kept * (1 + kept * pulls**2), axis=0)
    best = np.argsort(-squares, kind="stable")[:_MOST]
    # Those that would explain the same thing share one chance.
    directions = seen[:, best] / norms[best]
    rivals = (directions.T @ directions) ** 2 @ odds.sum(axis=0)[best]
    followed, feared = (
        squares[best] / (1 / expected + rivals) / norms[best] ** 2
        for expected in (_FOLLOWED, _FEARED)
    )
    own = replace(sheet, pairs=(sheet.pairs[0][best], sheet.pairs[1][best]))
    block = Block(design[:, best], np.sqrt(followed))
    return Suspects(own, block, feared - followed)
