"""A number that carries its error through arithmetic."""

from __future__ import annotations

import operator
import secrets
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from momdist.curves.arithmetic.correlations import Source, Terms, combined, errors
from momdist.display import output

# The derivatives by each argument, given the arguments and then the result.
_SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda a, b, y: (1, 1),
    "subtract": lambda a, b, y: (1, -1),
    "multiply": lambda a, b, y: (b, a),
    "divide": lambda a, b, y: (1 / b, -y / b),
    "power": lambda a, b, y: (b * a ** (b - 1) if b else 0, y * np.log(a)),
    "hypot": lambda a, b, y: (a / y, b / y),
    "arctan2": lambda a, b, y: (b / (a * a + b * b), -a / (a * a + b * b)),
    "negative": lambda a, y: (-1,),
    "positive": lambda a, y: (1,),
    "absolute": lambda a, y: (np.copysign(1, a),),
    "square": lambda a, y: (2 * a,),
    "sqrt": lambda a, y: (0.5 / y,),
    "exp": lambda a, y: (y,),
    "log": lambda a, y: (1 / a,),
    "log10": lambda a, y: (1 / a / np.log(10),),
    "sin": lambda a, y: (np.cos(a),),
    "cos": lambda a, y: (-np.sin(a),),
    "tan": lambda a, y: (1 + y * y,),
    "tanh": lambda a, y: (1 - y * y,),
    "arcsin": lambda a, y: (1 / np.sqrt(1 - a * a),),
    "arccos": lambda a, y: (-1 / np.sqrt(1 - a * a),),
    "arctan": lambda a, y: (1 / (1 + a * a),),
}
_REAL = (int, float, np.integer, np.floating)


def _operator(name: str, function: Callable[..., Any], reflected: bool = False) -> Any:
    def method(*given: Any) -> Any:
        if not all(isinstance(each, _REAL) for each in given):
            return NotImplemented
        arguments = given[::-1] if reflected else given
        return _followed(name, arguments, function(*map(float, arguments)))

    return method


class Value(float):
    """A float with a one-sigma `error`, which follows arithmetic with all its correlations.

        forward, backward = curve.integral(0, 1), curve.integral(-1, 0)
        ((forward - backward) / (forward + backward)).error

    So do `numpy.sqrt`, `numpy.log` and their like. `math` and arrays of floats drop it.
    """

    __slots__ = ("_error", "_terms")
    _error: float | None
    _terms: Terms

    def __new__(cls, value: float, error: float | None, terms: Terms | None = None) -> Self:
        """Without `terms`, the error is independent of all others."""
        self = super().__new__(cls, value)
        self._error = None if error is None else float(error)
        if terms is None:
            terms = {Source(secrets.token_hex(12)): np.array([[error]], float)}
        self._terms = terms
        return self

    @property
    def value(self) -> float:
        """The number as a plain float."""
        return float(self)

    @property
    def error(self) -> float:
        """One sigma, in the unit of the value. It warns if it needs an unknown correlation."""
        return float(errors(self._terms)[0]) if self._error is None else self._error

    __add__ = __radd__ = _operator("add", operator.add)
    __mul__ = __rmul__ = _operator("multiply", operator.mul)
    __sub__ = _operator("subtract", operator.sub)
    __rsub__ = _operator("subtract", operator.sub, reflected=True)
    __truediv__ = _operator("divide", operator.truediv)
    __rtruediv__ = _operator("divide", operator.truediv, reflected=True)
    __pow__ = _operator("power", operator.pow)
    __rpow__ = _operator("power", operator.pow, reflected=True)
    __neg__ = _operator("negative", operator.neg)
    __pos__ = _operator("positive", operator.pos)
    __abs__ = _operator("absolute", operator.abs)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> Any:
        plain = [float(each) if isinstance(each, Value) else each for each in given]
        result = getattr(ufunc, method)(*plain, **options)
        scalar = all(isinstance(each, _REAL) for each in given)
        if scalar and method == "__call__" and not options and ufunc.__name__ in _SLOPES:
            return _followed(ufunc.__name__, given, result)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.value, self.error, self._terms)

    def __str__(self) -> str:
        """The outcome of arithmetic prints as any float does, since programs write it to files."""
        return float.__repr__(self) if self._error is None else repr(self)

    def __repr__(self) -> str:
        """Rounded to the error. `value` and `error` have every digit."""
        return str(output("wording").rounded(self.value, self.error))


def terms_of(number: float) -> Terms:
    return number._terms if isinstance(number, Value) else {}


def _followed(name: str, arguments: tuple[Any, ...], result: Any) -> Any:
    if isinstance(result, complex):
        return result
    with np.errstate(all="ignore"):
        slopes = _SLOPES[name](*(np.float64(float(each)) for each in (*arguments, result)))
        terms = combined(*zip(slopes, map(terms_of, arguments), strict=True))
    return Value(result, None, terms)
