"""A distribution known only in bins."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from momdist.arrays import Floats
from momdist.curves.legendre import Polynomials, locate
from momdist.errors import DataError, UsageError
from momdist.sums.basis import Basis
from momdist.sums.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Binned:
    """The cross section in each bin, as exact linear measurements of a curve.

    `basis` gives the map, and the range, which the `edges` span.
    """

    basis: Basis
    edges: Floats
    integrals: Floats
    covariance: Floats
    variations: Mapping[str, Floats] = field(default_factory=dict)
    """The integrals under each weight variation."""
    envelope: tuple[str, ...] = ()
    largest_share: float = 0.0
    """The share of the variance that a single group or seed holds, if that is known."""

    def __post_init__(self) -> None:
        if not np.isin(self.basis.boundaries, self.edges).all() or np.any(np.diff(self.edges) <= 0):
            raise UsageError("bin edges must rise, and include the range's ends and its splits")
        if (self.edges[0], self.edges[-1]) != (self.basis.low, self.basis.high):
            raise UsageError("bin edges must not reach beyond the range")

    @staticmethod
    def of(estimate: Estimate) -> Binned:
        """The plain histogram that was filled beside the moments."""
        edges = np.array(estimate.basis.bins)
        if not edges.size:
            raise DataError('the method "histogram" needs sums that were accumulated with `bins`')
        basis = Basis(edges[0], edges[-1], 1)
        return Binned(basis, edges, estimate.bin_integrals, np.diag(estimate.bin_variances))

    def segment(self, index: int) -> tuple[slice, Floats]:
        """A segment's bins, and their edges in its u."""
        first, last = np.searchsorted(self.edges, self.basis.boundaries[index : index + 2])
        _, inner, _ = locate(self.basis, self.edges[first + 1 : last])
        return slice(int(first), int(last)), np.r_[-1, inner, 1]

    @cached_property
    def estimate(self) -> Estimate:
        """The moments of the bins taken as flat, for the methods that need moments."""
        basis, count = self.basis, self.basis.moments
        flat = np.zeros((basis.size, self.integrals.size))
        for index in range(basis.segments):
            bins, u = self.segment(index)
            means = np.diff(Polynomials(count).cumulative(u), axis=0).T / np.diff(u)
            flat[index * count : (index + 1) * count, bins] = means
        shares = Steps(self.edges).cumulative(np.array(basis.bins))
        plain = np.diff(shares, axis=0)
        root = float(np.sqrt(np.trace(self.covariance)))
        absolute = float(np.abs(self.integrals).sum())
        return Estimate(
            basis,
            flat @ self.integrals,
            flat @ self.covariance @ flat.T,
            groups=int(np.count_nonzero(self.integrals)),
            effective_groups=(absolute / root) ** 2 if root else np.inf,
            largest_share=self.largest_share,
            weight_norms=(absolute, root),
            bin_integrals=plain @ self.integrals,
            bin_variances=np.sum((plain @ self.covariance) * plain, axis=1),
            variations={name: flat @ bins for name, bins in self.variations.items()},
            envelope=self.envelope,
        )


@dataclass(frozen=True, eq=False)
class Steps:
    """The space of functions that are flat in each bin. Its coefficients are their integrals."""

    edges: Floats

    @property
    def size(self) -> int:
        return self.edges.size - 1

    def density(self, u: Floats) -> Floats:
        bins = np.searchsorted(self.edges[1:-1], u, side="right")
        rows: Floats = (bins[:, None] == np.arange(self.size)) / np.diff(self.edges)
        return rows

    def slope(self, u: Floats) -> Floats:
        return np.zeros((u.size, self.size))

    def cumulative(self, u: Floats) -> Floats:
        rows: Floats = np.clip((u[:, None] - self.edges[:-1]) / np.diff(self.edges), 0, 1)
        return rows
