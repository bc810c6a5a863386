"""Gaussian priors on a surface's coefficients, tuned to the data and then averaged over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from momdist.arrays import Floats

_PIVOT = 6.0
_DRAW_PAIRS = 3
_MOST_FAVOUR = 1.0  # in the logarithm of a draw's weight
_JITTER = 1e-14


@dataclass(frozen=True, eq=False)
class Decay:
    """The sizes of terms with the degrees (a, b). The hyperparameters are:

    0. ln of the size at degree zero;
    1. and 2. ln of the e-folds by which it falls up to the pivot, along each axis;
    3. the bend of that fall: 0 is a power law, 1 the paper's r^k, 2 a Gaussian;
    4. ln of the norm that joins the two falls: a product at 0, round at 0.7;
    5. how much smaller the terms are that vary along both axes;
    6. and 7. how much smaller the odd terms are, along each axis.
    """

    degrees: tuple[Floats, Floats]
    centre: Floats
    spread: Floats

    def log_sizes(self, parameters: Floats) -> Floats:
        size, *falls, bend, norm, mixed = parameters[:6]
        bend, power = float(np.clip(bend, -2, 4)) or 1e-9, np.exp(np.clip(norm, -1, 1.5))
        total, odd = np.zeros(self.degrees[0].size), 0.0
        for k, fall, parity in zip(self.degrees, falls, parameters[6:], strict=True):
            progress = np.expm1(bend * np.log1p(k / 2)) / np.expm1(bend * np.log1p(_PIVOT / 2))
            total += (np.exp(fall) * progress) ** power
            odd += np.logaddexp(0, 2 * parity - 2) * (k % 2)
        both = (self.degrees[0] > 0) & (self.degrees[1] > 0)
        return np.asarray(np.maximum(size - total ** (1 / power) - odd - mixed * both, -60))


@dataclass(frozen=True, eq=False)
class Block:
    """Some functions as the whitened data see them, and their prior: fixed sizes, or a family."""

    design: Floats
    prior: Decay | Floats


class Evidence:
    def __init__(self, blocks: Sequence[Block], data: Floats) -> None:
        self._blocks, self._data = blocks, data
        self.design = np.hstack([block.design for block in blocks])
        families = [block.prior for block in blocks if isinstance(block.prior, Decay)]
        self._centre = np.concatenate([family.centre for family in families])
        self._spread = np.concatenate([family.spread for family in families])
        self._norms = np.linalg.norm(self.design, axis=0)
        self.point = np.zeros(self._centre.size)
        """The hyperparameters, in standard deviations of their own prior."""
        self.loss = np.inf
        """-ln of the evidence there, times that prior."""

    def improve(self, steps: int) -> Evidence:
        found = optimize.minimize(
            self._loss,
            self.point,
            jac=True,
            method="L-BFGS-B",
            # With every side closed, the first step would go all the way to the bounds.
            bounds=[(None, 6)] + [(-6, 6)] * (self.point.size - 1),
            options={"maxfun": steps, "ftol": 3e-4, "gtol": 0.2},
        )
        self.point, self.loss = found.x, float(found.fun)
        return self

    def with_block(self, block: Block) -> Evidence:
        """With one more."""
        model = Evidence([*self._blocks, block], self._data)
        model.point[: self.point.size] = self.point
        return model

    def unexplained(self, design: Floats) -> tuple[Floats, Floats]:
        """Further functions, and the data, both whitened against the noise and the prior."""
        fit = _Solution(self, self.point)
        return fit._solve(design), fit.residuals

    def gain(self) -> Floats:
        """At the best point alone."""
        return _Solution(self, self.point).gain

    def posterior(self) -> tuple[Floats, Floats]:
        """The gain from whitened data to coefficients, and the covariance of what it misses."""
        fits = [_Solution(self, point) for point in self._draws()]
        fits = [fit for fit in fits if fit.loss < self.loss + self.point.size + 4]
        # The draws lie evenly about the best point, but data may rule out a rougher series and
        # never a smoother one. So each weighs by its evidence, over what Fisher's form expects.
        surplus = np.array([0, *(fit.loss - self.loss - self.point.size / 2 for fit in fits[1:])])
        weights = np.exp(-np.maximum(surplus, -_MOST_FAVOUR))
        weights /= weights.sum()
        gains = [fit.gain for fit in fits]
        gain = np.average(gains, axis=0, weights=weights)
        shifts = np.column_stack([(each - gain) @ self._data for each in gains])
        total = (shifts * weights) @ shifts.T
        total += sum(weight * fit.covariance for weight, fit in zip(weights, fits, strict=True))
        return gain, total - gain @ gain.T

    def sizes(self, point: Floats) -> Floats:
        return np.exp(self._log_sizes(point))

    def _log_sizes(self, point: Floats) -> Floats:
        parameters, start, sizes = self._centre + self._spread * point, 0, []
        for prior in (block.prior for block in self._blocks):
            if isinstance(prior, Decay):
                sizes.append(prior.log_sizes(parameters[start : (start := start + 8)]))
            else:
                sizes.append(np.log(prior + 1e-100))
        return np.concatenate(sizes)

    def _slopes(self, point: Floats) -> Floats:
        moved = [self._log_sizes(point + step) for step in 1e-6 * np.eye(point.size)]
        return np.asarray((moved - self._log_sizes(point)) / 1e-6)

    def _loss(self, point: Floats) -> tuple[float, Floats]:
        fit = _Solution(self, point)
        pulls = np.sum(fit.seen**2, axis=0) - (fit.residuals @ fit.seen) ** 2
        return fit.loss, self._slopes(point)[:, fit.live] @ pulls + point

    def _draws(self) -> list[Floats]:
        """The best point, and opposite pairs around it, as far out as Fisher's information says."""
        fit = _Solution(self, self.point)
        slopes = self._slopes(self.point)[:, fit.live]
        information = 2 * slopes @ (fit.seen.T @ fit.seen) ** 2 @ slopes.T + np.eye(len(slopes))
        values, vectors = np.linalg.eigh(information)
        root = (vectors / np.sqrt(values)) @ vectors.T
        signs = linalg.hadamard(4)[1 : 1 + _DRAW_PAIRS, np.arange(len(root)) % 4]
        return [self.point, *(self.point + side * root @ row for row in signs for side in (1, -1))]


class _Solution:
    """At one point of the hyperparameters. Terms that the data cannot see are left out of sums."""

    def __init__(self, model: Evidence, point: Floats) -> None:
        self._sizes = model.sizes(point)
        self.live = np.flatnonzero(self._sizes * model._norms > 1e-3)
        self._signal = model.design[:, self.live] * self._sizes[self.live]
        total = self._signal @ self._signal.T
        total[np.diag_indices_from(total)] += 1 + _JITTER * np.trace(total)
        self._lower = linalg.cholesky(total, lower=True, check_finite=False)
        self.residuals = self._solve(model._data)
        volume = np.log(np.diag(self._lower)).sum()
        self.loss = float(volume + (self.residuals @ self.residuals + point @ point) / 2)

    @cached_property
    def seen(self) -> Floats:
        return self._solve(self._signal)

    @property
    def gain(self) -> Floats:
        gain = np.zeros((self._sizes.size, len(self._lower)))
        gain[self.live] = self._solve(self.seen, "T").T * self._sizes[self.live, None]
        return gain

    @property
    def covariance(self) -> Floats:
        covariance, scaled = np.diag(self._sizes**2), self.seen * self._sizes[self.live]
        covariance[np.ix_(self.live, self.live)] -= scaled.T @ scaled
        return covariance

    def _solve(self, right: Floats, trans: str = "N") -> Floats:
        solved = linalg.solve_triangular(self._lower, right, trans, True, check_finite=False)
        return np.asarray(solved)
