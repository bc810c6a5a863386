"""The arrays of a store: packs of shards' own sums, and each part's exact totals."""

import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from momdist.arrays import Floats
from momdist.store.backends.protocol import Backend
from momdist.store.entries import Piece, Shard, TotalsEntry, encode_summary
from momdist.store.layouts import Layout
from momdist.store.nodes import CHUNK, Damage, checksum, write_matrix
from momdist.sums.exact import ExactSum

PACKS = "packs"
TOTALS = "totals"
PACK_BYTES = 16 << 20

Row = tuple[Shard, Piece]


def row_checksum(row: Floats) -> str:
    return checksum(np.ascontiguousarray(row, "<f8"))


def rows_of(shards: Iterable[Shard], layout: Layout | None = None) -> list[Row]:
    return [(s, p) for s in shards for p in s.pieces if layout is None or p.layout == layout]


def read_rows(
    backend: Backend, location: str, rows: Iterable[Row]
) -> Iterator[tuple[list[Row], Floats]]:
    """The rows with their checked sums, a pack at a time."""
    for pack, members in by_pack(rows).items():
        matrix, broken = salvage_rows(backend, members)
        if broken:
            cause = f"is missing or fails its checksum, for the shard {broken[0].name}"
            raise Damage(location, f"{PACKS}/{pack}/{CHUNK}", cause)
        yield members, matrix


def by_pack(rows: Iterable[Row]) -> dict[str, list[Row]]:
    packs = defaultdict(list)
    for row in rows:
        packs[row[1].pack].append(row)
    return packs


def salvage_rows(backend: Backend, rows: list[Row]) -> tuple[Floats, list[Shard]]:
    """Of rows that share a pack, those that are whole, and the shards of the others."""
    first, last = min(piece.row for _, piece in rows), max(piece.row for _, piece in rows)
    width = rows[0][1].layout.width
    size = 8 * width
    try:
        key = f"{PACKS}/{rows[0][1].pack}/{CHUNK}"
        data = backend.read(key, first * size, (last - first + 1) * size)
    except FileNotFoundError:
        data = b""
    matrix = np.frombuffer(data, "<f8", len(data) // size * width).reshape(-1, width)
    whole, broken = [], []
    for shard, piece in rows:
        index = piece.row - first
        if index < len(matrix) and row_checksum(matrix[index]) == piece.checksum:
            whole.append(index)
        else:
            broken.append(shard)
    return matrix if whole == list(range(len(matrix))) else matrix[whole], broken


def recut(
    pieces: Sequence[tuple[Piece, Floats]], without: Collection[str] = ()
) -> tuple[Piece, Floats]:
    """One row with the blocks of several, less some. It has no place in a pack yet."""
    if len(pieces) == 1 and not without:
        return pieces[0]
    kept = [(b, p, row) for p, row in pieces for b in p.layout.places if b not in without]
    sums = [row[piece.layout.places[block]] for block, piece, row in kept]
    layout = Layout.of((block, len(own)) for (block, *_), own in zip(kept, sums, strict=True))
    summary = np.array([piece.summary_lines[piece.layout.lines[b]] for b, piece, _ in kept])
    largest = [piece.largest_trial(block) for block, piece, _ in kept]
    row = np.concatenate(sums)
    return Piece(layout, encode_summary(summary), largest, row_checksum(row)), row


def write_totals(backend: Backend, total: ExactSum) -> TotalsEntry:
    entry = TotalsEntry(uuid.uuid4().hex, len(total.limbs), total.exponent, total.digest())
    write_matrix(backend, f"{TOTALS}/{entry.name}", total.limbs)
    return entry


def read_totals(backend: Backend, location: str, entry: TotalsEntry, width: int) -> ExactSum:
    key, size = f"{TOTALS}/{entry.name}/{CHUNK}", entry.limbs * width
    try:
        data = backend.read(key)
    except FileNotFoundError:
        raise Damage(location, key, "is missing") from None
    if len(data) >= 4 * size:
        total = ExactSum(np.frombuffer(data, "<i4", size).reshape(-1, width), entry.exponent)
        if total.digest() == entry.digest:
            return total
    raise Damage(location, key, "fails its checksum")
