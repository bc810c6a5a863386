"""The posterior of the moments, averaged over a family of priors by their evidence."""

from functools import partial

import numpy as np

from momdist.arrays import Floats
from momdist.curves.linalg import square_root
from momdist.curves.posterior.importance import representatives
from momdist.curves.posterior.noise_model import ROUNDING, smooth_covariance
from momdist.curves.posterior.prior import PriorFamily, covariances, is_power_law
from momdist.curves.segment_fit import SegmentFit, is_excessive, modelled_terms
from momdist.curves.truncation import truncate

_FIRST_STEPS = np.array([1.0, 0.3, 0.4, 0.8, 0.8, 0.8])
# Rough everywhere, at either end, or in the middle.
_FIRST_GUESSES = np.array(
    [[0, 0, 0, *place, 0] for place in ((0, 0), (-1.3, 0), (1.3, 0), (0, -1.3))]
)
_FINEST = 1e-13  # of the largest moment: smaller errors are rounding
_NEGLIGIBLE = 1e-2  # a prior variance, over the noise, that cannot move the evidence
_BATCH_ELEMENTS = 1 << 20


def posterior(moments: Floats, covariance: Floats) -> SegmentFit:
    """The filter S (S + C)^-1, extended to the terms never stored, with the integral held."""
    count, terms = moments.size, modelled_terms(moments.size)
    if count < 3:  # too few to learn a prior from
        return truncate(moments, covariance)
    scale = max(np.abs(moments).max(), np.sqrt(covariance.max()))
    data = moments / scale
    model, excess = smooth_covariance(data, covariance / scale / scale + _FINEST**2 * np.eye(count))
    noise = model @ model.T
    noise += ROUNDING * np.diag(noise).max() * np.eye(count)

    evidence = _Evidence(data, noise)
    family, start = _scan(evidence, noise)
    members, weights = representatives(partial(evidence, family), start, _FIRST_STEPS)

    sizes = family.sizes(members, terms)
    gain, bias, chi_squared = _average(
        sizes, family.correlations(members, terms), weights, data, noise
    )
    retained = max(round(np.trace(gain)), 1)
    gain, bias = _hold_integral(gain, bias, noise)
    # The band is never narrower than either the sample's covariance or its model would make it.
    bias += (gain @ excess) @ (gain @ excess).T
    factor = scale * square_root(bias)
    factor[0] = 0
    trend = np.sqrt(weights @ sizes**2)
    return SegmentFit(
        gain=gain,
        bias=factor,
        trend=scale * trend,
        retained=retained,
        exhausted=bool(trend[count - 2] * trend[count - 1] > noise[-1, -1]),
        poor_fit=is_excessive(chi_squared, count) or bool(weights @ is_power_law(members) > 0.9),
    )


class _Evidence:
    """ln p(moments | member) + ln p(member), for many members at once.

    Beyond some k a member expects only noise. Those moments still tell of the noise in the
    others, and conditioning on them once leaves a much smaller matrix to factorise.
    """

    def __init__(self, data: Floats, noise: Floats) -> None:
        self._upper = np.linalg.cholesky(noise[::-1, ::-1])[::-1, ::-1]
        inverse = np.linalg.inv(self._upper)
        self._white = inverse @ data
        self._information = np.sum(inverse**2, axis=0)
        # A prior as small as a precise tail would gain evidence by calling the peak noise, so
        # it must reach every moment that stands clear of its error. The first few scatter more
        # about the trend, and get up to a factor of two.
        k = np.arange(data.size)
        clear = data**2 > 4 * (1 + np.log1p(k)) * np.diag(noise)
        self._least_sizes = clear * np.abs(data) / (1 + np.exp(-k / 6))
        self._noise_loss = 0.5 * self._white**2 + np.log(np.diag(self._upper))

    def __call__(self, family: PriorFamily, members: Floats) -> Floats:
        count = self._white.size
        sizes = family.sizes(members, count)
        correlations = family.correlations(members, count)
        felt = sizes**2 * self._information > _NEGLIGIBLE
        reach = np.minimum(np.max(felt * np.arange(count), axis=1) // 8 * 8 + 8, count)
        loss = np.empty(len(members))
        for length in np.unique(reach):
            alike = np.flatnonzero(reach == length)
            for batch in np.array_split(
                alike, min(alike.size, 1 + alike.size * length**2 // _BATCH_ELEMENTS)
            ):
                loss[batch] = self._loss(covariances(sizes[batch, :length], correlations[batch]))
        shortfall = np.log(np.maximum(self._least_sizes / sizes, 1)).max(axis=1)
        loss += 0.5 * (shortfall / 0.05) ** 2
        return family.log_density(members) - loss

    def _loss(self, priors: Floats) -> Floats:
        length = priors.shape[1]
        upper = self._upper[:length, :length]
        # With the data as one more row, the factorisation also solves for them.
        bordered = np.empty((len(priors), length + 1, length + 1))
        np.add(priors, upper @ upper.T, out=bordered[:, :-1, :-1])
        bordered[:, -1, :-1] = bordered[:, :-1, -1] = upper @ self._white[:length]
        bordered[:, -1, -1] = 1e300
        lower = np.linalg.cholesky(bordered)
        log_scales = np.log(np.diagonal(lower, axis1=1, axis2=2)[:, :-1])
        loss: Floats = np.sum(0.5 * lower[:, -1, :-1] ** 2 + log_scales, axis=1)
        return loss + float(self._noise_loss[length:].sum())


def _scan(evidence: _Evidence, noise: Floats) -> tuple[PriorFamily, Floats]:
    """Roughly where the moments sink into the noise, and a member to start from.

    The evidence has a false maximum where a steep curve is all noise, so the search is global.
    """
    fall = max(-0.5 * np.log(np.median(np.diag(noise))), 1.0)
    families = [PriorFamily(pivot, fall) for pivot in np.geomspace(1.5, 1.5 * len(noise), 12)]
    starts = families[0].centre + _FIRST_GUESSES
    scores = np.array([evidence(family, starts) for family in families])
    best_family, best_start = np.unravel_index(np.argmax(scores), scores.shape)
    return families[best_family], starts[best_start]


def _average(
    sizes: Floats, correlations: Floats, weights: Floats, data: Floats, noise: Floats
) -> tuple[Floats, Floats, float]:
    """The mixture's gain, its covariance apart from the noise let through, and its chi-squared."""
    count, terms = data.size, sizes.shape[1]
    gains, bias, chi_squared = [], np.zeros((terms, terms)), 0.0
    for member, weight in enumerate(weights):
        prior = covariances(sizes[[member]], correlations[[member]])[0]
        solved = np.linalg.solve(
            prior[:count, :count] + noise, np.column_stack([prior[:count], noise, data])
        ).T
        gain, complement = solved[:terms], solved[terms:-1]
        # S K^-1 and 1 - C K^-1 are equal, and each is accurate where it is small.
        precise = np.flatnonzero(np.diag(prior)[:count] > np.diag(noise))
        lost = np.eye(terms)
        lost[:, :count] -= gain
        lost[precise, :count] = complement[precise]
        gain[precise] = np.eye(count)[precise] - complement[precise]
        gains.append(gain)
        bias += weight * lost @ prior @ lost.T
        chi_squared += weight * data @ solved[-1]
    mean = np.tensordot(weights, gains, 1)
    for gain, weight in zip(gains, weights, strict=True):
        shift = (gain - mean) @ data
        bias += weight * (np.outer(shift, shift) + (gain - mean) @ noise @ (gain - mean).T)
    return mean, bias, chi_squared


def _hold_integral(gain: Floats, bias: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Move the curve, where it is least certain, until its c_0 is the unbiased one."""
    direction = bias[:, 0] + gain @ (noise @ gain[0])
    direction /= direction[0]
    project = np.eye(len(gain))
    project[:, 0] -= direction
    held = project @ gain
    held[:, 0] += direction
    return held, project @ bias @ project.T
