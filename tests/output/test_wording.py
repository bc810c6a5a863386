import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from momdist.curves.arithmetic.value import Value
from momdist.output.wording import rounded


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (3.14159, 0.0123, "3.142 ± 0.012"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (1.0, 0.0999, "1.00 ± 0.10"),
        (12345.6, 234.0, "12350 ± 230"),
        (1.23456e-7, 2.5e-10, "(1.2346 ± 0.0025)e-07"),
        (6.02e23, 3e22, "(6.02 ± 0.30)e+23"),
        (0.0, 3e-9, "(0.0 ± 3.0)e-09"),
        (2.5, 0.0, "2.5 ± 0"),
        (2.5, math.nan, "2.5 ± ?"),
        (1.0, 1e-20, "1.0 ± 1e-20"),
    ],
)
def test_values_are_rounded_to_two_digits_of_the_error(value, error, text):
    assert rounded(value, error) == str(Value(value, error)) == text


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_moves_nothing_by_more_than_a_twentieth_of_the_error(value, error):
    match = re.fullmatch(r"\(?(\S+) ± ([^)]+)(?:\)(e.+))?", rounded(value, error))
    shown, shown_error = (float(match[n] + (match[3] or "")) for n in (1, 2))
    assert abs(shown - value) <= 0.051 * error + 4 * math.ulp(value)
    assert shown_error == pytest.approx(error, rel=0.051)
