"""Bases in which a reference density is flat, and the change of stored moments to them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from momdist.core.arrays import Floats
from momdist.core.basis import Basis
from momdist.core.curve import Curve
from momdist.core.estimate import Estimate
from momdist.core.filtering import Moments, as_estimate, filter_moments
from momdist.core.legendre import locate, normalized_legendre, place, quadrature
from momdist.core.linalg import block_diagonal
from momdist.core.rectified_map import RectifiedMap
from momdist.errors import DataError, UsageError

Reference = Moments | Curve | RectifiedMap | Callable[[Floats], Floats]

_KNOTS = 1025
_MAX_RESIDUAL = 0.01


def rectifying_map(reference: Reference, basis: Basis | None = None) -> RectifiedMap:
    """The map that makes `reference` flat, on the range of `basis` or else on its own."""
    if isinstance(reference, RectifiedMap):
        return reference
    if callable(reference) and not isinstance(reference, Curve):
        if basis is None:
            raise UsageError("a reference given as a function needs a basis, for its range")
        knots = _knots(basis)
        values = np.broadcast_to(np.asarray(reference(knots), dtype=float), knots.shape)
        return _positive_map(knots, values, np.zeros_like(knots))
    if not isinstance(reference, Curve):
        reference = filter_moments(as_estimate(reference), "posterior").curve()
    own = reference.basis
    if basis is not None and (basis.low < own.low or basis.high > own.high):
        raise UsageError(
            f"the reference spans [{own.low:g}, {own.high:g}], "
            f"which does not cover the range [{basis.low:g}, {basis.high:g}]"
        )
    knots = _knots(basis or own)
    return _positive_map(knots, reference(knots), reference.error(knots))


def _knots(basis: Basis) -> Floats:
    """Closer together at the ends, where the series resolves more."""
    steps = (1 - np.cos(np.linspace(0, np.pi, _KNOTS))) / 2
    if basis.map == "log":
        inner = basis.low * (basis.high / basis.low) ** steps
    else:
        inner = basis.low + (basis.high - basis.low) * steps
    return np.unique(np.r_[basis.low, np.clip(inner[1:-1], basis.low, basis.high), basis.high])


def _positive_map(knots: Floats, values: Floats, errors: Floats) -> RectifiedMap:
    if not np.all(np.isfinite(values) & np.isfinite(errors)):
        raise DataError("cannot rectify: the reference or its error is not finite on the range")
    peak = values[np.argmax(np.abs(values))]
    if peak == 0:
        raise DataError("cannot rectify: the reference is zero on the whole range")
    values, errors = values / peak, errors / abs(peak)
    if np.any(values < -5 * errors - 1e-3):
        raise DataError("cannot rectify: the reference changes sign")
    density = np.maximum((values + np.hypot(values, 2 * errors)) / 2, 1e-12)
    return RectifiedMap(tuple(knots.tolist()), tuple(density.tolist()))


class Rectification:
    """Rectified moments as linear combinations of stored ones."""

    def __init__(self, stored: Basis, reference: Reference) -> None:
        self.basis = Basis(
            stored.low,
            stored.high,
            stored.moments,
            map=rectifying_map(reference, stored),
            splits=stored.splits,
        )
        if not np.all(np.diff(self.basis.mapped_boundaries) > 1e-9):
            raise DataError("cannot rectify: the reference all but vanishes between two splits")
        blocks = [self._expand(stored, segment) for segment in range(stored.segments)]
        self.matrix = block_diagonal([block for block, _ in blocks])
        self.usable: Sequence[int] = [usable for _, usable in blocks]
        """For each segment, how many rectified moments the stored ones can express."""
        if min(self.usable) < min(2, stored.moments):
            raise DataError(
                f"cannot rectify: {stored.moments} stored moments are too few to follow the "
                'reference. Store more, narrow the range, or run with map = "rectified"'
            )

    def _expand(self, stored: Basis, segment: int) -> tuple[Floats, int]:
        u, weights = quadrature(4 * stored.moments + 256)
        plain = normalized_legendre(u, stored.moments)
        _, t, _ = locate(self.basis, place(stored, segment, u))
        rectified = normalized_legendre(t, stored.moments)
        block = (rectified.T * weights) @ plain
        block[0] = np.arange(stored.moments) == 0
        residuals = weights @ (rectified - plain @ block.T) ** 2 / (weights @ rectified**2)
        poor = np.flatnonzero(residuals > _MAX_RESIDUAL**2)
        usable = int(poor[0]) if poor.size else stored.moments
        block[usable:] = 0
        return block, usable

    def __call__(self, estimate: Estimate) -> Estimate:
        return replace(
            estimate,
            basis=self.basis,
            moments=self.matrix @ estimate.moments,
            covariance=self.matrix @ estimate.covariance @ self.matrix.T,
            variations={name: self.matrix @ c for name, c in estimate.variations.items()},
        )
