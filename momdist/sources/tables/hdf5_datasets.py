"""What the HDF5 readers share."""

import math
from typing import Any

import numpy as np

from momdist.errors import DataError


def text_of(value: Any) -> str:
    """An attribute or a small dataset that holds one number or string."""
    array = np.asarray(value)
    item = array.item() if array.size == 1 else value
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def column_names(dataset: Any) -> list[str] | None:
    """The names that an attribute gives to the columns of a two-dimensional dataset."""
    for key in ("properties", "columns", dataset.name.rpartition("/")[2]):
        if key in dataset.attrs and np.shape(dataset.attrs[key]) == dataset.shape[-1:]:
            return [text_of(name) for name in dataset.attrs[key]]
    return None


def check_written(dataset: Any) -> None:
    """HDF5 reads whatever is not in the file as zeros, without a word."""
    if dataset.is_virtual or dataset.external:
        raise DataError(f"the data of {dataset.name} are in other files, which are not followed")
    if dataset.chunks:
        chunks = math.prod(-(-n // m) for n, m in zip(dataset.shape, dataset.chunks, strict=True))
        written = dataset.id.get_num_chunks() >= chunks
    else:
        written = dataset.id.get_storage_size() > 0 or not dataset.size
    if not written:
        raise DataError(f"the file is cut off: part of {dataset.name} was never written")
