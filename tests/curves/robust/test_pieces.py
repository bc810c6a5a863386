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
    assert found.removed[:, 2].argmax() == 9


@pytest.mark.parametrize("size", [0.3, 1.3, 2, -3])
def test_a_file_of_another_size_counts_in_full(size):
    sizes = np.r_[np.ones(19), size][:, None]
    variances = np.abs(sizes) * np.full(20, 0.05**2)
    values = np.random.default_rng(1).normal(sizes, np.sqrt(variances))
    for robust in (False, True):
        found = add_pieces(Shards.of(values, variances), [""] * 20, robust=robust).total
        error = np.sqrt(variances.sum())
        assert found.values[0] == pytest.approx(values.sum(), abs=0.3 * error)
        assert found.errors[0] == pytest.approx(error, rel=0.4)


def test_a_spike_is_no_other_size_even_if_the_total_understates_its_error():
    values = np.random.default_rng(2).normal(1, 0.01, (20, 8))
    variances = np.full_like(values, 1e-4)
    values[3, 2], variances[3, 2] = 30, 900
    totals = Shards.of(values.sum(axis=1), variances.sum(axis=1) / 100)
    found = add_pieces(Shards.of(values, variances), [""] * 20, robust=True, totals=totals)
    assert_allclose(found.values, 20, atol=0.3)
