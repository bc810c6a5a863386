"""A number that carries its error."""

from __future__ import annotations

from typing import Self

from momdist.display import output


class Value(float):
    """A float with a one-sigma `error`. Arithmetic on it gives plain floats."""

    __slots__ = ("_error",)
    _error: float

    def __new__(cls, value: float, error: float) -> Self:
        self = super().__new__(cls, value)
        self._error = float(error)
        return self

    @property
    def value(self) -> float:
        """The number as a plain float."""
        return float(self)

    @property
    def error(self) -> float:
        """One sigma, in the unit of the value."""
        return self._error

    def __reduce__(self) -> tuple[type[Self], tuple[float, float]]:
        return type(self), (self.value, self.error)

    def __repr__(self) -> str:
        """Rounded to the error. `value` and `error` have every digit."""
        return str(output("wording").rounded(self.value, self.error))
