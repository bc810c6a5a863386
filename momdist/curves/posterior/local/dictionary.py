"""Shapes that a smooth prior would erase: local ones and onsets anywhere, singular ends, waves."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebval
from numpy.typing import NDArray

from momdist.arrays import Floats
from momdist.curves.legendre import normalized_legendre
from momdist.curves.mesh import Mesh

_FINEST_RESOLUTION = 160
_LOCAL_ODDS, _ONSET_ODDS, _END_ODDS, _WAVE_ODDS = 0.4, 0.3, 0.2, 0.15  # that a curve has one more
_HEAD_START = 1.3
# A kind, and its widths in units of the resolution.
_SHAPES: dict[str, tuple[tuple[float, ...], Callable[[Floats], Floats]]] = {
    "peak": ((0.45, 0.9, 1.8, 3.6), lambda d: np.exp(-0.5 * d * d)),
    "cusp": ((2.0, 6.0), lambda d: np.exp(-np.abs(d))),
    "step": ((2.0, -2.0, 6.0, -6.0), lambda d: (d > 0) * np.exp(-np.abs(d))),
    "edge": ((4.0, -4.0), lambda d: np.sqrt(np.maximum(d, 0)) * np.exp(-np.abs(d))),
}
# Factors on the whole curve to one side of a place: a kind, the power of the distance, and the
# side. For whole powers the two sides differ only by something smooth.
_ONSETS = (("step", 0.0, 1), ("cusp", 1.0, 1), ("edge", 0.5, 1), ("edge", 0.5, -1))
END, WAVE, _PHASES = "end", "wave", 4


@dataclass(frozen=True, eq=False)
class Dictionary:
    kinds: tuple[str, ...]
    angles: Floats
    """Each shape's place, as arccos u; NaN for a wave."""
    widths: Floats
    """For a wave, the number of its half periods."""
    coefficients: Floats
    """A column of Legendre coefficients for each shape."""
    odds: Floats
    ceilings: Floats
    """The factor on each shape that a feature is expected to stay below."""
    unit: float
    """The resolution, in arccos u."""
    envelope: Floats
    """What onsets and waves are multiplied by, on the model's mesh."""

    @property
    def head_starts(self) -> Floats:
        """The pull that a shape is spared, as it has few places where chance could make one."""
        return np.where(self.angles % np.pi == 0, _HEAD_START, 0.0)

    @property
    def inside(self) -> NDArray[np.bool_]:
        """Which have a place away from the ends. Those only sketch the features they stand for."""
        return self.angles % np.pi > 0

    def in_every_phase(self, heights: Floats, errors: Floats) -> Floats:
        """With each wave spread over its phases, so that a band made of them has no ripple.

        A phase that the data pin down more tightly gets that much less.
        """
        is_wave, spread = np.isnan(self.angles), heights.copy()
        sizes, own = (each[is_wave].reshape(-1, 1, _PHASES) for each in (heights, errors))
        shares = np.minimum(own.swapaxes(1, 2) / own, 1) ** 2
        shares *= 2 / np.maximum(shares.sum(axis=1, keepdims=True), 2)
        spread[is_wave] = np.sqrt(np.sum(shares * sizes**2, axis=2)).ravel()
        return spread


def dictionary(
    resolution: int, terms: int, mesh: Mesh, envelope: Floats, ceiling: float
) -> Dictionary:
    """`envelope` is the curve, roughly, and `ceiling` a feature's largest usual share of it."""
    resolution = min(resolution, _FINEST_RESOLUTION)
    kinds, angles, widths, local = _local_shapes(resolution, terms)
    periods, weights, waves, turning = _waves(mesh, resolution)
    # Over a narrow envelope, a long wave is only that envelope again.
    oscillates = np.abs(turning @ envelope) < 0.25 * mesh.weights @ envelope
    weights = np.where(np.repeat(oscillates, _PHASES), weights, 1e-300)
    heights = np.interp(np.cos(angles), mesh.nodes, envelope) + 1e-300
    onset_kinds, places, onsets = _onsets(mesh, resolution)
    # A range often starts at a threshold, or where a logarithm diverges.
    distances = np.column_stack([1 - mesh.nodes, 1 + mesh.nodes]) / 2
    ends = np.hstack([np.sqrt(distances), np.log(distances) / 4])
    factors = (_analysis(mesh, resolution, terms) * envelope) @ np.hstack([onsets, ends, waves])
    return Dictionary(
        (*kinds, *onset_kinds, *[END] * 4, *[WAVE] * periods.size),
        np.r_[angles, places, [0, np.pi] * 2, np.full(periods.size, np.nan)],
        np.r_[widths, np.full(places.size + 4, 2 * np.pi / resolution), periods],
        np.hstack([local, factors]),
        np.r_[
            np.full(angles.size, _LOCAL_ODDS / angles.size),
            np.full(places.size, _ONSET_ODDS / places.size),
            np.full(4, _END_ODDS / 4),
            _WAVE_ODDS * weights,
        ],
        ceiling * np.r_[heights, np.ones(factors.shape[1])],
        np.pi / resolution,
        envelope,
    )


def outline(mesh: Mesh, curve: Floats) -> Floats:
    """The curve's size and none of its detail, with which waves could explain the same data."""
    sizes = np.abs(curve) / (np.abs(curve).max() + 1e-300)
    logarithm = chebfit(mesh.nodes, np.log(sizes + 1e-7), 4, w=np.sqrt(mesh.weights))
    envelope: Floats = np.exp(chebval(mesh.nodes, logarithm)) * np.abs(curve).max()
    return envelope


@functools.lru_cache(maxsize=4)
def _waves(mesh: Mesh, resolution: int) -> tuple[Floats, Floats, Floats, NDArray[np.complex128]]:
    """Their half periods, probabilities and values; and the rows of a Fourier transform."""
    counts = np.arange(2.0, resolution)
    periods, phases = np.repeat(counts, _PHASES), np.tile(np.arange(_PHASES), counts.size)
    waves = np.cos(np.pi * (np.outer(mesh.nodes + 1, periods) / 2 + phases / _PHASES))
    # Angles have harmonics that fit their range.
    weights = (1 + 3 * (phases == 0)) * (2 - periods % 2) / periods
    turning = (np.exp(0.5j * np.pi * np.outer(counts, mesh.nodes)) * mesh.weights).astype(complex)
    return periods, weights / weights.sum(), waves, turning


def _places(resolution: int) -> Floats:
    return np.arange(0.5, 2 * resolution) * np.pi / resolution / 2


@functools.lru_cache(maxsize=4)
def _onsets(mesh: Mesh, resolution: int) -> tuple[tuple[str, ...], Floats, Floats]:
    """Their kinds, places and values."""
    angles = _places(resolution)
    outwards = (mesh.nodes[:, None] - np.cos(angles)) * np.sign(np.cos(angles))
    # A node counts by the share of its weight that lies on that side.
    values = [
        np.clip(side * outwards / mesh.weights[:, None] + 0.5, 0, 1) * np.abs(outwards) ** power
        for _, power, side in _ONSETS
    ]
    kinds = tuple(kind for kind, _, _ in _ONSETS for _ in angles)
    return kinds, np.tile(angles, len(_ONSETS)), np.hstack(values)


@functools.lru_cache(maxsize=4)
def _local_shapes(resolution: int, terms: int) -> tuple[tuple[str, ...], Floats, Floats, Floats]:
    """Each of a height of about 1."""
    mesh, unit = Mesh.regular(min(terms, 2 * _FINEST_RESOLUTION)), np.pi / resolution
    analyse, angles = _analysis(mesh, resolution, terms), _places(resolution)
    distances = np.arccos(mesh.nodes)[:, None] - angles
    shapes = [(kind, w * unit, form) for kind, (widths, form) in _SHAPES.items() for w in widths]
    return (
        tuple(kind for kind, _, _ in shapes for _ in angles),
        np.tile(angles, len(shapes)),
        np.repeat([abs(width) for _, width, _ in shapes], angles.size),
        np.hstack([analyse @ form(distances / width) for _, width, form in shapes]),
    )


@functools.lru_cache(maxsize=4)
def _analysis(mesh: Mesh, resolution: int, terms: int) -> Floats:
    """From values to coefficients, which fade out beyond the resolution.

    A series that ended abruptly would ring far away, where a steep curve is known much better.
    """
    ends = resolution, min(terms, 4 * _FINEST_RESOLUTION)
    steps = np.interp(np.arange(terms), ends, (-3.7, 3.7))
    fading = np.array([math.erfc(step) / 2 * (step < 3.7) for step in steps])
    matrix: Floats = (normalized_legendre(mesh.nodes, terms) * fading).T * mesh.weights
    return matrix
