"""Errors to first order: how numbers follow their sources of error, and what that adds up to."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product

import numpy as np

from momdist.arrays import Floats
from momdist.curves.linalg import row_norms, square_root
from momdist.errors import MomdistWarning
from momdist.sums.estimate import Estimate
from momdist.sums.origin import Origin

FEWEST_SHARDS = 20
EXACT, SCATTER, UNKNOWN = "exact", "scatter", "unknown"
_FAINT_MODE = 1e-4  # of the largest variance: too weak to need a correlation
_LOOK_ALIKE = (
    "Two {} are taken as independent, though they have the same trials and equal weights. If they "
    "are of the same events, this error is wrong: use an analysis file with `jointly_with`."
)


@dataclass(frozen=True)
class Source:
    """A vector of errors, known by its content: a part's data, or what a fit smoothed away."""

    key: str
    covariance: Floats | None = field(default=None, compare=False, repr=False)
    """None for independent errors of size one."""
    origin: Origin = field(default=Origin(), compare=False)
    siblings: frozenset[str] = field(default=frozenset(), compare=False)
    """The keys of the other parts of its order, which are independent of it by definition."""
    estimate: Estimate | None = field(default=None, compare=False, repr=False)
    """The moments themselves, if it stands for a part's."""

    def factor(self, rows: Floats) -> Floats:
        return rows if self.covariance is None else rows @ self._root

    def shares_events(self, other: Source) -> bool:
        return not self._is_sibling(other) and self.origin.overlaps(other.origin)

    def may_share_events(self, other: Source) -> bool:
        return not self._is_sibling(other) and self.origin.resembles(other.origin)

    def _is_sibling(self, other: Source) -> bool:
        return self.key in other.siblings or other.key in self.siblings

    @cached_property
    def _root(self) -> Floats:
        assert self.covariance is not None
        return square_root(self.covariance)


Terms = Mapping[Source, Floats]
"""For some numbers: a row for each, of its derivatives by each source."""


def combined(*scaled: tuple[Floats | float, Terms]) -> Terms:
    """The terms of a sum of multiples; a multiple may differ from number to number."""
    total: dict[Source, Floats] = {}
    for factor, terms in scaled:
        for source, rows in terms.items():
            product = np.reshape(factor, (-1, 1)) * rows
            total[source] = total[source] + product if source in total else product
    return total


def stacked(terms: Sequence[Terms], counts: Sequence[int]) -> Terms:
    """Of several lists of numbers, one after another."""
    total: dict[Source, Floats] = {}
    for own, end, count in zip(terms, np.cumsum(counts), counts, strict=True):
        for source, rows in own.items():
            total.setdefault(source, np.zeros((sum(counts), rows.shape[1])))
            total[source][end - count : end] = rows
    return total


def errors(terms: Terms, count: int = 1) -> Floats:
    """One sigma on each number. Where a correlation is unknown it warns, and takes the worst."""
    columns = [np.zeros(count)]
    for sample in _samples(terms):
        sizes = np.array([row_norms(source.factor(rows)) for source, rows in sample.terms.items()])
        if len(sizes) == 1:
            columns.append(sizes[0])
        elif sample.crossed is not None:
            unit = np.where(sizes.max(axis=0) > 0, sizes.max(axis=0), 1.0)
            variance = np.sum((sizes / unit) ** 2, axis=0)
            for one, matrix, other in sample.crossed:
                variance += 2 * np.sum((one @ matrix) * other, axis=1) / unit / unit
            columns.append(unit * np.sqrt(np.maximum(variance, 0)))
        elif sample.scatters is not None:
            total = sum(
                size[:, None] * _unit_rows(scatter)
                for size, scatter in zip(sizes, sample.scatters, strict=True)
            )
            columns.append(row_norms(np.asarray(total)))
        else:
            message = f"{sample.doubt} The error is the largest that any correlation allows."
            warnings.warn(message, MomdistWarning, stacklevel=4)
            columns.append(sizes.sum(axis=0))
    return row_norms(np.column_stack(columns))


@dataclass(frozen=True, eq=False)
class Covariance:
    matrix: Floats
    """NaN where a correlation is unknown."""
    kind: str
    """The least that is known of any correlation: "exact", "scatter" or "unknown"."""
    notes: tuple[str, ...]


def covariance(terms: Terms, count: int) -> Covariance:
    matrix, kinds, notes = np.zeros((count, count)), {EXACT}, list[str]()
    for sample in _samples(terms):
        factors = [source.factor(rows) for source, rows in sample.terms.items()]
        matrix += sum(factor @ factor.T for factor in factors)
        if len(factors) == 1:
            continue
        if sample.crossed is not None:
            cross = sum(one @ between @ other.T for one, between, other in sample.crossed)
        else:
            estimated = _from_scatter(factors, sample.scatters) if sample.scatters else None
            if estimated is not None:
                cross = estimated
                kinds.add(SCATTER)
                notes.append(sample.estimate_note)
            else:
                cross = sum(map(_stored_or_nan, sample.pairs))
                kinds.add(UNKNOWN)
                notes.append(sample.too_many_bins if sample.scatters else sample.doubt)
        matrix += cross + np.transpose(cross)
    return Covariance(matrix, max(kinds, key=[EXACT, SCATTER, UNKNOWN].index), tuple(notes))


def covariance_with(terms: Terms, sizes: Floats) -> Floats:
    """With the numbers' `errors` on its diagonal, which the shards' scatter gives a little better
    one number at a time."""
    matrix = covariance(terms, sizes.size).matrix
    own = np.sqrt(np.maximum(np.diag(matrix), 0))
    scale = sizes / np.where(own > 0, own, 1.0)
    matrix = matrix * scale * scale[:, None]
    np.fill_diagonal(matrix, sizes**2)
    return matrix


class _Sample:
    """The sources that share some events."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self._origins = [source.origin for source in terms]
        links = [origin.links for origin in self._origins]
        keys = {each.key if each else None for each in links} if len(links) > 1 else {None}
        self._links = links[0] if len(keys) == 1 and None not in keys else None
        self._names = " and ".join(dict.fromkeys(origin.name for origin in self._origins))

    @cached_property
    def pairs(self) -> list[tuple[Floats, Floats | None, Floats]]:
        """For each pair, its rows and between them its covariance, if that is stored."""
        links, found = self._links, []
        for (one, rows), (other, other_rows) in combinations(self.terms.items(), 2):
            matrix = links.covariance(one.origin.block, other.origin.block) if links else None
            found.append((rows, matrix, other_rows))
        return found

    @cached_property
    def crossed(self) -> list[tuple[Floats, Floats, Floats]] | None:
        """The pairs, if all are stored."""
        found = [(one, matrix, other) for one, matrix, other in self.pairs if matrix is not None]
        return found if len(found) == len(self.pairs) else None

    @cached_property
    def scatters(self) -> list[Floats] | None:
        """For each source: how the numbers scatter through it, with a column for each shard."""
        if self._shards < FEWEST_SHARDS:
            return None
        pairs = zip(self.terms.values(), self._departures, strict=True)
        return [rows @ departures.T for rows, departures in pairs]

    @cached_property
    def _departures(self) -> list[Floats]:
        found = [self._links and self._links.scatter(origin.block) for origin in self._origins]
        known = [each for each in found if isinstance(each, np.ndarray)]
        return known if len(known) == len(found) else []

    @property
    def _shards(self) -> int:
        return min((int(each.any(axis=1).sum()) for each in self._departures), default=0)

    @property
    def estimate_note(self) -> str:
        return (
            f"The correlation between {self._names} is estimated from the scatter of "
            f"{self._shards} shards, to about {self._shards**-0.5:.2f}."
        )

    @property
    def too_many_bins(self) -> str:
        return (
            f"The correlation between {self._names} is unknown: {self._shards} shards are too few "
            "for so many bins. Use fewer bins, more shards, or `jointly_with`."
        )

    @property
    def doubt(self) -> str:
        opening = f"The correlation between {self._names} is unknown"
        if not self._departures:
            return f"{opening}: they seem to share events, and nothing here relates them."
        return (
            f"{opening}: it takes {FEWEST_SHARDS} shards to estimate it, and there are "
            f"{self._shards}. Run more, or declare `jointly_with` and run again."
        )


def _samples(terms: Terms) -> Iterator[_Sample]:
    clusters: list[list[Source]] = []
    for source in (source for source, rows in terms.items() if rows.any()):
        linked = [c for c in clusters if source.covariance is not None and _touches(source, c)]
        clusters = [c for c in clusters if c not in linked] if linked else clusters
        clusters.append([*(member for cluster in linked for member in cluster), source])
    for one, other in (pair for both in combinations(clusters, 2) for pair in product(*both)):
        if one.may_share_events(other):
            warnings.warn(_LOOK_ALIKE.format(one.origin.name), MomdistWarning, stacklevel=5)
            break
    return (_Sample({source: terms[source] for source in cluster}) for cluster in clusters)


def _touches(source: Source, cluster: Iterable[Source]) -> bool:
    return any(source.shares_events(member) for member in cluster)


def _stored_or_nan(pair: tuple[Floats, Floats | None, Floats]) -> Floats:
    one, matrix, other = pair
    if matrix is None:
        return np.where(np.outer(one.any(axis=1), other.any(axis=1)), np.nan, 0.0)
    return np.asarray(one @ matrix @ other.T)


def _unit_rows(matrix: Floats) -> Floats:
    norms = row_norms(matrix)
    return matrix / np.where(norms > 0, norms, 1.0)[:, None]


def _from_scatter(factors: Sequence[Floats], scatters: Sequence[Floats]) -> Floats | None:
    """Half of what the pairs add to the covariance, or None if the shards are too few.

    The shards give only the correlations between the sources' normal modes. Each source keeps its
    exact covariance, and the whole stays positive.
    """
    loadings, modes = [], 0
    for factor, scatter in zip(factors, scatters, strict=True):
        if not np.isfinite(factor).all():
            return None
        sizes = row_norms(factor)[:, None]
        sizes = np.where(sizes > 0, sizes, 1.0)
        vectors, singular, _ = np.linalg.svd(factor / sizes, full_matrices=False)
        kept = singular**2 > _FAINT_MODE * singular[0] ** 2
        vectors, singular, modes = vectors[:, kept], singular[kept], modes + int(kept.sum())
        white = (vectors / singular).T @ (scatter / sizes)
        left, _, right = np.linalg.svd(white, full_matrices=False)
        loadings.append(sizes * (vectors * singular) @ left @ right)
    if modes >= min(scatter.any(axis=0).sum() for scatter in scatters):
        return None
    return np.asarray(sum(one @ other.T for one, other in combinations(loadings, 2)))
