"""Paths and URLs: making them absolute, expanding globs, and telling when a file has changed."""

import contextlib
import ftplib
import glob
import os
import re
import threading
from typing import Any, NamedTuple

from momdist.errors import LibraryError, UsageError, import_extra, library_fault

Location = str | os.PathLike[str]

S3 = ("s3", "s3a")

_TIMES = ("mtime", "LastModified", "Last-Modified", "created", "modify")
_CHANGE_MARKS = ("ETag", "etag", "generation", *_TIMES)
_ftp_connections = threading.local()


class FileState(NamedTuple):
    location: str
    size: int
    stamp: str
    """Changes when the file does."""
    is_folder: bool = False


def is_url(location: str) -> bool:
    return re.match(r"[a-z][a-z0-9+.-]*(://|::)", location) is not None


def protocol(url: str) -> str:
    """That of the place itself, past any cache or other layer that is chained before it."""
    return url.rpartition("::")[2].partition("://")[0]


def absolute(location: Location, folder: Location = "") -> str:
    text = os.fspath(location).removeprefix("file://")
    if is_url(text):
        return text.rstrip("/")
    return os.path.abspath(os.path.join(folder, os.path.expanduser(text)))


def filesystem(url: str) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path within it. Raises OSError if it is down."""
    import fsspec

    if protocol(url) in S3:
        import_extra("s3fs", "s3", "Reaching S3")
    try:
        files, path = (_ftp_filesystem if url.startswith("ftp://") else fsspec.core.url_to_fs)(url)
    except OSError:
        raise
    except Exception as error:  # each back end raises its own library's errors
        if fault := library_fault(error):
            raise LibraryError(f"{url}: {fault}") from None
        if isinstance(error, ValueError):
            raise UsageError(f"{url}: {error}") from None
        raise OSError(f"{type(error).__name__}: {error}") from error
    return files, path.rstrip("/")


def _ftp_filesystem(url: str) -> tuple[Any, str]:
    """fsspec logs in anew for each call. Here a thread keeps its connection while that lasts."""
    import fsspec

    kept, key = vars(_ftp_connections), f"{os.getpid()} {url.split('/')[2]}"
    with contextlib.suppress(KeyError, *ftplib.all_errors):
        if kept[key].ftp.sendcmd("NOOP").startswith("200"):
            kept[key].invalidate_cache()
            return kept[key], kept[key]._strip_protocol(url)
    kept[key], path = fsspec.core.url_to_fs(url)
    return kept[key], path


def is_folder_marker(info: dict[str, Any]) -> bool:
    """Web consoles, mounts and Hadoop put an empty object in the place of each folder."""
    return info["type"] != "directory" and str(info["name"]).endswith(("/", "_$folder$"))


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
    try:
        files, path = filesystem(pattern)
        files.invalidate_cache()
        found = files.glob(path, detail=True)
    except UsageError:
        raise
    except Exception as error:  # each back end raises its own library's errors
        raise UsageError(f"cannot list {pattern}: {error}") from error
    # The URL's own start is kept, since a file system's paths leave out its host and user.
    start = pattern.removesuffix(path) if pattern.endswith(path) else None
    return [
        _remote_state(files.unstrip_protocol(name) if start is None else start + name, info)
        for name, info in sorted(found.items())
        if not is_folder_marker(info)
    ]


def _remote_state(location: str, info: dict[str, Any]) -> FileState:
    mark = next((info[key] for key in _CHANGE_MARKS if info.get(key)), "")
    size = int(info.get("size") or 0)
    return FileState(location.rstrip("/"), size, f"{size}:{mark}", info["type"] == "directory")
