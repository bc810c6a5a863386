"""Peaks, steps and spots that the census shows, and that a trend or a few moments would blur."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from momdist.arrays import Bools, Floats, Ints
from momdist.curves.surfaces.profiles import Profile, Track, find_tracks
from momdist.curves.surfaces.sheets import Sheet, table_of
from momdist.curves.surfaces.trend import Level, Trend
from momdist.sums.basis_2d import CENSUS

_WIDTHS = (0.5, 1.0, 2.0, 4.0, 8.0)  # in cells
_SOFT = 2.5  # the width of a step that is not sharp
_SHARP = 4.0  # with no atom so narrow, all is left to the series
_CERTAINTY = 8.0  # in chi-squared, beyond the best that chance finds among so many places
_PARTIAL_STEP = 15.0  # on top of that: a sharp step that ends halfway is more likely a steep fall
_LARGEST_PULL = 3.5  # of one cell, so that a wild group makes no feature
_ROUNDS, _AT_ONCE, _MOST = 9, 5, 24
_SPOTS = 3  # more are likely the pieces of something that no atom fits
_MOST_TRACKS, _TRACK_GAIN = 3, 0.85  # a free line fits a strong feature a little better anyway
_COST_OF_AN_ATOM = 12.0
_STRONG, _ECHO = 300.0, 0.3  # in chi-squared; what a strong atom leaves before a refit is not real
_HALO = 0.25  # of an atom's height: what those beside it may add, to mend its shape
_FLAT = Profile(0.0, np.inf)
_TILTS = [Profile(end, CENSUS / 3) for end in (0, CENSUS)]
_PATCHES = [Profile(at, CENSUS / 4) for at in (0, CENSUS / 2, CENSUS)]
_DIAGONAL = Level(Trend(1), np.array([1.0, -1, 1]) * CENSUS / 2)


class _Atom(NamedTuple):
    """A function of x times one of y, and perhaps times a track."""

    first: Profile
    second: Profile
    track: Track | None = None

    @property
    def cells(self) -> Floats:
        product = np.outer(self.first.means(_centres()), self.second.means(_centres()))
        return (product * self.track.cells if self.track else product).ravel()

    @property
    def is_sharp(self) -> bool:
        profiles = [self.track.profile] if self.track else [self.first, self.second]
        return min(profile.width for profile in profiles) <= _SHARP

    @property
    def halo(self) -> dict[_Atom, float]:
        """Those that mend its shape, and the share of its height that each may have."""
        if self.track:
            beside = [self.track._replace(profile=each) for each in self.track.profile.halo]
            halo = {self._replace(track=track): _HALO for track in beside}
            if self.track.level is _DIAGONAL:
                return halo | {_Atom(tilt, tilt, self.track): _HALO for tilt in _TILTS}
            patches = [(f, g) for f in _PATCHES for g in _PATCHES]
            halo |= {_Atom(*p, track): _HALO / 2 for p in patches for track in beside[:2]}
            return halo | {_Atom(*p, self.track): _HALO for p in patches}
        one, other = (_TILTS if own == _FLAT else own.halo for own in (self.first, self.second))
        atoms = [*(self._replace(first=f) for f in one), *(self._replace(second=g) for g in other)]
        return dict.fromkeys(atoms, _HALO)


@dataclass(frozen=True, eq=False)
class Relief:
    """A logarithm that is a sum of atoms; those of one track are neighbours."""

    atoms: tuple[_Atom, ...]
    heights: Floats
    root: Floats
    """A factor of the heights' covariance, from the census alone."""
    doubts: Floats
    """What of each height may be chance, if the atom was only just significant."""
    is_rough: bool
    """Whether it is pieced together from spots, or the census shows still more."""

    def sheets(self, carrier: Floats | float, s: Floats, t: Floats) -> list[Sheet]:
        """A function for each atom."""
        sheets = []
        for track, group in itertools.groupby(self.atoms, lambda atom: atom.track):
            first, second, _ = zip(*group, strict=True)
            (f, a), (g, b) = _distinct(first, s), _distinct(second, t)
            table = track.table(s, t) if track else np.ones((s.size, t.size))
            sheets.append(Sheet(carrier * table, (f, g), (a, b)))
        return sheets

    def table(self, s: Floats, t: Floats) -> Floats:
        return table_of(self.sheets(1.0, s, t), self.heights)

    @functools.cached_property
    def cells(self) -> Floats:
        """The logarithm of the mean in each."""
        table = np.exp(np.minimum(self.table(*(2 * _centres(n) / CENSUS - 1 for n in (4, 5))), 50))
        return np.asarray(np.log(table.reshape(CENSUS, 4, CENSUS, 5).mean(axis=(1, 3)) + 1e-30))


def find_relief(
    events: Floats, guess: Floats, region: Bools, smooth: Floats, worth: Floats
) -> tuple[Relief | None, float]:
    """By matching pursuit in a Poisson regression of `events` within a region of cells. `guess` is
    the logarithm of their rate, and the columns of `smooth` may change that freely. An atom
    must bring more than one in all, where an event brings `worth`. Also gives -ln of the
    likelihood, with a cost for each atom."""
    found, complete = dict[_Atom, float](), False
    priors: dict[_Atom, float] = {}
    fit = _Fit(events, guess, region, smooth, np.ones(smooth.shape[1]))
    for _ in range(_ROUNDS + 1):
        tracks = sum(bool(atom.track and atom.track.level is not _DIAGONAL) for atom in found)
        new = fit.pursue(worth[region], tracks < _MOST_TRACKS)
        if (complete := not new) or len(found) >= _MOST:
            break
        for atom, height, score in new:
            found[atom] = abs(height) / np.sqrt(1 + np.exp(min(score / 2, 50)))
            for other, share in atom.halo.items():
                priors[other] = max(priors.get(other, 0), share * min(abs(height), 1))
            priors[atom] = 2.0
        design = np.hstack([smooth, _design(priors)])
        sizes = np.r_[np.ones(smooth.shape[1]), list(priors.values())]
        fit = _Fit(events, guess, region, design, sizes, fit.coefficients)
    sharp = [atom for atom in found if atom.is_sharp]
    loss = fit.misfit + _COST_OF_AN_ATOM * sum(2 if atom.track else 1 for atom in found)
    if not sharp:
        return None, loss
    order = [atom.track for atom in priors]
    atoms = tuple(sorted(priors, key=lambda atom: order.index(atom.track)))
    own = smooth.shape[1] + np.array([*map(list(priors).index, atoms)])
    doubts = np.array([found.get(atom, 0.0) for atom in atoms])
    spots = [a for a in sharp if _FLAT not in a[:2] and min(a.first.width, a.second.width) < _SHARP]
    is_rough = len(spots) > _SPOTS or not complete
    # Where an atom changes much within a cell, the mean is not the exponential of the mean.
    for _ in range(_ROUNDS):
        relief = Relief(atoms, fit.coefficients[own], fit.root[own], doubts, is_rough)
        excess = relief.cells - (design[:, own] @ relief.heights).reshape(CENSUS, CENSUS)
        fit = _Fit(events, guess + excess, region, design, sizes, fit.coefficients)
        if np.array_equal(fit.coefficients[own], relief.heights):
            break
    return relief, loss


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

    @property
    def misfit(self) -> float:
        return float(np.sum(self._rate - self._events * np.log(self._rate)))

    def pursue(self, worth: Floats, with_tracks: bool) -> list[tuple[_Atom, float, float]]:
        """The next few atoms that are significant, with their heights and spare chi-squared."""
        shapes, table, limits = _dictionary()
        root, inside = np.sqrt(self._rate), self._region.ravel()
        pulls = np.clip((self._events - self._rate) / root, -_LARGEST_PULL, _LARGEST_PULL)
        taken = self._design @ self.root * root[:, None]
        pulls -= taken @ (pulls @ taken)
        lines, surplus = _diagonals()[inside], (self._events - self._rate) * worth

        def overlaps(cells: Floats, power: int = 1) -> Floats:
            """With every pair of shapes, and in a last column with each across the diagonal."""
            grid, own = self._on_grid(cells), table**power
            across = grid[self._region] @ (lines if power == 1 else lines**power)
            return np.column_stack([own.T @ grid @ own, across])

        def direction(cells: Floats) -> tuple[Floats, float]:
            """What a function adds to those taken, as a unit vector and a length."""
            column = cells.ravel()[inside] * root
            column -= taken @ (column @ taken)
            size = float(np.sqrt(column @ column + 1))
            return column / size, size

        def unexplained(cells: Floats) -> Floats:
            column = direction(cells)[0]
            return np.asarray(pulls - column * (pulls @ column))

        whole = overlaps(self._rate, 2).astype(float) + 1
        norms, new = whole.copy(), list[tuple[_Atom, float, float]]()
        limits = np.where(np.abs(overlaps(surplus)) > 1, limits, np.inf)
        for column in taken.T:
            norms -= overlaps(column * root) ** 2
        for _ in range(_AT_ONCE):
            scores = overlaps(pulls * root) ** 2 / np.maximum(norms, 0.01 * whole) - limits
            a, b = np.unravel_index(scores.argmax(), scores.shape)
            score, atom = scores[a, b], _diagonal(shapes[a])
            if b < len(shapes):
                atom = _Atom(shapes[a], shapes[b])
            if with_tracks and not new:
                grids = self._on_grid(pulls * root), self._on_grid(self._rate)
                for track, limit in find_tracks(*grids, unexplained, score):
                    gain = _TRACK_GAIN * ((pulls @ direction(track.cells)[0]) ** 2 - limit)
                    if gain > score and abs(track.cells[self._region] @ surplus) > 1:
                        score, atom = gain, _Atom(_FLAT, _FLAT, track)
            if score <= (_ECHO * new[0][2] if new and new[0][2] > _STRONG else 0):
                break
            column, size = direction(atom.cells)
            new.append((atom, float(pulls @ column / size), score))
            if atom.track:  # its halo is to mend it, before spots do
                break
            pulls -= column * (pulls @ column)
            norms -= overlaps(column * root) ** 2
            taken = np.column_stack([taken, column])
        return new

    def _on_grid(self, cells: Floats) -> Floats:
        grid = np.zeros(self._region.shape, np.float32)
        grid[self._region] = cells
        return np.asarray(grid)


@functools.cache
def _dictionary() -> tuple[list[Profile], Floats, Floats]:
    """The shapes, their means in the cells, and the chi-squared that each pair must gain."""
    shapes = [_FLAT, *(Profile(float(edge), 0.0, True) for edge in range(2, CENSUS - 1))]
    shapes += [Profile(float(edge), _SOFT, True) for edge in range(2, CENSUS, 2)]
    for width in _WIDTHS:
        step = max(width / 2, 0.5)
        shapes += [Profile(float(at), width) for at in np.arange(0, CENSUS + step / 2, step)]
    widths = np.array([shape.width for shape in shapes])
    places = 2 * np.log(3 * CENSUS / np.clip(widths, 1, 3 * CENSUS))
    limits = np.add.outer(places, places) + _CERTAINTY
    steps = np.outer(widths == 0, widths < np.inf)
    limits += _PARTIAL_STEP * (steps | steps.T)
    limits = np.column_stack([limits, limits[:, 0]])
    return shapes, _single(np.column_stack([shape.means(_centres()) for shape in shapes])), limits


@functools.cache
def _diagonals() -> Floats:
    """The dictionary's shapes across the diagonal, in the cells."""
    return _single(_design(map(_diagonal, _dictionary()[0])))


def _diagonal(shape: Profile) -> _Atom:
    return _Atom(_FLAT, _FLAT, Track(_DIAGONAL, shape))


def _single(table: Floats) -> Floats:
    """In single precision, without the tiny numbers that would slow its products."""
    return np.where(table > 1e-9, table, 0).astype(np.float32)


def _centres(parts: int = 1) -> Floats:
    return np.asarray((np.arange(CENSUS * parts) + 0.5) / parts, float)


def _design(atoms: Iterable[_Atom]) -> Floats:
    return np.column_stack([atom.cells for atom in atoms])


def _distinct(shapes: Sequence[Profile], nodes: Floats) -> tuple[Floats, Ints]:
    distinct, cells = list(dict.fromkeys(shapes)), (nodes + 1) * CENSUS / 2
    return np.column_stack([f(cells) for f in distinct]), np.array([*map(distinct.index, shapes)])
