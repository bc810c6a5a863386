"""How large a shard's groups are."""

import numpy as np

from momdist.arrays import Floats
from momdist.sums.compiled.simd import WIDTH


class Norms:
    """The running sums of the groups' sizes, in the form that the kernels add to."""

    def __init__(self) -> None:
        self.sums = np.zeros(4)
        """The number of groups, sum |W| and sum W^2; the fourth is padding."""
        self.peaks = np.zeros(WIDTH)
        self.largest = 0.0

    def has_new_record(self) -> bool:
        """Whether a group that was added since the last call is the largest so far."""
        before, self.largest = self.largest, max(self.peaks.tolist())
        return self.largest > before

    def scaled(self, scale: float) -> Floats:
        return np.multiply(self.sums[:3], [1, abs(scale), scale * scale])
