"""Files that are added."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from momdist.curves.robust.combination import Shards
from momdist.curves.robust.pieces import add_pieces


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("channels", ["abcdef", "aaaaaa"])
def test_unlike_pieces_keep_their_values_and_own_errors(robust, channels):
    values = np.outer([1, 2, 3, 4, 5, 1000], np.ones(8))
    found = add_pieces(Shards.of(values, np.full((6, 8), 1e-4)), channels, robust=robust)
    assert_allclose(found.values, 1015)
    assert_allclose(found.errors, np.sqrt(6e-4))


def test_a_wild_split_is_limited_within_its_channel():
    values = np.random.default_rng(0).normal(1, 0.01, (21, 8))
    variances = np.full_like(values, 1e-4)
    values[0] += 50
    values[9, 2], variances[9, 2] = 30, 900
    pieces, channels = Shards.of(values, variances), "a" + 20 * "b"
    assert_allclose(add_pieces(pieces, channels).values, values.sum(axis=0))
    found = add_pieces(pieces, channels, robust=True)
    assert_allclose(found.values, 71, atol=0.2)
    assert found.limited.tolist() == [9]
