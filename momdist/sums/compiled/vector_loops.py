"""The innermost loops of the kernels.

They run the Chebyshev recurrence on U_k = w T_k(t), with a row or a group in each lane. A table
has a row of `STRIDE` numbers for each k, and a column for each of a tile's groups. A count of
columns is rounded up to whole vectors, so callers pad with zero weights.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from momdist.sums.compiled.simd import (
    LINE,
    WIDTH,
    Memory,
    Value,
    Variable,
    fma,
    loop,
    maximum,
    only_if,
    vector_step,
    where,
)

STEPS = 4
SLOTS = 4  # points of a group whose recurrences run side by side
LONE_TILE = 1024
LONE_STRIDE = LONE_TILE + 8  # not a power of two, which would crowd a few cache sets
TILE = 256
STRIDE = TILE + 8
_ABREAST = WIDTH // 4  # vectors of groups whose recurrences fit in the registers
_ROWS_IN_REGISTERS = 4 if WIDTH == 8 else 2  # without AVX-512, a whole block would spill
FIELDS = 3  # rows of the state for each slot: two coordinates, and the weight


def whole_steps(count: int) -> int:
    return -(-count // STEPS) * STEPS


@vector_step
def clear(values: Memory, count: Value) -> None:
    for i in loop(count, WIDTH):
        values[i] = 0.0


@vector_step
def start_lone(
    x: Memory,
    mapped: Memory,
    weight: Memory,
    count: Value,
    segment: Memory,
    state: Memory,
    norms: Memory,
    peaks: Memory,
) -> None:
    """Write rows of 2t, U_0 and U_1, and add the weights in range to the norms."""
    ends = [segment.repeated(n) for n in range(4)]
    with _norms(norms, peaks) as note:
        for i in loop(count, WIDTH):
            terms = _first_terms(x[i], mapped[i], weight[i], *ends)
            state[i], state[i + LONE_STRIDE], state[i + 2 * LONE_STRIDE] = terms
            note(terms[1])


@vector_step
def step_lone(
    state: Memory, count: Value, sums: Memory, depth: Value, next_x: Memory, next_weight: Memory
) -> None:
    """Add to three rows of sums the totals of U_k, U_k^2 and U_k U_(k+1).

    Meanwhile the next tile arrives from memory; all of it, if there are 64 moments.
    """
    ahead = LONE_TILE // 64
    for k in loop(depth, STEPS):
        with only_if(k < 64):
            for line in range(0, STEPS * ahead, LINE):
                next_x.prefetch(k * ahead + line)
                next_weight.prefetch(k * ahead + line)
        plain, squares, neighbours = ([Variable() for _ in range(STEPS)] for _ in range(3))
        for i in loop(count, WIDTH):
            twice, u, following = (state[i + row * LONE_STRIDE] for row in range(3))
            for step in range(STEPS):
                plain[step].add(u)
                squares[step].add(u, u)
                neighbours[step].add(u, following)
                u, following = following, fma(twice, following, -u)
            state[i + LONE_STRIDE], state[i + 2 * LONE_STRIDE] = u, following
        sums.add_totals([depth * row + k for row in range(3)], plain + squares + neighbours)


@vector_step
def fill_series(
    state: Memory, count: Value, segment: Memory, table: Memory, depth: Value, adding: Value
) -> None:
    """Write or add to a table the sum of U_k over the slots, whose rows are x, mapped x and w."""
    ends = [segment.repeated(n) for n in range(4)]
    for i in loop(count, _ABREAST * WIDTH):
        columns = [i + n * WIDTH for n in range(_ABREAST)]
        groups = [
            [_recurrence(*_point(state, n, at), *ends) for n in range(SLOTS)] for at in columns
        ]
        for k in loop(depth):
            for at, slots in zip(columns, groups, strict=True):
                total = where(adding > 0, table[k * STRIDE + at], 0)
                for twice, u, following in slots:
                    total += u.get()
                    _advance(twice, u, following)
                table[k * STRIDE + at] = total


@vector_step
def fill_axis(
    state: Memory,
    coordinate: Value,
    weighted: Value,
    count: Value,
    ends: Memory,
    segments: Value,
    depth: Value,
    table: Memory,
) -> None:
    """Row `segment * depth + k` becomes T_k or U_k, for the first slot's points in that segment."""
    for i in loop(count, SLOTS * WIDTH):
        columns = [i + slot * WIDTH for slot in range(SLOTS)]
        points = [
            (state[coordinate * STRIDE + at], where(weighted > 0, state[at + 2 * STRIDE], 1))
            for at in columns
        ]
        _tabulate(points, ends, segments, depth, table, i, STRIDE)


@vector_step
def fill_surface(
    state: Memory,
    count: Value,
    x_ends: Memory,
    x_segments: Value,
    x_depth: Value,
    y_ends: Memory,
    y_segments: Value,
    y_depth: Value,
    left: Memory,
    right: Memory,
    table: Memory,
    adding: Value,
) -> None:
    """Write or add to a table the sum of w T_a(s) T_b(t) over the slots, by flat index."""
    rows, columns, stride = x_segments * x_depth, y_segments * y_depth, SLOTS * WIDTH
    for i in loop(count, WIDTH):
        points = [_point(state, slot, i) for slot in range(SLOTS)]
        _tabulate([(s, w) for s, _, w in points], x_ends, x_segments, x_depth, left, 0, stride)
        _tabulate([(t, 1) for _, t, _ in points], y_ends, y_segments, y_depth, right, 0, stride)
        for a in loop(rows):
            factors = [left[a * stride + slot * WIDTH] for slot in range(SLOTS)]
            for b in loop(columns):
                at = (a * columns + b) * STRIDE + i
                total = where(adding > 0, table[at], 0)
                for slot, factor in enumerate(factors):
                    total = fma(factor, right[b * stride + slot * WIDTH], total)
                table[at] = total


@vector_step
def add_row_totals(table: Memory, rows: Value, count: Value, sums: Memory, largest: Memory) -> None:
    """Add each row's total to `sums`, and write each column's greatest magnitude to `largest`."""
    for i in loop(count, WIDTH):
        largest[i] = 0.0
    for k in loop(rows, STEPS):
        totals = [Variable() for _ in range(STEPS)]
        for i in loop(count, WIDTH):
            size = largest[i]
            for step, total in enumerate(totals):
                value = table[(k + step) * STRIDE + i]
                total.add(value)
                size = maximum(abs(value), size)
            largest[i] = size
        sums.add_totals([k], totals)


@vector_step
def add_products(
    left: Memory,
    rows: Value,
    right: Memory,
    columns: Value,
    count: Value,
    out: Memory,
    upper_only: Value,
) -> None:
    """Add to a matrix the dot products of one table's rows with another's, four by four.

    `upper_only` is for a table with itself, and leaves out what lies below the diagonal.
    """

    def add_block(row: Value, column: Value, on_diagonal: bool) -> None:
        block = [Variable() for _ in range(STEPS * STEPS)]
        height = STEPS if on_diagonal else _ROWS_IN_REGISTERS
        for top in range(0, STEPS, height):
            for i in loop(count, WIDTH):
                others = [right[(column + b) * STRIDE + i] for b in range(STEPS)]
                for a in range(top, top + height):
                    own = others[a] if on_diagonal else left[(row + a) * STRIDE + i]
                    for b in range(a if on_diagonal else 0, STEPS):
                        block[a * STEPS + b].add(own, others[b])
        out.add_totals([(row + a) * columns + column for a in range(STEPS)], block)

    for row in loop(rows, STEPS):
        with only_if(upper_only > 0):
            add_block(row, row, True)
        for column in loop(columns, STEPS, start=(row + STEPS) * upper_only):
            add_block(row, column, False)


@vector_step
def add_norms(values: Memory, count: Value, norms: Memory, peaks: Memory) -> None:
    with _norms(norms, peaks) as note:
        for i in loop(count, WIDTH):
            note(values[i])


@contextmanager
def _norms(norms: Memory, peaks: Memory) -> Iterator[Callable[[Value], None]]:
    """Add the count of non-zero values, sum |v| and sum v^2; raise each lane's greatest |v|."""
    filled, absolute, squares, peak = Variable(), Variable(), Variable(), Variable(peaks[0])

    def note(value: Value) -> None:
        size = abs(value)
        filled.add(where(size > 0, 1, 0))
        absolute.add(size)
        squares.add(size, size)
        peak.set(maximum(size, peak.get()))

    yield note
    norms.add_totals([0], [filled, absolute, squares])
    peaks[0] = peak.get()


def _point(state: Memory, slot: int, column: Value) -> tuple[Value, Value, Value]:
    one, other, weight = (state[column + (slot * FIELDS + n) * STRIDE] for n in range(FIELDS))
    return one, other, weight


def _first_terms(
    x: Value, mapped: Value, weight: Value | float, *segment: Value
) -> tuple[Value, Value, Value]:
    """2t, U_0 and U_1; zeros outside the segment."""
    low, high, origin, stretch = segment
    inside = (x >= low) & (x < high)
    t, kept = where(inside, (mapped - origin) * stretch - 1, 0), where(inside, weight, 0)
    return t * 2, kept, kept * t


def _recurrence(
    x: Value, mapped: Value, weight: Value | float, *segment: Value
) -> tuple[Value, Variable, Variable]:
    twice, u, following = _first_terms(x, mapped, weight, *segment)
    return twice, Variable(u), Variable(following)


def _advance(twice: Value, u: Variable, following: Variable) -> None:
    after = fma(twice, following.get(), -u.get())
    u.set(following.get())
    following.set(after)


def _tabulate(
    points: Sequence[tuple[Value, Value | float]],
    ends: Memory,
    segments: Value,
    depth: Value,
    table: Memory,
    column: Value | int,
    stride: int,
) -> None:
    """Write U_k of vectors of points side by side. The last segment includes its upper end."""
    for segment in loop(segments):
        low, end = ends.repeated(segment), ends.repeated(segment + 1)
        bounds = low, where(segment + 1 < segments, end, 2), low, 2 / (end - low)
        slots = [_recurrence(place, place, factor, *bounds) for place, factor in points]
        for k in loop(depth):
            for slot, (twice, u, following) in enumerate(slots):
                table[(segment * depth + k) * stride + column + slot * WIDTH] = u.get()
                _advance(twice, u, following)
