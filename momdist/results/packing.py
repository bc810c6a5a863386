"""Curves and other results as bytes: JSON and numbers, from which no code is ever run."""

import dataclasses
import functools
import importlib
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from momdist.arrays import Bools
from momdist.curves.arithmetic.value import Value
from momdist.store.nodes import checksum

Outside = Callable[[Sequence[Any]], Any]
"""Finds an object that a file only names."""

_PLAIN = frozenset({type(None), bool, int, float, str})
_COLLECTIONS = {"tuple": tuple, "list": list, "frozenset": frozenset}
_PACKAGES = ("momdist.sums.", "momdist.curves.", "momdist.results.")
_SEAL, _LENGTH, _ALIGNMENT = 32, 16, 16


class Unpackable(TypeError):
    pass


def packed(entries: Mapping[str, Any], outside: Mapping[int, Sequence[Any]]) -> bytes:
    """A checksum, the length of a JSON index, that index, and the arrays.

    What several entries share is written once. `outside` has, by `id`, the names of objects that
    are kept elsewhere.
    """
    packer = _Packer(outside)
    roots = {key: packer.reference(value) for key, value in entries.items()}
    index = json.dumps([roots, packer.nodes], separators=(",", ":")).encode()
    index += b" " * (-len(index) % _ALIGNMENT)
    body = b"".join([b"%016d" % len(index), index, *packer.blobs])
    return checksum(body).encode() + body


class _Packer:
    def __init__(self, outside: Mapping[int, Sequence[Any]]) -> None:
        self.nodes: list[Any] = []
        self.blobs: list[bytes] = []
        self._outside, self._size = outside, 0
        self._places: dict[bytes, int] = {}
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each, so that its id stays its own

    def reference(self, item: Any) -> Any:
        if type(item) in _PLAIN:
            return item
        if id(item) not in self._seen:
            self.nodes.append(self._node(item))
            self._seen[id(item)] = len(self.nodes) - 1, item
        return [self._seen[id(item)][0]]

    def _node(self, item: Any) -> list[Any]:
        kind = type(item)
        if id(item) in self._outside:
            return ["outside", *self._outside[id(item)]]
        if (kind is np.ndarray or isinstance(item, np.generic)) and item.dtype.kind in "biuf":
            # The order in memory decides the last bits of a product.
            order: Any = "F" if item.ndim > 1 and item.strides[0] < item.strides[-1] else "C"
            name = "array" if kind is np.ndarray else "scalar"
            if _is_symmetric(item):
                return [
                    "symmetric",
                    len(item),
                    order,
                    self._place(item[_lower(len(item))].tobytes()),
                ]
            return [name, item.dtype.str, item.shape, order, self._place(item.tobytes(order))]
        if kind is bytes:
            return ["bytes", self._place(item), len(item)]
        members = sorted(item) if kind is frozenset else item
        if kind is dict:
            members = [*item, *item.values()]
        elif kind is Value:
            members = [float(item), item._error, item._terms]
        elif kind not in _COLLECTIONS.values():
            name = f"{kind.__module__}:{kind.__qualname__}"
            fields = _record(name)[1]
            if not _has_only(item, fields):
                raise Unpackable(name)
            return [name, *(self.reference(getattr(item, field)) for field in fields)]
        return [kind.__name__, *map(self.reference, members)]

    def _place(self, data: bytes) -> int:
        if data not in self._places:
            self._places[data], padding = self._size, bytes(-len(data) % _ALIGNMENT)
            self.blobs += [data, padding]
            self._size += len(data) + len(padding)
        return self._places[data]


def _is_symmetric(item: Any) -> bool:
    """To the last bit, as most covariances are."""
    is_square = item.ndim == 2 and item.shape[0] == item.shape[1] > 1 and item.dtype == "<f8"
    return is_square and np.array_equal(bits := item.view(np.uint64), bits.T)


@functools.lru_cache(16)
def _lower(size: int) -> Bools:
    return np.tri(size, dtype=bool)


def _has_only(item: Any, fields: Sequence[str]) -> bool:
    """Whether all else that it holds follows from its fields."""
    others = getattr(item, "__dict__", {}).keys() - fields
    return all(isinstance(getattr(type(item), n, None), functools.cached_property) for n in others)


@functools.cache
def _record(name: str) -> tuple[Any, tuple[str, ...]]:
    """One of our dataclasses or named tuples, with its fields."""
    module, _, title = name.partition(":")
    if module.startswith(_PACKAGES):
        kind = getattr(importlib.import_module(module), title, None)
        if isinstance(kind, type) and kind.__module__ == module:
            if dataclasses.is_dataclass(kind):
                return kind, tuple(field.name for field in dataclasses.fields(kind))
            if issubclass(kind, tuple):
                return kind, vars(kind)["_fields"]
    raise Unpackable(name)


class Unpacker:
    """Builds entries as they are asked for. Their arrays are read-only."""

    def __init__(self, data: bytes) -> None:
        if checksum(memoryview(data)[_SEAL:]).encode() != data[:_SEAL]:
            raise ValueError("the file fails its checksum")
        self._data, index = data, _SEAL + _LENGTH
        self._start = index + int(data[_SEAL:index])
        self._roots, self._nodes = json.loads(data[index : self._start])
        self._built: dict[int, Any] = {}

    def entry(self, key: str, outside: Outside) -> Any:
        """Raises KeyError if there is none."""
        return self._items([self._roots[key]], outside)[0]

    def _items(self, references: Sequence[Any], outside: Outside) -> list[Any]:
        built, items = self._built, []
        for item in references:
            if type(item) is list:
                if (number := item[0]) not in built:
                    built[number] = self._build(self._nodes[number], outside)
                item = built[number]
            items.append(item)
        return items

    def _build(self, node: list[Any], outside: Outside) -> Any:
        name, *rest = node
        if name in ("array", "scalar"):
            dtype, shape, order, start = rest
            array = np.ndarray(shape, _numeric(dtype), self._data, self._start + start, None, order)
            return array if name == "array" else array[()]
        if name == "symmetric":
            size, order, start = rest
            matrix, lower = np.empty((size, size), order=order), _lower(size)
            half = np.frombuffer(self._data, "<f8", size * (size + 1) // 2, self._start + start)
            matrix[lower] = matrix.T[lower] = half
            matrix.flags.writeable = False
            return matrix
        if name == "outside":
            return outside(rest)
        if name == "bytes":
            return self._data[(start := self._start + rest[0]) : start + rest[1]]
        items = self._items(rest, outside)
        if name in _COLLECTIONS:
            return _COLLECTIONS[name](items)
        if name == "dict":
            return dict(zip(items[: len(items) // 2], items[len(items) // 2 :], strict=True))
        if name == "Value":
            return Value(*items)
        kind, fields = _record(name)
        if issubclass(kind, tuple):
            return kind._make(items)
        record = object.__new__(kind)
        vars(record).update(zip(fields, items, strict=True))
        return record


@functools.cache
def _numeric(name: str) -> np.dtype[Any]:
    if (dtype := np.dtype(name)).kind not in "biuf":
        raise Unpackable(name)
    return dtype
