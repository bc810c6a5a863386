"""Arrow arrays as NumPy arrays. Arrow's own conversion imports pandas, which takes a while."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from momdist.arrays import Bools
from momdist.sources.tables.table import as_column

_FEW_TEXTS = 4096


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_scalar(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return is_scalar(kind.value_type)
    others = (pa.bool_(), pa.null(), pa.binary(), pa.large_binary())
    return is_number(kind) or is_text(kind) or kind in others or pa.types.is_decimal(kind)


def nulls(array: pa.Array) -> Bools:
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count > 0)
    return ~_bits(array, 0)


def to_numpy(array: pa.Array) -> NDArray[Any]:
    """A column of a batch. Nulls become NaN, 0, False or empty text, by the column's type."""
    if is_text(array.type) and len(array) > _FEW_TEXTS and not array.null_count:
        array = array.dictionary_encode()  # One Python string for each value, not for each row.
    kind = array.type
    if pa.types.is_dictionary(kind):
        dictionary = array.dictionary
        labels = _texts(dictionary) if is_text(dictionary.type) else to_numpy(dictionary)
        values = (
            labels[to_numpy(array.indices)] if len(labels) else np.empty(len(array), labels.dtype)
        )
    elif is_number(kind):
        letter = "f" if pa.types.is_floating(kind) else str(kind)[0]
        dtype = np.dtype(f"{letter}{kind.bit_width // 8}")
        data = array.buffers()[1] or b""
        values = as_column(np.frombuffer(data, dtype, len(array), array.offset * dtype.itemsize))
    elif kind == pa.bool_():
        values = _bits(array, 1)
    elif pa.types.is_decimal(kind) or kind == pa.null():
        numbers = [value or 0 for value in array.to_pylist()]
        is_whole = kind != pa.null() and kind.scale == 0 and kind.precision <= 18
        values = np.array(numbers, np.int64 if is_whole else np.float64)
    else:
        values = _texts(array)
    if array.null_count:
        values = values.copy()
        values[nulls(array)] = {"f": np.nan, "O": ""}.get(values.dtype.kind, 0)
    return values


def _texts(array: pa.Array) -> NDArray[Any]:
    texts = array.to_pylist()
    if not is_text(array.type):
        texts = [(text or b"").decode(errors="backslashreplace") for text in texts]
    return np.array(texts, dtype=object)


def _bits(array: pa.Array, buffer: int) -> Bools:
    packed = np.frombuffer(array.buffers()[buffer] or b"", np.uint8)
    bits = np.unpackbits(packed, bitorder="little")
    return bits[array.offset : array.offset + len(array)].astype(bool)
