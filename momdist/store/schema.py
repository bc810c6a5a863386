"""What a store's sums mean: its observables, parts and orders, and when two stores agree."""

import functools
import json
import marshal
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

from momdist.errors import StoreError
from momdist.store.layouts import CROSS_SECTION, CROSS_SECTION_SUMS, Layout, joint_key
from momdist.store.nodes import checksum, to_json
from momdist.sums.basis import Basis, settled_edges
from momdist.sums.basis_2d import Basis2D, axes_of
from momdist.sums.bin_sums import block_width
from momdist.sums.rectified_map import RectifiedMap
from momdist.sums.sums import Fields, joint_width

TOTAL = "total"


class Mismatch(StoreError):
    """Sums that mean different things, and so cannot be pooled."""


@dataclass(frozen=True)
class ObservableSpec:
    value: str
    where: str | None
    basis: Any
    """A `Basis`; with `y_value`, a `Basis2D`."""
    label: str = field(default="", compare=False)
    unit: str = field(default="", compare=False)
    map_origin: str | None = field(default=None, compare=False)
    """For a rectified map, the reference as the analysis names it."""
    breaks: tuple[float, ...] = field(default=(), compare=False)
    symmetric: bool = field(default=False, compare=False)
    restrict: tuple[float, float] | None = field(default=None, compare=False)
    histogram: str = ""
    """Its name in histogram files, if any part reads such."""
    edges: tuple[float, ...] = ()
    """Of its bins there."""
    smooth: bool = field(default=True, compare=False)
    additive: bool = field(default=True, compare=False)
    y_value: str | None = None
    y_label: str = field(default="", compare=False)
    y_unit: str = field(default="", compare=False)
    factor: str | None = None
    jointly_with: tuple[str, ...] = field(default=(), compare=False)

    @cached_property
    def definition(self) -> dict[str, Any]:
        """All that decides its sums. A later key must be left out where it is not set."""
        edges = [[edge + 0.0 for edge in settled_edges(axis)] for axis in axes_of(self.basis)]
        basis = {**_basis_to_dict(self.basis), "bins": edges if self.y_value else edges[0]}
        value = [self.value, self.y_value] if self.y_value else self.value
        factor = {"factor": self.factor} if self.factor else {}
        return {"value": value, "where": self.where, **basis, **factor}

    @cached_property
    def key(self) -> str:
        return checksum(to_json(self.definition))[:16]

    @cached_property
    def bins_definition(self) -> dict[str, Any]:
        """All that decides its sums in a part of histograms."""
        return {"histogram": self.histogram, "edges": [edge + 0.0 for edge in self.edges]}

    @cached_property
    def bins_key(self) -> str:
        return checksum(to_json(self.bins_definition))[:16]

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key, self.bins_key) if self.histogram else (self.key,)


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
    normalization: str | None = field(default=None, compare=False)
    """The rule that the analysis sets; empty for the files' own, and None if it is not known."""
    allow_inconsistent: bool = field(default=False, compare=False)
    allow_shared_seeds: bool = field(default=False, compare=False)
    former_names: tuple[str, ...] = field(default=(), compare=False)
    dropped: bool = field(default=False, compare=False)
    """True if the store's analysis lacks it. Its sums are kept, and count in no order."""
    skip: tuple[str, ...] = field(default=(), compare=False)
    """For a pattern, the names that it does not give."""
    binned: bool = False
    """True if its shards are seeds' histograms. The next three are then known with the first."""
    total: str = ""
    """The histogram that gives the cross section."""
    rule: str = ""
    """Whether seeds are averaged, weighted or added."""
    merged: bool = field(default=False, compare=False)
    """True if its files are themselves merged results."""
    unit: str | None = None
    """This and the next two are what the analysis says of its files, in place of their format."""
    divided: bool | None = None
    variation_names: tuple[str, ...] = ()

    @property
    def seed_list(self) -> list[int]:
        return [seed for first, last in self.seeds for seed in range(first, last + 1)]


class RatioSpec(NamedTuple):
    name: str
    numerator: str
    denominator: str
    label: str


@dataclass(frozen=True)
class Schema:
    observables: Mapping[str, ObservableSpec]
    parts: Mapping[str, PartSpec]
    orders: Mapping[str, tuple[str, ...]]
    """As the analysis gives them; see `all_orders`."""
    reference: str | None = None
    text: str = ""
    """The analysis file, for the record."""
    order_rules: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The orders as written, from which they follow anew when a pattern gives a further part."""
    patterns: Mapping[str, PartSpec] = field(default_factory=dict)
    retired: tuple[ObservableSpec, ...] = ()
    """Observables that the analysis lacks, and whose sums are kept."""
    is_own: bool = False
    """True if the store was given this analysis; false if it took it from merged stores."""
    ratios: tuple[RatioSpec, ...] = ()

    @property
    def all_orders(self) -> Mapping[str, tuple[str, ...]]:
        return self.orders or {TOTAL: tuple(p for p, s in self.parts.items() if not s.dropped)}

    @cached_property
    def definitions(self) -> dict[str, ObservableSpec]:
        """Every observable that a row may hold, by the key of its block."""
        specs = (*self.retired, *self.observables.values())
        return {key: spec for spec in specs for key in spec.keys}

    @cached_property
    def joints(self) -> dict[str, tuple[str, str]]:
        """The pairs of observables whose covariance parts of events keep, by their block's key."""
        known = self.observables
        pairs = [(name, other) for name, spec in known.items() for other in spec.jointly_with]
        pairs += [(ratio.numerator, ratio.denominator) for ratio in self.ratios]
        keyed = [sorted((known[n].key, n) for n in pair) for pair in pairs if {*pair} <= {*known}]
        found = {joint_key(a[0], b[0]): (a[1], b[1]) for a, b in keyed if a[0] != b[0]}
        return dict(sorted(found.items()))

    def block(self, part: str, observable: str) -> str:
        """The key under which the rows of a part hold an observable."""
        spec = self.observables[observable]
        return spec.bins_key if self.parts[part].binned else spec.key

    def layout(self, part: str) -> Layout:
        """That of a shard read now: the cross section, the observables by name, the joints."""
        variations = len(self.parts[part].variations)

        def width(spec: ObservableSpec) -> int:
            if self.parts[part].binned:
                return block_width(len(spec.edges) - 1, variations)
            return Fields.of(spec.basis, variations).width

        blocks = [(self.block(part, n), width(s)) for n, s in sorted(self.observables.items())]
        for key, names in () if self.parts[part].binned else self.joints.items():
            blocks.append((key, joint_width(*(self.observables[name].basis for name in names))))
        return Layout.of([(CROSS_SECTION, CROSS_SECTION_SUMS), *blocks])

    def with_part(self, name: str, spec: PartSpec) -> "Schema":
        return replace(self, parts={**self.parts, name: spec})

    @cached_property
    def as_text(self) -> str:
        stored = {
            **_set_fields(self),
            **({"ratios": [list(ratio) for ratio in self.ratios]} if self.ratios else {}),
            "observables": {name: _stored(spec) for name, spec in self.observables.items()},
            "retired": [_stored(spec) for spec in self.retired],
            "parts": {name: _set_fields(spec) for name, spec in self.parts.items()},
            "patterns": {name: _set_fields(spec) for name, spec in self.patterns.items()},
        }
        return to_json(stored).decode()


def _set_fields(spec: Any) -> dict[str, Any]:
    """Without defaults, so that a momdist which lacks a key refuses only stores that use it."""
    return {f.name: value for f in fields(spec) if (value := getattr(spec, f.name)) != f.default}


def _stored(spec: ObservableSpec) -> dict[str, Any]:
    return {**_set_fields(spec), "basis": _basis_to_dict(spec.basis)}


@functools.lru_cache(maxsize=256)
def schema_from_text(text: str) -> Schema:
    """Cached, since thousands of partial stores hold the same text."""
    stored = json.loads(text)
    stored.setdefault("order_rules", stored["orders"])
    for key in ("orders", "order_rules"):
        stored[key] = {name: tuple(members) for name, members in stored[key].items()}
    for key in ("parts", "patterns"):
        stored[key] = {
            name: _part(_packed(name, spec)) for name, spec in stored.get(key, {}).items()
        }
    stored["observables"] = {
        n: _observable(_packed(n, s)) for n, s in stored["observables"].items()
    }
    stored["retired"] = [_observable(_packed("", spec)) for spec in stored.get("retired", ())]
    schema: Schema = _built(Schema, stored)
    return replace(schema, ratios=tuple(RatioSpec(*ratio) for ratio in schema.ratios))


class UnknownKey(StoreError):
    """Something that only a later momdist writes."""


def _built(kind: Any, stored: dict[str, Any]) -> Any:
    for key in stored.keys() - kind.__dataclass_fields__.keys():
        raise UnknownKey(key)
    return kind(**{key: _tuples(value) for key, value in stored.items()})


def _packed(name: str, stored: dict[str, Any]) -> bytes:
    """As the key of a cache: the partials of a campaign differ in one part's variations.

    With the name, so that two specs of one schema are never one object, however it was made.
    """
    return marshal.dumps((name, stored), 2)


@functools.lru_cache(maxsize=4096)
def _part(packed: bytes) -> PartSpec:
    spec: PartSpec = _built(PartSpec, marshal.loads(packed)[1])
    return spec


@functools.lru_cache(maxsize=1024)
def _observable(packed: bytes) -> ObservableSpec:
    stored = marshal.loads(packed)[1]
    spec: ObservableSpec = _built(ObservableSpec, stored)
    return replace(spec, basis=_basis_from_dict(stored["basis"]))


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _basis_to_dict(basis: Basis | Basis2D) -> dict[str, Any]:
    if isinstance(basis, Basis2D):
        x, y = map(_basis_to_dict, basis.axes)
        return {key: [x[key], y[key]] for key in x}
    kind = basis.map
    return {
        "range": [basis.low + 0.0, basis.high + 0.0],  # -0.0 is 0.0
        "moments": basis.moments,
        "map": kind if isinstance(kind, str) else {"knots": kind.knots, "density": kind.density},
        "splits": [split + 0.0 for split in basis.splits],
        "bins": [edge + 0.0 for edge in basis.bins],
    }


def _basis_from_dict(stored: dict[str, Any]) -> Any:
    if isinstance(stored["moments"], list):
        return Basis2D(*(_basis_from_dict({k: v[n] for k, v in stored.items()}) for n in (0, 1)))
    kind = stored["map"]
    if isinstance(kind, dict):
        kind = RectifiedMap(tuple(kind["knots"]), tuple(kind["density"]))
    low, high = stored["range"]
    bins = stored["bins"] or None
    return Basis(low, high, stored["moments"], map=kind, splits=stored["splits"], bins=bins)


def _part_settings(spec: PartSpec) -> dict[str, Any]:
    keys = ("weight", "group", "where", "variations", "envelope")
    of_seeds = ("binned", "total", "rule", "unit", "divided", "variation_names")
    return {key: getattr(spec, key) for key in (*keys, *of_seeds)}


def observable_differences(
    name: str, ours: ObservableSpec, theirs: ObservableSpec
) -> Iterator[str]:
    """Each way in which `theirs` departs from the store's, in words."""
    settings = [spec.bins_definition for spec in (ours, theirs)]
    if settings[0] == settings[1] or not (ours.histogram and theirs.histogram):
        settings = [{**spec.definition, "factor": spec.factor} for spec in (ours, theirs)]
    return _setting_differences(f"observable {name!r}", *settings)


def part_differences(name: str, ours: PartSpec, theirs: PartSpec) -> Iterator[str]:
    mine, other = _part_settings(ours), _part_settings(theirs)
    if mine["variations"] != other["variations"]:
        del mine["envelope"]
    if ours.binned != theirs.binned:
        here, there = ("histograms" if spec.binned else "events" for spec in (theirs, ours))
        return iter([f"part {name!r} reads {here}, but {there} in the store"])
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
        elif _shown(mine) == _shown(other):
            at = next(n for n, (a, b) in enumerate(zip(mine, other, strict=True)) if a != b)
            yield f"{owner}: {key} has {other[at]!r} where the store has {mine[at]!r}"
        else:
            yield f"{owner}: {key} is {_shown(other)}, but {_shown(mine)} in the store"


def _shown(setting: Any) -> str:
    if isinstance(setting, dict):
        return "'rectified'"
    if isinstance(setting, list | tuple) and len(setting) > 8:
        return f"[{setting[0]!r}, {setting[1]!r}, ... {setting[-1]!r}] ({len(setting)} values)"
    return "not set" if setting in (None, [], ()) else repr(setting)
