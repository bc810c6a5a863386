"""The posterior of the moments under a prior on their decay."""

import numpy as np

from momdist.core.arrays import Floats
from momdist.core.linalg import square_root
from momdist.core.smoothing import Smoothing
from momdist.core.truncation import truncate


def posterior(moments: Floats, covariance: Floats) -> Smoothing:
    cut = truncate(moments, covariance)
    scale = cut.trend[0]
    prior = np.diag((cut.trend[: moments.size] / scale) ** 2)
    noise = covariance / scale / scale
    identity = np.eye(moments.size)
    gain = np.linalg.solve(prior + noise + (1e-14 * noise.max() + 1e-30) * identity, prior).T
    gain[0] = identity[0]
    bias = scale * square_root((identity - gain) @ prior @ (identity - gain).T)
    return Smoothing(gain, bias, cut.trend, round(np.trace(gain)), cut.exhausted)
