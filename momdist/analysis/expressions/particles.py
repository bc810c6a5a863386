"""Four-momenta, and lists of them for each row."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from momdist.analysis.expressions.values import either, refuse_rows
from momdist.arrays import Bools, Floats, Ints
from momdist.sources.batch import Particles

_PARTONS = (1, 2, 3, 4, 5, 21)
_NOT_VISIBLE = (12, 14, 16, 6, 23, 24, 25)
_WIDEST_PADDED_SORT = 8


@dataclass(frozen=True)
class Momenta:
    """One four-momentum an entry. `absent` marks the entries that have none."""

    px: Floats
    py: Floats
    pz: Floats
    energy: Floats
    pdg_id: Ints
    """0 for jets and sums."""
    absent: Bools | None = None

    @classmethod
    def composite(cls, components: Sequence[Floats], absent: Bools | None = None) -> "Momenta":
        px, py, pz, energy = components
        return cls(px, py, pz, energy, np.zeros(px.size, np.int64), absent)

    @property
    def components(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.px, self.py, self.pz, self.energy

    @cached_property
    def pt(self) -> Floats:
        return np.sqrt(self.px**2 + self.py**2)

    @cached_property
    def mass(self) -> Floats:
        """Zero where rounding in the file leaves a momentum space-like."""
        squared = (self.energy + self.pz) * (self.energy - self.pz) - (self.px**2 + self.py**2)
        return np.sqrt(np.maximum(squared, 0.0))

    @cached_property
    def y(self) -> Floats:
        return np.arcsinh(self.pz / np.sqrt(self.pt**2 + self.mass**2))

    @cached_property
    def eta(self) -> Floats:
        return np.arcsinh(self.pz / self.pt)

    @cached_property
    def phi(self) -> Floats:
        """In [-pi, pi), like a range."""
        phi = np.arctan2(self.py, self.px)
        return np.where(phi == np.pi, -np.pi, phi)

    @property
    def theta(self) -> Floats:
        return np.arctan2(self.pt, self.pz)

    def take(self, entries: Ints) -> "Momenta":
        px, py, pz, energy = (component[entries] for component in self.components)
        absent = None if self.absent is None else self.absent[entries]
        return Momenta(px, py, pz, energy, self.pdg_id[entries], absent)

    def combined(self, other: "Momenta", operation: np.ufunc) -> "Momenta":
        components = list(map(operation, self.components, other.components))
        return Momenta.composite(components, either([self.absent, other.absent]))


def _folded(turn: Floats) -> Floats:
    return np.minimum(np.abs(turn), 2 * np.pi - np.abs(turn))


def delta_phi(first: Momenta, second: Momenta) -> Floats:
    return _folded(first.phi - second.phi)


def delta_y(first: Momenta, second: Momenta) -> Floats:
    return np.abs(first.y - second.y)


def delta_eta(first: Momenta, second: Momenta) -> Floats:
    return np.abs(first.eta - second.eta)


def delta_r(first: Momenta, second: Momenta) -> Floats:
    return np.hypot(delta_y(first, second), delta_phi(first, second))


def delta_r_eta(first: Momenta, second: Momenta) -> Floats:
    return np.hypot(delta_eta(first, second), delta_phi(first, second))


@dataclass(frozen=True)
class Collection:
    """Row i owns the next `counts[i]` of the members."""

    counts: Ints
    members: Momenta

    @cached_property
    def rows(self) -> Ints:
        """Each member's row."""
        return np.repeat(np.arange(self.counts.size), self.counts)

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    @property
    def _positions(self) -> Ints:
        """Each member's index within its row."""
        return np.arange(self.rows.size) - self._starts[self.rows]

    def member(self, index: int) -> Momenta:
        position = index if index >= 0 else self.counts + index
        absent = (position < 0) | (position >= self.counts)
        if absent.all():
            return Momenta.composite([np.zeros(absent.size)] * 4, absent)
        chosen = self.members.take(np.where(absent, 0, self._starts + position))
        return Momenta(*chosen.components, chosen.pdg_id, absent if absent.any() else None)

    def filtered(self, chosen: Bools) -> "Collection":
        entries = np.flatnonzero(chosen)
        counts = np.bincount(self.rows[entries], minlength=self.counts.size)
        return Collection(counts, self.members.take(entries))

    def sliced(self, start: int, stop: int | None) -> "Collection":
        def before(index: int) -> Bools:
            return self._positions < (index if index >= 0 else self.counts[self.rows] + index)

        return self.filtered(~before(start) if stop is None else ~before(start) & before(stop))

    def ordered(self, key: Floats) -> "Collection":
        """Largest key first within each row; ties keep their order."""
        widest = int(self.counts.max(initial=0))
        if widest <= 1:
            return self
        if widest > _WIDEST_PADDED_SORT:
            return Collection(self.counts, self.members.take(np.lexsort((-key, self.rows))))
        # Many short sorts beat one long one. NaN pads, because it sorts last.
        padded = np.full((self.counts.size, widest), np.nan)
        filled = np.arange(widest) < self.counts[:, None]
        padded[filled] = -key
        order = np.argsort(padded, axis=1, kind="stable") + self._starts[:, None]
        return Collection(self.counts, self.members.take(order[filled]))

    def total(self, values: Floats) -> Floats:
        """Each row's sum, added in the members' order so that batch limits cannot matter."""
        return np.asarray(np.bincount(self.rows, values, self.counts.size), np.float64)

    def summed(self) -> Momenta:
        return Momenta.composite(list(map(self.total, self.members.components)), self.counts == 0)

    def min_delta_r(self, momenta: Momenta, rows: Ints) -> Floats:
        """The distance from each of `momenta` to the nearest member of its row."""
        nearest = np.full(rows.size, np.inf)
        counts, starts = self.counts[rows], self._starts[rows]
        # One member at a time, since all pairs at once would not fit into memory.
        for position in range(counts.max(initial=0)):
            near = np.flatnonzero(counts > position)
            partners = starts[near] + position
            gaps = momenta.y[near] - self.members.y[partners]
            turns = _folded(momenta.phi[near] - self.members.phi[partners])
            nearest[near] = np.minimum(nearest[near], np.hypot(gaps, turns))
        return nearest


def species(particles: Particles, name: str, ids: Sequence[int]) -> Collection:
    """The particles that pdg(ids), final(), visible() or partons() stand for, hardest first."""
    everything = Momenta(particles.px, particles.py, particles.pz, particles.e, particles.pdg)
    listed = Collection(np.diff(particles.offsets), everything)
    if name != "final" and not particles.pdg.all():
        unnamed = (listed.total(np.abs(particles.pdg) * 1.0) == 0) & (listed.counts > 0)
        refuse_rows(unnamed, f"{name}() needs PDG ids, and these particles have none: use final()")
    if name == "pdg":
        chosen = _among(particles.pdg, ids)
    elif name == "partons":
        chosen = particles.final & _among(np.abs(particles.pdg), _PARTONS)
    elif name == "visible":
        chosen = particles.final & ~_among(np.abs(particles.pdg), _NOT_VISIBLE)
    else:
        chosen = particles.final
    if not particles.e.all():
        # At fixed order MadGraph pads Born events and counter-events with a parton of no momentum.
        chosen = chosen & np.any(everything.components, axis=0)
    collection = listed.filtered(chosen)
    members = collection.members
    finite = np.isfinite(members.pt + members.pz**2 + members.energy**2)
    refuse_rows(~finite, "a particle's momentum is NaN or infinite", collection.rows)
    return collection.ordered(members.pt)


def _among(values: Ints, choices: Sequence[int]) -> Bools:
    """Several times faster than `np.isin` for a few choices."""
    return np.asarray(reduce(np.logical_or, (values == choice for choice in choices)))
