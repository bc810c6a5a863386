"""What is known of a curve on one segment: some of its integrals, with their noise."""

import functools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from momdist.arrays import Floats
from momdist.curves.legendre import normalized_legendre
from momdist.curves.mesh import Mesh
from momdist.curves.segment_fit import modelled_terms

_MOST_TERMS_FOR_BINS = 128


@dataclass(frozen=True, eq=False)
class Measurement:
    """Legendre moments, or else integrals between `edges` in u."""

    data: Floats
    noise: Floats
    """A lower triangular factor of the noise by which the data are weighed."""
    excess: Floats
    """A factor of what that noise has beyond the sample's covariance."""
    edges: tuple[float, ...] = ()
    unit: float = 1.0
    """What all numbers have been divided by, so that their squares stay within range."""
    spread: Floats | None = None
    """From the stored data to these, if they differ."""
    side: int = 1
    """-1 if u runs backwards."""

    @cached_property
    def resolution(self) -> int:
        """The number of moments that resolve as much."""
        if not self.edges:
            return self.data.size
        return int(np.clip(2 * self.from_stored.shape[1], 8, _MOST_TERMS_FOR_BINS))

    @property
    def terms(self) -> int:
        return modelled_terms(self.resolution)

    @cached_property
    def mesh(self) -> Mesh:
        panels = max(self.resolution, self.terms // 2)
        return Mesh.regular(panels).refined(self.side * edge for edge in self.edges)

    @cached_property
    def integral(self) -> Floats:
        """The weights of the data in the integral over the segment."""
        return np.ones(self.data.size) if self.edges else np.sqrt(2) * np.eye(self.data.size)[0]

    @cached_property
    def whiten(self) -> Floats:
        inverse: Floats = np.linalg.inv(self.noise).astype(float)
        return inverse

    @cached_property
    def white(self) -> Floats:
        return self.whiten @ self.data

    @cached_property
    def sizes(self) -> tuple[float, float]:
        """The size of the largest moment, and the usual error of one."""
        moments = np.eye(self.data.size)
        if self.edges:
            moments = normalized_legendre(np.convolve(self.edges, [0.5, 0.5], "valid"), 8).T
        errors = np.linalg.norm(moments @ self.noise, axis=1)
        return max(np.abs(moments @ self.data).max(), errors.max()), float(np.median(errors))

    @property
    def cancellation(self) -> float:
        """A usual moment's error over the first few's. It is 1 for lone events, and for bins."""
        errors = np.linalg.norm(self.noise, axis=1)
        return 1.0 if self.edges else float(np.median(errors) / errors[:4].max())

    @property
    def leans_right(self) -> bool:
        """Changes with a mirror image, and not with a change of unit."""
        if self.edges:
            return bool(np.convolve(self.edges, [1, 1], "valid") @ self.data**2 > 0)
        return bool(self.data[1:] @ self.data[:-1] > 0)

    @property
    def from_stored(self) -> Floats:
        return np.eye(self.data.size) if self.spread is None else self.spread

    def mirrored(self) -> "Measurement":
        return replace(self, side=-self.side)

    def rows(self, mesh: Mesh) -> Floats:
        """From a function on a mesh to its data."""
        if not self.edges:
            return _moment_rows(mesh, self.data.size, self.side)
        bins = np.searchsorted(self.edges, self.side * mesh.nodes) - 1
        rows: Floats = (bins == np.arange(self.data.size)[:, None]) * mesh.weights
        return rows


@functools.lru_cache(maxsize=4)
def _moment_rows(mesh: Mesh, count: int, side: int) -> Floats:
    functions = normalized_legendre(side * mesh.nodes, count)
    rows: Floats = functions.T * mesh.weights
    return rows
