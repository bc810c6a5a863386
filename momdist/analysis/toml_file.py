"""Reading a user's TOML file into a model, with errors that name the line or the key."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from momdist.analysis.toml_text import toml_key
from momdist.analysis.wording import shortened
from momdist.errors import UsageError
from momdist.sources.text_lines import encoding_of

Model = TypeVar("Model", bound=BaseModel)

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


def read_text(path: Path, kind: str) -> str:
    """`kind` is what messages call the file."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read the {kind}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(f"it has over {MAX_FILE_BYTES >> 20} MB; is this the {kind}?")
    try:
        text = data.decode(encoding_of(data[:6]) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(
            f"line {line} is not {error.encoding.upper()} text: "
            f"if this is the {kind}, save it as UTF-8"
        ) from None
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").removesuffix("\x1a")


def parsed(text: str) -> dict[str, Any]:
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


def validated(model: type[Model], document: dict[str, Any]) -> Model:
    try:
        return model.model_validate(document)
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
    return f"{key_path(*fault['loc'])}: {cause}" if fault["loc"] else cause


def key_path(*steps: str | int) -> str:
    path = "".join(f"[{s}]" if isinstance(s, int) else f".{toml_key(s)}" for s in steps)
    return path.removeprefix(".")
