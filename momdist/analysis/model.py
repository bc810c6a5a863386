"""What an analysis file says, checked."""

import codecs
import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    StrictBool,
    StrictFloat,
    StrictInt,
    field_validator,
    model_validator,
)

from momdist.analysis.expressions.functions import FUNCTION_REFERENCE
from momdist.analysis.expressions.parsing import Language
from momdist.analysis.expressions.user_code import source_hash
from momdist.analysis.wording import suggestion
from momdist.errors import UsageError
from momdist.sources.batch import ReadOptions, Rule
from momdist.sources.histograms.seed import Conventions
from momdist.sources.histograms.seed import Rule as SeedRule
from momdist.sums.basis import Basis
from momdist.sums.basis_2d import Basis2D
from momdist.sums.rectified_map import RectifiedMap

MAX_SEEDS = 1_000_000
MAX_WHOLE_NUMBER = 2**63 - 1
READ_KEYS = tuple(option.name for option in fields(ReadOptions))
SOURCE_KEYS = {"files", "histograms", "generator", "command"}
HISTOGRAM_KEYS = {"total", "rule", "unit", "divided", "variation_names"}
EVENT_KEYS = {"weight", "group", "trials", "where", "normalization", *READ_KEYS}
GENERATOR_KEYS = {"seeds", "options", "time_limit"}
_RULES = ("mean", "sum", "header")


def _whole(value: object) -> object:
    """TOML reads 1e6 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def refuse_repeats(items: Iterable[object]) -> None:
    for item, count in Counter(items).items():
        if count > 1:
            raise UsageError(f"{item!r} is listed more than once")


Whole = Annotated[StrictInt, BeforeValidator(_whole), Field(le=MAX_WHOLE_NUMBER)]
Text = Annotated[str, Field(min_length=1)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_listed)]
Expression = Annotated[str, BeforeValidator(lambda v: repr(float(v)) if _is_number(v) else v)]


class Table(BaseModel):
    """A table of the analysis file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                known = f"; the keys here are {', '.join(cls.model_fields)}"
                raise UsageError(f"unknown key {key!r}{suggestion(key, cls.model_fields) or known}")
        return table


class Reference(Table):
    """The stored order from which a rectified map is made."""

    store: Text
    order: Text


class Observable(Table):
    value: Expression
    range: tuple[StrictFloat, StrictFloat] | None = None
    """Only histogram files can stand in for it."""
    histogram: Text | None = None
    smooth: StrictBool | None = None
    where: str | None = None
    unit: str = ""
    label: str = ""
    moments: Whole = 64
    map: Literal["linear", "log", "rectified"] = "linear"
    reference: Reference | None = None
    splits: tuple[StrictFloat, ...] = ()
    bins: int | tuple[float, ...] | None = None
    breaks: tuple[StrictFloat, ...] = ()
    symmetric: StrictBool = False
    restrict: tuple[StrictFloat, StrictFloat] | None = None
    renamed_from: Text | None = None
    factor: Expression | None = None
    jointly_with: Texts = ()

    @property
    def axes(self) -> tuple["Observable", ...]:
        return (self,)

    def basis(self, frozen_map: RectifiedMap | None = None) -> Basis:
        """The test functions. A rectified observable needs the map made from its reference."""
        if self.map != "rectified":
            return self._basis(self.map)
        if frozen_map is None:
            raise UsageError("a rectified observable has no basis until its map is frozen")
        return self._basis(frozen_map)

    def _basis(self, map: Literal["linear", "log"] | RectifiedMap) -> Basis:
        assert self.range is not None
        return Basis(*self.range, self.moments, map=map, splits=self.splits, bins=self.bins)

    @field_validator("range", "restrict", mode="before")
    @classmethod
    def _two_ends(cls, ends: Any) -> Any:
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise UsageError("must be two numbers, as in [0, 500]")
        return ends

    @field_validator("bins", mode="plain")
    @classmethod
    def _count_or_edges(cls, bins: Any) -> Any:
        if isinstance(bins, list | tuple) and all(map(_is_number, bins)):
            return tuple(float(edge) for edge in bins)
        if bins is not None and type(_whole(bins)) is not int:
            raise UsageError("must be a number of bins or a list of edges")
        return _whole(bins)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.map == "rectified") != (self.reference is not None):
            raise UsageError(
                'map = "rectified" and reference = {store = "...", order = "..."} go together'
            )
        if self.range is not None:
            self._basis("log" if self.map == "log" else "linear")
            self._check_final_step(*self.range)
        return self

    def _check_final_step(self, low: float, high: float) -> None:
        if not all(left < right for left, right in pairwise((low, *self.breaks, high))):
            raise UsageError(
                f"breaks must rise and lie inside ({low:g}, {high:g}): {list(self.breaks)}"
            )
        if self.restrict and not low <= self.restrict[0] < self.restrict[1] <= high:
            raise UsageError(
                f"restrict must be a rising pair within the range [{low:g}, {high:g}], "
                f"not {list(self.restrict)}"
            )
        if self.symmetric:
            for need, holds in {
                "a range that is symmetric about zero": low == -high,
                "a linear map": self.map == "linear",
                "splits that are symmetric about zero": {*self.splits} == {-x for x in self.splits},
            }.items():
                if not holds:
                    raise UsageError(f"symmetric = true needs {need}")


class PairObservable(Observable):
    """Over two axes. The keys of an axis that it has itself are those of x."""

    y: Observable

    @property
    def axes(self) -> tuple[Observable, ...]:
        return self, self.y

    def plane(self) -> Basis2D:
        return Basis2D(self.basis(), self.y.basis())


class NamedRatio(Table):
    """One observable over another."""

    numerator: Text
    denominator: Text
    label: str = ""


class PartKeys(Table):
    """The keys of a part, each checked by itself. `[defaults]` has them too."""

    files: Texts = ()
    weight: Expression | None = None
    group: str | Literal[False] | None = None
    trials: Annotated[Whole, Field(ge=1)] | None = None
    where: str | None = None
    normalization: Rule | float | None = None
    variations: tuple[str, ...] | Literal["scales", "all"] = ()
    renamed_from: Text | None = None
    skip: Texts = ()
    allow_inconsistent: StrictBool = False
    allow_shared_seeds: StrictBool = False

    tree: Text | None = None
    allow_unclosed: StrictBool = False
    column_names: Annotated[tuple[Text, ...], Field(min_length=1)] | None = None
    separator: Text | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Text | None = None

    histograms: Texts = ()
    total: Text | None = None
    rule: SeedRule | None = None
    unit: Literal["ab", "fb", "pb", "nb", "ub", "mb"] | None = None
    divided: StrictBool | None = None
    variation_names: tuple[Text, ...] = ()

    generator: str | None = None
    command: tuple[str, ...] | None = None
    seeds: int | str | tuple[int | str, ...] | None = None
    options: dict[str, JsonValue] = Field(default_factory=dict)
    time_limit: Annotated[StrictFloat, Field(gt=0)] | None = None

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**{key: getattr(self, key) for key in READ_KEYS})

    @property
    def conventions(self) -> Conventions:
        return Conventions(self.rule, self.unit, self.divided, self.variation_names)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The patterns of its files, whether those hold events or histograms."""
        return self.files or self.histograms

    @property
    def seed_list(self) -> tuple[int, ...]:
        return () if self.seeds is None else _expand_seeds(self.seeds)

    @field_validator("group", mode="plain")
    @classmethod
    def _column_or_false(cls, group: Any) -> Any:
        if group is None or group is False:
            return group
        if not (group and isinstance(group, str)):
            raise UsageError("must be a column's name, or false if each row is a trial of its own")
        return group[1:-1].replace("``", "`") if re.fullmatch("`.+`", group) else group

    @field_validator("normalization", mode="plain")
    @classmethod
    def _rule_or_number(cls, rule: Any) -> Any:
        if rule is None or rule in _RULES:
            return rule
        if _is_number(rule) and rule != 0 and math.isfinite(rule):
            return float(rule)
        raise UsageError(
            f'must be "mean", "sum", "header" or a cross section other than zero, not {rule!r}'
            + suggestion(str(rule), _RULES)
        )

    @field_validator("variations", mode="plain")
    @classmethod
    def _names_or_keyword(cls, names: Any) -> Any:
        if isinstance(names, bool):
            return "all" if names else ()
        if names in ("scales", "all"):
            return names
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
            raise UsageError('must be "scales", "all" or a list of names in quotes')
        refuse_repeats(names)
        return tuple(names)

    @field_validator("column_names", "variation_names")
    @classmethod
    def _distinct(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        refuse_repeats(names or ())
        return names

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(encoding or "utf-8").name)
        except LookupError:
            raise UsageError(f"{encoding!r} is no text encoding; try 'cp1252'") from None
        return encoding

    @field_validator("generator")
    @classmethod
    def _function_reference(cls, generator: str | None) -> str | None:
        if generator is not None and not FUNCTION_REFERENCE.fullmatch(generator):
            raise UsageError(f'must be "module:function", not {generator!r}')
        return generator

    @field_validator("command", mode="plain")
    @classmethod
    def _words(cls, command: Any) -> Any:
        if command is None:
            return None
        is_list = isinstance(command, list | tuple) and command and command[0]
        if not is_list or not all(type(word) in (str, int) for word in command):
            raise UsageError(
                'must be a list of quoted words, as in ["./integrator", "--seed", "{seed}"]: '
                "no shell splits it"
            )
        return tuple(map(str, command))

    @field_validator("seeds", mode="plain")
    @classmethod
    def _valid_seeds(cls, seeds: Any) -> Any:
        seeds = tuple(seeds) if isinstance(seeds, list) else _whole(seeds)
        if seeds is not None:
            refuse_repeats(_expand_seeds(seeds))
        return seeds


class Part(PartKeys):
    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key for key in type(self).model_fields if getattr(self, key)]
        sources = [key for key in given if key in SOURCE_KEYS]
        if len(sources) > 1:
            raise UsageError(f"{' and '.join(sources)} exclude each other: a part has one source")
        others = EVENT_KEYS if self.histograms else HISTOGRAM_KEYS
        if unsuited := sorted(others & self.model_fields_set):
            kind = "events, not for histograms" if self.histograms else "a part with histograms"
            raise UsageError(f"{unsuited[0]} is for {kind}")
        if self.generator or self.command:
            if self.seeds is None:
                raise UsageError(f"a {sources[0]} needs seeds, as in seeds = 10")
            misplaced = [key for key in READ_KEYS if key in given and self.generator]
            purpose = "reading files, not for a generator"
        else:
            misplaced = [key for key in given if key in GENERATOR_KEYS]
            purpose = "a generator or a command, and this part has neither"
        if misplaced:
            raise UsageError(f"{misplaced[0]} is for {purpose}")
        if self.decimal is not None and self.decimal == self.separator:
            raise UsageError("separator and decimal must differ")
        return self


def _expand_seeds(seeds: object) -> tuple[int, ...]:
    if isinstance(seeds, tuple):
        spans = [_seed_span(item) for item in seeds]
    else:
        spans = [(1, seeds) if type(seeds) is int else _seed_span(seeds)]
    if not 1 <= sum(last - first + 1 for first, last in spans) <= MAX_SEEDS:
        raise UsageError(f"a part takes from 1 to {MAX_SEEDS} seeds")
    return tuple(seed for first, last in spans for seed in range(first, last + 1))


def _seed_span(item: object) -> tuple[int, int]:
    if type(item) is int and 0 <= item <= MAX_WHOLE_NUMBER:
        return item, item
    ends = re.fullmatch(r"\s*([0-9]{1,18})\s*-\s*([0-9]{1,18})\s*", str(item))
    if ends is None or int(ends[1]) > int(ends[2]):
        raise UsageError(
            f'must be a count, a rising range such as "101-200", or a list of seeds (whole '
            f"numbers from 0) and ranges, not {item!r}"
        )
    return int(ends[1]), int(ends[2])


class FileBins(NamedTuple):
    """An observable as histogram files have it."""

    histogram: str = ""
    edges: tuple[float, ...] = ()
    smooth: bool = True
    additive: bool = True
    """False where an event counts in several bins, as in a cumulant."""


class SeedKind(NamedTuple):
    """What a part's histogram files are. The names are empty until a seed has been seen."""

    total: str = ""
    rule: str = ""
    merged: bool = False


@dataclass(frozen=True)
class Analysis:
    path: Path
    text: str
    """The file as it was read."""
    observables: dict[str, Observable]
    parts: dict[str, Part]
    orders: dict[str, tuple[str, ...]]
    """Each as a list of parts: empty when the file gives none."""
    reference: str | None
    """The order against which the final step rectifies."""
    definitions: dict[str, str]
    source_hashes: dict[str, str]
    """For each "module:function" in an expression, its hash when the file was read."""
    order_rules: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The orders as written: of parts, other orders and wildcards."""
    patterns: dict[str, Part] = field(default_factory=dict)
    """The tables that stand for many parts, such as "RR_{channel}"."""
    file_bins: dict[str, FileBins] = field(default_factory=dict)
    """By observable, once the histogram files have been looked at."""
    seed_kinds: dict[str, SeedKind] = field(default_factory=dict)
    ratios: dict[str, NamedRatio] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def modules(self) -> tuple[str, ...]:
        """The user's modules that a worker must find, in `folder` or on its import path."""
        generators = [part.generator for part in self.parts.values() if part.generator]
        return tuple(sorted({name.split(":")[0] for name in [*self.source_hashes, *generators]}))

    def canonical(self, expression: str) -> str:
        """One spelling, with definitions inlined, for all ways to write the expression."""
        return language_of(self).parse(expression).text


def language_of(analysis: Analysis) -> Language:
    return Language(
        analysis.definitions,
        lambda name: analysis.source_hashes.get(name) or source_hash(analysis.folder, name),
    )
