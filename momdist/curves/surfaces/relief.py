"""Peaks, steps and spots that the census shows, and that a trend or a few moments would blur."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from momdist.arrays import Bools, Floats, Ints
from momdist.curves.surfaces.sheets import Sheet, table_of
from momdist.sums.basis_2d import CENSUS

_WIDTHS = (0.5, 1.0, 2.0, 4.0, 8.0)  # in cells
_SHARP = 2.0  # with no atom so narrow along an axis, all is left to the series
_CERTAINTY = 8.0  # in chi-squared, beyond the best that chance finds among so many places
_LARGEST_PULL = 3.5  # of one cell, so that a wild group makes no feature
_ROUNDS, _AT_ONCE, _MOST = 7, 5, 24
_SPOTS = 3  # more are likely the pieces of a ridge or a step that runs askew
_HALO = 0.25  # of an atom's height: what those beside it may add, to mend its shape


@dataclass(frozen=True)
class _Shape:
    """A function of one axis, in cells: a Gaussian, a step with no width, or one if infinite."""

    centre: float
    width: float

    def __call__(self, cells: Floats) -> Floats:
        if not self.width:
            return np.heaviside(np.round(cells - self.centre, 9), 0.5).astype(float)
        return np.asarray(np.exp(-0.5 * ((cells - self.centre) / self.width) ** 2))

    @property
    def in_cells(self) -> Floats:
        if not 0 < self.width < np.inf:
            return self(_centres())
        below = special.ndtr((np.arange(CENSUS + 1) - self.centre) / self.width)
        return np.asarray(np.diff(below) * self.width * np.sqrt(2 * np.pi))

    @property
    def halo(self) -> list[_Shape]:
        if not self.width:
            return [_Shape(self.centre + side, 0.5) for side in (-0.5, 0.5)]
        shifted = [_Shape(self.centre + side * self.width, self.width) for side in (-1, 1)]
        return [*shifted, *(_Shape(self.centre, self.width * f) for f in (0.5, 2))]


_FLAT = _Shape(0.0, np.inf)
_TILTS = [_Shape(end, CENSUS / 3) for end in (0, CENSUS)]


class _Atom(NamedTuple):
    """A function of x times one of y; or one across the diagonal times one along it."""

    first: _Shape
    second: _Shape
    diagonal: bool = False

    def askew(self, x: Floats, y: Floats) -> Floats:
        x = x + 1e-7 * np.sin(2 * np.pi * x)  # puts half the nodes on a step on each side of it
        return self.first(x[:, None] - y + CENSUS / 2) * self.second((x[:, None] + y) / 2)

    @property
    def in_cells(self) -> Floats:
        if not self.diagonal:
            return np.outer(self.first.in_cells, self.second.in_cells).ravel()
        beside = [self.askew(_centres() + shift, _centres()) for shift in (-0.5, 0.0, 0.5)]
        return np.asarray(np.mean(beside, axis=0)).ravel()

    @property
    def halo(self) -> list[_Atom]:
        one, other = (_TILTS if shape == _FLAT else shape.halo for shape in self[:2])
        return [*(self._replace(first=f) for f in one), *(self._replace(second=g) for g in other)]


@dataclass(frozen=True, eq=False)
class Relief:
    """A logarithm that is a sum of atoms; those on the diagonal come last."""

    atoms: tuple[_Atom, ...]
    heights: Floats
    root: Floats
    """A factor of the heights' covariance, from the census alone."""
    is_rough: bool
    """Whether it is pieced together from spots, or the census shows still more."""

    def sheets(self, carrier: Floats, s: Floats, t: Floats) -> list[Sheet]:
        """A function for each atom."""
        x, y = ((nodes + 1) * CENSUS / 2 for nodes in (s, t))
        sheets = [Sheet.single(carrier * a.askew(x, y)) for a in self.atoms if a.diagonal]
        if upright := [atom for atom in self.atoms if not atom.diagonal]:
            f, a = _distinct([atom.first for atom in upright], x)
            g, b = _distinct([atom.second for atom in upright], y)
            sheets.insert(0, Sheet(carrier, (f, g), (a, b)))
        return sheets

    def table(self, s: Floats, t: Floats) -> Floats:
        return table_of(self.sheets(np.ones((s.size, t.size)), s, t), self.heights)

    @functools.cached_property
    def cells(self) -> Floats:
        """The logarithm of the mean in each."""
        table = np.exp(np.minimum(self.table(*(2 * _centres(n) / CENSUS - 1 for n in (4, 5))), 50))
        return np.asarray(np.log(table.reshape(CENSUS, 4, CENSUS, 5).mean(axis=(1, 3)) + 1e-30))


def find_relief(
    events: Floats, guess: Floats, region: Bools, smooth: Floats, worth: Floats
) -> Relief | None:
    """By matching pursuit in a Poisson regression of `events` within a region of cells. `guess` is
    the logarithm of their rate, and the columns of `smooth` may change that freely. An atom
    must bring more than one in all, where an event brings `worth`."""
    found, complete = list[_Atom](), False
    priors: dict[_Atom, float] = {}
    fit = _Fit(events, guess, region, smooth, np.ones(smooth.shape[1]))
    for _ in range(_ROUNDS + 1):
        new = fit.pursue(worth[region])
        if (complete := not new) or len(found) >= _MOST:
            break
        for atom, height in new:
            found.append(atom)
            for other in atom.halo:
                priors[other] = max(priors.get(other, 0), _HALO * min(abs(height), 1))
            priors[atom] = 2.0
        design = np.hstack([smooth, _design(priors)])
        sizes = np.r_[np.ones(smooth.shape[1]), list(priors.values())]
        fit = _Fit(events, guess, region, design, sizes, fit.coefficients)
    sharp = [atom for atom in found if min(atom.first.width, atom.second.width) <= _SHARP]
    if not sharp:
        return None
    atoms = tuple(sorted(priors, key=lambda atom: atom.diagonal))
    own = smooth.shape[1] + np.array([*map(list(priors).index, atoms)])
    is_rough = sum(_FLAT not in atom[:2] for atom in sharp) > _SPOTS or not complete
    # Where an atom changes much within a cell, the mean is not the exponential of the mean.
    for _ in range(_ROUNDS):
        relief = Relief(atoms, fit.coefficients[own], fit.root[own], is_rough)
        excess = relief.cells - (design[:, own] @ relief.heights).reshape(CENSUS, CENSUS)
        fit = _Fit(events, guess + excess, region, design, sizes, fit.coefficients)
        if np.array_equal(fit.coefficients[own], relief.heights):
            break
    return relief


class _Fit:
    """The regression on the columns of `design`, whose coefficients have priors of `sizes`."""

    def __init__(
        self,
        events: Floats,
        guess: Floats,
        region: Bools,
        design: Floats,
        sizes: Floats,
        start: Floats | None = None,
    ) -> None:
        self._region, self._design = region, design[region.ravel()]
        self._events, self.coefficients = events[region], np.zeros(sizes.size)
        if start is not None:
            self.coefficients[: start.size] = start
        for _ in range(12):
            logarithm = guess[region] + self._design @ self.coefficients
            self._rate = np.exp(np.clip(logarithm, -25, 25))
            normal = (self._design.T * self._rate) @ self._design + np.diag(sizes**-2.0)
            lower = linalg.cholesky(normal, lower=True)
            slope = (self._events - self._rate) @ self._design - self.coefficients / sizes**2
            step = linalg.cho_solve((lower, True), slope)
            if step @ slope < 0.5:
                break
            change = np.abs(self._design @ step)[self._rate + self._events > 0.5].max(initial=0)
            self.coefficients += step / max(change, 1)
        self.root: Floats = linalg.solve_triangular(lower, np.eye(sizes.size), lower=True).T
        """A factor of the coefficients' covariance."""

    def pursue(self, worth: Floats) -> list[tuple[_Atom, float]]:
        """The next few atoms that are significant, with their heights."""
        shapes, table, limits = _dictionary()
        root = np.sqrt(self._rate)
        pulls = np.clip((self._events - self._rate) / root, -_LARGEST_PULL, _LARGEST_PULL)
        taken = self._design @ self.root * root[:, None]
        pulls -= taken @ (pulls @ taken)

        lines = _diagonals()[self._region.ravel()]

        def overlaps(cells: Floats, power: int = 1) -> Floats:
            """With every pair of shapes, and in a last column with each across the diagonal."""
            grid, own = np.zeros(self._region.shape, np.float32), table**power
            grid[self._region] = cells
            across = grid[self._region] @ (lines if power == 1 else lines**power)
            return np.column_stack([own.T @ grid @ own, across])

        whole = overlaps(self._rate, 2).astype(float) + 1
        brought = np.abs(overlaps((self._events - self._rate) * worth))
        norms, new, limits = whole.copy(), [], np.where(brought > 1, limits, np.inf)
        for column in taken.T:
            norms -= overlaps(column * root) ** 2
        for _ in range(_AT_ONCE):
            scores = overlaps(pulls * root) ** 2 / np.maximum(norms, 0.01 * whole) - limits
            a, b = np.unravel_index(scores.argmax(), scores.shape)
            if scores[a, b] <= 0:
                break
            atom = _Atom(shapes[a], shapes[b % len(shapes)], bool(b == len(shapes)))
            column = atom.in_cells[self._region.ravel()] * root
            column -= taken @ (column @ taken)
            size = np.sqrt(column @ column + 1)
            column /= size
            new.append((atom, float(pulls @ column / size)))
            pulls -= column * (pulls @ column)
            norms -= overlaps(column * root) ** 2
            taken = np.column_stack([taken, column])
        return new


@functools.cache
def _dictionary() -> tuple[list[_Shape], Floats, Floats]:
    """The shapes, their means in the cells, and the chi-squared that each pair must gain."""
    shapes = [_FLAT, *(_Shape(float(edge), 0.0) for edge in range(2, CENSUS - 1))]
    for width in _WIDTHS:
        step = max(width / 2, 0.5)
        shapes += [_Shape(float(at), width) for at in np.arange(0, CENSUS + step / 2, step)]
    widths = np.array([shape.width for shape in shapes])
    places = 2 * np.log(3 * CENSUS / np.clip(widths, 1, 3 * CENSUS))
    limits = np.add.outer(places, places) + _CERTAINTY
    limits = np.column_stack([limits, limits[:, 0]])
    return shapes, np.column_stack([s.in_cells for s in shapes]).astype(np.float32), limits


@functools.cache
def _diagonals() -> Floats:
    """The dictionary's shapes across the diagonal, in the cells."""
    return _design([_Atom(shape, _FLAT, True) for shape in _dictionary()[0]]).astype(np.float32)


def _centres(parts: int = 1) -> Floats:
    return np.asarray((np.arange(CENSUS * parts) + 0.5) / parts, float)


def _design(atoms: Iterable[_Atom]) -> Floats:
    return np.column_stack([atom.in_cells for atom in atoms])


def _distinct(shapes: list[_Shape], cells: Floats) -> tuple[Floats, Ints]:
    distinct = list(dict.fromkeys(shapes))
    return np.column_stack([f(cells) for f in distinct]), np.array([*map(distinct.index, shapes)])
