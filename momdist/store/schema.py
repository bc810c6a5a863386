"""What a store's sums mean: its observables, parts and orders, and when two stores agree."""

import functools
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from momdist.errors import StoreError
from momdist.store.nodes import checksum, to_json
from momdist.sums.basis import Basis
from momdist.sums.rectified_map import RectifiedMap
from momdist.sums.sums import Fields

TOTAL = "total"
CROSS_SECTION_SUMS = 2  # a row opens with sum W and sum W^2 after the part's cut


class Mismatch(StoreError):
    """Sums that mean different things, and so cannot be pooled."""


@dataclass(frozen=True)
class ObservableSpec:
    value: str
    where: str | None
    basis: Basis
    label: str = field(default="", compare=False)
    unit: str = field(default="", compare=False)
    map_origin: str | None = field(default=None, compare=False)
    """For a rectified map, the reference as the analysis names it."""
    breaks: tuple[float, ...] = field(default=(), compare=False)
    symmetric: bool = field(default=False, compare=False)
    restrict: tuple[float, float] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class PartSpec:
    weight: str
    group: str | None
    where: str | None
    variations: tuple[str, ...] = ()
    """Known once a shard has been read."""
    envelope: tuple[str, ...] = ()
    requested_variations: str = field(default="", compare=False)
    seeds: tuple[tuple[int, int], ...] = field(default=(), compare=False)
    """The spans of seeds that the analysis, or a run to a precision, asks for."""

    @property
    def seed_list(self) -> list[int]:
        return [seed for first, last in self.seeds for seed in range(first, last + 1)]


@dataclass(frozen=True)
class Schema:
    observables: Mapping[str, ObservableSpec]
    parts: Mapping[str, PartSpec]
    orders: Mapping[str, tuple[str, ...]]
    """As the analysis gives them; see `all_orders`."""
    reference: str | None = None
    text: str = ""
    """The analysis file, for the record."""

    @property
    def all_orders(self) -> Mapping[str, tuple[str, ...]]:
        return self.orders or {TOTAL: tuple(self.parts)}

    def layout(self, part: str) -> dict[str, slice]:
        """Where each observable lies in a row of the part's sums: in the order of their names."""
        start, places = CROSS_SECTION_SUMS, {}
        for name, spec in sorted(self.observables.items()):
            width = Fields.of(spec.basis, len(self.parts[part].variations)).width
            places[name] = slice(start, start + width)
            start += width
        return places

    def width(self, part: str) -> int:
        return self._rows[part][0]

    def meaning(self, part: str) -> str:
        """Equal for two schemas exactly when rows of this part can be added."""
        return self._rows[part][1]

    @cached_property
    def _rows(self) -> dict[str, tuple[int, str]]:
        observables = [
            (name, spec.value, spec.where, _basis_to_dict(spec.basis))
            for name, spec in sorted(self.observables.items())
        ]
        return {
            part: (
                max(place.stop for place in self.layout(part).values()),
                checksum(to_json([part, _part_settings(spec), observables])),
            )
            for part, spec in self.parts.items()
        }

    def with_part(self, name: str, spec: PartSpec) -> "Schema":
        return replace(self, parts={**self.parts, name: spec})

    def to_text(self) -> str:
        observables = {
            name: {**vars(spec), "basis": _basis_to_dict(spec.basis)}
            for name, spec in self.observables.items()
        }
        parts = {name: asdict(spec) for name, spec in self.parts.items()}
        head = {"observables": observables, "parts": parts, "orders": self.orders}
        return to_json({**head, "reference": self.reference, "text": self.text}).decode()


@functools.lru_cache(maxsize=64)
def schema_from_text(text: str) -> Schema:
    """Cached, since thousands of partial stores hold the same text."""
    stored = json.loads(text)
    return Schema(
        observables={name: _observable(spec) for name, spec in stored["observables"].items()},
        parts={
            name: PartSpec(**{key: _tuples(value) for key, value in spec.items()})
            for name, spec in stored["parts"].items()
        },
        orders={name: tuple(parts) for name, parts in stored["orders"].items()},
        reference=stored["reference"],
        text=stored["text"],
    )


def _observable(stored: dict[str, Any]) -> ObservableSpec:
    keys: dict[str, Any] = {key: _tuples(value) for key, value in stored.items()}
    keys["basis"] = _basis_from_dict(stored["basis"])
    return ObservableSpec(**keys)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _basis_to_dict(basis: Basis) -> dict[str, Any]:
    kind = basis.map
    return {
        "range": [basis.low + 0.0, basis.high + 0.0],  # -0.0 is 0.0
        "moments": basis.moments,
        "map": kind if isinstance(kind, str) else {"knots": kind.knots, "density": kind.density},
        "splits": [split + 0.0 for split in basis.splits],
        "bins": [edge + 0.0 for edge in basis.bins],
    }


def _basis_from_dict(stored: dict[str, Any]) -> Basis:
    kind = stored["map"]
    if isinstance(kind, dict):
        kind = RectifiedMap(tuple(kind["knots"]), tuple(kind["density"]))
    low, high = stored["range"]
    bins = stored["bins"] or None
    return Basis(low, high, stored["moments"], map=kind, splits=stored["splits"], bins=bins)


def _part_settings(spec: PartSpec) -> dict[str, Any]:
    keys = ("weight", "group", "where", "variations", "envelope")
    return {key: getattr(spec, key) for key in keys}


def observable_differences(ours: Schema, theirs: Schema) -> Iterator[str]:
    """Each way in which `theirs` departs from the store's schema, in words."""
    for name in sorted({*ours.observables, *theirs.observables}):
        mine, other = ours.observables.get(name), theirs.observables.get(name)
        if mine is None or other is None:
            yield f"the observable {name!r} is {'only' if other is None else 'not'} in the store"
        elif mine != other:
            settings = [
                {"value": spec.value, "where": spec.where, **_basis_to_dict(spec.basis)}
                for spec in (mine, other)
            ]
            yield from _setting_differences(f"observable {name!r}", *settings)


def part_differences(name: str, ours: PartSpec, theirs: PartSpec) -> Iterator[str]:
    mine, other = _part_settings(ours), _part_settings(theirs)
    if mine["variations"] != other["variations"]:
        del mine["envelope"]
    return _setting_differences(f"part {name!r}", mine, other)


def _setting_differences(owner: str, ours: dict[str, Any], theirs: dict[str, Any]) -> Iterator[str]:
    for key, mine in ours.items():
        other = theirs[key]
        if mine == other:
            continue
        if key == "variations":
            lacking, extra = sorted({*mine} - {*other}), sorted({*other} - {*mine})
            if lacking:
                yield f"{owner} lacks the store's weight variations {lacking}"
            if extra:
                yield f"{owner} has the weight variations {extra}, which the store lacks"
        elif isinstance(mine, dict) and isinstance(other, dict):
            points = [list(zip(m["knots"], m["density"], strict=True)) for m in (mine, other)]
            pairs = enumerate(zip(*points, strict=False))
            knot = next((n for n, (a, b) in pairs if a != b), min(map(len, points)))
            yield f"{owner}: the rectified map differs from the store's at knot {knot}"
        else:
            yield f"{owner}: {key} is {_shown(other)}, but {_shown(mine)} in the store"


def _shown(setting: Any) -> str:
    if isinstance(setting, dict):
        return "'rectified'"
    if isinstance(setting, list | tuple) and len(setting) > 8:
        return f"[{setting[0]!r}, {setting[1]!r}, ... {setting[-1]!r}] ({len(setting)} values)"
    return "not set" if setting in (None, [], ()) else repr(setting)
