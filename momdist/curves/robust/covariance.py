"""The covariance of a mean over many bins, from few seeds.

Ten seeds span nine directions, so their scatter alone cannot be inverted, and the files' own errors
alone miss that counter-events move weight between bins. The scatter is therefore fitted, by maximum
likelihood, as a sum of

- noise of each bin by itself,
- migration between two bins, which leaves their sum unchanged, at distances in octaves,
- a few modes common to many bins,

all with the shape of the bins' variances. The scatter itself is mixed in as far as it predicts a
seed that was left out.
"""

import numpy as np

from momdist.arrays import Floats
from momdist.curves.robust.limits import scaled_residuals

_GLOBAL_STEPS = 25
_LOCAL_STEPS = 12
_OWN_ERRORS_WORTH = 30.0
"""In seeds, for the shape of the variances."""
_OWN_SCALE_WORTH = 4.0
"""In seeds, for the variance of a single number. Many bins leave less and less to it."""
_NEIGHBOURS_WORTH = 8.0
_MODEL_WORTH = 12.0
"""In seeds, against one bin's or one pair's own scatter."""
_DOUBT = 0.3
"""In degrees of freedom, added to each kind of noise: a variance that is hardly measured must
err on the large side for the pulls to have a width of one."""
_FLOOR = 1e-10
_UNMEASURED_FLOOR = 1e-10
"""Of the largest variance, for a bin within three errors of zero."""
_LARGEST_FIT = 400


def bin_covariance(
    residuals: Floats, own_variance: Floats | None, mean: Floats, shares: Floats
) -> Floats:
    """The covariance of `mean`, from `limits.scaled_residuals` of bins in their order.

    It is positive definite unless no bin varies. A bin that never varies gets next to nothing.
    """
    scatter = (residuals**2).sum(axis=0)
    own = np.zeros_like(scatter) if own_variance is None else own_variance
    live = np.flatnonzero(scatter + own > 0)
    if not len(live):
        return np.zeros((len(mean), len(mean)))
    covariance = np.eye(len(mean)) * _FLOOR * (scatter + own)[live].min()
    if scatter.any():
        unit = np.sqrt((scatter + own).max())
        # The part of the scatter that each seed is expected to give.
        says = scaled_residuals(np.sqrt(1 / shares - 1)[:, None], shares)[:, 0] ** 2
        fitted = _fit(residuals[:, live] / unit, own[live] / unit**2, mean[live] / unit, says)
        covariance[np.ix_(live, live)] = fitted * unit**2
        # A bin that is mere noise has missed its larger weights. With an error many decades
        # below the others' it would pin the curve, and bend it where it is well measured.
        variances = np.diag(covariance)[live]
        lacking = np.maximum(_UNMEASURED_FLOOR * variances.max() - variances, 0)
        covariance[live, live] += lacking * (mean[live] ** 2 <= 9 * variances)
    else:
        covariance[live, live] = own[live]
    return np.asarray(covariance)


def _fit(residuals: Floats, own: Floats, mean: Floats, says: Floats) -> Floats:
    # Short seeds beside long ones add little to the scatter, and so to its degrees of freedom.
    freedom, bins = max(1 / float(says @ says) - 1, 1.0), len(mean)
    scatter = residuals.T @ residuals
    shape = _variance_shape(np.diag(scatter), own, freedom)
    prior = _OWN_SCALE_WORTH / bins**2 if own.any() else 0.0
    anchor = np.diag(np.where(own > 0, own, shape))
    target = (freedom * scatter + prior * anchor) / (freedom + prior)
    if bins == 1:
        return np.asarray(target)
    model = _Model(shape, mean).fit(target, freedom)
    share = _share_of_scatter(residuals, model, says)
    return np.asarray((1 - share) * model + share * target)


def _variance_shape(scatter: Floats, own: Floats, freedom: float) -> Floats:
    """Each bin's variance, steadied by the files' errors or else by its neighbours."""
    both = (own > 0) & (scatter > 0)
    if both.any():
        guess = np.where(
            own > 0, own * np.mean(np.minimum(scatter[both] / own[both], 1e3)), scatter
        )
        worth = _OWN_ERRORS_WORTH
    else:
        scatter = np.where(scatter > 0, scatter, own)
        logs = np.pad(np.log(scatter), 2, mode="edge")
        around = np.exp(np.convolve(logs, np.full(5, 0.2), "valid") + 1 / freedom)
        guess, worth = np.clip(around, scatter / 2, scatter * (1 + 30 / freedom)), _NEIGHBOURS_WORTH
    return np.asarray((freedom * scatter + worth * guess) / (freedom + worth))


def _migration(pairs: Floats) -> Floats:
    """The covariance of independent transfers between bins, with these variances."""
    return np.asarray(np.diag(pairs.sum(axis=1)) - pairs)


def _along_pairs(matrix: Floats, distance: int) -> Floats:
    """The quadratic form of a matrix, for a unit in each bin or a transfer over `distance`."""
    diagonal = np.diag(matrix)
    if not distance:
        return diagonal
    return np.asarray(diagonal[distance:] + diagonal[:-distance] - 2 * np.diag(matrix, distance))


class _Model:
    """Variances that each have a value of their own (`near`), and matrices with one factor each.

    Every step multiplies a variance by the scatter seen in its direction over that expected, so
    none turns negative, and the fixed point is the maximum of the likelihood.
    """

    def __init__(self, shape: Floats, mean: Floats) -> None:
        bins = len(shape)
        self._shape, self._scale = shape, np.sqrt(np.outer(shape, shape))
        apart = np.abs(np.subtract.outer(np.arange(bins), np.arange(bins)))
        pairs = np.outer(shape, shape) / np.add.outer(shape, shape)
        self._near = [0.4 * shape, *(0.3 / k * np.diag(pairs, k) for k in (1, 2) if k < bins)]
        wide = [0.1 * (np.diag(shape) - np.outer(shape, shape) / shape.sum())]
        for octave in range(1, int(np.log2(bins - 1)) + 1 if bins > 3 else 0):
            if (band := (apart > 2**octave) & (apart <= 2 ** (octave + 1))).any():
                wide.append(_migration(pairs * band) * 0.1 / 2**octave)
        for length in (1.5, max(3.0, bins / 6)):
            wide.append(0.02 / length * self._scale * np.exp(-apart / length))
        for mode in (mean, shape):
            if mode.any():
                wide.append(0.05 * np.outer(mode, mode) / (mode**2 / shape).sum())
        for inward in (np.arange(bins), np.arange(bins)[::-1]) if bins > 8 else ():
            wide.append(0.2 * np.diag(shape / (1 + inward) ** 1.5))  # Migration out of the range.
        self._wide = np.array(wide)
        self._factors = np.ones(len(wide))

    def matrix(self) -> Floats:
        """The covariance at the present values."""
        pairs = np.zeros_like(self._scale)
        for distance, variances in enumerate(self._near[1:], 1):
            pairs += np.diag(variances, distance)
        alone = np.diag(self._near[0] + _FLOOR * self._shape)
        return np.asarray(
            alone + _migration(pairs + pairs.T) + np.tensordot(self._factors, self._wide, 1)
        )

    def fit(self, scatter: Floats, freedom: float) -> Floats:
        """First one factor for each kind of noise, then each bin's departure from that."""
        for _ in range(_GLOBAL_STEPS):
            seen, expected = self._step(scatter, freedom)
            for k, near in enumerate(self._near):
                near *= _ratio(near @ _along_pairs(seen, k), near @ _along_pairs(expected, k))
        common = [near.copy() for near in self._near]
        for _ in range(_LOCAL_STEPS if len(scatter) <= _LARGEST_FIT else 3):
            seen, expected = self._step(scatter, freedom)
            for k, near in enumerate(self._near):
                found, wanted = (near * _along_pairs(matrix, k) for matrix in (seen, expected))
                near *= (found + _MODEL_WORTH * common[k] / near) / (wanted + _MODEL_WORTH)
        return self.matrix()

    def _step(self, scatter: Floats, freedom: float) -> tuple[Floats, Floats]:
        """Update the wide factors, and return both sides of the likelihood's gradient."""
        inverse = np.linalg.inv(self.matrix() / self._scale) / self._scale
        seen, expected = freedom * inverse @ scatter @ inverse, freedom * inverse
        found, wanted = (self._factors * np.tensordot(self._wide, m, 2) for m in (seen, expected))
        self._factors *= _ratio(found, wanted)
        return seen, expected


def _ratio(found: Floats, wanted: Floats) -> Floats:
    """Both are in degrees of freedom. A kind of noise on which few bear moves slowly."""
    return np.asarray((np.maximum(found, 0) + 1 + _DOUBT) / (np.maximum(wanted, 0) + 1))


def _share_of_scatter(residuals: Floats, model: Floats, says: Floats) -> float:
    """The mixture with the model under which each seed is likeliest, given the others."""
    count, bins = round(1 / float(says @ says)), len(model)
    if count < 4:
        return 0.0
    scale = np.sqrt(np.diag(model))
    root = np.linalg.cholesky(model / np.outer(scale, scale))
    white = np.linalg.solve(root, (residuals / scale).T).T
    powers, directions = np.linalg.eigh(white.T @ white)
    squares = (white @ directions) ** 2
    # Leaving a seed out also moves the mean, which the others' scatter is taken around.
    grown = (count - 1) / (count - 2)
    own_part = count / (count - 1)

    def cost(share: float) -> float:
        spectrum = 1 - share + share * grown * np.maximum(powers, 0)
        reach = squares @ (1 / spectrum)
        rest = np.maximum(1 - share * grown * own_part * reach, 1e-12)
        # Student's likelihood, so that the choice is not left to one wild seed.
        misfit = (bins + 4) * np.log1p(reach / says / rest / 4)
        return float(np.log(spectrum).sum() + says @ (np.log(rest) + misfit))

    return min((0.0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 0.95, 0.99), key=cost)
