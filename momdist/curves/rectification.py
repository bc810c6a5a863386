"""Bases in which a reference density is flat, and the change of stored moments to them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from momdist.arrays import Floats
from momdist.curves.curve import Curve, unrestricted
from momdist.curves.legendre import locate, normalized_legendre, place, quadrature
from momdist.curves.linalg import block_diagonal
from momdist.curves.parts import Moments
from momdist.curves.posterior.orders import posterior_curve
from momdist.errors import DataError, UsageError
from momdist.sums.basis import Basis
from momdist.sums.estimate import Estimate
from momdist.sums.rectified_map import RectifiedMap

Density = Callable[[Floats], Floats]
Reference = Moments | Curve | RectifiedMap | Density

_KNOTS = 1025
_MAX_RESIDUAL = 0.01  # of a rectified polynomial expanded in the stored ones, in the L2 norm
_MAX_LEAK = 1e-3  # of the reference's c_0 into one of its higher rectified moments
_MAX_DIP = 0.01  # below zero, beyond five errors, as a share of the peak
_LOWEST = 1e-12  # of the peak; t could not tell points apart below it


def rectifying_map(reference: Reference, basis: Basis | None = None) -> RectifiedMap:
    """The map that makes `reference` flat, on the range of `basis` or else on its own.

    The reference is sums, a curve, or a function of x. Where it sinks into its error band, the
    band stands in for it. Raises `DataError` if it changes sign or is all noise.
    """
    source = _resolve(reference)
    if isinstance(source, RectifiedMap):
        return source
    if not isinstance(source, Curve):
        if basis is None:
            raise UsageError("a reference given as a function needs a basis, for its range")
        knots = _knots(basis)
        values = np.broadcast_to(np.asarray(source(knots), dtype=float), knots.shape)
        return _positive_map(knots, values, np.zeros_like(knots))
    own = source.basis
    if basis is not None and (basis.low < own.low or basis.high > own.high):
        raise UsageError(
            f"the reference spans [{own.low:g}, {own.high:g}], "
            f"which does not cover the range [{basis.low:g}, {basis.high:g}]"
        )
    knots = _knots(basis or own)
    return _positive_map(knots, source(knots), source.error(knots))


def _resolve(reference: Reference) -> RectifiedMap | Density:
    if isinstance(reference, Curve):
        return unrestricted(reference)
    if isinstance(reference, RectifiedMap) or callable(reference):
        return reference
    return posterior_curve(reference)


def _knots(basis: Basis) -> Floats:
    """Closer together at the ends, where a series resolves more."""
    steps = (1 - np.cos(np.linspace(0, np.pi, _KNOTS))) / 2
    if basis.map == "log":
        inner = basis.low * (basis.high / basis.low) ** steps
    else:
        inner = basis.low + (basis.high - basis.low) * steps
    return np.unique(np.r_[basis.low, np.clip(inner[1:-1], basis.low, basis.high), basis.high])


def _positive_map(knots: Floats, values: Floats, errors: Floats) -> RectifiedMap:
    if not np.all(np.isfinite(values) & np.isfinite(errors)):
        raise DataError("cannot rectify: the reference or its error is not finite on the range")
    if not np.any(np.abs(values) > 3 * errors):
        raise DataError("cannot rectify: the reference is compatible with zero on the whole range")
    peak = np.copysign(np.abs(values).max(), np.trapezoid(values, knots))
    values, errors = values / peak, errors / abs(peak)
    dips = np.maximum(-values - 5 * errors, 0)
    if dips.max() > _MAX_DIP:
        raise DataError(
            f"cannot rectify: the reference changes sign, near x = {knots[np.argmax(dips)]:.4g}"
        )
    density = np.hypot(values, errors + max(dips.max(), _LOWEST))
    return RectifiedMap(tuple(knots.tolist()), tuple(density.tolist()))


class Rectification:
    """Rectified moments as linear combinations of stored ones."""

    def __init__(self, stored: Basis, reference: Reference) -> None:
        source = _resolve(reference)
        self._basis = Basis(
            stored.low,
            stored.high,
            stored.moments,
            map=rectifying_map(source, stored),
            splits=stored.splits,
        )
        if not np.all(np.diff(self._basis.mapped_boundaries) > 1e-9):
            raise DataError("cannot rectify: the reference all but vanishes between two splits")
        segments = range(stored.segments)
        blocks = [self._expand(stored, segment) for segment in segments]
        self._matrix = block_diagonal([block for block, _ in blocks])
        self.usable: Sequence[int] = [usable for _, usable in blocks]
        self.blur: Sequence[Floats] = [self._blur(source, segment) for segment in segments]
        if min(self.usable) < min(2, stored.moments):
            raise DataError(
                f"cannot rectify: {stored.moments} stored moments are too few to follow the "
                'reference. Store more, narrow the range, or run with map = "rectified"'
            )

    def __call__(self, estimate: Estimate) -> Estimate:
        return replace(
            estimate,
            basis=self._basis,
            moments=self._matrix @ estimate.moments,
            covariance=self._matrix @ estimate.covariance @ self._matrix.T,
            variations={name: self._matrix @ c for name, c in estimate.variations.items()},
        )

    def _expand(self, stored: Basis, segment: int) -> tuple[Floats, int]:
        """A segment's block of the matrix, and how many of its rows are accurate."""
        u, weights = quadrature(4 * stored.moments + 256)
        plain = normalized_legendre(u, stored.moments)
        _, t, _ = locate(self._basis, place(stored, segment, u))
        rectified = normalized_legendre(t, stored.moments)
        block = (rectified.T * weights) @ plain
        block[0] = np.arange(stored.moments) == 0
        residuals = weights @ (rectified - plain @ block.T) ** 2 / (weights @ rectified**2)
        # That norm hardly sees a narrow peak, so the reference itself must come out flat too.
        _, peak, _ = locate(stored, place(self._basis, segment, u))
        flat = block @ (weights @ normalized_legendre(peak, stored.moments)) / np.sqrt(2)
        flat[0] = 0
        poor = np.flatnonzero((residuals > _MAX_RESIDUAL**2) | (np.abs(flat) > _MAX_LEAK))
        usable = int(poor[0]) if poor.size else stored.moments
        block[usable:] = 0
        return block, usable

    def _blur(self, source: RectifiedMap | Density, segment: int) -> Floats:
        """The errors of the reference's own rectified moments, relative to its c_0.

        A curve inherits the reference's shape in the terms it drops, and with it that shape's
        noise. Its own moments cannot show this when they share events with the reference.
        """
        count = self._basis.moments
        if not isinstance(source, Curve):
            return np.zeros(count)
        edges = np.unique(place(self._basis, segment, np.cos(np.linspace(0, np.pi, 4 * count + 1))))
        bins = source.normalized().histogram(edges)
        _, u, _ = locate(self._basis, (edges[1:] + edges[:-1]) / 2)
        rows = normalized_legendre(u, count).T * np.diff(edges)
        variances = np.maximum(np.sum((rows @ bins.covariance) * rows, axis=1), 0)
        size = np.sqrt(variances[0]) + abs(rows[0] @ bins.values)
        blur: Floats = np.sqrt(variances) / size if size else np.zeros(count)
        return blur
