"""Putting the rows of a delivery into the store: those that were admitted, and no others."""

import uuid
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from momdist.arrays import Floats
from momdist.store.backends.protocol import store_errors
from momdist.store.delivery import Delivery, add_total
from momdist.store.entries import Piece, Shard, Stack
from momdist.store.nodes import write_matrix
from momdist.store.packs import PACK_BYTES, PACKS, Row, by_pack, read_rows, recut, rows_of
from momdist.store.store import Draft, Store
from momdist.sums.exact import ExactSum


class Stowage:
    """Workers write their packs before anything is decided. A pack whose rows are all admitted
    stays as it is; of any other, the admitted rows go into a new one."""

    def __init__(self, store: Store, delivery: Delivery) -> None:
        self._store, self._delivery = store, delivery
        self._written: set[str] = set()
        self._open: dict[Stack, tuple[str, list[Floats]]] = {}
        self._open_bytes = 0

    def begin(self) -> None:
        """For each attempt at the commit."""
        self._remove(self._written)
        self._written, self._open, self._open_bytes = set(), {}, 0

    def sums(self, shard: Shard, piece: Piece) -> Floats:
        """A row, be it stored, delivered, or not written yet."""
        for name, rows in self._open.values():
            if name == piece.pack:
                return rows[piece.row]
        row: Floats = next(self._matrices([(shard, piece)]))[1][0]
        return row

    def extended(self, draft: Draft, known: Shard, offered: Shard) -> Shard:
        """The stored shard with the blocks that only the offered one has."""
        (piece,) = offered.pieces
        further = recut([(piece, self.sums(offered, piece))], without=known.blocks)
        return known._replace(pieces=[*known.pieces, self._place(draft, known.part, *further)])

    def finish(self, draft: Draft) -> None:
        """Write what the draft's shards need, and tell it the sum of their new rows."""
        delivery, ledger = self._delivery, draft.ledger
        admitted = by_pack(rows_of(ledger.shards[key] for key in draft.changes.shards))
        names: dict[Stack, list[str]] = defaultdict(list)
        for name, pack in delivery.packs.items():
            names[pack.stack].append(name)
        for stack, own in names.items():
            parts = {shard.part for name in own for shard, _ in admitted.get(name, ())}
            whole = [n for n in own if len(admitted.get(n, ())) == delivery.packs[n].shape[0]]
            whole = whole if len(parts) == 1 else []
            others = set(own).difference(whole)
            for name in whole:
                self._keep(draft, name)
            if whole:
                total = delivery.totals[stack]
                total = total - self._sum_of_packs(stack, others) if others else total
                add_total(draft.arriving, (parts.pop(), stack[1]), total)
            for members, matrix in self._matrices([r for n in others for r in admitted.get(n, ())]):
                for (shard, piece), row in zip(members, matrix, strict=True):
                    placed, now = (
                        self._place(draft, shard.part, piece, row),
                        ledger.shards[shard.key],
                    )
                    ledger.shards[shard.key] = now._replace(pieces=[placed, *now.pieces[1:]])
        self._close(draft)
        ledger.packs.update(draft.changes.packs)

    def clear_away(self) -> None:
        """Once the commit is made."""
        delivered = {name for name, pack in self._delivery.packs.items() if pack.unwritten is None}
        self._remove((delivered | self._written) - self._store.ledger.packs.keys())

    def _matrices(self, rows: list[Row]) -> Iterator[tuple[list[Row], Floats]]:
        for name, members in by_pack(rows).items():
            pack = self._delivery.packs.get(name)
            if pack and pack.unwritten is not None:
                yield members, pack.unwritten[[piece.row for _, piece in members]]
            else:
                with store_errors(self._store.location, "read"):
                    yield from read_rows(self._store.backend, self._store.location, members)

    def _sum_of_packs(self, stack: Stack, names: Collection[str]) -> ExactSum:
        offered = (shard for offer in self._delivery.offers for shard in offer.shards)
        rows = [row for row in rows_of(offered) if row[1].pack in names]
        sums = (ExactSum.of(matrix) for _, matrix in self._matrices(rows))
        return sum(sums, ExactSum.zeros(stack[1].width))

    def _keep(self, draft: Draft, name: str) -> None:
        pack = self._delivery.packs[name]
        if pack.unwritten is not None:
            self._write(name, pack.unwritten)
        draft.changes.packs[name] = pack.shape

    def _place(self, draft: Draft, part: str, piece: Piece, row: Floats) -> Piece:
        if self._open_bytes >= PACK_BYTES:
            self._close(draft)
        name, rows = self._open.setdefault((part, piece.layout), (uuid.uuid4().hex, []))
        rows.append(row.copy())  # or it would hold on to its whole pack
        self._open_bytes += row.nbytes
        return piece._replace(pack=name, row=len(rows) - 1)

    def _close(self, draft: Draft) -> None:
        for stack, (name, rows) in self._open.items():
            self._write(name, matrix := np.stack(rows))
            draft.changes.packs[name] = len(rows), stack[1].width
            add_total(draft.arriving, stack, ExactSum.of(matrix))
        self._open, self._open_bytes = {}, 0

    def _write(self, name: str, matrix: Floats) -> None:
        self._written.add(name)
        self._store.create()
        with store_errors(self._store.location, "write to"):
            write_matrix(self._store.backend, f"{PACKS}/{name}", matrix)

    def _remove(self, names: Collection[str]) -> None:
        with store_errors(self._store.location, "write to"):
            for name in names:
                self._store.backend.delete(f"{PACKS}/{name}")
