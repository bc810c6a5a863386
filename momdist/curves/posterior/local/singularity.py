"""A feature that the data establish, as a singularity (u - z)^a under a window.

That one form is a resonance (a = -1), a step or a logarithm (0), a threshold or a cusp (1/2) and a
kink (1), each sharp or smeared as z leaves the real axis; a narrow window makes it a Gaussian bump.
Neighbouring forms are added with small free coefficients, since no real feature is quite that.

A member is a row of hyperparameters:

0. the place, as arccos u in units of the resolution;
1. asinh of the smearing, in units of `_SHARP`;
2. the power a;
3. ln of the window's width in arccos u;
4. ln of the size of the forms with a neighbouring power;
5. ln of the size of those with a polynomial factor, for each degree;
6. ln of the window's degrees of freedom: it is Student's t, with long tails if they are few.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from momdist.arrays import Floats
from momdist.curves.mesh import ORDER, Mesh, projection
from momdist.curves.posterior.importance import representatives
from momdist.curves.posterior.model import Component, Model
from momdist.curves.posterior.prior import log_normal

_SHARP = 0.03  # of the resolution
_NEEDLE, _BLUNT = 0.3, 0.12
_FORMS = 12
# A few numbers may describe a feature nearly, and would then be trusted too much. So the prior of
# each combination of forms that the data can feel at all is widened to a few times the noise.
_FAINTEST, _LEAST_SIGNAL = 0.2, 3.0
_FIRST_STEPS = np.array([0.2, 0.5, 0.3, 0.4, 0.8, 0.6, 0.8])
_LOG_STRENGTHS = np.arange(0.7, 16, 0.7)
_STRENGTH_PRIOR = -0.3 * _LOG_STRENGTHS - np.logaddexp.reduce(-0.3 * _LOG_STRENGTHS)
_STEPS, _STEP_WEIGHTS = (leggauss(12)[0] + 1) / 2, leggauss(12)[1] / 2


@dataclass(frozen=True, eq=False)
class Singularities:
    """The forms of some members."""

    members: Floats
    unit: float
    """The resolution, in arccos u."""

    @property
    def angles(self) -> Floats:
        return np.clip(self.members[:, 0] * self.unit, 0, np.pi)

    @property
    def smearing(self) -> Floats:
        return self.unit * _SHARP * np.hypot(np.sinh(np.clip(self.members[:, 1], -7, 7)), 0.1)

    @property
    def cuts(self) -> list[float]:
        sharp = self.smearing < self.unit / 2
        if not sharp.any():
            return []
        angles = self.angles[sharp]
        offsets = self.unit * np.outer([-1, 1], 2.5 ** -np.arange(1.0, 5)).ravel()
        cuts: list[float] = np.cos(np.r_[angles, np.median(angles) + offsets]).tolist()
        return cuts

    def imitate_a_pole(self, angle: float) -> bool:
        """Near `angle`, by a narrow window with long tails. The search cannot leave that form."""
        place, _, _, width, _, _, tails = np.median(self.members, axis=0)
        return bool(abs(place - angle / self.unit) < 2 and width < -1.7 and tails < 1)

    def misplacement(self, mesh: Mesh, curve: Floats) -> Floats:
        """A band for the curve's jump here, should that lie beyond all draws.

        Its place is known far within the resolution, so a slight fault of the forms can shift it.
        """
        angle = np.median(self.angles)
        reach = np.clip(2.5 * self.angles.std(), 0.01 * self.unit, 0.3 * self.unit)
        places = np.cos(np.clip(angle + np.array([-6, -2, 2, 6]) * reach, 0, np.pi))
        # The slopes on either side are no part of the jump.
        jump = np.array([0.5, -1.5, 1.5, -0.5]) @ mesh.density(places) @ curve
        distances = np.arccos(mesh.nodes) - angle
        bump: Floats = np.exp(-0.5 * (distances / reach) ** 2)
        # What lies on the wrong side is missing close by.
        nearby = np.exp(-0.5 * (distances / self.unit) ** 2) * np.abs(curve)
        bump -= nearby * (mesh.weights @ bump) / (mesh.weights @ nearby + 1e-300)
        sharpness = np.mean(self.smearing < 2 * reach)
        return bump * float(0.4 * sharpness * jump)

    def on(self, mesh: Mesh) -> Floats:
        return self.forms(mesh, np.float64).reshape(-1, mesh.size).T

    def forms(self, mesh: Mesh, kind: Any) -> Floats:
        """With the shape (members, forms, nodes)."""
        forms = self._at(mesh.nodes[None], kind)
        # The panel with the singularity takes its closest polynomial, by a rule that crowds there.
        panel, centre, half = mesh.locate(np.cos(self.angles))
        reach = np.stack([-1 - centre, 1 - centre], axis=1)[:, :, None]
        inside = (centre[:, None, None] + reach * _STEPS**2).reshape(panel.size, -1)
        weights = (np.abs(reach) * 2 * _STEPS * _STEP_WEIGHTS).reshape(inside.shape)
        local = self._at(mesh.edges[panel, None] + half[:, None] * (inside + 1), np.float64)
        by_panel = forms.reshape(panel.size, _FORMS, -1, ORDER)
        by_panel[np.arange(panel.size), :, panel] = local @ projection(inside, weights)
        return forms

    def _at(self, u: Floats, kind: Any) -> Floats:
        angles, smearing = self.angles[:, None], self.smearing[:, None]
        power, width, slack, bend, tails = self.members.T[2:, :, None]
        width, slack = np.exp(np.clip(width, -6, 2)), np.exp(np.clip(slack, -9, 3)).astype(kind)
        pole = np.cos(angles + 1j * smearing)
        scale = np.abs(np.cos(angles + 1j * (smearing + self.unit)) - pole)
        real = ((u - pole.real) / scale).astype(kind)
        imaginary = (np.abs(pole.imag) / scale + 1e-9).astype(kind)
        phase, exact = -np.arctan2(real, imaginary), 0.5 * np.log(real**2 + imaginary**2)
        # Nothing may rise within a distance that the data cannot resolve: it would be a needle.
        log = 0.5 * np.log(real**2 + np.maximum(imaginary, kind(_BLUNT)) ** 2)
        reach = np.minimum(width, 1) * (np.sin(angles) + np.minimum(width, 1) / 2)
        distance = ((u - np.cos(angles)) / (reach * np.maximum(width, 1))).astype(kind)
        power = np.where(np.abs(power) < 1e-4, 1e-4, np.clip(power, -2.5, 2)).astype(kind)
        freedom = np.exp(np.clip(tails, 0, 7)).astype(kind)
        stretch = distance**2 / freedom
        window = 0.5 * freedom * np.log1p(stretch)
        distance /= np.sqrt(1 + stretch)
        size = np.exp(np.maximum(power * np.where(power > 0, exact, log) - window, -40))
        forms = np.empty((len(self.members), _FORMS, real.shape[1]), kind)
        forms[:, 0], forms[:, 1] = size * np.cos(power * phase), size * np.sin(power * phase)
        for start, factor in ((2, slack), (4, np.minimum(slack, 1) ** 0.5 * kind(0.25))):
            before, after = forms[:, start - 2], forms[:, start - 1]
            forms[:, start] = factor * (before * log - after * phase)
            forms[:, start + 1] = factor * (before * phase + after * log)
        # As the power passes through zero, the odd form is to become a step and not to vanish.
        forms[:, 1] /= np.minimum(np.abs(power) * kind(np.pi / 2), 1)
        distance *= np.exp(np.clip(bend, -7, 0.5)).astype(kind)
        for degree, lower in enumerate((0, 6, 8), 1):
            factor = distance[:, None] / kind(degree**0.5)
            forms[:, 4 + 2 * degree : 6 + 2 * degree] = forms[:, lower : lower + 2] * factor
        # Peaks are mostly even. Were the odd forms as likely, they would trade against the place.
        forms[:, 1::2] *= np.interp(power, (-0.9, -0.2), (0.2, 1)).astype(kind)[:, None]
        return forms


def first_guesses(angle: float, width: float, unit: float) -> Floats:
    """Members that resemble a shape of the dictionary, and the usual sharp features there."""
    smeared = [np.arcsinh(share * width / unit / _SHARP) for share in (0.3, 0.6, 1.2, 2.4)]
    shapes = [(0, power, -0.5, -1.5) for power in (0, 0.5, 1)]
    shapes += [(smearing, -1, 0, -2) for smearing in smeared]
    shapes += [(smearing, power, -0.5, -1) for smearing in smeared[:2] for power in (0, -0.5)]
    shapes += [(smeared[-1], 0, np.log(width), -1.5)]
    places = angle / unit + np.linspace(-0.75, 0.75, 7)
    return np.array(
        [
            (place, *shape, -1, 1.5 if shape[2] == -0.5 else 3.5)
            for place, shape in itertools.product(places, shapes)
        ]
    )


def poles_among(guesses: Floats) -> Floats:
    return guesses[guesses[:, 2] < 0]


def fit_singularity(guesses: Floats, others: Model) -> Component:
    """Starting from the best of some members, with the other components taken for noise."""
    unit = np.pi / others.measurement.resolution
    rows = others.surprise @ others.rows
    scale = np.abs(rows).max()
    quick_rows = (rows.T / scale).astype(np.float32)

    def by_strength(members: Floats) -> tuple[Floats, Floats]:
        """The log evidence for each member and strength; a factor for each member's best."""
        forms = Singularities(members, unit).forms(others.mesh, np.float32)
        seen = (forms.reshape(-1, others.mesh.size) @ quick_rows).astype(float)
        seen = seen.reshape(len(members), _FORMS, -1)
        norms = np.sqrt(np.sum(seen**2, axis=(1, 2))) + 1e-30
        seen /= norms[:, None, None]
        shares, axes = np.linalg.eigh(seen @ seen.transpose(0, 2, 1))
        shares = np.maximum(shares, 1e-13)[:, None]
        overlaps = ((seen @ others.residuals)[:, None] @ axes) ** 2 / shares
        signals = np.exp(2 * _LOG_STRENGTHS)[:, None] * shares
        signals = np.maximum(signals, _LEAST_SIGNAL**2 / (1 + (_FAINTEST**2 / signals) ** 2))
        gains = 0.5 * np.sum(overlaps * signals / (1 + signals) - np.log1p(signals), axis=2)
        gains += _STRENGTH_PRIOR
        best = np.take_along_axis(signals, gains.argmax(axis=1)[:, None, None], axis=1)
        return gains, axes * np.sqrt(best / shares) / (norms * scale)[:, None, None]

    def log_density(members: Floats) -> Floats:
        density: Floats = np.logaddexp.reduce(by_strength(members)[0], axis=1)
        return density + _log_prior(members, unit)

    start = guesses[np.argmax(log_density(guesses))]
    steps = _FIRST_STEPS if len(guesses) > 20 else np.minimum(3 * guesses.std(axis=0) + 1e-3, 1)
    members, peak = representatives(log_density, start, steps)
    distinct, index = np.unique(members, axis=0, return_inverse=True)
    gains, sizes = by_strength(distinct)
    functions = Singularities(distinct, unit)
    design, blocks = others.rows @ functions.on(others.mesh), np.eye(_FORMS * len(distinct))
    factors = [blocks[:, _FORMS * i : _FORMS * (i + 1)] @ size for i, size in enumerate(sizes)]
    signals = [design @ factor for factor in factors]
    tuning = np.logaddexp.reduce(gains, axis=1) - (gains - _STRENGTH_PRIOR).max(axis=1)
    priors = _log_prior(distinct, unit)
    order, densities = index.ravel(), np.logaddexp.reduce(gains, axis=1) + priors
    best = int(np.argmax(densities))
    cost = peak + densities[best] - np.median(densities[order]) - priors[best] - tuning[best]
    chosen = [factors[i] for i in order], [signals[i] for i in order]
    return Component(functions, *chosen, float(cost), signals[best])


def _log_prior(members: Floats, unit: float) -> Floats:
    place, smearing, power, width, slack, bend, tails = members.T
    outside = np.maximum(np.maximum(-place, place - np.pi / unit), 0)
    sharp, smeared = log_normal(smearing, 0, 0.7), log_normal(np.abs(smearing), 3, 1.5) - np.log(2)
    density: Floats = np.log(unit / np.pi / 2) - 2 * outside**2 + np.logaddexp(sharp, smeared)
    # A needle that the data cannot tell from a modest peak would be drawn far too high.
    narrowness = np.log1p(_NEEDLE * unit / Singularities(members, unit).smearing)
    density -= 4 * np.maximum(-power, 0) * narrowness
    # A narrow window with long tails would only imitate a pole, and trap the search.
    density -= 2 * np.maximum(-2 * (width + 1.8) - tails, 0) ** 2
    density += log_normal(power, 0, 0.9) + log_normal(width, -0.5, 1.3)
    return (
        density + log_normal(slack, -1.5, 2) + log_normal(bend, -0.7, 1) + log_normal(tails, 2.5, 2)
    )
