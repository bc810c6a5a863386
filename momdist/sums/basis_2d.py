"""The test functions of a pair of observables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from momdist.arrays import Ints
from momdist.errors import UsageError
from momdist.sums.basis import MAX_SIZE, Basis

DEFAULT_MOMENTS = 18
CENSUS = 60
"""Cells along each axis of the grid that records where events fell, evenly in the maps' t."""
MAX_BINS = 2500


@dataclass(frozen=True)
class Basis2D:
    """The products of two bases' functions. Moment (i, j) has the flat index `i * y.size + j`.

    If both have `bins`, a plain histogram is filled on their grid.
    """

    x: Basis
    y: Basis

    def __post_init__(self) -> None:
        if not (isinstance(self.x, Basis) and isinstance(self.y, Basis)):
            raise UsageError("a Basis2D is made of two Basis, one for each axis")
        if self.size > MAX_SIZE:
            megabytes = self.size * (self.size + 1) / 2 * 8 / 1e6
            splits = ", or have fewer splits" if self.x.splits or self.y.splits else ""
            raise UsageError(
                f"{self.x.size} x {self.y.size} moments need {megabytes:,.0f} MB for each shard, "
                f"since their covariance is stored. Lower `moments`{splits}, until the product is "
                f"at most {MAX_SIZE}; {DEFAULT_MOMENTS} x {DEFAULT_MOMENTS} takes 0.5 MB"
            )
        if bool(self.x.bins) != bool(self.y.bins):
            raise UsageError("a plain histogram in two dimensions needs `bins` on both axes")
        if self.bin_count > MAX_BINS:
            raise UsageError(
                f"{self.x.bin_count} x {self.y.bin_count} plain bins are more than {MAX_BINS}. "
                "Lower `bins`; a smooth surface can be binned in any way after the run"
            )

    @property
    def axes(self) -> tuple[Basis, Basis]:
        """`x` and `y`."""
        return self.x, self.y

    @property
    def size(self) -> int:
        """The length of the flat vector of moments."""
        return self.x.size * self.y.size

    @property
    def bin_count(self) -> int:
        """The number of the plain histogram's bins; 0 without one."""
        return self.x.bin_count * self.y.bin_count


if TYPE_CHECKING:
    from typing_extensions import TypeVar

    AnyBasis = TypeVar("AnyBasis", Basis, Basis2D, default=Basis)
else:
    from typing import TypeVar

    AnyBasis = TypeVar("AnyBasis", Basis, Basis2D)


def axes_of(basis: Basis | Basis2D) -> tuple[Basis, ...]:
    return basis.axes if isinstance(basis, Basis2D) else (basis,)


def span_text(basis: Basis | Basis2D) -> str:
    return " x ".join(f"[{axis.low:g}, {axis.high:g})" for axis in axes_of(basis))


def degrees(basis: Basis | Basis2D) -> Ints:
    """The total degree of each moment."""
    each = [np.arange(axis.size) % axis.moments for axis in axes_of(basis)]
    return np.add.outer(each[0], each[1] if each[1:] else 0).ravel()


def moments_of_degree(basis: Basis | Basis2D, degree: int = 0) -> Ints:
    """The flat index, in each segment, of the moment with this degree in x and none in y."""
    first, *others = axes_of(basis)
    indices = np.arange(degree, first.size, first.moments)
    for axis in others:
        indices = np.add.outer(indices * axis.size, np.arange(0, axis.size, axis.moments)).ravel()
    return indices
