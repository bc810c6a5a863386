"""Monte-Carlo means and their covariance: what the final step starts from."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np

from momdist.arrays import Floats
from momdist.errors import UsageError
from momdist.sums.basis_2d import AnyBasis, axes_of, moments_of_degree
from momdist.sums.origin import Origin


@dataclass(frozen=True, eq=False)
class Estimate(Generic[AnyBasis]):
    """The moments of one part, or of an order's parts added up.

    A part with a single trial has no variance to estimate: its errors are NaN.
    """

    basis: AnyBasis
    moments: Floats
    covariance: Floats
    groups: int
    """Groups that had a row in range."""
    effective_groups: float
    """(sum |W|)^2 / sum W^2. W is a group's size over its part's trials: the largest of its
    sums of w T_k(t), which for a lone row is its weight."""
    largest_share: float
    """The largest single group's share of sum W^2."""
    weight_norms: tuple[float, float] = (0.0, 0.0)
    """sum |W| and the root of sum W^2, from which the two figures above follow for an order."""
    bin_integrals: Floats = field(default_factory=lambda: np.zeros(0))
    """The plain histogram on `basis.bins`: the cross section in each bin."""
    bin_variances: Floats = field(default_factory=lambda: np.zeros(0))
    variations: Mapping[str, Floats] = field(default_factory=dict)
    """The moments under each weight variation."""
    envelope: tuple[str, ...] = ()
    """The variations that make up the scale envelope."""
    origin: Origin = field(default_factory=Origin)
    census: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    """In two dimensions: the groups in each cell of a fine grid, and their sum |W|."""

    @property
    def moment_errors(self) -> Floats:
        """One sigma on each moment."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def integral(self) -> float:
        """The unbiased cross section in range."""
        area = 2 ** len(axes_of(self.basis))
        return math.sqrt(area) * math.fsum(self.moments[moments_of_degree(self.basis)])

    @property
    def integral_error(self) -> float:
        """One sigma on `integral`."""
        area, zeroth = 2 ** len(axes_of(self.basis)), moments_of_degree(self.basis)
        return float(np.sqrt(np.maximum(area * self.covariance[np.ix_(zeroth, zeroth)].sum(), 0.0)))


def add_parts(parts: Sequence[Estimate[AnyBasis]]) -> Estimate[AnyBasis]:
    """Add independent integrals. Only the variations that every part has survive."""
    first = parts[0]
    if any(part.basis != first.basis for part in parts):
        raise UsageError("parts can only be added when they share one basis")
    absolute = math.fsum(part.weight_norms[0] for part in parts)
    root = math.hypot(*(part.weight_norms[1] for part in parts))
    largest = max(part.weight_norms[1] * math.sqrt(part.largest_share) for part in parts)
    shared = [name for name in first.variations if all(name in p.variations for p in parts)]
    whole_envelope = all(set(part.envelope) == set(first.envelope) for part in parts)
    return Estimate(
        basis=first.basis,
        moments=_add([part.moments for part in parts]),
        covariance=_add([part.covariance for part in parts]),
        groups=sum(part.groups for part in parts),
        effective_groups=(absolute / root) ** 2 if root else 0.0,
        largest_share=(largest / root) ** 2 if root else 0.0,
        weight_norms=(absolute, root),
        bin_integrals=_add([part.bin_integrals for part in parts]),
        bin_variances=_add([part.bin_variances for part in parts]),
        variations={name: _add([part.variations[name] for part in parts]) for name in shared},
        envelope=first.envelope if whole_envelope else (),
        origin=first.origin if len(parts) == 1 else _origin_of_sum(parts),
        census=_add([part.census for part in parts]),
    )


def _origin_of_sum(parts: Sequence[Estimate[Any]]) -> Origin:
    return Origin("a sum of parts", frozenset().union(*(part.origin.marks for part in parts)))


def _add(arrays: Sequence[Floats]) -> Floats:
    # Sorted first, so that the order in which parts are listed cannot change the last bit.
    total: Floats = np.sort(arrays, axis=0).sum(axis=0)
    return total
