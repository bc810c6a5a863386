import math
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from momdist.sums.exact import ExactSum

wide = st.builds(lambda m, e: m * 10.0**e, st.floats(-10, 10), st.integers(-150, 150))
rows = st.lists(st.tuples(wide, wide, wide), min_size=1, max_size=20)


def one_by_one(values):
    total = ExactSum.zeros(3)
    for row in values:
        total = total + ExactSum.of(np.array([row]))
    return total


@given(rows, rows, st.integers(0, 1000))
def test_total_is_fsum_in_any_order_and_through_full_cancellation(kept, cancelled, seed):
    values = kept + cancelled + [tuple(-v for v in row) for row in cancelled]
    random.Random(seed).shuffle(values)
    total = ExactSum.of(np.array(values))
    assert total.rounded().tolist() == [math.fsum(column) for column in zip(*kept, strict=True)]
    assert total.digest() == one_by_one(values).digest() == one_by_one(kept).digest()


@given(rows, rows)
def test_subtraction_undoes_addition(first, second):
    a, b = ExactSum.of(np.array(first)), ExactSum.of(np.array(second))
    assert (a + b) - b == a
    assert a - a == ExactSum.zeros(3)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=10))
def test_every_finite_float_is_held_exactly(values):
    total = ExactSum.of(np.array(values)[:, None])
    assert total.integers()[0] * Fraction(2) ** total.exponent == sum(map(Fraction, values))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_numbers_are_refused(bad):
    with pytest.raises(ValueError, match="finite"):
        ExactSum.of(np.array([[1.0, bad]]))
