"""The final step: from sums to a curve."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np

from momdist.curves.arithmetic.correlations import Source
from momdist.curves.arithmetic.ties import Ties, source_of
from momdist.curves.binned import Binned
from momdist.curves.choices import Choices
from momdist.curves.curve import Curve
from momdist.curves.expansion import Piece
from momdist.curves.fitting import Fit, fit_flat_bins, fit_series
from momdist.curves.legendre import normalized_legendre
from momdist.curves.linalg import row_norms
from momdist.curves.mesh import Mesh
from momdist.curves.parts import Measured, Moments, as_estimate, as_parts
from momdist.curves.posterior.orders import Posteriors
from momdist.curves.rectification import Rectification, Reference
from momdist.curves.segment_fit import modelled_terms
from momdist.curves.surfaces.surface import Surface
from momdist.errors import UsageError
from momdist.sums.basis import Basis
from momdist.sums.basis_2d import Basis2D
from momdist.sums.origin import BINS, Origin, digest
from momdist.sums.rectified_map import RectifiedMap
from momdist.sums.sums import Sums

if TYPE_CHECKING:
    from momdist.curves.surfaces.fitter import SurfaceFitter

METHODS = ("truncated", "rectified", "posterior")
"""Those that smooth. "histogram" does not."""
DEFAULT_METHOD = "posterior"
_BANDS = ("covariance", "diagonal")


@overload
def reconstruct(sums: Sums[Basis2D] | Sequence[Sums[Basis2D]], method: str = ...) -> Surface: ...
@overload
def reconstruct(
    sums: Moments,
    method: str = ...,
    *,
    reference: Reference | None = ...,
    band: str = ...,
    breaks: Iterable[float] = ...,
    symmetric: bool = ...,
    restrict: Iterable[float] | None = ...,
) -> Curve: ...
def reconstruct(
    sums: Any,
    method: str = DEFAULT_METHOD,
    *,
    reference: Reference | None = None,
    band: str = "covariance",
    breaks: Iterable[float] = (),
    symmetric: bool = False,
    restrict: Iterable[float] | None = None,
) -> Curve | Surface:
    """The distribution that `sums` describe, with its error band and a verdict.

    A list of sums stands for the independent parts of an order. The posterior takes the shape from
    the most precise, and fits the others as corrections to it; the other methods add them first.

    `method` is "truncated" (the series cut where noise overtakes it), "rectified" (the same in
    the basis that makes `reference` flat), "posterior" (every moment weighed against a fitted
    prior) or "histogram" (the basis's `bins`, untouched). `reference` is sums, a curve, a map or a
    function of x; only "rectified" reads it, and not when the sums were accumulated on a rectified
    map. `band="diagonal"` ignores the correlations between the coefficients.

    At each x in `breaks` the posterior may jump or kink. `symmetric` averages the curve with its
    mirror image at -x. `restrict`, a pair, narrows the range of the curve.

    The sums of a `Basis2D` give a `Surface`. It takes no keywords, and is not rectified.

    Raises `DataError` if the reference cannot give a map.
    """
    parts = {str(index): part for index, part in enumerate(as_parts(sums))}
    basis = parts["0"].basis
    if is_plane(basis):
        refuse_choices(reference, breaks, symmetric, restrict, band)
        return surface_fitter(basis, method).fit(cast(Any, parts))
    choices = Choices.checked(basis, breaks, symmetric, restrict)
    return with_band(Fitter(basis, method, reference, choices).fit(parts).curve, band)


def is_plane(basis: object) -> bool:
    return isinstance(basis, Basis2D)


def surface_fitter(basis: Any, method: str) -> SurfaceFitter:
    from momdist.curves.surfaces.fitter import SurfaceFitter  # SciPy is slow to import

    return SurfaceFitter(basis, method)


def refuse_choices(
    reference: object, breaks: Any, symmetric: bool, restrict: object, band: str = _BANDS[0]
) -> None:
    given = {
        "reference": reference is not None,
        "breaks": np.size(breaks) > 0,
        "symmetric": symmetric,
        "restrict": restrict is not None,
        "band": band != _BANDS[0],
    }
    for name in (name for name, is_given in given.items() if is_given):
        raise UsageError(f"`{name}` is for curves, and these sums have two axes")


class Fitter:
    """One method at work on the orders of one observable. A name always means the same part."""

    def __init__(
        self, basis: Basis, method: str, reference: Reference | None, choices: Choices
    ) -> None:
        if method not in (*METHODS, "histogram"):
            known = ", ".join(METHODS)
            raise UsageError(f"method must be one of {known}, histogram, not {method!r}")
        self._change = None
        if method == "rectified" and not isinstance(basis.map, RectifiedMap):
            if reference is None:
                raise UsageError(
                    'the method "rectified" needs a reference, such as the leading order'
                )
            self._change = Rectification(basis, reference)
        self._method, self._choices, self._posteriors = method, choices, Posteriors(choices)
        self.origins: dict[str, Origin] = {}
        """Of the parts whose data do not say where they come from."""

    def fit(self, parts: Mapping[str, Measured], orders: Sequence[Collection[str]] = ()) -> Fit:
        """`orders` are other orders' parts. The posterior builds on those that lie within."""
        fit = self._fit(parts, orders)
        change = self._change._matrix if self._change else None
        sources = [[self._source(parts[n], fit, n) for n in sorted(names)] for names in fit.stages]
        recipe = f"{self._method} {self._choices.breaks} {'' if change is None else digest(change)}"
        expansion = replace(fit.curve._expansion, ties=Ties.of(sources, recipe, change))
        return replace(fit, curve=replace(fit.curve, _expansion=expansion))

    def _source(self, part: Measured, fit: Fit, name: str) -> Source:
        """The data of a part that the method has read: its moments, or its bins."""
        estimate, covariance = as_estimate(part), fit.covariances[name]
        origin = self.origins.get(name, estimate.origin)
        if isinstance(part, Binned) and covariance is part.covariance:
            return source_of(part.integrals, covariance, origin)
        if self._method == "histogram":
            bins = replace(origin, block=origin.block + BINS)
            return source_of(estimate.bin_integrals, covariance, bins)
        origin = origin.unlinked() if isinstance(part, Binned) else origin
        return replace(source_of(estimate.moments, estimate.covariance, origin), estimate=estimate)

    def _fit(self, parts: Mapping[str, Measured], orders: Sequence[Collection[str]]) -> Fit:
        if self._method == "posterior":
            return self._posteriors.fit(parts, orders)
        if self._method == "histogram":
            return fit_flat_bins(parts, self._choices)
        return fit_series(parts, self._method, self._change, self._choices)


def with_band(curve: Curve, band: str) -> Curve:
    if band not in _BANDS:
        raise UsageError(f"band must be one of {', '.join(_BANDS)}, not {band!r}")
    if band == "covariance":
        return curve
    expansion, pieces = curve._expansion, list[Piece]()
    for piece in expansion.pieces:
        functions = analyse = np.eye(piece.space.size)
        if isinstance(piece.space, Mesh):
            terms = modelled_terms(expansion.basis.moments)
            functions = normalized_legendre(piece.space.nodes, terms)
            analyse = functions.T * piece.space.weights
        errors = np.hstack([piece.response @ expansion.noise[piece.data], *piece.bias])
        independent = functions * row_norms(analyse @ errors)
        pieces.append(replace(piece, response=0 * piece.response, bias=(independent,)))
    ties = expansion.ties
    if ties is not None:
        parts = ",".join(source.key for stage in ties.stages for source in stage)
        ties = replace(ties, recipe=f"{ties.recipe} diagonal {parts}")
    return replace(curve, _expansion=replace(expansion, pieces=tuple(pieces), ties=ties))
