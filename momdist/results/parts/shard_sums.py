"""Each shard's own sums, for what the pooled ones cannot tell."""

from collections.abc import Sequence

import numpy as np

from momdist.arrays import Floats
from momdist.store.backends.protocol import store_errors
from momdist.store.ledger import Shard
from momdist.store.packs import by_pack, read_rows
from momdist.store.store import Store

_KEPT_BYTES = 256 << 20


class ShardSums:
    """Reads packs as they are needed, and keeps as many rows as fit for the next observable."""

    def __init__(self, store: Store) -> None:
        self._backend, self._location = store.backend, store.location
        self._kept: dict[tuple[str, tuple[int, ...]], Floats] = {}
        self._room = _KEPT_BYTES

    def of(
        self, shards: Sequence[Shard], block: str, columns: slice = slice(None)
    ) -> tuple[list[Shard], Floats]:
        """Those that have the block, and a row for each, in an order that their content fixes."""
        rows = [(shard, piece) for shard in shards if (piece := shard.piece_with(block))]
        members, pieces = [], []
        for pack, wanted in by_pack(rows).items():
            key = pack, tuple(piece.row for _, piece in wanted)
            if (matrix := self._kept.get(key)) is None:
                with store_errors(self._location, "read"):
                    ((_, matrix),) = read_rows(self._backend, self._location, wanted)
                if matrix.nbytes < self._room:
                    self._kept[key], self._room = matrix, self._room - matrix.nbytes
            members += [shard for shard, _ in wanted]
            pieces.append(matrix[:, wanted[0][1].layout.places[block]][:, columns].copy())
        order = sorted(range(len(members)), key=lambda index: members[index].identity)
        table = np.concatenate(pieces)[order] if pieces else np.zeros((0, 0))
        return [members[index] for index in order], table
