"""Paths and URLs: making them absolute, expanding globs, and telling when a file has changed."""

import glob
import os
import re
from typing import Any, NamedTuple

from momdist.errors import UsageError, import_extra

Location = str | os.PathLike[str]


class FileState(NamedTuple):
    location: str
    size: int
    stamp: str
    """Changes when the file does."""
    is_folder: bool = False


def is_url(location: str) -> bool:
    return re.match(r"[a-z][a-z0-9+.-]*(://|::)", location) is not None


def absolute(location: Location, folder: Location = "") -> str:
    text = os.fspath(location).removeprefix("file://")
    if is_url(text):
        return text.rstrip("/")
    return os.path.abspath(os.path.join(folder, os.path.expanduser(text)))


def filesystem(url: str) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path within it."""
    import fsspec

    if url.startswith("s3://"):
        import_extra("s3fs", "s3", f"{url}")
    try:
        files, path = fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise UsageError(f"{url}: {error}") from None
    return files, path.rstrip("/")


def file_state(location: str) -> FileState:
    """Raises FileNotFoundError."""
    if is_url(location):
        files, path = filesystem(location)
        files.invalidate_cache()
        return _remote_state(location, files.info(path))
    status = os.stat(location)
    folder = status.st_mode & 0o170000 == 0o040000
    return FileState(location, status.st_size, f"{status.st_size}:{status.st_mtime_ns}", folder)


def expand(pattern: str, folder: Location = "") -> list[FileState]:
    """What a path or glob names, sorted. A name that exists is never taken as a glob."""
    literal = absolute(pattern, folder)
    if is_url(literal):
        return _expand_url(literal)
    paths = [literal]
    if not os.path.lexists(literal):
        text = os.path.expanduser(pattern.removeprefix("file://"))
        found = glob.glob(text, root_dir=folder or None, recursive=True)
        paths = sorted(os.path.abspath(os.path.join(folder, path)) for path in found)
    states = []
    for path in paths:
        try:
            states.append(file_state(path))
        except OSError:
            states.append(FileState(path, 0, "unreadable"))  # its reader will name the cause
    return states


def _expand_url(pattern: str) -> list[FileState]:
    files, path = filesystem(pattern)
    files.invalidate_cache()
    try:
        found = files.glob(path, detail=True)
    except Exception as error:  # each back end raises its own library's errors
        raise UsageError(f"cannot list {pattern}: {error}") from error
    # The URL's own start is kept, since a file system's paths leave out its host and user.
    start = pattern.removesuffix(path) if pattern.endswith(path) else None
    return [
        _remote_state(files.unstrip_protocol(name) if start is None else start + name, info)
        for name, info in sorted(found.items())
    ]


def _remote_state(location: str, info: dict[str, Any]) -> FileState:
    marks = ("ETag", "etag", "generation", "mtime", "LastModified", "Last-Modified", "created")
    mark = next((info[key] for key in marks if info.get(key)), "")
    size = int(info.get("size") or 0)
    return FileState(location.rstrip("/"), size, f"{size}:{mark}", info["type"] == "directory")
