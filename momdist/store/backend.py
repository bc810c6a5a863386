"""Where a store's files live: a folder, a URL, or one zip file."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from typing import Any, Protocol

from momdist.errors import StoreError
from momdist.store.locations import filesystem, is_url

TEMPORARY = ".momdist-tmp-"
Piece = bytes | memoryview


class Backend(Protocol):
    """Files under keys like `packs/ab12/zarr.json`. A write is whole and flushed, or absent."""

    def read(self, key: str, start: int = 0, length: int | None = None) -> bytes:
        """Raises FileNotFoundError. A file that is too short gives fewer bytes."""

    def children(self, key: str) -> list[str]:
        """The names in a folder; none if it is absent."""

    def write(self, key: str, *pieces: Piece) -> None:
        """The file is the pieces in a row, which spares joining large ones."""

    def publish(self, key: str, data: bytes) -> bool:
        """Write the one file of a new folder, unless another writer has been there first."""

    def delete(self, key: str) -> None:
        """Remove a file or a folder, if it is there."""

    def modified(self, key: str) -> float:
        """When a file was written, in seconds since 1970."""

    def flush(self) -> bool:
        """Make the writes so far visible to others; False if another writer got in between."""

    def refresh(self) -> None:
        """Look again at what other writers have done."""


class FolderBackend:
    def __init__(self, path: str) -> None:
        self._path = path

    def read(self, key: str, start: int = 0, length: int | None = None) -> bytes:
        try:
            with open(os.path.join(self._path, key), "rb") as file:
                file.seek(start)
                return file.read(length)
        except (NotADirectoryError, IsADirectoryError):
            raise FileNotFoundError(key) from None

    def children(self, key: str) -> list[str]:
        try:
            return os.listdir(os.path.join(self._path, key))
        except FileNotFoundError:
            return []

    def write(self, key: str, *pieces: Piece) -> None:
        target = os.path.join(self._path, key)
        make_folders(os.path.dirname(target))
        with temporary_beside(target) as temporary:
            _write_flushed(temporary, *pieces)
            os.replace(temporary, target)
        flush_folder(os.path.dirname(target))

    def publish(self, key: str, data: bytes) -> bool:
        # Renaming a folder onto one that has content fails on every POSIX file system,
        # also on those without locks or hard links.
        folder, name = os.path.split(os.path.join(self._path, key))
        make_folders(os.path.dirname(folder))
        with temporary_beside(folder) as temporary:
            os.mkdir(temporary)
            _write_flushed(os.path.join(temporary, name), data)
            flush_folder(temporary)
            try:
                os.rename(temporary, folder)
            except OSError:
                if not os.path.exists(os.path.join(folder, name)):
                    raise
                # A network file system may report failure for a rename that went through.
                return self.read(key) == data
        flush_folder(os.path.dirname(folder))
        return True

    def delete(self, key: str) -> None:
        _remove(os.path.join(self._path, key))

    def modified(self, key: str) -> float:
        return os.path.getmtime(os.path.join(self._path, key))

    def flush(self) -> bool:
        return True

    def refresh(self) -> None:
        pass


class RemoteBackend:
    """An object store. Publishing is exclusive where it honours conditional writes, as S3 does."""

    def __init__(self, url: str) -> None:
        self._files, self._path = filesystem(url)

    def read(self, key: str, start: int = 0, length: int | None = None) -> bytes:
        span = {} if length is None else {"start": start, "end": start + length}
        with as_os_error():
            return bytes(self._files.cat_file(self._at(key), **span))

    def children(self, key: str) -> list[str]:
        self._files.invalidate_cache()
        try:
            with as_os_error():
                paths = self._files.ls(self._at(key), detail=False)
        except FileNotFoundError:
            return []
        return [path.rstrip("/").rsplit("/", 1)[-1] for path in paths]

    def write(self, key: str, *pieces: Piece) -> None:
        self._put(key, b"".join(pieces), "overwrite")

    def publish(self, key: str, data: bytes) -> bool:
        try:
            self._put(key, data, "create")
        except OSError as error:
            try:
                return self.read(key) == data
            except FileNotFoundError:
                raise error from None
        return True

    def delete(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError), as_os_error():
            self._files.rm(self._at(key), recursive=True)

    def modified(self, key: str) -> float:
        with as_os_error():
            return float(self._files.modified(self._at(key)).timestamp())

    def flush(self) -> bool:
        return True

    def refresh(self) -> None:
        self._files.invalidate_cache()

    def _at(self, key: str) -> str:
        return f"{self._path}/{key}".rstrip("/")

    def _put(self, key: str, data: bytes, mode: Any) -> None:
        with as_os_error():
            self._files.pipe_file(self._at(key), data, mode=mode)


def is_zip(location: str) -> bool:
    return location.endswith(".zip") and not os.path.isdir(location)


def open_backend(location: str, *, salvage: bool = False) -> Backend:
    """`salvage` opens a zip file that fails its overall checksum."""
    if is_zip(location):
        from momdist.store.zip_backend import ZipBackend

        return ZipBackend(location, salvage)
    return RemoteBackend(location) if is_url(location) else FolderBackend(location)


@contextlib.contextmanager
def store_errors(location: str, action: str) -> Iterator[None]:
    """Turn a failure of the file system into a message that names the store."""
    try:
        yield
    except OSError as error:
        raise StoreError(f"cannot {action} {location}: {error.strerror or error}") from error


@contextlib.contextmanager
def as_os_error() -> Iterator[None]:
    """Each fsspec back end raises its own library's errors for a dead link or missing keys."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error


@contextlib.contextmanager
def temporary_beside(path: str) -> Iterator[str]:
    temporary = os.path.join(os.path.dirname(path), TEMPORARY + uuid.uuid4().hex)
    try:
        yield temporary
    finally:
        _remove(temporary)


def make_folders(path: str) -> None:
    if not os.path.isdir(path):
        make_folders(os.path.dirname(path))
        with contextlib.suppress(FileExistsError):
            os.mkdir(path)
        flush_folder(os.path.dirname(path))


def flush_folder(path: str) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Some network file systems cannot flush a folder, and need not.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EACCES):
            raise


def _write_flushed(path: str, *pieces: Piece) -> None:
    with open(path, "wb") as file:
        file.writelines(pieces)
        file.flush()
        os.fsync(file.fileno())


def _remove(path: str) -> None:
    if os.path.isdir(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(path)
