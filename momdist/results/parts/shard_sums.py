"""Each shard's own sums, for what the pooled ones cannot tell."""

import numpy as np

from momdist.arrays import Floats
from momdist.store.backends.protocol import store_errors
from momdist.store.index.roster import Roster
from momdist.store.packs import Row, by_pack, read_rows
from momdist.store.store import Store

_KEPT_BYTES = 256 << 20
_ENTRIES_AT_ONCE = 20_000


class ShardSums:
    """Reads packs as they are needed, and keeps as many rows as fit for the next observable."""

    def __init__(self, store: Store) -> None:
        self._backend, self._location = store.backend, store.location
        self._kept: dict[tuple[str, tuple[int, ...]], Floats] = {}
        self._room = _KEPT_BYTES

    def of(self, shards: Roster, block: str, columns: slice = slice(None)) -> tuple[Roster, Floats]:
        """`Roster.having`, and a row for each."""
        members, table = shards.having(block), np.zeros((0, 0))
        for batch in members.in_batches(_ENTRIES_AT_ONCE):
            places = {shard.key: index for index, shard in batch}
            rows = [(shard, piece) for _, shard in batch if (piece := shard.piece_with(block))]
            for wanted in by_pack(rows).values():
                own = self._rows(wanted)[:, wanted[0][1].layout.places[block]][:, columns]
                table = table if len(table) else np.empty((len(members), own.shape[1]))
                table[[places[shard.key] for shard, _ in wanted]] = own
        return members, table

    def _rows(self, wanted: list[Row]) -> Floats:
        """Of one pack."""
        key = wanted[0][1].pack, tuple(piece.row for _, piece in wanted)
        if (matrix := self._kept.get(key)) is None:
            with store_errors(self._location, "read"):
                ((_, matrix),) = read_rows(self._backend, self._location, wanted)
            if matrix.nbytes < self._room:
                self._kept[key], self._room = matrix, self._room - matrix.nbytes
        return matrix
