"""A store at an fsspec URL."""

import contextlib
from collections.abc import Iterator
from typing import Any

from momdist.store.backends.protocol import Piece
from momdist.store.locations import filesystem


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


@contextlib.contextmanager
def as_os_error() -> Iterator[None]:
    """Each fsspec back end raises its own library's errors for a dead link or missing keys."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error
