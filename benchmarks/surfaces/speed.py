"""Accumulation over two axes against blocked NumPy, and the size of a shard."""

import numpy as np
from numpy.polynomial.legendre import legvander

import momdist
from benchmarks.measuring import best_of, faster
from momdist.sums.basis_2d import DEFAULT_MOMENTS
from momdist.sums.sums import Fields

ROWS, BLOCK = 200_000, 1024


def numpy_sums(x, y, weight, group=None):
    size = DEFAULT_MOMENTS**2
    first, second = np.zeros(size), np.zeros((size, size))
    for start in range(0, x.size, BLOCK):
        rows = slice(start, start + BLOCK)
        a, b = (
            np.ascontiguousarray(legvander(2 * v[rows] - 1, DEFAULT_MOMENTS - 1)) for v in (x, y)
        )
        table = ((a * weight[rows, None])[:, :, None] * b[:, None]).reshape(len(a), size)
        if group is not None:
            table = np.add.reduceat(table, np.flatnonzero(np.diff(group[rows], prepend=-1)))
        first += table.sum(axis=0)
        second += table.T @ table
    norms = np.sqrt(np.arange(DEFAULT_MOMENTS) + 0.5)
    return first * np.outer(norms, norms).ravel(), second


def table():
    rng = np.random.default_rng(0)
    (x, y), weight, fours = rng.random((2, ROWS)), rng.normal(1, 1, ROWS), np.arange(ROWS) // 4
    axis = momdist.Basis(0, 1, DEFAULT_MOMENTS)
    basis = momdist.Basis2D(axis, axis)
    ours = momdist.accumulate(basis, (x, y), weight, fours).moments * (ROWS // 4)
    np.testing.assert_allclose(ours, numpy_sums(x, y, weight, fours)[0], atol=1e-7)
    yield "| Work | Peer | momdist | Peer | Ratio |\n|---|---|---|---|---|"
    for work, group in (("lone rows", None), ("groups of four rows", fours)):
        times = best_of(
            5,
            lambda group=group: momdist.accumulate(basis, (x, y), weight, group),
            lambda group=group: numpy_sums(x, y, weight, group),
        )
        yield faster(work, "blocked NumPy", *(1e9 * each / ROWS for each in times), "ns/row")
    yield f"\nA shard takes {Fields.of(basis, 0).width * 8 / 1e6:.3f} MB before compression."
