"""What a store asks of the place where its files live."""

import contextlib
from collections.abc import Iterator
from typing import Protocol

from momdist.errors import StoreError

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


@contextlib.contextmanager
def store_errors(location: str, action: str) -> Iterator[None]:
    """Turn a failure of the file system into a message that names the store."""
    try:
        yield
    except OSError as error:
        raise StoreError(f"cannot {action} {location}: {error.strerror or error}") from error
