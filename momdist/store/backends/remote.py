"""A store at an fsspec URL."""

import contextlib
import datetime
import posixpath
import time
import uuid
from collections.abc import Iterator
from typing import Any

from momdist.errors import StoreError
from momdist.store.backends.folder import TEMPORARY
from momdist.store.backends.protocol import Piece
from momdist.store.backends.remote_writing import (
    SOLE_WRITER,
    as_os_error,
    create,
    is_sole_writer,
    remove,
    replace,
)
from momdist.store.locations import S3, filesystem, is_folder_marker, protocol


class RemoteBackend:
    """Nothing is imported or reached before the first call, which then fails with an OSError."""

    def __init__(self, url: str, *, will_publish: bool = False) -> None:
        """With `will_publish`, a place that cannot keep writers apart is left as it is."""
        self._url, self._will_publish = url, will_publish
        self._is_exclusive = False

    def read(self, key: str, start: int = 0, length: int | None = None) -> bytes:
        end = None if length is None else start + length
        with self._at(key) as (files, path):
            if protocol(self._url) == "ftp":  # where breaking off a transfer upsets many servers
                return _read_ftp(files, path)[start:end]
            if not start and end is None:
                return bytes(files.cat_file(path))
            try:
                return bytes(files.cat_file(path, start=start, end=end))[:length]
            except OSError as error:
                # S3 refuses a range that starts beyond the end.
                files.invalidate_cache()
                if isinstance(error, FileNotFoundError) or files.size(path) > start:
                    raise
                return b""

    def children(self, key: str) -> list[str]:
        try:
            with self._at(key) as (files, path):
                files.invalidate_cache()
                entries = files.ls(path, detail=True)
        except FileNotFoundError:
            return []
        paths = {entry["name"].strip("/") for entry in entries if not is_folder_marker(entry)}
        return [posixpath.basename(child) for child in paths - {path.strip("/")}]

    def write(self, key: str, *pieces: Piece) -> None:
        if self._will_publish:
            self.check_exclusive()
        replace(f"{self._url}/{key}", b"".join(pieces))

    def publish(self, key: str, data: bytes) -> bool:
        self.check_exclusive()
        if self._is_exclusive:
            return self._create(key, data)
        with contextlib.suppress(FileNotFoundError):
            return self.read(key) == data
        self.write(key, data)
        return True

    def delete(self, key: str) -> None:
        remove(f"{self._url}/{key}")

    def modified(self, key: str) -> float:
        """Where the server does not say, the file counts as new, and so is never cleared away."""
        with self._at(key) as (files, path):
            try:
                if protocol(self._url) == "ftp":
                    stamp = files.info(path)["modify"][:14] + "Z"
                    return datetime.datetime.strptime(stamp, "%Y%m%d%H%M%S%z").timestamp()
                return float(files.modified(path).timestamp())
            except (FileNotFoundError, IsADirectoryError, NotImplementedError, ValueError):
                return time.time()

    def flush(self) -> bool:
        return True

    def refresh(self) -> None:
        with self._at("") as (files, _):
            files.invalidate_cache()

    def check_exclusive(self) -> None:
        """Try it once: old libraries and some servers overwrite in silence."""
        if self._is_exclusive or is_sole_writer():
            return
        folder = TEMPORARY + uuid.uuid4().hex
        key, fault = f"{folder}/trial", "it lets a second writer overwrite a file of the first"
        try:
            try:
                self._create(key, b"first")
            except OSError as error:
                replace(f"{self._url}/{key}", b"first")  # raises if no write at all would do
                fault = f"it takes no conditional write ({error})"
            else:
                self._is_exclusive = not self._create(key, b"second")
        finally:
            with contextlib.suppress(OSError):
                self.delete(folder)
        if not self._is_exclusive:
            needs = "S3 needs a recent botocore, and a server that honours If-None-Match. "
            raise StoreError(
                f"cannot write safely to {self._url}: {fault}, so two writers at once would lose "
                f"shards. {needs if protocol(self._url) in S3 else ''}If no other "
                f"command writes to this store meanwhile, set {SOLE_WRITER}=1"
            )

    @contextlib.contextmanager
    def _at(self, key: str) -> Iterator[tuple[Any, str]]:
        """The file system is looked up each time, since a connection serves one thread only."""
        with as_os_error():
            files, path = filesystem(self._url)
            yield files, f"{path}/{key}".rstrip("/")

    def _create(self, key: str, data: bytes) -> bool:
        """What is there afterwards decides: a server may report failure for what went through."""
        try:
            create(f"{self._url}/{key}", data)
        except OSError as error:
            try:
                return self.read(key) == data
            except FileNotFoundError:
                raise error from None
        return self.read(key) == data


def _read_ftp(files: Any, path: str) -> bytes:
    """fsspec takes any refusal for a missing file, whose shards a repair would then give up."""
    with contextlib.suppress(FileNotFoundError):
        return bytes(files.cat_file(path))
    files.invalidate_cache()
    if files.info(path)["type"] != "file":
        raise FileNotFoundError(path)
    try:
        return bytes(files.cat_file(path))
    except FileNotFoundError as error:
        files.invalidate_cache()
        files.info(path)  # raises if another writer has removed it since
        raise OSError(f"{path}: {error.__cause__}") from None
