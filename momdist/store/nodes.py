"""Zarr v3 groups and arrays that carry their own checksums.

These are written directly: opening one array through zarr takes longer than merging a whole
partial store may. They are plain zarr all the same, and the tests read them with it.
"""

import json
from typing import Any

import google_crc32c
import numpy as np
import xxhash
from numpy.typing import NDArray

from momdist.errors import StoreError
from momdist.store.backends.protocol import Backend

METADATA = "zarr.json"
CHUNK = "c.0.0"
PLAIN_GROUP = b'{"zarr_format":3,"node_type":"group"}'
_SEAL = b',"checksum":"'
_SEAL_END = b'"}}'
_SEAL_LENGTH = len(_SEAL) + 32 + len(_SEAL_END)


class Damage(StoreError):
    """A file of a store that is missing or fails its checksum."""

    def __init__(self, location: str, key: str, cause: str) -> None:
        super().__init__(location, key, cause)
        self.location, self.key, self.cause = location, key, cause

    def __str__(self) -> str:
        return (
            f"{self.location} is damaged: {self.key} {self.cause}. "
            "`momdist verify --repair` keeps what is whole"
        )


def checksum(data: Any) -> str:
    return xxhash.xxh3_128_hexdigest(data)


def to_json(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()


def sealed_group(content: dict[str, Any], consolidated: dict[str, Any] | None = None) -> bytes:
    """A group's metadata that ends in the checksum of all its earlier bytes."""
    document: dict[str, Any] = {"zarr_format": 3, "node_type": "group"}
    if consolidated is not None:
        document["consolidated_metadata"] = {
            "kind": "inline",
            "must_understand": False,
            "metadata": consolidated,
        }
    body = to_json({**document, "attributes": {"momdist": content}})[:-2]
    return body + _SEAL + checksum(body).encode() + _SEAL_END


def is_sealed(data: bytes) -> bool:
    body = memoryview(data)[:-_SEAL_LENGTH]
    return data[-_SEAL_LENGTH:] == _SEAL + checksum(body).encode() + _SEAL_END


def group_content(data: bytes) -> dict[str, Any] | None:
    """What momdist keeps in a group's attributes, or None if this is no such group."""
    try:
        content = json.loads(data)["attributes"]["momdist"]
    except (ValueError, KeyError, TypeError):
        return None
    return content if isinstance(content, dict) else None


def write_matrix(backend: Backend, key: str, matrix: NDArray[Any]) -> None:
    data = np.ascontiguousarray(matrix, matrix.dtype.newbyteorder("<")).ravel().view(np.uint8)
    backend.write(f"{key}/{CHUNK}", data.data, _crc(data))
    backend.write(f"{key}/{METADATA}", _matrix_metadata(key, matrix.shape, matrix.dtype.name))


def check_matrix(
    backend: Backend, key: str, shape: tuple[int, ...], dtype: str
) -> tuple[str, str] | None:
    """The first file of an array that is not as it was written, and what is wrong with it."""
    name = f"{key}/{METADATA}"
    try:
        if backend.read(name) != _matrix_metadata(key, shape, dtype):
            return name, "has been altered"
        name = f"{key}/{CHUNK}"
        data = backend.read(name)
    except FileNotFoundError:
        return name, "is missing"
    return None if len(data) >= 4 and data[-4:] == _crc(data[:-4]) else (name, "fails its checksum")


def _crc(data: bytes | NDArray[np.uint8]) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")


def _matrix_metadata(key: str, shape: tuple[int, ...], dtype: str) -> bytes:
    return to_json(matrix_metadata(key, shape, dtype))


def matrix_metadata(key: str, shape: tuple[int, ...], dtype: str) -> dict[str, Any]:
    name = key.rsplit("/", 1)[-1]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype,
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": [max(length, 1) for length in shape]},
        },
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN" if dtype == "float64" else 0,
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "crc32c"},
        ],
        # xarray wants dimensions of one name to have one length throughout a group.
        "dimension_names": [f"row_{name}", f"sum_{name}"],
    }
