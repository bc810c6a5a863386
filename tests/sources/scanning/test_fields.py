import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from momdist.sources.scanning import fields
from momdist.sources.scanning.fields import FAILED, as_text

read_float, read_integer = numba.njit(fields.read_float), numba.njit(fields.read_integer)


def parse(text):
    return read_float(as_text(text.encode() + b"\n"), 0)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-.539E+04", -5390),
        ("9.", 9),
        ("  +1.5D-03", 0.0015),
        ("2d0", 2),
        ("0.1234-100", 0.1234e-100),
        ("0." + "0" * 40 + "25", 2.5e-41),
        ("1" + "0" * 40, 1e40),
        ("1e999999999999999999999", math.inf),
        ("0e999", 0),
        ("1e-999", 0),
    ],
)
def test_spellings(text, value):
    assert parse(text) == (value, len(text))


@pytest.mark.parametrize(
    "text", ["", ".", "-", "1e", "1e+", "1,5", "1.2.3", "***", "1.0-2.0", "e5"]
)
def test_what_is_no_number(text):
    assert parse(text)[1] == FAILED


@pytest.mark.parametrize("text", ["nan", "-NaN", "inf", "+Infinity"])
def test_words_for_what_is_not_finite(text):
    value, end = parse(text)
    assert math.isnan(value)
    assert end == len(text)


@pytest.mark.parametrize("style", ["{!r}", "{:.16e}", "{:.22e}", "{:.10E}"])
def test_floats_equal_pythons(style):
    rng = np.random.default_rng(1)
    for value in (rng.normal(size=5000) * 10.0 ** rng.integers(-250, 250, 5000)).tolist():
        text = style.format(value)
        assert parse(text)[0] == float(text)


@given(st.from_regex(r"-?[0-9]{1,30}\.[0-9]{0,30}(e-?[0-9]{1,3})?", fullmatch=True))
def test_any_decimal_is_within_rounding(text):
    assert parse(text)[0] == pytest.approx(float(text), rel=4e-16, abs=1e-323)


@given(st.integers())
def test_integers_never_overflow(value):
    parsed, end = read_integer(as_text(b" %d\n" % value), 0)
    assert parsed == value if abs(value) < 10**18 else end == FAILED
