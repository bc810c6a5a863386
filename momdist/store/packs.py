"""The arrays of a store: packs of shards' own sums, and each part's exact totals."""

import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from momdist.arrays import Floats
from momdist.store.backends.protocol import Backend
from momdist.store.ledger import Shard, TotalsEntry
from momdist.store.nodes import CHUNK, Damage, checksum, write_matrix
from momdist.sums.exact import ExactSum

PACKS = "packs"
TOTALS = "totals"
PACK_BYTES = 16 << 20


def row_checksum(row: Floats) -> str:
    return checksum(np.ascontiguousarray(row, "<f8"))


def read_rows(
    backend: Backend, location: str, shards: Iterable[Shard], width: int
) -> Iterator[tuple[list[Shard], Floats]]:
    """The shards of one part with their checked sums, a pack at a time."""
    for members in by_pack(shards).values():
        rows, broken = salvage_rows(backend, members, width)
        if broken:
            cause = f"is missing or fails its checksum, for the shard {broken[0].name}"
            raise Damage(location, f"{PACKS}/{members[0].pack}/{CHUNK}", cause)
        yield members, rows


def by_pack(shards: Iterable[Shard]) -> dict[str, list[Shard]]:
    packs = defaultdict(list)
    for shard in shards:
        packs[shard.pack].append(shard)
    return packs


def salvage_rows(backend: Backend, shards: list[Shard], width: int) -> tuple[Floats, list[Shard]]:
    """The whole rows of shards that share a pack, and the shards whose rows are not whole."""
    first, last = min(shard.row for shard in shards), max(shard.row for shard in shards)
    size = 8 * width
    try:
        key = f"{PACKS}/{shards[0].pack}/{CHUNK}"
        data = backend.read(key, first * size, (last - first + 1) * size)
    except FileNotFoundError:
        data = b""
    rows = np.frombuffer(data, "<f8", len(data) // size * width).reshape(-1, width)
    whole, broken = [], []
    for shard in shards:
        index = shard.row - first
        if index < len(rows) and row_checksum(rows[index]) == shard.checksum:
            whole.append(index)
        else:
            broken.append(shard)
    return rows if whole == list(range(len(rows))) else rows[whole], broken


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
