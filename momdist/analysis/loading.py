"""Reading an analysis file."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import Field

from momdist.analysis.expressions import tree
from momdist.analysis.expressions.parsing import Language
from momdist.analysis.expressions.tree import Kind
from momdist.analysis.expressions.user_code import source_hash
from momdist.analysis.many_parts import is_pattern, parts_in_folders, with_defaults, with_parts
from momdist.analysis.model import (
    Analysis,
    Expression,
    NamedRatio,
    Observable,
    Part,
    PartKeys,
    Table,
    Texts,
    refuse_repeats,
)
from momdist.analysis.pairs import pair_observable
from momdist.analysis.presentation import take_presentation
from momdist.analysis.toml_file import key_path, parsed, read_text, validated
from momdist.analysis.wording import listing, suggestion
from momdist.errors import UsageError
from momdist.sums.basis import MAX_SIZE


class _File(Table):
    reference: str | None = None
    definitions: dict[str, Expression] = Field(default_factory=dict)
    observables: dict[str, Observable] = Field(default_factory=dict)
    ratios: dict[str, NamedRatio] = Field(default_factory=dict)
    defaults: PartKeys = PartKeys()
    parts: dict[str, Part] = Field(default_factory=dict)
    orders: dict[str, Texts] = Field(default_factory=dict)


def load_analysis(path: str | os.PathLike[str]) -> Analysis:
    """Read and check an analysis file. None of the user's code runs."""
    absolute = Path(os.path.abspath(path))
    try:
        text = read_text(absolute, "analysis file")
        shown = take_presentation(document := parsed(text))
        file = _validated(document)
        shown.check_names(file.orders or ["total"], file.observables)
        _check_names(file)
        _check_orders(file)
        _check_observables(file)
        _check_joints(file)
        hashes = _check_expressions(file, absolute.parent)
        patterns = {name: part for name, part in file.parts.items() if is_pattern(name, dict(part))}
        parts = parts_in_folders(file.parts, patterns, absolute.parent)
        _check_renamings(parts)
        return with_parts(
            Analysis(
                path=absolute,
                text=text,
                observables=file.observables,
                parts=parts,
                orders={},
                reference=file.reference,
                definitions=file.definitions,
                source_hashes=hashes,
                order_rules=file.orders,
                patterns=patterns,
                ratios=file.ratios,
            )
        )
    except UsageError as error:
        raise UsageError(f"{os.fspath(path)}: {error}") from None


def _validated(document: dict[str, Any]) -> _File:
    observables = document.get("observables")
    for name, table in observables.items() if isinstance(observables, dict) else ():
        if isinstance(table, dict):
            table.setdefault("value", tree.column_expression(name))
            if isinstance(table["value"], list):
                document["observables"][name] = pair_observable(name, table)
    defaults, parts = document.get("defaults", {}), document.get("parts")
    validated(_File, {"defaults": defaults})  # alone, or each part would repeat its faults
    if isinstance(parts, dict):
        document["parts"] = with_defaults(parts, defaults)
    return validated(_File, document)


@contextmanager
def _at(*steps: str) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{key_path(*steps)}: {error}") from None


def _check_names(file: _File) -> None:
    for section in ("observables", "parts"):
        if not getattr(file, section):
            raise UsageError(f"no {section}: add a table such as [{section}.NAME]")
    for section in ("observables", "ratios", "parts", "orders"):
        for name in getattr(file, section):
            if not (name.strip() and name.isprintable()):
                raise UsageError(
                    f"{key_path(section, name)}: a name must be printable, and not blank"
                )
    for name in file.definitions:
        if not tree.is_plain_name(name):
            raise UsageError(
                f"{key_path('definitions', name)}: a definition's name is a word of letters, "
                f"digits and _, and none of {listing(sorted(tree.RESERVED))}"
            )


def _check_renamings(parts: dict[str, Part]) -> None:
    """Partials go by a part's name, so a name can never pass to another part."""
    heirs: dict[str, str] = {}
    for name, part in parts.items():
        if (old := part.renamed_from) is not None:
            with _at("parts", name, "renamed_from"):
                if old in parts:
                    raise UsageError(f"{old!r} is still the name of a part")
                if heirs.setdefault(old, name) != name:
                    raise UsageError(f"{heirs[old]!r} is renamed from {old!r} too")


def _check_observables(file: _File) -> None:
    binned = [bool(part.histograms) for part in file.parts.values()]
    for name, own in file.observables.items():
        if not any(binned) and own.range is None:
            raise UsageError(f"{key_path('observables', name, 'range')}: this key is required")
        with _at("observables", name):
            if not any(binned) and (own.histogram or own.smooth is not None):
                raise UsageError("histogram and smooth need a part with histograms")
            if any(binned) and (own.axes[1:] or own.factor or own.jointly_with):
                raise UsageError(
                    "two values, factor and jointly_with need events, and a part has histograms"
                )
            if all(binned) and own.where is not None:
                raise UsageError("where cannot be applied to histograms, which hold no events")


def _check_joints(file: _File) -> None:
    known = file.observables

    def find(name: str) -> Observable:
        if name not in known:
            raise UsageError(f"no observable {name!r}{suggestion(name, known)}")
        return known[name]

    def check_size(one: Observable, other: Observable) -> None:
        sizes = [
            math.prod(axis.moments * (len(axis.splits) + 1) for axis in each.axes)
            for each in (one, other)
        ]
        if (count := sizes[0] * sizes[1]) > MAX_SIZE**2 / 2:
            raise UsageError(
                f"the covariance between {sizes[0]} and {sizes[1]} moments needs "
                f"{count * 8 / 1e6:.0f} MB for each shard; lower `moments` in either"
            )

    for name, own in known.items():
        with _at("observables", name, "jointly_with"):
            refuse_repeats(own.jointly_with)
            if name in own.jointly_with:
                raise UsageError("must name another observable")
            for other in own.jointly_with:
                check_size(own, find(other))
    for name, ratio in file.ratios.items():
        with _at("ratios", name):
            if name in known:
                raise UsageError("an observable has this name too")
            top, bottom = find(ratio.numerator), find(ratio.denominator)
            spans = [[axis.restrict or axis.range for axis in side.axes] for side in (top, bottom)]
            if spans[0] != spans[1] and None not in (*spans[0], *spans[1]):
                shown = (" x ".join(str(list(s or ())) for s in side) for side in spans)
                raise UsageError(f"its observables need one range, not {' and '.join(shown)}")
            check_size(top, bottom)


def _check_orders(file: _File) -> None:
    for name, parts in file.orders.items():
        with _at("orders", name):
            if not parts:
                raise UsageError("an order needs at least one part")
            refuse_repeats(parts)
    orders = list(file.orders) or ["total"]
    if file.reference is not None and file.reference not in orders:
        raise UsageError(
            f"reference: no order {file.reference!r}{suggestion(file.reference, orders)}; "
            f"there are {listing(orders)}"
        )


def _check_expressions(file: _File, folder: Path) -> dict[str, str]:
    """Parse every expression, and return the hashes of the Python functions among them."""
    hashes: dict[str, str] = {}

    def remembered_hash(reference: str) -> str:
        if reference not in hashes:
            hashes[reference] = source_hash(folder, reference)
        return hashes[reference]

    language = Language(file.definitions, remembered_hash)
    for name, own in file.observables.items():
        for key, text in (*(("value", axis.value) for axis in own.axes), ("factor", own.factor)):
            if text is not None:
                with _at("observables", name, key):
                    tree.require(language.parse(text), Kind.NUMBER)
    for section, number_key in (("observables", "value"), ("parts", "weight")):
        for name, table in getattr(file, section).items():
            for key, kind in ((number_key, Kind.NUMBER), ("where", Kind.CONDITION)):
                if (expression := getattr(table, key)) is not None:
                    with _at(section, name, key):
                        tree.require(language.parse(expression), kind)
    return hashes
