"""Peaks and steps across a line that may slant and bend, and the search for such lines."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, sparse, special

from momdist.arrays import Floats
from momdist.curves.surfaces.trend import CENTRES, Level, Trend
from momdist.sums.basis_2d import CENSUS

_LEVELS = 88  # cells, a little more than the diagonal
_HINT = 22.0  # in chi-squared: about the best arc that chance finds
_ROUGH = 0.5  # of a line's chi-squared, at least, is found by the nearest arc
_SEARCH, _PER_TERM = 22.0, 2.5  # what the search for a line, and each of its terms, gain by chance
_NARROWEST, _WIDEST = 0.5, 5.0  # in cells


@dataclass(frozen=True)
class Profile:
    """A function of a place in cells: a Gaussian, which is one if infinitely wide, or a step."""

    centre: float
    width: float
    is_step: bool = False

    def __call__(self, cells: Floats) -> Floats:
        if not self.width:
            return np.heaviside(np.round(cells - self.centre, 9), 0.5).astype(float)
        z = (cells - self.centre) / self.width
        return np.asarray(special.ndtr(z) if self.is_step else np.exp(-np.minimum(z * z / 2, 60)))

    def means(self, cells: Floats, span: Floats | float = 1.0) -> Floats:
        """Over a span around each place."""
        gaps = cells - self.centre
        if not self.width:
            return np.asarray(np.clip(gaps / span + 0.5, 0, 1))
        if self.is_step or self.width == np.inf:
            return self(cells)
        low, high = (special.ndtr((gaps + side * span) / self.width) for side in (-0.5, 0.5))
        return np.asarray((high - low) * self.width * np.sqrt(2 * np.pi) / span)

    @property
    def halo(self) -> list[Profile]:
        """Those that would mend its place and shape."""
        width = self.width or _NARROWEST
        shifted = [Profile(self.centre + side * width, width) for side in (-1, 1)]
        if self.is_step:
            softer = [2 * self.width] if self.width else [1.5, 5.0]
            return [*shifted, *(replace(self, width=each) for each in softer)]
        sides = (-0.7, 0, 0.7) if width > 1 else (0,)
        narrow = [Profile(self.centre + side * width, width / 2) for side in sides]
        return [*shifted, *narrow, Profile(self.centre, 2 * width)]


_RIDGES = Profile(0.0, 1.2), Profile(0.0, 2.5)
_STEPS = Profile(0.0, 0.0, True), Profile(0.0, 2.5, True)


class Track(NamedTuple):
    """A profile of a polynomial that counts about the cells from a line."""

    level: Level
    profile: Profile

    def table(self, s: Floats, t: Floats) -> Floats:
        s = s + 1e-8 * np.sin(np.pi * CENSUS * s)  # half the nodes on a step fall on each side
        return self.profile(self.level.table(s, t))

    @property
    def cells(self) -> Floats:
        return self.profile.means(self.level.cells, self.level.slope)


def find_tracks(
    excess: Floats, rate: Floats, unexplained: Callable[[Floats], Floats], rival: float
) -> Iterator[tuple[Track, float]]:
    """The best ridge and the best step, each with the chi-squared that chance might gain with it.

    Cells have an `excess` of events over their `rate`. `unexplained` gives the pulls that are left
    when a function of the cells is fitted too. `rival` is the chi-squared that they must beat.
    """
    distances, members = _arcs()
    seen, due = (
        (members @ c.ravel().astype(np.float32)).reshape(-1, _LEVELS) for c in (excess, rate)
    )
    gaps = np.arange(_LEVELS)[:, None] + 0.5 - np.arange(_LEVELS)

    def best(profile: Profile) -> tuple[float, Floats, Profile]:
        # A trend takes up what is smooth, and leaves about this of a profile.
        blur = 2.5 + 1.5 * profile.width
        wavelets = profile(gaps) - ndimage.gaussian_filter1d(profile(gaps), blur, 0, mode="nearest")
        wavelets = np.where(np.abs(wavelets) > 1e-6, wavelets, 0).astype(np.float32)
        scores = (seen @ wavelets) ** 2 / (due @ wavelets**2 + 10)
        arc, at = np.unravel_index(scores.argmax(), scores.shape)
        return float(scores[arc, at]), distances[arc] - at, profile

    for kind in (_RIDGES, _STEPS):
        score, distance, profile = max(map(best, kind), key=lambda found: found[0])
        if score > _HINT + _ROUGH * max(rival, 0):
            yield from _refined(distance.reshape(CENSUS, CENSUS), profile, unexplained)


def _refined(
    distance: Floats, profile: Profile, unexplained: Callable[[Floats], Floats]
) -> Iterator[tuple[Track, float]]:
    """As a straight line, a conic and a cubic."""
    for trend in map(Trend, (1, 2, 3)):
        start = trend.fit(distance, 100 * np.exp(-((distance / 5) ** 2)) + 0.01)

        def misfit(step: Floats, trend: Trend = trend, start: Floats = start) -> Floats:
            track = Track(Level(trend, start + step), profile)
            return np.concatenate([unexplained(track.cells), step / 10])

        step = optimize.least_squares(misfit, 0 * start, ftol=3e-4, max_nfev=8).x
        level = Level(trend, start + step)
        distance, slope = level.cells if trend.degree > 1 else distance, level.slope_on_line
        if (width := profile.width / slope) < _WIDEST:
            own = replace(profile, width=width and max(width, _NARROWEST))
            limit = _SEARCH + _PER_TERM * start.size
            yield Track(Level(trend, level.coefficients / slope), own), limit


@functools.cache
def _arcs() -> tuple[Floats, sparse.csc_array]:
    """Families of concentric circles, from straight lines to rings within the plot: each cell's
    place in each, and the matrix that sums the cells of each circle."""
    grid = np.linspace(-1.2, 1.2, 19)
    centres = [(grid[:, None] + 1j * grid).ravel(), 1e3 * np.exp(1j * np.pi * np.arange(48) / 48)]
    centres += [np.exp(2j * np.pi * np.arange(80) / 80) / bend for bend in (0.15, 0.3, 0.45, 0.6)]
    cells = (CENTRES[:, None] + 1j * CENTRES).ravel()
    distances = np.abs(np.concatenate(centres)[:, None] - cells) * CENSUS / 2
    distances = (distances - distances.min(axis=1, keepdims=True)).astype(np.float32)
    rows = (
        distances.T.astype(np.int32) + _LEVELS * np.arange(len(distances), dtype=np.int32)
    ).ravel()
    starts = len(distances) * np.arange(cells.size + 1, dtype=np.int32)
    shape = _LEVELS * len(distances), cells.size
    return distances, sparse.csc_array((np.ones(rows.size, np.float32), rows, starts), shape)
