"""A seed's histogram as a block of sums, and back."""

import numpy as np

from momdist.arrays import Floats


def block_width(bins: int, variations: int) -> int:
    return bins * (2 + variations)


def packed(weight: int, values: Floats, variances: Floats, varied: Floats) -> Floats:
    """Scaled so that the sum over seeds, over that of their weights, is their mean."""
    pieces = [weight * values, float(weight) ** 2 * variances, weight * varied.ravel()]
    return np.concatenate(pieces) + 0.0  # -0.0 is 0.0


def unpacked(blocks: Floats, weights: Floats, bins: int) -> tuple[Floats, Floats, Floats]:
    """Values, variances and variations, each with a first axis for the seeds."""
    table = blocks.reshape(len(blocks), -1, bins) / weights[:, None, None]
    return table[:, 0], table[:, 1] / weights[:, None], table[:, 2:]
