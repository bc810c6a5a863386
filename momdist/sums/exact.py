"""Sums of float64 vectors with no rounding, as wide fixed-point integers."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momdist.arrays import Floats, Ints

LIMB_BITS = 32


@dataclass(frozen=True, eq=False)
class ExactSum:
    """Element i is the sum over j of `limbs[j, i] * 2 ** (exponent + 32 j)`.

    Limbs lie in [-2^31, 2^31), the exponent is a multiple of 32, and limbs that are zero
    throughout are trimmed from both ends. Equal values therefore have equal bytes.
    """

    limbs: NDArray[np.int32]
    exponent: int

    @classmethod
    def zeros(cls, width: int) -> "ExactSum":
        return cls(np.zeros((0, width), np.int32), 0)

    @classmethod
    def of(cls, rows: Floats) -> "ExactSum":
        """The sum of the rows of a matrix of finite numbers."""
        from momdist.sums.compiled.exact_kernel import add_rows  # Numba is slow to import

        bits = np.require(rows, np.float64, ["C", "A"]).view(np.int64)
        bits.flags.writeable = False
        limbs, exponent, finite = add_rows(bits)
        if not finite:
            raise ValueError("only finite numbers can be added exactly")
        return _carried(np.ascontiguousarray(limbs.T), exponent)

    @classmethod
    def joined(cls, pieces: Sequence["ExactSum"]) -> "ExactSum":
        """Their elements, one after another."""
        lowest = min(piece.exponent for piece in pieces)
        starts = [(piece.exponent - lowest) // LIMB_BITS for piece in pieces]
        count = max(start + len(piece.limbs) for start, piece in zip(starts, pieces, strict=True))
        padded = [
            np.pad(piece.limbs, ((start, count - start - len(piece.limbs)), (0, 0)))
            for start, piece in zip(starts, pieces, strict=True)
        ]
        return _trimmed(np.hstack(padded), lowest)

    @property
    def width(self) -> int:
        return int(self.limbs.shape[1])

    def __add__(self, other: "ExactSum") -> "ExactSum":
        return self._combined(other, 1)

    def __sub__(self, other: "ExactSum") -> "ExactSum":
        return self._combined(other, -1)

    def __getitem__(self, elements: slice) -> "ExactSum":
        return _trimmed(self.limbs[:, elements], self.exponent)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ExactSum)
            and self.exponent == other.exponent
            and np.array_equal(self.limbs, other.limbs)
        )

    def __hash__(self) -> int:
        return hash(self.digest())

    def digest(self) -> str:
        header = f"{self.width},{self.exponent};".encode()
        return hashlib.sha256(header + self.limbs.astype("<i4").tobytes()).hexdigest()

    def integers(self) -> NDArray[Any]:
        """Python integers, in units of 2 ** exponent."""
        total = np.zeros(self.width, object)
        for limb in self.limbs[::-1]:
            total = (total << LIMB_BITS) + limb.astype(object)
        return total

    def rounded(self, divisor: int = 1) -> Floats:
        """Each element over `divisor`, rounded once."""
        return round_ratio(self.integers(), self.exponent, divisor)

    def _combined(self, other: "ExactSum", sign: int) -> "ExactSum":
        if self.width != other.width:
            raise ValueError(f"cannot add sums of widths {self.width} and {other.width}")
        lowest = min(self.exponent, other.exponent)
        starts = [(term.exponent - lowest) // LIMB_BITS for term in (self, other)]
        count = max(starts[0] + len(self.limbs), starts[1] + len(other.limbs))
        limbs = np.zeros((count + 1, self.width), np.int64)
        limbs[starts[0] : starts[0] + len(self.limbs)] = self.limbs
        limbs[starts[1] : starts[1] + len(other.limbs)] += np.int64(sign) * other.limbs
        return _carried(limbs, lowest)


def round_ratio(integers: NDArray[Any], exponent: int, divisor: int) -> Floats:
    """`integers * 2 ** exponent / divisor`; Python's integer division rounds correctly."""
    ratio = (integers << max(exponent, 0)) / (divisor << max(-exponent, 0))
    return np.asarray(ratio, np.float64)


def _carried(limbs: Ints, exponent: int) -> ExactSum:
    """Bring oversized limbs into range; the top one has been left empty for the carry."""
    for index in range(len(limbs) - 1):
        carry = (limbs[index] + (1 << LIMB_BITS - 1)) >> LIMB_BITS
        limbs[index] -= carry << LIMB_BITS
        limbs[index + 1] += carry
    return _trimmed(limbs.astype(np.int32), exponent)


def _trimmed(limbs: NDArray[np.int32], exponent: int) -> ExactSum:
    used = np.flatnonzero(limbs.any(axis=1))
    if not used.size:
        return ExactSum.zeros(limbs.shape[1])
    kept = np.ascontiguousarray(limbs[used[0] : used[-1] + 1])
    kept.flags.writeable = False
    return ExactSum(kept, exponent + LIMB_BITS * int(used[0]))
