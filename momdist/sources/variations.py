"""What a file's alternative weights mean, under names that are the same for every generator."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from momdist.arrays import Floats, Ints
from momdist.errors import DataError
from momdist.sources.batch import MAX_COLUMNS, Variation

CENTRAL_COLUMN = "central_weight"
"""The file's own weight for the central scales and PDF, where it has one beside the nominal."""

_CENTRE = (1.0, 1.0)
ENVELOPE = {(2.0, 2.0), (2.0, 1.0), (1.0, 2.0), (1.0, 0.5), (0.5, 1.0), (0.5, 0.5)}
"""The factors on muR and muF that make, with the nominal weight, the seven-point envelope."""
_CENTRAL_WORDS = {"default", "nominal", "central"}
_AUXILIARY = re.compile(
    r"(MEWeight|WeightNormalisation|NTrials|UserHook)$|(EXTRA|IRREG)(__|[.:])|sqme_", re.IGNORECASE
)
_VALUE = r"\s{0,20}[=:_]?\s{0,20}((?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?)"
_WORDS = {"up": 2.0, "double": 2.0, "down": 0.5, "dn": 0.5, "half": 0.5, "nominal": 1.0, "nom": 1.0}
# Where a name may hold no dot, 0.5 is written 0p5, 0_5, 0d5 or 05.
_FACTOR = (
    r"\s{0,20}[=:_x]?\s{0,20}((?:\d+p\d+|0[_,d-]\d*[1-9]\d*|[12][_,]0+(?!\d)|\d+\.?\d*|\.\d+)"
    rf"(?:[ed][+-]?\d+)?|{'|'.join(_WORDS)})"
)
_START = rf"(?:(?<![a-z])|{'|'.join(f'(?<={word})' for word in _WORDS)})"
_MUR = re.compile(_START + r"(?:mu_?r(?:en)?|xi_?r|renscfact|renfact|rscale)" + _FACTOR)
_MUF = re.compile(_START + r"(?:mu_?f(?:ac)?|xi_?f|facscfact|facfact|fscale)" + _FACTOR)
_SHOWER = re.compile(r"(?<![a-z])[if]sr(?![a-z])")
_VARIED = re.compile(r"(?<![a-z])(up|down|dn|[if]sr|var|member|pdf|rwgt)|(up|down)$|[=#]")
_PDF = re.compile(r"(?<![a-z])(?:lha)?pdf(?:set)?(?:[12](?=\s?=))?" + _VALUE)
_SHOWER_SCALE = re.compile(r"(?<![a-z])ps[:._]?mu[rf]" + _FACTOR)
_SETTING = re.compile(r"\b\w+\s?=\s*\S+")
_MEANINGFUL_CHARACTERS = 400

# The central and the nominal weight may be printed with few digits, or computed twice.
_SAME_ON_AVERAGE = 2e-3
_PLAUSIBLE_FACTOR = 5.0


@dataclass(frozen=True)
class DeclaredWeight:
    """A weight as a file describes it."""

    id: str
    description: str = ""
    attributes: Mapping[str, str] = field(default_factory=dict)


class _Meaning(NamedTuple):
    scales: tuple[float, float] | None
    pdf: str = ""
    settings: str = ""
    """Whatever else sets the weight apart: a dynamic scale, a shower scale, hdamp."""


def is_auxiliary(name: str) -> bool:
    return _AUXILIARY.match(name) is not None


def is_varied(name: str) -> bool:
    """Whether the name says that this is not the nominal weight."""
    scales = scale_factors(name)
    return scales != _CENTRE if scales else _VARIED.search(name.lower()) is not None


def central_weight(names: Sequence[str]) -> int | None:
    """The position of the weight whose name makes it the centre of the others."""
    return WeightSet(dict(enumerate(map(DeclaredWeight, names))), ()).central


def scale_factors(name: str) -> tuple[float, float] | None:
    """The factors on muR and muF that a name states."""
    return _parse(name, is_prose=False).scales


def names_both_scales(name: str) -> bool:
    return all(pattern.search(name.lower()) for pattern in (_MUR, _MUF))


def lopsided(names: Iterable[str]) -> list[str]:
    """A warning if these variations of an envelope move a scale one way and not the other."""
    found = {scales for name in names if (scales := scale_factors(name)) and scales in ENVELOPE}
    lacking = sorted({(1 / mur, 1 / muf) for mur, muf in found} - found)
    if not lacking:
        return []
    return [
        f"the scale band is lopsided: it has {len(found)} of the {len(ENVELOPE)} variations, and "
        f"lacks {' and '.join(map(_scale_name, lacking))}. If the file has them under other "
        "names, list those in the part's `variations`"
    ]


def _factor(text: str) -> float:
    if text in _WORDS:
        return _WORDS[text]
    text = re.sub(r"^(\d+)[p_,-]|^(0)d?(?=\d*[1-9])(?=\d+(?:e|$))", r"\1\2.", text)
    return float(text.replace("d", "e"))


def _parse(text: str, *, is_prose: bool) -> _Meaning:
    text = _SHOWER_SCALE.sub(" shower ", text[:_MEANINGFUL_CHARACTERS].lower())
    found = [pattern.search(text) for pattern in (_MUR, _MUF)]
    mur, muf = (_factor(match[1]) if match else 1.0 for match in found)
    pdf = "/".join(dict.fromkeys(_PDF.findall(text)))
    rest = _PDF.sub(" ", _MUF.sub(" ", _MUR.sub(" ", text)))
    words = _SETTING.findall(rest) if is_prose else re.findall(r"[a-z0-9]+", rest)
    settings = dict.fromkeys("".join(word.split()) for word in words)
    settings.pop("memberid=0", None)
    is_hard_scale = any(found) and not _SHOWER.search(text)
    return _Meaning((mur, muf) if is_hard_scale else None, pdf, ",".join(settings))


def _from_attributes(weight: DeclaredWeight) -> _Meaning:
    pairs = " ".join(f"{key}={value}" for key, value in sorted(weight.attributes.items()))
    return _parse(pairs, is_prose=True)


def _meaning(weight: DeclaredWeight) -> _Meaning:
    meanings = (
        _from_attributes(weight),
        _parse(weight.description, is_prose=True),
        _parse(weight.id, is_prose=False),
    )
    return next((meaning for meaning in meanings if meaning.scales), _Meaning(None))


def _pure_scale_variations(meanings: Mapping[int, _Meaning]) -> dict[tuple[float, float], int]:
    """Of the sets of weights that differ in their scales alone, the one around the nominal."""
    families: dict[tuple[str, str], dict[tuple[float, float], int]] = defaultdict(dict)
    factors = {factor for meaning in meanings.values() for factor in meaning.scales or ()}
    # Beside 05, the factors 10 and 20 have lost their dots too.
    undotted = {10.0: 1.0, 20.0: 2.0} if {0.5, 20.0} <= factors and 2.0 not in factors else {}
    for index, (written, pdf, settings) in meanings.items():
        if written:
            scales = undotted.get(written[0], written[0]), undotted.get(written[1], written[1])
            families[pdf, settings].setdefault(scales, index)
    varied = [key for key, family in families.items() if set(family) != {_CENTRE}]
    if not varied:
        return {}

    def plainness(key: tuple[str, str]) -> tuple[bool, int, int]:
        settings = key[1]
        return not settings, len(set(families[key]) - {_CENTRE}), -settings.count(",")

    # Among equals the first declared wins: generators list their own dynamic scale first.
    return families[max(varied, key=plainness)]


def _scale_name(scales: tuple[float, float]) -> str:
    return f"muR={scales[0]:g},muF={scales[1]:g}"


def _own_name(weight: DeclaredWeight) -> str:
    """MadGraph's ids are running numbers, which mean other things in another run."""
    scales, pdf, settings = _from_attributes(weight)
    if scales is None or not (pdf or settings):
        return weight.id
    return ",".join(filter(None, [_scale_name(scales), pdf and f"PDF={pdf}", settings]))


class WeightSet:
    """A file's weights other than the nominal, known by their position in its list."""

    def __init__(
        self,
        weights: Mapping[int, DeclaredWeight],
        reserved: Collection[str],
        central: int | None = None,
    ) -> None:
        """`central` is the position of the central weight, if no name says so."""
        if len(weights) > MAX_COLUMNS:
            raise DataError(f"an event may have at most {MAX_COLUMNS:,} weights")
        weights = {index: w for index, w in weights.items() if not is_auxiliary(w.id)}
        pure = _pure_scale_variations({index: _meaning(w) for index, w in weights.items()})
        scales_of = {index: scales for scales, index in pure.items()}
        labelled_central = (
            index
            for index, weight in weights.items()
            if {weight.id.lower(), weight.description.lower()} & _CENTRAL_WORDS
        )
        self.central = pure.get(_CENTRE, next(labelled_central, central))

        self.index_of: dict[str, int] = {}
        variations = []
        taken = {*reserved, CENTRAL_COLUMN, *map(_scale_name, pure)}
        uses = Counter(weight.id for weight in weights.values())
        for index, weight in weights.items():
            scales = scales_of.get(index)
            name = _scale_name(scales) if scales else _own_name(weight)
            if not scales and (not name or name in taken):
                name = f"{name}#{index}"
            taken.add(name)
            self.index_of[name] = index
            aliases = (weight.id,) if weight.id not in (name, "") and uses[weight.id] == 1 else ()
            variations.append(Variation(name, aliases, scales in ENVELOPE))
        self.variations = tuple(variations)
        if self.central is not None:
            self.index_of[CENTRAL_COLUMN] = self.central


class WeightColumns:
    """Takes the requested weights out of each batch, and watches how they are normalised."""

    def __init__(self, weights: WeightSet, columns: Collection[str]) -> None:
        self._index_of = {name: i for name, i in weights.index_of.items() if name in columns}
        self._central = weights.central
        central = set() if self._central is None else {self._central}
        self.indices: Sequence[int] = sorted({*self._index_of.values(), *central})
        """The positions to read, in the order of the columns that `take` expects."""
        self._slot_of = {index: slot for slot, index in enumerate(self.indices)}
        self._sizes: dict[str, float] = defaultdict(float)
        self._nominal_size = self._central_size = self._central_distance = 0.0

    def slots(self, count: int) -> Ints:
        """For each of the file's `count` weights its column, or -1 if it is not to be read."""
        slots = np.full(count, -1)
        slots[list(self.indices)] = np.arange(len(self.indices))
        return slots

    def take(
        self, nominal: Floats, values: Floats, place: Callable[[int], str]
    ) -> dict[str, Floats]:
        """`values` has NaN where an event lacks a weight; `place` says where a row is."""
        columns = {}
        with np.errstate(all="ignore"):
            self._nominal_size += float(np.abs(nominal).sum())
            central = nominal
            if self._central is not None:
                central = values[:, self._slot_of[self._central]]
                central = np.where(np.isfinite(central), central, nominal)
            self._central_size += float(np.abs(central).sum())
            self._central_distance += float(np.abs(central - nominal).sum())
            for name, index in self._index_of.items():
                columns[name] = column = values[:, self._slot_of[index]].copy()
                if not np.isfinite(column).all():
                    raise DataError(
                        f"{place(int(np.argmin(np.isfinite(column))))}: in this event the weight "
                        f"{name!r} is missing, ambiguous or not a finite number"
                    )
                self._sizes[name] += float(np.abs(column).sum())
        return columns

    def warnings(self, *, compare_central: bool = True) -> list[str]:
        warnings = []
        if compare_central and self._central_distance > _SAME_ON_AVERAGE * self._nominal_size:
            warnings.append(
                "the event weight differs from the file's central weight. Check which "
                f"the generator means to be used: the latter is the column {CENTRAL_COLUMN}"
            )
        low, high = self._central_size / _PLAUSIBLE_FACTOR, self._central_size * _PLAUSIBLE_FACTOR
        if odd := [name for name, size in self._sizes.items() if not low <= size <= high]:
            warnings.append(
                f"the variation {odd[0]!r}{f' and {len(odd) - 1} more' if odd[1:] else ''} and "
                f"the nominal weight differ in size by more than a factor {_PLAUSIBLE_FACTOR:g}: "
                "check that they have the same unit"
            )
        return warnings
