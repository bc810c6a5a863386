"""A family of Gaussian priors on the moments: how fast they fall, and where the curve is rough.

A member is a row of hyperparameters:

0. ln of the moments' size at the pivot, about where they sink into the noise;
1. ln of the e-folds by which they fall from k = 0 to the pivot;
2. the bend of that fall: 0 is a power law (a kink), 1 the paper's r^k, 2 a Gaussian;
3. and 4. the tilt and curvature in u of the logarithm of the roughness;
5. how much smaller the odd moments are.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from momdist.arrays import Floats

_EVERYWHERE = 1e-5  # the share of the roughness that is spread over the whole range
_SPREAD = np.array([5.0, 1.5, 0.5, 1.0, 1.0, 1.0])  # of the hyperprior


@dataclass(frozen=True)
class PriorFamily:
    """For moments scaled to at most 1, which fall by about `fall` e-folds up to `pivot`."""

    pivot: float
    fall: float

    @property
    def centre(self) -> Floats:
        return np.array([-self.fall, np.log(self.fall), 1, 0, 0, 0])

    def log_density(self, members: Floats) -> Floats:
        """The hyperprior."""
        density: Floats = log_normal(members, self.centre, _SPREAD).sum(axis=1)
        return density

    def sizes(self, members: Floats, terms: int) -> Floats:
        """Each member's standard deviation of each moment."""
        size, fall, bend, _, _, parity = members.T[:, :, None]
        bend = np.where(np.abs(bend) < 1e-6, 1e-6, np.clip(bend, -3, 5))
        k = np.arange(terms)
        progress = np.expm1(bend * np.log1p(k / 2)) / np.expm1(bend * np.log1p(self.pivot / 2))
        exponent = size + np.exp(fall) * (1 - progress) + 0.5 * parity * (0.5 - k % 2)
        sizes: Floats = np.exp(np.clip(exponent, -60, 20))
        return sizes

    def correlations(self, members: Floats, terms: int) -> Floats:
        """Each member's correlation between moments, by their distance in k.

        A feature at u = cos(a) makes the moments oscillate as cos(k a), so the correlation is
        the cosine transform of the roughness.
        """
        cosines = _cosines(terms)
        exponent = 3 * np.sinh(members[:, 3:5]) @ cosines[1:3]
        roughness = np.exp(exponent - exponent.max(axis=1, keepdims=True))
        roughness *= (1 - _EVERYWHERE) / roughness.sum(axis=1, keepdims=True)
        correlations: Floats = roughness @ cosines[:terms].T
        correlations[:, 0] = 1
        return correlations


def log_normal(x: Floats, mean: Floats | float, width: Floats | float) -> Floats:
    """The logarithm of a normal density."""
    density: Floats = -0.5 * ((x - mean) / width) ** 2 - np.log(np.sqrt(2 * np.pi) * width)
    return density


def covariances(sizes: Floats, correlations: Floats) -> Floats:
    """The members' covariance matrices."""
    terms = sizes.shape[1]
    mirrored = np.hstack([correlations[:, terms - 1 : 0 : -1], correlations[:, :terms]])
    toeplitz = sliding_window_view(mirrored, terms, axis=1)[:, ::-1]
    matrices: Floats = toeplitz * sizes[:, :, None]
    matrices *= sizes[:, None, :]
    return matrices


@functools.cache
def _cosines(terms: int) -> Floats:
    """cos(k a) on a grid of angles a that is fine enough for every k."""
    points = terms + 32
    cosines: Floats = np.cos(np.outer(np.arange(points), np.arange(0.5, points) * np.pi / points))
    return cosines
