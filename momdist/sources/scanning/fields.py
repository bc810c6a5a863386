"""Compiled reading of fields from text.

The text always ends in a line feed and no function here moves past one, which keeps them in
bounds. Each returns the position after its field, or `FAILED`, which later calls hand on: a line
is checked once, at its end.
"""

from typing import Any

import numpy as np

from momdist.arrays import Bytes, Floats
from momdist.jit import kernel_step

FAILED = -1
NEWLINE, SPACE, OPEN_TAG = b"\n <"
_PLUS, _MINUS, _POINT, _ZERO, _NINE, _D, _E, _I, _N = b"+-.09dein"
_QUOTE, _APOSTROPHE = b"\"'"
_LOWER_CASE = 32
_FULL_MANTISSA = 10**17
_EXACT_MANTISSA, _EXACT_POWER = 2**53, 22
_TABLED_POWER = 280
_EACH_BYTE, _LOW_BITS = 0x0101010101010101, 0x7F7F7F7F7F7F7F7F
_SPLITTER = 2.0**27 + 1

State = Any
"""A NumPy record, whose fields compiled code reads and writes as attributes."""


def as_text(data: bytes) -> Bytes:
    return np.frombuffer(data, np.uint8)


def _powers_of_ten() -> Floats:
    """Each power as the nearest double, and what that double lacks."""
    table = []
    for power in range(-_TABLED_POWER, _TABLED_POWER + 1):
        top, bottom = 10 ** max(power, 0), 10 ** max(-power, 0)
        near_top, near_bottom = (top / bottom).as_integer_ratio()
        rest = (top * near_bottom - near_top * bottom) / (bottom * near_bottom)
        table.append((top / bottom, rest))
    return np.array(table)


_POWERS = _powers_of_ten()


@kernel_step
def byte(text: Bytes, at: int) -> Any:
    # An unsigned index spares the test for counting from the end.
    return np.int64(text[np.uint64(at)])


@kernel_step
def _eight_bytes(text: Bytes, at: int) -> int:
    """The next bytes as one integer, first byte lowest; line feeds if fewer than eight remain."""
    if at + 8 > len(text):
        return NEWLINE * _EACH_BYTE
    word = 0
    for place in range(8):
        word |= byte(text, at + place) << 8 * place
    return word


@kernel_step
def _all_between(word: int, low: int, high: int) -> bool:
    """Whether each of eight bytes lies in a range of ASCII: the sums carry into their top bits."""
    ascii_part = np.uint64(word & _LOW_BITS)
    reaches_low = ascii_part + np.uint64((128 - low) * _EACH_BYTE)
    passes_high = ascii_part + np.uint64((127 - high) * _EACH_BYTE)
    return bool(np.int64(~reaches_low | passes_high | np.uint64(word)) & ~_LOW_BITS == 0)


@kernel_step
def _value_of_digits(word: int) -> int:
    """Join eight digits into pairs, then fours, then one number."""
    word &= 15 * _EACH_BYTE
    word = (word & 0x000F000F000F000F) * 10 + (word >> 8 & 0x000F000F000F000F)
    word = (word & 0x000000FF000000FF) * 100 + (word >> 16 & 0x000000FF000000FF)
    return (word & 0xFFFF) * 10_000 + (word >> 32)


@kernel_step
def skip_blanks(text: Bytes, at: int) -> int:
    while byte(text, at) <= SPACE and byte(text, at) != NEWLINE:
        at += 1
    return at


@kernel_step
def line_end(text: Bytes, at: int) -> int:
    while _all_between(_eight_bytes(text, at), SPACE, 127):
        at += 8
    while byte(text, at) != NEWLINE:
        at += 1
    return at


@kernel_step
def starts_with(text: Bytes, at: int, word: Bytes) -> bool:
    matched = 0
    while matched < len(word) and byte(text, at + matched) == byte(word, matched):
        matched += 1
    return matched == len(word)


@kernel_step
def ends_field(character: int) -> bool:
    return (
        (character <= SPACE)
        | (character == OPEN_TAG)
        | (character == _QUOTE)
        | (character == _APOSTROPHE)
    )


@kernel_step
def skip_field(text: Bytes, at: int) -> int:
    if at < 0:
        return FAILED
    start = at = skip_blanks(text, at)
    while _all_between(_eight_bytes(text, at), _PLUS, _NINE):
        at += 8
    while byte(text, at) > SPACE and byte(text, at) != OPEN_TAG:
        at += 1
    return at if at > start else FAILED


@kernel_step
def _is_digit(character: int) -> bool:
    return bool(np.uint64(character - _ZERO) < np.uint64(10))


@kernel_step
def _is_sign(character: int) -> bool:
    return (character == _MINUS) | (character == _PLUS)


@kernel_step
def read_integer(text: Bytes, at: int) -> tuple[int, int]:
    if at < 0:
        return 0, FAILED
    at = skip_blanks(text, at)
    first = byte(text, at)
    at += _is_sign(first)
    start = at
    value = 0
    while _is_digit(byte(text, at)):
        value = 10 * value + byte(text, at) - _ZERO
        at += 1
    if not (0 < at - start <= 18 and ends_field(byte(text, at))):
        return 0, FAILED
    return (-value if first == _MINUS else value), at


@kernel_step
def _halves(value: float) -> tuple[float, float]:
    high = _SPLITTER * value
    high -= high - value
    return high, value - high


@kernel_step
def _times_power_of_ten(mantissa: int, power: int) -> float:
    """Work in twice the precision (Dekker's product), so that only the result is rounded."""
    value = float(mantissa)
    if mantissa <= _EXACT_MANTISSA and -_EXACT_POWER <= power <= 0:
        return float(value / _POWERS[_TABLED_POWER - power, 0])
    tabled = min(max(power, -_TABLED_POWER), _TABLED_POWER)
    factor, factor_rest = _POWERS[_TABLED_POWER + tabled, 0], _POWERS[_TABLED_POWER + tabled, 1]
    product = value * factor
    a, b = _halves(value)
    c, d = _halves(factor)
    rest = (((a * c - product) + a * d) + b * c) + b * d
    product += rest + (value * factor_rest + float(mantissa - int(value)) * factor)
    if power != tabled:
        product *= _POWERS[_TABLED_POWER + min(max(power - tabled, -100), 100), 0]
    return float(product)


@kernel_step
def read_float(text: Bytes, at: int) -> tuple[float, int]:
    """Read a number as C or Fortran prints it. `nan` and `inf` both give NaN."""
    if at < 0:
        return np.nan, FAILED
    at = skip_blanks(text, at)
    first = byte(text, at)
    at += _is_sign(first)
    start = at
    mantissa = power = 0
    while _is_digit(byte(text, at)):
        if mantissa < _FULL_MANTISSA:
            mantissa = 10 * mantissa + byte(text, at) - _ZERO
        else:
            power += 1
        at += 1
    if byte(text, at) == _POINT:
        at += 1
        start += 1
        while mantissa < 10**10:
            word = _eight_bytes(text, at)
            if not _all_between(word, _ZERO, _NINE):
                break
            mantissa = 10**8 * mantissa + _value_of_digits(word)
            power -= 8
            at += 8
        while _is_digit(byte(text, at)):
            if mantissa < _FULL_MANTISSA:
                mantissa = 10 * mantissa + byte(text, at) - _ZERO
                power -= 1
            at += 1
    letter = byte(text, at) | _LOWER_CASE
    if at == start:
        return np.nan, skip_field(text, at) if (letter == _N) | (letter == _I) else FAILED

    lettered = (letter == _E) | (letter == _D)
    if lettered or _is_sign(byte(text, at)):
        at += lettered
        sign = byte(text, at)
        at += _is_sign(sign)
        start = at
        exponent = 0
        while _is_digit(byte(text, at)):
            exponent = min(10 * exponent + byte(text, at) - _ZERO, 10**8)
            at += 1
        # Fortran drops the letter to make room for a third digit.
        if at == start or not (lettered or at - start == 3):
            return np.nan, FAILED
        power += -exponent if sign == _MINUS else exponent
    if not ends_field(byte(text, at)):
        return np.nan, FAILED
    value = _times_power_of_ten(mantissa, power)
    return (-value if first == _MINUS else value), at


@kernel_step
def read_momentum(text: Bytes, at: int, momenta: Floats, index: int) -> int:
    for component in range(4):
        value, at = read_float(text, at)
        momenta[index, component] = value
        if not np.isfinite(value):
            return FAILED
    return at
