"""The inputs that the user named, and how an analysis file in some folder spells them."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

from momdist.errors import DataError, UsageError

COMPRESSION = re.compile(r"\.(gz|zst|xz|bz2)$")
# In a folder, the first of these that occurs marks the inputs: the last may also be logs.
_ENDINGS = (r"lhe|hepmc[23]?|parquet|root|hdf5|h5", r"np[yz]|[ct]sv|bin", r"dat", r"txt")


def _is_url(location: str) -> bool:
    return "://" in location


def locate(names: Sequence[str]) -> list[str]:
    """Absolute paths and URLs, from files, folders and wildcards."""
    locations: set[str] = set()
    folders = []
    for name in names:
        is_literal = "*" not in name if _is_url(name) else os.path.exists(name)
        matches = [name] if is_literal else matching(name, Path())
        if not matches:
            raise DataError(f"{name}: no such file")
        for match in matches:
            if _is_url(match):
                locations.add(match)
            elif os.path.isdir(match):
                folders.append(os.path.abspath(match))
            elif os.path.isfile(match):
                locations.add(os.path.abspath(match))
            else:
                raise UsageError(f"{match} is not a plain file: name the event files themselves")
    locations.update(_inputs_in(folders))
    if not locations:
        place = f": there is none in {folders[0]}" if folders else ""
        raise UsageError(f"name at least one event file{place}")
    for location in locations:
        if re.search("[\ud800-\udfff]", location):
            raise UsageError(f"{location!r}: an analysis file can hold only names in UTF-8")
    return sorted(locations)


def _inputs_in(folders: Iterable[str]) -> list[str]:
    files = [
        path
        for folder in folders
        for path in glob.glob(os.path.join(glob.escape(folder), "**", "*.*"), recursive=True)
        if os.path.isfile(path)
    ]
    for ending in _ENDINGS:
        if found := [f for f in files if re.search(rf"(?i)\.({ending})$", COMPRESSION.sub("", f))]:
            return found
    return []


def matching(pattern: str, folder: Path) -> list[str]:
    """What the wildcards match, spelled as the pattern is."""
    if not _is_url(pattern):
        return glob.glob(pattern, root_dir=folder, recursive=True)
    import fsspec

    try:
        files, path = fsspec.core.url_to_fs(pattern)
        found = files.glob(path)
    except Exception as error:  # each back end raises its own library's errors
        raise DataError(f"cannot list {pattern}: {error}") from error
    start = pattern.removesuffix(path.lstrip("/"))
    return [start + name.lstrip("/") for name in found]


def spellings(locations: Iterable[str], folder: Path) -> dict[str, str]:
    """From how an analysis file in `folder` names each location, to the location."""

    @cache
    def spelled(parent: str) -> str:
        relative = os.path.relpath(parent, folder)
        # ".." leads elsewhere from a folder that is a symbolic link.
        arrives = os.path.realpath(os.path.join(folder, relative)) == os.path.realpath(parent)
        return relative if arrives and relative.split(os.sep).count("..") <= 2 else parent

    def as_written(location: str) -> str:
        if _is_url(location):
            return location
        parent, name = os.path.split(location)
        path = os.path.normpath(os.path.join(spelled(parent), name))
        return glob.escape(location if path == "-" or path.startswith("~") else path)

    return {as_written(location): location for location in locations}


def matches_exactly(pattern: str, written: Iterable[str], folder: Path) -> bool:
    try:
        found = matching(pattern, folder)
    except DataError:
        return False
    return {path if _is_url(path) else glob.escape(path) for path in found} == set(written)
