"""The innermost loops, each small and over contiguous memory so that it vectorises.

They run the Chebyshev recurrence on U_k = w T_k(t), four steps a call. A tile's state is one
array holding 2t, U_k and U_(k+1) at fixed distances, which shows the compiler that they do
not overlap. Indices are unsigned, which spares it Python's negative-index rule.
"""

import numpy as np

from momdist.arrays import Floats
from momdist.jit import simd_step

STEPS = 4
LANES = 32  # tiles are padded with zeros to a multiple of this, to avoid scalar remainders
LONE_TILE = 1024
LONE_STRIDE = LONE_TILE + 8  # not a power of two, which would crowd a few cache sets
TILE = 256
STRIDE = TILE + 8

_u = np.uint64


def whole_steps(count: int) -> int:
    return -(-count // STEPS) * STEPS


@simd_step
def step_lone(state: Floats, count: int, k: int, sums: Floats) -> None:
    """Add to sums[0:3, k:k+4] the totals of U_k, U_k^2 and U_k U_(k+1)."""
    s0 = s1 = s2 = s3 = q0 = q1 = q2 = q3 = p0 = p1 = p2 = p3 = 0.0
    for i in range(_u(count)):
        u0, u1 = state[i + _u(LONE_STRIDE)], state[i + _u(2 * LONE_STRIDE)]
        u2, u3, u4, u5 = _next_four(state[i], u0, u1)
        state[i + _u(LONE_STRIDE)], state[i + _u(2 * LONE_STRIDE)] = u4, u5
        s0, s1, s2, s3 = s0 + u0, s1 + u1, s2 + u2, s3 + u3
        q0, q1, q2, q3 = q0 + u0 * u0, q1 + u1 * u1, q2 + u2 * u2, q3 + u3 * u3
        p0, p1, p2, p3 = p0 + u0 * u1, p1 + u1 * u2, p2 + u2 * u3, p3 + u3 * u4
    _add_four(sums, 0, k, s0, s1, s2, s3)
    _add_four(sums, 1, k, q0, q1, q2, q3)
    _add_four(sums, 2, k, p0, p1, p2, p3)


@simd_step
def step_into(state: Floats, start: int, count: int, table: Floats, k: int) -> None:
    """Add U_k to U_(k+3), from the state at `start`, to rows k to k+3 of a table."""
    for i in range(_u(count)):
        at, to = _u(start) + i, _u(k * STRIDE) + i
        u0, u1 = state[at + _u(STRIDE)], state[at + _u(2 * STRIDE)]
        u2, u3, u4, u5 = _next_four(state[at], u0, u1)
        state[at + _u(STRIDE)], state[at + _u(2 * STRIDE)] = u4, u5
        table[to] += u0
        table[to + _u(STRIDE)] += u1
        table[to + _u(2 * STRIDE)] += u2
        table[to + _u(3 * STRIDE)] += u3


@simd_step
def step_onto(state: Floats, count: int, table: Floats) -> None:
    """Write U_k to U_(k+3) over the first four rows of a table."""
    for i in range(_u(count)):
        u0, u1 = state[i + _u(STRIDE)], state[i + _u(2 * STRIDE)]
        u2, u3, u4, u5 = _next_four(state[i], u0, u1)
        state[i + _u(STRIDE)], state[i + _u(2 * STRIDE)] = u4, u5
        table[i], table[i + _u(STRIDE)] = u0, u1
        table[i + _u(2 * STRIDE)], table[i + _u(3 * STRIDE)] = u2, u3


@simd_step
def add_products(
    left: Floats, row: int, right: Floats, column: int, count: int, out: Floats, shift: int
) -> None:
    """Add the dot products of four rows of one table with four of another to a block of `out`.

    The block starts at `out[row, column + shift]`.
    """
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = 0.0
    one, two, three = _u(STRIDE), _u(2 * STRIDE), _u(3 * STRIDE)
    for i in range(_u(count)):
        at, to = _u(row * STRIDE) + i, _u(column * STRIDE) + i
        a, b, c, d = left[at], left[at + one], left[at + two], left[at + three]
        r0, r1, r2, r3 = right[to], right[to + one], right[to + two], right[to + three]
        a0, a1, a2, a3 = a0 + a * r0, a1 + a * r1, a2 + a * r2, a3 + a * r3
        b0, b1, b2, b3 = b0 + b * r0, b1 + b * r1, b2 + b * r2, b3 + b * r3
        c0, c1, c2, c3 = c0 + c * r0, c1 + c * r1, c2 + c * r2, c3 + c * r3
        d0, d1, d2, d3 = d0 + d * r0, d1 + d * r1, d2 + d * r2, d3 + d * r3
    _add_four(out, row, column + shift, a0, a1, a2, a3)
    _add_four(out, row + 1, column + shift, b0, b1, b2, b3)
    _add_four(out, row + 2, column + shift, c0, c1, c2, c3)
    _add_four(out, row + 3, column + shift, d0, d1, d2, d3)


@simd_step
def raise_to_largest(table: Floats, k: int, count: int, largest: Floats) -> None:
    """Raise each of `largest` to the magnitude of its column in row k, if that is greater."""
    for i in range(_u(count)):
        value = abs(table[_u(k * STRIDE) + i])
        largest[i] = value if value > largest[i] else largest[i]


@simd_step
def add_norms(values: Floats, start: int, count: int, norms: Floats) -> None:
    """Update the count of non-zero values, sum |v|, sum v^2 and max |v|."""
    filled = absolute = squares = 0.0
    above = 0
    largest = norms[3]
    for i in range(_u(count)):
        size = abs(values[_u(start) + i])
        filled += 1.0 if size > 0 else 0.0
        absolute += size
        squares += size * size
        above += size > largest
    if above:
        for i in range(_u(count)):
            largest = max(largest, abs(values[_u(start) + i]))
    norms[0] += filled
    norms[1] += absolute
    norms[2] += squares
    norms[3] = largest


@simd_step
def _next_four(twice: float, u0: float, u1: float) -> tuple[float, float, float, float]:
    u2 = twice * u1 - u0
    u3 = twice * u2 - u1
    u4 = twice * u3 - u2
    return u2, u3, u4, twice * u4 - u3


@simd_step
def _add_four(out: Floats, row: int, column: int, a: float, b: float, c: float, d: float) -> None:
    out[row, column] += a
    out[row, column + 1] += b
    out[row, column + 2] += c
    out[row, column + 3] += d
