"""Re-cutting a stream of rows into blocks that do not depend on how it was read."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from momdist.arrays import Bools, Floats, Ints
from momdist.errors import DataError

BLOCK_ROWS = 16384
MAX_ROWS_PER_GROUP = 1_000_000
_LONE = np.zeros(0, np.int64)


class Block(NamedTuple):
    """Whole groups. The arrays are read-only, so that each kernel is compiled for one type."""

    columns: list[Floats]
    starts: Ints
    """Where each group starts, and the last one ends; empty when each row is alone."""
    first_row: int
    """The number of rows before it."""
    ids: Sequence[NDArray[Any]]
    """The group id of each row, in the pieces that they came in; none without a group column."""

    def group_id(self, row: int) -> Any:
        for piece in self.ids:
            if row < len(piece):
                return piece[row]
            row -= len(piece)
        return None

    @property
    def groups(self) -> int:
        return self.starts.size - 1 if self.starts.size else self.columns[0].size


class Blocker:
    """Ends each block at the first group boundary at or after `BLOCK_ROWS` rows.

    Rounding follows the blocks, so a shard's sums are the same bits whatever the read size.
    """

    def __init__(self) -> None:
        self._pending: list[tuple[Sequence[Floats], Bools]] = []
        self._pending_ids: list[NDArray[Any]] = []
        self._pending_rows = 0
        self._rows_done = 0
        self._last_id: Any = None

    def push(self, columns: Sequence[Floats], group: NDArray[Any] | None) -> Iterator[Block]:
        rows = len(columns[0])
        if not rows:
            return
        if group is None:
            opens = np.broadcast_to(True, rows)
        else:
            opens = np.empty(rows, np.bool_)
            opens[0] = self._last_id is None or group[0] != self._last_id
            opens[1:] = group[1:] != group[:-1]
            self._last_id = group[-1]
        # Most blocks of a long batch are mere slices of it.
        sliceable = rows > BLOCK_ROWS and all(column.flags.c_contiguous for column in columns)
        columns, done = [*map(read_only, columns)] if sliceable else columns, 0
        while (end := self._block_end(opens, done)) is not None:
            if sliceable and not self._pending_rows:
                ids = [] if group is None else [group[done:end]]
                yield self._block([column[done:end] for column in columns], [opens[done:end]], ids)
            else:
                self._hold(columns, group, opens, slice(done, end))
                yield self._release()
            done = end
        self._hold(columns, group, opens, slice(done, rows))
        if self._pending_rows > BLOCK_ROWS + MAX_ROWS_PER_GROUP:
            self._release()  # refuses the endless group

    def finish(self) -> Iterator[Block]:
        if self._pending_rows:
            yield self._release()

    def _block_end(self, opens: Bools, done: int) -> int | None:
        earliest = done + max(BLOCK_ROWS - self._pending_rows, 0)
        if earliest >= opens.size:
            return None
        end = earliest if opens[earliest] else earliest + int(opens[earliest:].argmax())
        return end if opens[end] else None

    def _hold(
        self, columns: Sequence[Floats], group: NDArray[Any] | None, opens: Bools, rows: slice
    ) -> None:
        if rows.stop > rows.start:
            self._pending.append(([column[rows] for column in columns], opens[rows]))
            self._pending_ids += [] if group is None else [group[rows]]
            self._pending_rows += rows.stop - rows.start

    def _release(self) -> Block:
        pieces, opens = zip(*self._pending, strict=True)
        columns = [read_only(_joined(piece)) for piece in zip(*pieces, strict=True)]
        ids = self._pending_ids
        self._pending, self._pending_ids, self._pending_rows = [], [], 0
        return self._block(columns, opens, ids)

    def _block(
        self, columns: list[Floats], opens: Sequence[Bools], ids: list[NDArray[Any]]
    ) -> Block:
        rows, starts = columns[0].size, _LONE
        if ids and not (flags := np.concatenate([*opens, [True]])).all():
            starts = flags.nonzero()[0]
        if rows > MAX_ROWS_PER_GROUP and np.diff(starts).max() > MAX_ROWS_PER_GROUP:
            raise DataError(
                f"row {self._rows_done + starts[np.diff(starts).argmax()] + 1}: a group has more "
                f"than {MAX_ROWS_PER_GROUP:,} rows; does the group column change between trials?"
            )
        self._rows_done += rows
        return Block(columns, starts, self._rows_done - rows, ids)


def read_only(array: Floats) -> Floats:
    view = np.ascontiguousarray(array, np.float64)
    view = view.view() if view.flags.aligned else view.copy()
    view.setflags(write=False)
    return view


def _joined(pieces: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
