"""A store in one file. Writes are staged in memory, and the file is replaced whole."""

import contextlib
import io
import os
import struct
import time
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

import xxhash

from momdist.errors import StoreError
from momdist.store.backends.folder import flush_folder, make_folders, temporary_beside
from momdist.store.backends.protocol import Piece
from momdist.store.backends.remote_writing import as_os_error, replace_unchanged, stamp_of
from momdist.store.locations import filesystem, is_url

_MARK = b"momdist xxh128 "  # the archive's comment: this, then a hash of every byte before the hash
_HASH_LENGTH = 32
_IN_MEMORY_BYTES = 16 << 20
_CLAIM_SECONDS = 10.0
_END = struct.Struct("<12xII2x")  # the directory's size and place
_RECORD = struct.Struct("<10xH8xI4xH12xI")  # of the directory: method, size, name length, offset
_DEFLATED_SIZES = range(8 << 10, 256 << 10)  # less gains 2 %, and slows a merge as much


class _Entry(NamedTuple):
    offset: int
    size: int
    """In the archive."""
    method: int


class ZipBackend:
    def __init__(self, location: str, salvage: bool = False) -> None:
        self._location, self._salvage = location, salvage
        self._staged: dict[str, bytes | None] = {}
        self._entries: dict[str, _Entry] = {}
        self._file: IO[bytes] = io.BytesIO()
        self._stamp: str | None = None
        self.refresh()

    def __del__(self) -> None:
        self._file.close()

    def read(self, key: str, start: int = 0, length: int | None = None) -> bytes:
        data, entry = self._staged.get(key), self._entries.get(key)
        if data is None:
            if entry is None or key in self._staged:
                raise FileNotFoundError(key)
            try:
                if entry.method == zipfile.ZIP_STORED:
                    return self._read_stored(entry, start, length)
                if entry.method == zipfile.ZIP_DEFLATED:
                    data = zlib.decompress(self._read_stored(entry, 0, None), -zlib.MAX_WBITS)
                else:
                    data = zipfile.ZipFile(self._file).read(key)
            except (zipfile.BadZipFile, zlib.error, struct.error, RuntimeError, ValueError):
                raise FileNotFoundError(key) from None
        return data[start : None if length is None else start + length]

    def children(self, key: str) -> list[str]:
        prefix, keys = f"{key}/" if key else "", self._keys() if self._staged else self._entries
        return list({k[len(prefix) :].partition("/")[0] for k in keys if k.startswith(prefix)})

    def write(self, key: str, *pieces: Piece) -> None:
        self._staged[key] = b"".join(pieces)

    def publish(self, key: str, data: bytes) -> bool:
        self._staged[key] = data
        return self.flush()

    def delete(self, key: str) -> None:
        for name in self._keys():
            if name == key or name.startswith(f"{key}/"):
                self._staged[name] = None

    def modified(self, key: str) -> float:
        return 0.0  # no other writer's unfinished work can be in this file

    def flush(self) -> bool:
        if not self._staged:
            return True
        if not (self._upload() if is_url(self._location) else self._replace()):
            # Only packs mean the same whatever the other writer has done.
            self._staged = {k: v for k, v in self._staged.items() if v and k.startswith("packs/")}
            return False
        self._staged.clear()
        self.refresh()
        return True

    def refresh(self) -> None:
        stamp = self._current_stamp()
        if stamp == self._stamp:
            return
        self._file.close()
        self._stamp, self._entries = stamp, {}
        if stamp is not None:
            self._file = self._open()
            self._entries = self._directory()

    def _keys(self) -> list[str]:
        present = {**dict.fromkeys(self._entries, b""), **self._staged}
        return [key for key, data in present.items() if data is not None]

    def _current_stamp(self) -> str | None:
        if is_url(self._location):
            return stamp_of(self._location)
        try:
            status = os.stat(self._location)
        except FileNotFoundError:
            return None
        return f"{status.st_ino}:{status.st_size}:{status.st_mtime_ns}"

    def _open(self) -> IO[bytes]:
        if is_url(self._location):
            files, path = filesystem(self._location)
            with as_os_error():
                return io.BytesIO(files.cat_file(path))
        file = open(self._location, "rb", buffering=0)  # noqa: SIM115 (held, so a replacement cannot mix in)
        if os.fstat(file.fileno()).st_size > _IN_MEMORY_BYTES:
            return io.BufferedReader(file)
        with file:
            return io.BytesIO(file.read())

    def _directory(self) -> dict[str, _Entry]:
        size = self._file.seek(0, os.SEEK_END)
        self._file.seek(max(size - len(_MARK) - _HASH_LENGTH, 0))
        tail = self._file.read()
        if tail.startswith(_MARK):
            whole = _hash(self._file, size - _HASH_LENGTH) == tail[len(_MARK) :]
            if whole and size <= _IN_MEMORY_BYTES:
                return self._own_directory(size)
        else:  # a folder zipped by hand has no comment, and only its contents' checksums
            whole = tail[-22:-18] == b"PK\5\6" and tail.endswith(b"\0\0")
        try:
            entries = zipfile.ZipFile(self._file).infolist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
            raise StoreError(
                f"{self._location} is cut off, damaged or not a store: it is no whole zip file"
            ) from None
        if not whole and not self._salvage:
            raise StoreError(f"{self._location} is cut off or damaged: it fails its checksum")
        return {
            entry.filename: _Entry(entry.header_offset, entry.compress_size, entry.compress_type)
            for entry in entries
            if not entry.is_dir()
        }

    def _own_directory(self, size: int) -> dict[str, _Entry]:
        """That of a small archive known to be as we wrote it. `zipfile` is slow at this."""
        self._file.seek(size - _HASH_LENGTH - len(_MARK) - _END.size)
        length, start = _END.unpack(self._file.read(_END.size))
        self._file.seek(start)
        directory, place, entries = self._file.read(length), 0, {}
        while place < length:
            method, packed, name_length, offset = _RECORD.unpack_from(directory, place)
            place += _RECORD.size + name_length
            name = directory[place - name_length : place].decode()
            entries[name] = _Entry(offset, packed, method)
        return entries

    def _read_stored(self, entry: _Entry, start: int, length: int | None) -> bytes:
        self._file.seek(entry.offset + 26)
        name_and_extra = sum(struct.unpack("<HH", self._file.read(4)))
        self._file.seek(entry.offset + 30 + name_and_extra + start)
        rest = max(entry.size - start, 0)
        return self._file.read(rest if length is None else min(length, rest))

    def _write_archive(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            for key in sorted(self._keys()):
                entry = zipfile.ZipInfo(key)
                entry.external_attr = 0o644 << 16
                data = self.read(key)
                # Sums hardly shrink, and a large ledger is read in pieces.
                if key.endswith(".json") and len(data) in _DEFLATED_SIZES:
                    entry.compress_type = zipfile.ZIP_DEFLATED
                archive.writestr(entry, data)
            archive.comment = _MARK + b"0" * _HASH_LENGTH
        file.write(_hash(file, file.seek(-_HASH_LENGTH, os.SEEK_END)))
        file.flush()

    def _upload(self) -> bool:
        buffer = io.BytesIO()
        self._write_archive(buffer)
        return replace_unchanged(self._location, buffer.getvalue(), self._stamp)

    def _replace(self) -> bool:
        target = os.path.realpath(self._location)
        make_folders(os.path.dirname(target))
        with temporary_beside(target) as temporary:
            with open(temporary, "w+b") as file:
                self._write_archive(file)
                os.fsync(file.fileno())
            with _claim(target):
                if self._current_stamp() != self._stamp:
                    return False
                os.replace(temporary, target)
        flush_folder(os.path.dirname(target))
        return True


@contextlib.contextmanager
def _claim(path: str) -> Iterator[None]:
    """Keep other writers out between a last look at the file and its replacement.

    That takes microseconds, so a claim that lasts for seconds is a dead writer's.
    """
    folder, name = os.path.split(path)
    claim = os.path.join(folder, f".{name}.claim")
    deadline = time.monotonic() + _CLAIM_SECONDS
    while True:
        try:
            os.mkdir(claim)
            break
        except FileExistsError:
            if time.monotonic() > deadline:
                with contextlib.suppress(FileNotFoundError):
                    os.rmdir(claim)
                deadline = time.monotonic() + _CLAIM_SECONDS
            time.sleep(0.02)
    try:
        yield
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.rmdir(claim)


def _hash(file: IO[bytes], length: int) -> bytes:
    """Hash a file's first bytes, and leave it positioned after them."""
    if isinstance(file, io.BytesIO):  # whose value is at hand without a copy
        file.seek(length)
        return xxhash.xxh3_128_hexdigest(memoryview(file.getvalue())[:length]).encode()
    state = xxhash.xxh3_128()
    file.seek(0)
    while length and (piece := file.read(min(length, 1 << 20))):
        state.update(piece)
        length -= len(piece)
    return state.hexdigest().encode()
