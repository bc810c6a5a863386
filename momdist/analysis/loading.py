"""Reading an analysis file."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from momdist.analysis import tree
from momdist.analysis.model import (
    Analysis,
    Expression,
    Observable,
    Part,
    Table,
    Texts,
    refuse_repeats,
)
from momdist.analysis.parsing import Language
from momdist.analysis.toml_text import toml_key
from momdist.analysis.tree import Kind
from momdist.analysis.user_code import source_hash
from momdist.analysis.wording import listing, shortened, suggestion
from momdist.errors import UsageError
from momdist.sources.text_lines import encoding_of

MAX_FILE_BYTES = 32 << 20

_CAUSES = {
    **dict.fromkeys(("dict_type", "model_type"), "must be a table"),
    **dict.fromkeys(("string_too_short", "too_short"), "must not be empty"),
    "tuple_type": "must be a list",
    "string_type": "must be text in quotes",
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "bool_type": "must be true or false",
    "invalid-json-value": "must be a number, text, true, false, a list or a table",
}


class _File(Table):
    reference: str | None = None
    definitions: dict[str, Expression] = Field(default_factory=dict)
    observables: dict[str, Observable] = Field(default_factory=dict)
    parts: dict[str, Part] = Field(default_factory=dict)
    orders: dict[str, Texts] = Field(default_factory=dict)


def load_analysis(path: str | os.PathLike[str]) -> Analysis:
    """Read and check an analysis file. None of the user's code runs."""
    absolute = Path(os.path.abspath(path))
    try:
        text = _read_text(absolute)
        file = _validated(_parsed(text))
        _check_names(file)
        _check_orders(file)
        hashes = _check_expressions(file, absolute.parent)
    except UsageError as error:
        raise UsageError(f"{os.fspath(path)}: {error}") from None
    return Analysis(absolute, text, source_hashes=hashes, **dict(file))


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read the analysis file: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(f"an analysis file holds at most {MAX_FILE_BYTES >> 20} MB; is this one?")
    try:
        text = data.decode(encoding_of(data[:6]) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(
            f"line {line} is not {error.encoding.upper()} text: "
            "if this is an analysis file, save it as UTF-8"
        ) from None
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").removesuffix("\x1a")


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UsageError("not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = "; text with backslashes goes in 'single quotes'" if "\\" in line else ""
        shown = f": {shortened(line)!r}" if line else ""
        raise UsageError(f"not valid TOML: {error}{shown}{hint}") from None


def _validated(document: dict[str, Any]) -> _File:
    observables = document.get("observables")
    for name, table in observables.items() if isinstance(observables, dict) else ():
        if isinstance(table, dict):
            table.setdefault("value", tree.column_expression(name))
    try:
        return _File.model_validate(document)
    except ValidationError as error:
        raise UsageError("\n  ".join(map(_explained, error.errors()[:10]))) from None
    except OverflowError:
        raise UsageError("one of its numbers is too large") from None


def _explained(fault: Any) -> str:
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "this key is required"
    else:
        cause = _CAUSES.get(fault["type"], fault["msg"].replace("Input should", "must"))
        cause += f", not {shortened(repr(fault['input']))}" if "empty" not in cause else ""
    return f"{_key(*fault['loc'])}: {cause}" if fault["loc"] else cause


def _key(*steps: str | int) -> str:
    path = "".join(f"[{s}]" if isinstance(s, int) else f".{toml_key(s)}" for s in steps)
    return path.removeprefix(".")


@contextmanager
def _at(*steps: str) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{_key(*steps)}: {error}") from None


def _check_names(file: _File) -> None:
    for section in ("observables", "parts"):
        if not getattr(file, section):
            raise UsageError(f"no {section}: add a table such as [{section}.NAME]")
    for section in ("observables", "parts", "orders"):
        for name in getattr(file, section):
            if not (name.strip() and name.isprintable()):
                raise UsageError(f"{_key(section, name)}: a name must be printable, and not blank")
    for name in file.definitions:
        if not tree.is_plain_name(name):
            raise UsageError(
                f"{_key('definitions', name)}: a definition's name is a word of letters, digits "
                f"and _, and none of {listing(sorted(tree.RESERVED))}"
            )


def _check_orders(file: _File) -> None:
    for name, parts in file.orders.items():
        with _at("orders", name):
            if not parts:
                raise UsageError("an order needs at least one part")
            refuse_repeats(parts)
            for part in parts:
                if part not in file.parts:
                    hint = suggestion(part, file.parts)
                    if name == "reference":
                        hint = " (the key reference goes at the top, before the first table)"
                    raise UsageError(f"no part {part!r}{hint}; there are {listing(file.parts)}")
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
    for section, number_key in (("observables", "value"), ("parts", "weight")):
        for name, table in getattr(file, section).items():
            for key, kind in ((number_key, Kind.NUMBER), ("where", Kind.CONDITION)):
                if (expression := getattr(table, key)) is not None:
                    with _at(section, name, key):
                        tree.require(language.parse(expression), kind)
    return hashes
