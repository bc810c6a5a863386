"""A toy of the Higgs pT and rapidity in weak-boson fusion, up to NNLO. It predicts nothing.

It has what makes real calculations hard to histogram, and an answer that is known. An emission
with energy fraction z has a weight 1/z and moves the Higgs boson by an amount proportional to z.
Its counter-event has the opposite pole and stays in place, so the two cancel unless a bin edge
falls between them.

Emissions act as shifts in log((x - low) / (high - x)). They therefore never cross the ends of a
range, where every test function jumps, and two emissions simply add their shifts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.errors import UsageError

RANGES = {"pt_h": (0.0, 500.0), "y_h": (-4.0, 4.0)}
ORDERS = {"LO": ("LO",), "NLO": ("LO", "V", "R"), "NNLO": ("LO", "V", "R", "VV", "RV", "RR")}

_BORN_XSEC = 4.0  # pb
_PT_SCALE = 116.0  # GeV; the mean pT is pi/4 of it
_Y_WIDTH = 1.5
_COUPLING = 0.118
_RUNNING = 0.61  # (33 - 2 nf) / 12 pi
_EMISSION_STRENGTH = 4.0
_SCALE_LOGS = {"weight": 0.0, "muR=0.5,muF=0.5": -math.log(4), "muR=2,muF=2": math.log(4)}
_EMISSIONS = {"LO": 0, "V": 0, "R": 1, "VV": 0, "RV": 1, "RR": 2}
_TRIALS_PER_BATCH = 8192


def events(seed: int, part: str, trials: int) -> Iterator[dict[str, Any]]:
    """One shard of a part. Each trial gives a group: an event and its counter-events."""
    if part not in _EMISSIONS:
        raise UsageError(f"the toy's parts are {', '.join(_EMISSIONS)}, not {part!r}")
    # Parts are added as independent integrals, so equal seeds must not give them equal points.
    random = np.random.default_rng([seed, list(_EMISSIONS).index(part)])
    for first in range(0, trials, _TRIALS_PER_BATCH):
        yield _batch(random, part, min(_TRIALS_PER_BATCH, trials - first))


def true_density(observable: str, order: str, x: ArrayLike, scale: str = "weight") -> Floats:
    """The exact dsigma/dx in pb per unit of x, by quadrature. `scale` names a weight column."""
    if observable not in RANGES or order not in ORDERS or scale not in _SCALE_LOGS:
        raise UsageError(
            f"the toy has the observables {', '.join(RANGES)}, the orders {', '.join(ORDERS)} "
            f"and the weights {'; '.join(_SCALE_LOGS)}"
        )
    low, high = RANGES[observable]
    points = np.asarray(x, np.float64)
    inside = (low <= points) & (points <= high)
    density = np.zeros(points.shape)
    for part in ORDERS[order]:
        density[inside] += _part_density(observable, part, points[inside], _SCALE_LOGS[scale])
    return density


def _pt_shape(pt: Floats) -> Floats:
    covered = 1 - (1 + (RANGES["pt_h"][1] / _PT_SCALE) ** 2) ** -2
    base = 1 + (pt / _PT_SCALE) ** 2
    return np.asarray(4 / (_PT_SCALE**2 * covered) * pt / (base * base * base))


def _y_shape(y: Floats) -> Floats:
    covered = math.erf(RANGES["y_h"][1] / (_Y_WIDTH * math.sqrt(2)))
    return np.asarray(np.exp(-0.5 * (y / _Y_WIDTH) ** 2) / (_Y_WIDTH * covered * math.tau**0.5))


def _coefficient(part: str, pt: Floats, log: float) -> Floats:
    """What multiplies the Born shapes, at a scale whose square is exp(log) times the nominal.

    The logarithms cancel the scale dependence of the lower orders, as real ones do.
    """
    hardness = pt / RANGES["pt_h"][1]
    evolution = (0.2 + 1.1 * hardness) * log
    running = _RUNNING * log
    coupling = _COUPLING / (1 + _COUPLING * running)
    loop = 0.6 - 1.2 * hardness
    born = _BORN_XSEC * np.exp(-_COUPLING * evolution)
    if part == "LO":
        return born
    if part == "V":
        return born * coupling * (loop + evolution)
    if part == "R":
        return born * coupling
    if part == "VV":
        logs = (loop + evolution / 2) * evolution + (loop + evolution) * running
        return born * coupling**2 * (logs - 1.5 - 3 * hardness)
    if part == "RV":
        return born * coupling**2 * (loop + evolution + running)
    return born * coupling**2 / 2


@dataclass(frozen=True)
class _Terms:
    """An event and its counter-events along the first axis."""

    weight: Floats
    shifts: dict[str, Floats]

    @classmethod
    def born(cls, shape: tuple[int, ...]) -> "_Terms":
        return cls(np.ones((1, *shape)), {name: np.zeros((1, *shape)) for name in RANGES})

    def radiating(self, z: Floats, angle: Floats) -> "_Terms":
        """Each term with one more emission, followed by each with that emission subtracted."""
        pole = _EMISSION_STRENGTH / z
        splitting = 1 - 0.25 * z + 0.05 * z * z
        recoils = {"pt_h": z * (0.5 * np.cos(angle) - 0.04), "y_h": z * 0.35 * np.sin(angle)}
        return _Terms(
            np.concatenate([self.weight * pole * splitting, -self.weight * pole]),
            {name: np.concatenate([s + recoils[name], s]) for name, s in self.shifts.items()},
        )


def _shifted(observable: str, x: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """Where x goes, and the derivative of that with respect to x."""
    low, high = RANGES[observable]
    fraction, growth = (x - low) / (high - low), np.exp(shift)
    norm = 1 + fraction * (growth - 1)
    return low + (high - low) * fraction * growth / norm, growth / (norm * norm)


def _batch(random: np.random.Generator, part: str, trials: int) -> dict[str, Any]:
    (_, pt_max), (y_min, y_max) = RANGES.values()
    root = random.random(trials)
    born = {"pt_h": pt_max * root * root, "y_h": random.uniform(y_min, y_max, trials)}
    jacobian = 2 * pt_max * root * (y_max - y_min)
    density = jacobian * _pt_shape(born["pt_h"]) * _y_shape(born["y_h"])
    terms = _Terms.born((trials,))
    for _ in range(_EMISSIONS[part]):
        terms = terms.radiating(1 - random.random(trials), random.uniform(0, math.tau, trials))

    columns = {name: _shifted(name, born[name], terms.shifts[name])[0] for name in RANGES}
    for name, log in _SCALE_LOGS.items():
        columns[name] = terms.weight * (density * _coefficient(part, born["pt_h"], log))
    groups = np.repeat(np.arange(trials), len(terms.weight))
    rows = {name: values.T.ravel() for name, values in columns.items()}
    return {**rows, "group": groups, "trials": trials}


def _part_density(observable: str, part: str, x: Floats, log: float) -> Floats:
    shifts, weights = np.zeros(1), np.ones(1)
    one_shift, one_weight = _emission_quadrature(observable)
    for _ in range(_EMISSIONS[part]):
        shifts = np.add.outer(shifts, one_shift).ravel()
        weights = np.multiply.outer(weights, one_weight).ravel()
    pt_nodes, pt_weights = _gauss_legendre(64, RANGES["pt_h"][1])
    xsec = np.sum(pt_weights * _pt_shape(pt_nodes) * _coefficient(part, pt_nodes, log))

    def at(points: Floats) -> Floats:
        origin, slope = _shifted(observable, points[:, None], -shifts)
        if observable == "y_h":
            return np.asarray(xsec * (slope * _y_shape(origin)) @ weights)
        return np.asarray((slope * _pt_shape(origin) * _coefficient(part, origin, log)) @ weights)

    pieces = np.array_split(x, 1 + x.size * shifts.size // 2**16)
    return np.concatenate([at(piece) for piece in pieces])


def _emission_quadrature(observable: str) -> tuple[Floats, Floats]:
    """Shifts and weights that integrate one subtracted emission over z and its angle."""
    z, z_weights = _gauss_legendre(7, 1.0)
    # A shift depends on the cosine alone, or on the sine alone: half the circle is enough.
    start = 0.0 if observable == "pt_h" else -math.pi / 2
    angles = start + (np.arange(8) + 0.5) * math.pi / 8
    terms = _Terms.born((z.size, angles.size)).radiating(z[:, None], angles)
    real, counter = terms.weight * z_weights[:, None] / angles.size
    return np.append(terms.shifts[observable][0], 0.0), np.append(real, counter.sum())


def _gauss_legendre(count: int, length: float) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) * length / 2, weights * length / 2
