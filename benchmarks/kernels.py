"""`momdist.accumulate` on arrays in memory, on one core."""

import boost_histogram as bh
import numpy as np
from numpy.polynomial.legendre import legvander
from threadpoolctl import threadpool_limits

import momdist
from benchmarks.measuring import best_of, faster, within
from benchmarks.numpy_peer import BLOCK, MOMENTS, moment_sums

ROWS = 2_000_000
PDF_ROWS, PDF_MEMBERS = 200_000, 100


def measure(folder):
    rng = np.random.default_rng(0)
    x, weight, group = rng.random(ROWS), rng.normal(1, 1, ROWS), np.arange(ROWS) // 4
    varied = {f"v{n}": weight * rng.normal(1, 0.1, ROWS) for n in range(7)}
    basis = momdist.Basis(0, 1, moments=64)

    def ours(**options):
        return lambda: momdist.accumulate(basis, x, weight, **options)

    def fill(axis):
        return lambda: bh.Histogram(axis, storage=bh.storage.Weight()).fill(x, weight=weight)

    def per_row(repeats, *functions):
        return [1e9 * time / ROWS for time in best_of(repeats, *functions)]

    with threadpool_limits(1):
        np.testing.assert_allclose(
            ours(group=group)().moments, moment_sums(x, weight, group)[0] / (ROWS // 4), atol=1e-12
        )
        lone, fours, lone_varied, fours_varied, regular, variable = per_row(
            15,
            ours(),
            ours(group=group),
            ours(variations=varied),
            ours(group=group, variations=varied),
            fill(bh.axis.Regular(50, 0, 1)),
            fill(bh.axis.Variable(np.linspace(0, 1, 51))),
        )
        plain, plain_fours = per_row(
            3, lambda: moment_sums(x, weight), lambda: moment_sums(x, weight, group)
        )
    work, unit, alone = "`accumulate`, lone rows", "ns/row", "the nominal weight alone"
    yield faster(work, "NumPy `legvander`, `Y.T @ Y`", lone, plain, unit)
    yield faster(work, "boost-histogram, variable axis", lone, variable, unit)
    yield within(work, "boost-histogram, regular axis", lone, regular, unit)
    yield faster("groups of four rows", "NumPy with `reduceat`", fours, plain_fours, unit)
    yield within("seven variations, lone rows", alone, lone_varied, lone, unit)
    yield within("seven variations, groups of four", alone, fours_varied, fours, unit)
    yield from pdf_set(basis, x[:PDF_ROWS], weight[:PDF_ROWS], rng)


def pdf_set(basis, x, weight, rng):
    table = weight * rng.normal(1, 0.02, (PDF_MEMBERS, PDF_ROWS))
    members = {f"member {n:03}": column for n, column in enumerate(table)}

    def ours():
        return momdist.accumulate(basis, x, weight, variations=members)

    def by_hand():
        blocks = (slice(start, start + BLOCK) for start in range(0, x.size, BLOCK))
        sums = sum(table[:, rows] @ legvander(2 * x[rows] - 1, MOMENTS - 1) for rows in blocks)
        return sums * np.sqrt(np.arange(MOMENTS) + 0.5)

    def fill():
        for column in table:
            bh.Histogram(bh.axis.Regular(50, 0, 1)).fill(x, weight=column)

    with threadpool_limits(1):
        found = list(ours().estimate.variations.values())
        np.testing.assert_allclose(found, by_hand() / PDF_ROWS, rtol=0, atol=1e-12)
        times = best_of(7, ours, lambda: momdist.accumulate(basis, x, weight), by_hand, fill)
    varied, alone, plain, filled = (1e9 * time / PDF_ROWS for time in times)
    work = f"a PDF set of {PDF_MEMBERS} members, lone rows"
    yield within(work, "the nominal weight alone", varied, alone, "ns/row")
    yield faster(work, "NumPy `W @ legvander`, no covariance", varied, plain, "ns/row")
    yield faster(work, "boost-histogram, a regular axis each", varied, filled, "ns/row")
