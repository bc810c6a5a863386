"""A store in a local folder, and writing files so that they are whole and flushed, or absent."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator

from momdist.store.backends.protocol import Piece

TEMPORARY = ".momdist-tmp-"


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
