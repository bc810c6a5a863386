"""From the tables of an analysis file to its parts: defaults, and a part for each folder."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from momdist.analysis.model import (
    EVENT_KEYS,
    GENERATOR_KEYS,
    HISTOGRAM_KEYS,
    READ_KEYS,
    SOURCE_KEYS,
    Analysis,
    Part,
)
from momdist.analysis.patterns import (
    PLACEHOLDER,
    as_renamed,
    filled,
    is_skipped,
    natural_key,
    pattern_of,
    resolved,
    values_in,
    with_channels_sorted,
)
from momdist.analysis.toml_file import key_path
from momdist.errors import UsageError

# Any other folder without events is taken for a channel whose jobs are missing.
_NO_CHANNEL = re.compile(r"(?i)logs?|plots?|grids?|scripts?|te?mp|warmup|__pycache__|.*\.zarr")
_GLOB_PIECE = re.compile(rf"{PLACEHOLDER.pattern}|\*\*/|\*|\?|\[!?.[^\]]*\]|.", re.DOTALL)


def with_defaults(tables: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A table with no source of its own first takes the keys of a pattern that gives its name."""
    whole = {name: _over(defaults, table) for name, table in tables.items()}
    patterns = [name for name, table in whole.items() if is_pattern(name, table)]
    for name, table in tables.items():
        inherits = isinstance(table, dict) and name not in patterns and not {*table} & SOURCE_KEYS
        if inherits and (pattern := pattern_of(name, patterns)):
            inherited = _filled_keys(whole[pattern], values_in(pattern, name) or {})
            whole[name] = _over(inherited, table)
    return whole


def _over(defaults: Mapping[str, Any], table: Any) -> Any:
    """Only those defaults that suit the part's kind of source."""
    if not isinstance(table, dict):
        return table
    sources = {*table} & SOURCE_KEYS or {*defaults} & SOURCE_KEYS
    unsuited = {*(SOURCE_KEYS - sources), *(READ_KEYS if "generator" in sources else ())}
    unsuited |= set() if sources & {"generator", "command"} else GENERATOR_KEYS
    unsuited |= EVENT_KEYS if "histograms" in sources else HISTOGRAM_KEYS
    keys = {key: value for key, value in defaults.items() if key not in unsuited} | table
    if all(isinstance(each.get("options"), dict) for each in (defaults, keys)):
        keys["options"] = defaults["options"] | keys["options"]
    return keys


def is_pattern(name: str, table: Any) -> bool:
    """Braces alone make no pattern, as in a part called "O(a_{s})" with files of its own."""
    if not isinstance(table, dict) or table.get("generator") or table.get("command"):
        return False
    wanted, files = {*PLACEHOLDER.findall(name)}, table.get("files") or table.get("histograms")
    return bool(wanted & {*PLACEHOLDER.findall(str(files))} if files else wanted)


def _filled_keys(table: Mapping[str, Any], values: Mapping[str, str]) -> dict[str, Any]:
    keys = {key: value for key, value in table.items() if key != "skip"}
    source = "histograms" if keys.get("histograms") else "files"
    files = keys.get(source, ())
    if isinstance(files, str | list | tuple):
        escaped = {name: glob.escape(value) for name, value in values.items()}
        listed = [files] if isinstance(files, str) else files
        keys[source] = tuple(filled(f, escaped) if isinstance(f, str) else f for f in listed)
    if isinstance(keys.get("renamed_from"), str):
        keys["renamed_from"] = filled(keys["renamed_from"], values)
    return keys


def _instance(part: Part, values: Mapping[str, str]) -> Part:
    keys = _filled_keys(part.model_dump(include={"files", "histograms", "renamed_from"}), values)
    return part.model_copy(update=keys)


def parts_in_folders(
    tables: Mapping[str, Part], patterns: Iterable[str], folder: Path
) -> dict[str, Part]:
    """The parts in the file's order, with each pattern replaced by those that it finds."""
    parts: dict[str, Part] = {}
    for name, part in tables.items():
        if name not in patterns:
            parts[name] = part
            continue
        found: dict[str, dict[str, str]] = {}
        for values in _found(name, part, folder):
            if found.setdefault(filled(name, values), values) != values:
                raise _twice(name, filled(name, values))
        for own in sorted(found, key=natural_key):
            if own in parts and own not in tables:
                raise _twice(name, own)
            parts[own] = tables.get(own) or _instance(part, found[own])
    return parts


def _twice(pattern: str, part: str) -> UsageError:
    return UsageError(f"{key_path('parts', pattern)}: two folders give the part {part!r}")


def _found(name: str, part: Part, folder: Path) -> Iterator[dict[str, str]]:
    for files in part.inputs:
        if {*PLACEHOLDER.findall(files)} != {*PLACEHOLDER.findall(name)}:
            raise UsageError(
                f"{key_path('parts', name, 'files')}: {files!r} must have the same placeholders "
                "as the part's name, or several parts would read one file"
            )
        whole = os.path.expanduser(files.removeprefix("file://"))
        last = [*PLACEHOLDER.finditer(whole)][-1]
        end = whole.find("/", last.end()) + 1 or len(whole)
        start = re.sub(r"(?<![:/])/+", "/", whole[:end])
        expression = _as_expression(start.split("://")[-1].lstrip("/"))
        # Two stars in a row would reach into every folder below.
        for path in _matches(re.sub(rf"(\*?{PLACEHOLDER.pattern})+\*?", "*", start), folder):
            if not (match := re.search(rf"(?:^|/){expression}$", path)):
                continue
            values = match.groupdict()
            if is_skipped(name, filled(name, values), part.skip):
                continue
            own = _instance(part, values).inputs
            aside = any(map(_NO_CHANNEL.fullmatch, values.values()))
            if not aside or any(_matches(os.path.expanduser(each), folder) for each in own):
                yield values


def _matches(pattern: str, folder: Path) -> list[str]:
    """A pattern that ends in a slash matches folders only."""
    if "://" not in pattern:
        return glob.glob(pattern, root_dir=folder, recursive=True)
    import fsspec

    try:
        files, path = fsspec.core.url_to_fs(pattern.rstrip("/"))
        files.invalidate_cache()
        found = files.glob(path, detail=True)
    except Exception as error:  # each back end raises its own library's errors
        raise UsageError(f"cannot list {pattern}: {error}") from error
    host = pattern.split("://")[-1].rstrip("/").removesuffix(path)
    return [
        host + name.rstrip("/") + "/" * (info["type"] == "directory")
        for name, info in found.items()
    ]


def _as_expression(pattern: str) -> str:
    seen: set[str] = set()

    def translated(piece: re.Match[str]) -> str:
        if name := piece[1]:
            known = name in seen
            seen.add(name)
            return f"(?P={name})" if known else f"(?P<{name}>[^/]+)"
        wildcards = {"**/": "(?:.*/)?", "*": "[^/]*?", "?": "[^/]"}
        return wildcards.get(piece[0]) or ("[^/]" if len(piece[0]) > 1 else re.escape(piece[0]))

    return _GLOB_PIECE.sub(translated, pattern)


def with_parts(analysis: Analysis, names: Iterable[str] = ()) -> Analysis:
    """With those of the names that a pattern gives, as of a job or a store, and orders to match."""
    patterns = analysis.patterns
    parts = {name: part for name, part in analysis.parts.items() if name not in patterns}
    heirs = {part.renamed_from: name for name, part in patterns.items() if part.renamed_from}
    former = {part.renamed_from for part in parts.values()}
    further = [
        name
        for name in sorted({as_renamed(name, heirs) for name in names}, key=natural_key)
        if not (name in former or name in patterns or name in parts)
        if (pattern := pattern_of(name, patterns))
        and not is_skipped(pattern, name, patterns[pattern].skip)
    ]
    known = with_channels_sorted([*parts, *further], patterns) if further else parts
    every, orders = resolved(analysis.order_rules, known, patterns)
    for name in every:
        if name not in parts and (pattern := pattern_of(name, patterns)):
            parts[name] = _instance(patterns[pattern], values_in(pattern, name) or {})
    return replace(analysis, parts={name: parts[name] for name in every}, orders=orders)
