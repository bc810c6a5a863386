"""Scale and PDF uncertainties, from the values under each weight variation."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from momdist.analysis.wording import listing
from momdist.arrays import Floats
from momdist.curves.arithmetic.value import Value, terms_of
from momdist.errors import DataError
from momdist.sources.variations import scale_factors

if TYPE_CHECKING:
    from momdist.analysis.presentation import PdfSet

_ROUNDING = 1e-9
_MOST_UNSEEN = 0.05


class CrossSection(Value):
    """An order's cross section: a float with its Monte-Carlo `error` and its theory bands.

    The ends of the bands are cross sections, not differences. They are None where unknown.
    """

    scale_low: float | None = None
    """The least of the nominal value and those under the scale variations."""
    scale_high: float | None = None
    pdf_low: float | None = None
    """One sigma below the value, by the analysis file's `[pdf]`."""
    pdf_high: float | None = None
    variations: Mapping[str, float] = {}
    """The value under each weight that all the order's parts have."""
    notes: tuple[str, ...] = ()
    """Why a band is missing, or only an estimate."""

    def __reduce__(self) -> Any:
        return *super().__reduce__()[:2], vars(self)


class PartShifts(NamedTuple):
    """What each weight variation adds to one part's cross section."""

    shifts: Mapping[str, float]
    envelope: Collection[str]
    unseen: float = 0.0
    """The cross section that the shifts know nothing of."""


def with_bands(value: Value, parts: Sequence[PartShifts], pdf: PdfSet | None) -> CrossSection:
    """Each weight is summed over the parts first, so that their scale dependences cancel."""
    total = CrossSection(value, value.error, terms_of(value))
    names = [name for name in parts[0].shifts if all(name in part.shifts for part in parts)]
    envelopes = {frozenset(part.envelope) for part in parts}
    stretch, unseen = 1.0, math.fsum(abs(part.unseen) for part in parts)
    if names and unseen > _ROUNDING * abs(float(value)):
        cause = "Older shards hold their weight variations only within the observables' ranges"
        if unseen > _MOST_UNSEEN * abs(float(value)):
            total.notes = (
                f"{cause}, and none holds nearly all of the cross section. For its scale and PDF "
                "bands, add an observable whose range holds every event, and run again.",
            )
            return total
        stretch = float(value) / (float(value) - math.fsum(part.unseen for part in parts))
        share = math.ceil(100 * unseen / abs(float(value)))
        total.notes = (f"{cause}. The rest, under {share} %, is taken to vary alike.",)
    total.variations = {
        name: float(value) + stretch * math.fsum(part.shifts[name] for part in parts)
        for name in names
    }
    if len(envelopes) == 1 and (scales := envelopes.pop()) and scales <= {*names}:
        values = [float(value), *(total.variations[name] for name in scales)]
        total.scale_low, total.scale_high = min(values), max(values)
    if pdf is not None:
        try:
            members = pdf_members(pdf, {name for part in parts for name in part.shifts})
            total.pdf_low, total.pdf_high = map(
                float, pdf_band(pdf, members, float(value), total.variations)
            )
        except DataError as reason:
            total.notes += (f"It has no PDF band: {reason}.",)
    return total


def pdf_of(analysis_text: str) -> PdfSet | None:
    if "pdf" not in analysis_text:  # spares the import of pydantic
        return None
    from momdist.analysis.presentation import presentation_of

    return presentation_of(analysis_text).pdf


def scales_among(envelope: Iterable[str], pdf: PdfSet | None) -> tuple[str, ...]:
    """A table's listed columns all count as scales, until `[pdf]` claims them."""
    return tuple(name for name in envelope if not _is_member(pdf, name))


def _is_member(pdf: PdfSet | None, name: str) -> bool:
    return pdf is not None and any(
        name in (pattern, pdf.central) or _matches(name, pattern) for pattern in pdf.members
    )


def _matches(name: str, pattern: str) -> bool:
    """MadGraph's weights for other scales name their PDF too."""
    is_scale = scale_factors(name) not in (None, (1.0, 1.0)) or "dyn_scale" in name.lower()
    return fnmatchcase(name, pattern) and not is_scale


def _is_one_series(names: Sequence[str]) -> bool:
    """Whether the names differ in one number and nothing else."""
    pieces = [_natural(name) for name in names]
    if len({tuple(own[::2]) for own in pieces}) > 1:
        return False
    return sum(len({*column}) > 1 for column in zip(*pieces, strict=True)) <= 1


def pdf_members(pdf: PdfSet, known: Iterable[str]) -> list[str]:
    """Without member 0: as they are listed, and those of a wildcard by their numbers."""
    names, members = sorted(known, key=_natural), list[str]()
    for pattern in pdf.members:
        found = [pattern] if pattern in names else [n for n in names if _matches(n, pattern)]
        if not found:
            raise DataError(
                f"no weight matches {pattern!r} of [pdf]; the parts' `variations` give "
                f"{listing(names)}"
            )
        if not _is_one_series([name for name in found if name != pdf.central]):
            raise DataError(
                f"{pattern!r} of [pdf] matches weights that differ in more than a member's "
                f"number, from {found[0]!r} to {found[-1]!r}; narrow it, or list the members"
            )
        members += found
    members = [name for name in dict.fromkeys(members) if name != pdf.central]
    if pdf.errors == "hessian" and len(members) % 2:
        raise DataError(
            f"a Hessian set comes in pairs, but [pdf] gives {len(members)} members. If "
            f"{members[0]!r} is member 0, name it as `central`"
        )
    if len(members) < (1 if pdf.errors == "symmhessian" else 2):
        raise DataError("[pdf] gives too few members")
    return members


def pdf_band(
    pdf: PdfSet, members: Sequence[str], nominal: Any, varied: Mapping[str, Any]
) -> tuple[Floats, Floats]:
    """One sigma below and above the nominal values, by LHAPDF's formulae."""
    if lacking := [name for name in (*members, pdf.central) if name and name not in varied]:
        raise DataError(f"not all of its parts have the weights {listing(lacking)}")
    centre = nominal if pdf.central is None else varied[pdf.central]
    shifts = np.array([varied[name] - centre for name in members])
    if pdf.errors == "replicas":
        down = up = np.std(shifts, axis=0, ddof=1)
    elif pdf.errors == "symmhessian":
        down = up = np.linalg.norm(shifts, axis=0)
    else:
        pairs = shifts.reshape(-1, 2, *shifts.shape[1:])
        down = np.linalg.norm(np.minimum(pairs.min(axis=1), 0), axis=0)
        up = np.linalg.norm(np.maximum(pairs.max(axis=1), 0), axis=0)
    sigmas = NormalDist().inv_cdf(0.5 + pdf.confidence / 200) if pdf.confidence else 1.0
    return nominal - down / sigmas, nominal + up / sigmas


def _natural(name: str) -> list[str | int]:
    pieces = re.split(r"([0-9]{1,18})", name)
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]
