"""Writing files at URLs so that they are whole or absent.

An object store does that by itself, and has no folders. Anywhere else the folders must be made,
and a file is written under another name first.
"""

import contextlib
import ftplib
import os
import posixpath
import uuid
from collections.abc import Iterator
from typing import Any

from momdist.store.backends.folder import TEMPORARY, FolderBackend
from momdist.store.locations import S3, file_state, filesystem, protocol

SOLE_WRITER = "MOMDIST_SOLE_WRITER"

_OBJECT_STORES = {*S3, "gs", "gcs", "az", "abfs", "abfss", "oci", "oss", "memory"}
_LOCAL = {"file", "local"}


def is_sole_writer() -> bool:
    return os.environ.get(SOLE_WRITER) == "1"


def replace(url: str, data: bytes) -> None:
    with as_os_error():
        files, path = filesystem(url)
        if protocol(url) in _OBJECT_STORES:
            files.pipe_file(path, data)
        elif protocol(url) in _LOCAL:
            FolderBackend("/").write(path, data)
        else:
            with _temporary_beside(files, path) as temporary:
                files.pipe_file(temporary, data)
                files.mv(temporary, path)


def replace_unchanged(url: str, data: bytes, stamp: str | None) -> bool:
    """Write if the file still has this stamp, or for None is still absent.

    Only an object store can look and write in one step; elsewhere a racing writer may slip by.
    """
    if stamp_of(url) != stamp:
        return False
    is_guarded = protocol(url) in (_OBJECT_STORES if stamp is None else S3)
    if is_guarded and not is_sole_writer():
        try:
            with as_os_error():
                files, path = filesystem(url)
                if stamp is None:
                    files.pipe_file(path, data, mode="create")
                else:
                    (bucket, key, _), tag = files.split_path(path), stamp.partition(":")[2]
                    files.call_s3("put_object", Bucket=bucket, Key=key, Body=data, IfMatch=tag)
        except OSError as error:
            cause = f"{error} {error.__cause__}"
            if stamp_of(url) != stamp or "ConditionalRequestConflict" in cause:
                return False
            if "NotImplemented" not in cause:
                raise
        else:
            return True
    replace(url, data)
    return True


def stamp_of(url: str) -> str | None:
    with contextlib.suppress(FileNotFoundError), as_os_error():
        return file_state(url).stamp
    return None


def create(url: str, data: bytes) -> None:
    """Write the one file of a new folder. If it exists, this should fail or do nothing."""
    with as_os_error():
        files, path = filesystem(url)
        if protocol(url) in _OBJECT_STORES:
            files.pipe_file(path, data, mode="create")
        elif protocol(url) in _LOCAL:
            FolderBackend("/").publish(path, data)
        else:
            folder, name = posixpath.split(path)
            with _temporary_beside(files, folder) as temporary:
                files.mkdir(temporary, create_parents=False)
                files.pipe_file(f"{temporary}/{name}", data)
                files.mv(temporary, folder, recursive=True)


def remove(url: str) -> None:
    """A file or a folder, if it is there."""
    with as_os_error():
        _remove(*filesystem(url))


@contextlib.contextmanager
def as_os_error() -> Iterator[None]:
    """Each fsspec back end raises its own library's errors for a dead link or missing keys."""
    try:
        yield
    except OSError:
        raise
    except ftplib.error_perm as error:
        raise PermissionError(str(error)) from error
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error


@contextlib.contextmanager
def _temporary_beside(files: Any, path: str) -> Iterator[str]:
    folder = posixpath.dirname(path)
    _make_folders(files, folder)
    temporary = posixpath.join(folder, TEMPORARY + uuid.uuid4().hex)
    try:
        yield temporary
    except Exception as error:
        with contextlib.suppress(Exception):
            _remove(files, temporary)
        if not _exists(files, folder):  # another writer has removed it, as happens to the results
            raise FileNotFoundError(folder) from error
        raise


def _make_folders(files: Any, path: str) -> None:
    """fsspec's own `makedirs` fails when another worker makes the same folder."""
    if path.strip("/") and not _exists(files, path):
        _make_folders(files, posixpath.dirname(path))
        try:
            files.mkdir(path, create_parents=False)
        except Exception:
            if not _exists(files, path):
                raise


def _remove(files: Any, path: str) -> None:
    """As in a local folder, another writer may be removing or adding files at the same time."""
    files.invalidate_cache()
    for is_last_try in (False, False, True):
        try:
            files.rm(path, recursive=not files.isfile(path))  # FTP cannot list a file
        except FileNotFoundError:
            if not _exists(files, path):
                return
        except Exception:
            if not _exists(files, path):
                return
            if is_last_try:
                raise
        else:
            return


def _exists(files: Any, path: str) -> bool:
    """fsspec's own `exists` answers False when the server does not answer."""
    files.invalidate_cache()
    try:
        files.info(path)
    except FileNotFoundError:
        return False
    return True
