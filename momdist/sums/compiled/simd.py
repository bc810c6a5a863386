"""Loops over whole vector registers, written in Python and emitted as LLVM code.

A `vector_step` runs once, while the kernel that calls it is compiled. Arithmetic on its `Value`s
emits instructions, `loop` emits a loop, and Python's own loops unroll. No operation is reordered,
and there is little left for the compiler to do. Nothing checks an index.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from momdist.jit import cpu_kind

WIDTH = 8 if cpu_kind() == "x86-64-v4" else 4
LINE = 8  # numbers in a cache line
_INDEX, _LANE, _NUMBER = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_VECTOR = ir.VectorType(_NUMBER, WIDTH)
_EVENS, _ODDS = range(0, 2 * WIDTH, 2), range(1, 2 * WIDTH, 2)
_emit: Any = None  # the builder of the step in hand; Numba compiles one function at a time


class Value:
    """An index, a vector of numbers, or the outcome of comparing either."""

    def __init__(self, code: Any) -> None:
        self.code = code

    def __add__(self, other: Value | float) -> Value:
        return self._apply(_emit.add, _emit.fadd, other)

    def __sub__(self, other: Value | float) -> Value:
        return self._apply(_emit.sub, _emit.fsub, other)

    def __mul__(self, other: Value | float) -> Value:
        return self._apply(_emit.mul, _emit.fmul, other)

    def __rtruediv__(self, other: float) -> Value:
        return Value(_emit.fdiv(_vector(other), self.code))

    def __and__(self, other: Value | int) -> Value:
        return Value(_emit.and_(self.code, _index(other)))

    def __lt__(self, other: Value | float) -> Value:
        return self._compare("<", other)

    def __gt__(self, other: Value | float) -> Value:
        return self._compare(">", other)

    def __ge__(self, other: Value | float) -> Value:
        return self._compare(">=", other)

    def __neg__(self) -> Value:
        return Value(_emit.fneg(self.code))

    def __abs__(self) -> Value:
        return _call("fabs", self)

    def _apply(self, on_indices: Any, on_vectors: Any, other: Value | float) -> Value:
        if self.code.type == _INDEX:
            return Value(on_indices(self.code, _index(other)))
        return Value(on_vectors(self.code, _vector(other)))

    def _compare(self, sign: str, other: Value | float) -> Value:
        if self.code.type == _INDEX:
            return Value(_emit.icmp_signed(sign, self.code, _index(other)))
        return Value(_emit.fcmp_ordered(sign, self.code, _vector(other)))


class Variable:
    """A vector that is carried from one turn of a `loop` to the next."""

    def __init__(self, start: Value | float = 0.0) -> None:
        self._place = cgutils.alloca_once(_emit, _VECTOR)
        self.set(start)

    def get(self) -> Value:
        return Value(_emit.load(self._place))

    def set(self, value: Value | float) -> None:
        _emit.store(_vector(value), self._place)

    def add(self, value: Value, times: Value | None = None) -> None:
        self.set(self.get() + value if times is None else fma(value, times, self.get()))


class Memory:
    """A contiguous array by flat index. `memory[i]` is the vector that starts at i."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def __getitem__(self, at: Value | int) -> Value:
        return Value(_emit.load(self._pointer(at, _VECTOR), align=8))

    def __setitem__(self, at: Value | int, value: Value | float) -> None:
        _emit.store(_vector(value), self._pointer(at, _VECTOR), align=8)

    def repeated(self, at: Value | int) -> Value:
        """One number, in every lane."""
        return _repeated(_emit.load(self._pointer(at, _NUMBER)))

    def index(self, at: Value) -> Value:
        """One element of an array of integers."""
        return Value(_emit.load(self._pointer(at, _INDEX)))

    def prefetch(self, at: Value) -> None:
        """Ask for a line of memory that will soon be needed. It may lie past the array's end."""
        pointer = _emit.bitcast(_emit.gep(self._data, [at.code]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _LANE, _LANE, _LANE])
        function = cgutils.get_or_insert_function(_emit.module, kind, "llvm.prefetch.p0")
        _emit.call(function, [pointer, _LANE(0), _LANE(2), _LANE(1)])  # to read, into L2, as data

    def add_totals(self, places: Sequence[Value | int], vectors: Sequence[Variable]) -> None:
        """Add up each vector's lanes. Each place takes four of the totals, side by side."""
        codes = [vector.get().code for vector in vectors]
        codes += [_vector(0.0)] * (-len(codes) % WIDTH)
        for _ in range(WIDTH.bit_length() - 1):
            pairs = zip(codes[::2], codes[1::2], strict=True)
            codes = [_emit.fadd(_picked(*two, _EVENS), _picked(*two, _ODDS)) for two in pairs]
        for index, at in enumerate(places):
            which, lane = divmod(4 * index, WIDTH)
            four = _picked(codes[which], codes[which], range(lane, lane + 4))
            pointer = self._pointer(at, four.type)
            _emit.store(_emit.fadd(_emit.load(pointer, align=8), four), pointer, align=8)

    def _pointer(self, at: Value | int, kind: Any) -> Any:
        return _emit.bitcast(_emit.gep(self._data, [_index(at)], inbounds=True), kind.as_pointer())


class Memories:
    """Arrays among which an index chooses at run time."""

    def __init__(self, arrays: Sequence[Memory]) -> None:
        self._table = cgutils.alloca_once(_emit, arrays[0]._data.type, len(arrays))
        for n, array in enumerate(arrays):
            _emit.store(array._data, _emit.gep(self._table, [_INDEX(n)]))

    def __getitem__(self, which: Value) -> Memory:
        return Memory(_emit.load(_emit.gep(self._table, [which.code])))


def loop(stop: Value | int, step: int = 1, start: Value | int = 0) -> Iterator[Value]:
    """`range(start, stop, step)` at run time."""
    with cgutils.for_range_slice(_emit, _index(start), _index(stop), _index(step)) as (index, _):
        yield Value(index)


def only_if(condition: Value) -> AbstractContextManager[None]:
    """`if`, at run time."""
    block: AbstractContextManager[None] = _emit.if_then(condition.code)
    return block


def fma(a: Value, b: Value, c: Value) -> Value:
    """a b + c, rounded once where the CPU can."""
    return _call("fmuladd", a, b, c)


def where(condition: Value, yes: Value | float, no: Value | float) -> Value:
    return Value(_emit.select(condition.code, _vector(yes), _vector(no)))


def transposed(vectors: Sequence[Value]) -> list[Value]:
    """Of `WIDTH` vectors."""
    codes = [vector.code for vector in vectors]
    for _ in range(WIDTH.bit_length() - 1):
        pairs = list(zip(codes[::2], codes[1::2], strict=True))
        codes = [_picked(*two, lanes) for lanes in (_EVENS, _ODDS) for two in pairs]
    return [Value(code) for code in codes]


def maximum(a: Value, b: Value) -> Value:
    return where(a > b, a, b)


def vector_step(function: Callable[..., None]) -> Callable[..., None]:
    """Emit into each kernel that calls it.

    Arrays arrive as `Memory`, a tuple of them as a list, and integers as indices.
    """

    def emit(context: Any, builder: Any, signature: Any, codes: Any) -> Any:
        global _emit
        _emit = builder

        def received(kind: Any, code: Any) -> Any:
            if isinstance(kind, types.UniTuple):
                return [received(kind.dtype, each) for each in cgutils.unpack_tuple(builder, code)]
            if isinstance(kind, types.Array):
                return Memory(context.make_array(kind)(context, builder, code).data)
            return Value(code)

        function(*map(received, signature.args, codes))
        return context.get_dummy_value()

    def typed(_context: Any, *kinds: Any) -> Any:
        return types.void(*map(_accepted, kinds)), emit

    names = ["_context", *inspect.signature(function).parameters]
    parameters = [
        inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names
    ]
    typed.__dict__["__signature__"] = inspect.Signature(parameters)
    typed.__name__ = function.__name__
    step: Callable[..., None] = intrinsic(typed)
    return step


def _accepted(kind: Any) -> Any:
    if isinstance(kind, types.Integer | types.Boolean):
        return types.int64
    array = kind.dtype if isinstance(kind, types.UniTuple) else kind
    if isinstance(array, types.Array) and array.layout == "C" and array.dtype.bitwidth == 64:
        return kind
    raise TypeError(f"a vector step cannot take {kind}")


def _index(value: Value | float) -> Any:
    return value.code if isinstance(value, Value) else _INDEX(value)


def _vector(value: Value | float) -> Any:
    return value.code if isinstance(value, Value) else _VECTOR([float(value)] * WIDTH)


def _repeated(number: Any) -> Value:
    first = _emit.insert_element(_VECTOR(ir.Undefined), number, _LANE(0))
    return Value(_picked(first, first, [0] * WIDTH))


def _picked(one: Any, other: Any, lanes: Sequence[int]) -> Any:
    return _emit.shuffle_vector(one, other, ir.VectorType(_LANE, len(lanes))(list(lanes)))


def _call(name: str, *values: Value) -> Value:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    function = cgutils.get_or_insert_function(_emit.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return Value(_emit.call(function, [value.code for value in values]))
