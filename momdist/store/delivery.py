"""What workers hand up the tree: shards on offer, their packs, and their exact totals."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from momdist.arrays import Floats
from momdist.store.backends.folder import FolderBackend
from momdist.store.backends.opening import is_zip
from momdist.store.backends.protocol import store_errors
from momdist.store.backends.remote import RemoteBackend
from momdist.store.ledger import Failure, Retraction, Shard
from momdist.store.locations import is_url
from momdist.store.nodes import METADATA, checksum, write_matrix
from momdist.store.packs import PACK_BYTES, PACKS
from momdist.store.schema import Schema
from momdist.sums.exact import ExactSum


@dataclass(frozen=True)
class Offer:
    """The shards of one input."""

    part: str
    """Empty when the input is a store."""
    location: str
    stamp: str | None
    """None where the input cannot be told unchanged without reading it."""
    schema: Schema
    shards: Sequence[Shard]
    retractions: Sequence[Retraction] = ()
    further_parts: frozenset[str] = frozenset()
    """Parts that must agree with the store's, though none of their shards is in this offer."""


@dataclass(frozen=True)
class Pack:
    meaning: str
    shape: tuple[int, int]
    unwritten: Floats | None = None
    """The rows themselves, from a worker that cannot reach the store."""


@dataclass(frozen=True)
class Destination:
    """Where workers put their packs."""

    location: str
    writer: str
    """Unique to one run: its packs have names of their own, and the same if a task runs twice."""

    def try_write(self, name: str, rows: Floats) -> bool:
        if is_zip(self.location):
            return False
        backend = (RemoteBackend if is_url(self.location) else FolderBackend)(self.location)
        try:
            backend.read(METADATA, 0, 1)
        except OSError:
            return False
        with store_errors(self.location, "write to"):
            try:
                write_matrix(backend, f"{PACKS}/{name}", rows)
            except PermissionError:
                return False
        return True


@dataclass
class Delivery:
    offers: list[Offer] = field(default_factory=list)
    """Those whose rows are in packs."""
    packs: dict[str, Pack] = field(default_factory=dict)
    totals: dict[str, ExactSum] = field(default_factory=dict)
    """The sum of all packed rows of each meaning."""
    failures: list[Failure] = field(default_factory=list)
    loose: list[tuple[Offer, Sequence[Floats]]] = field(default_factory=list)
    """Offers with their rows, waiting for enough company to fill a pack."""
    loose_bytes: int = 0

    def take(self, offer: Offer, rows: Sequence[Floats], destination: Destination) -> None:
        self.loose.append((offer, rows))
        self.loose_bytes += sum(row.nbytes for row in rows)
        if self.loose_bytes >= PACK_BYTES:
            self.pack(destination)

    def pack(self, destination: Destination) -> None:
        """Write the loose rows, one pack for each meaning, and add them to the totals."""
        members: dict[str, list[Floats]] = defaultdict(list)
        contents = [(o.location, [shard.checksum for shard in o.shards]) for o, _ in self.loose]
        stem = checksum(ascii((destination.writer, contents)).encode())[:20]
        for offer, rows in self.loose:
            placed = []
            for shard, row in zip(offer.shards, rows, strict=True):
                meaning = offer.schema.meaning(shard.part)
                placed.append(shard._replace(pack=stem + meaning[:12], row=len(members[meaning])))
                members[meaning].append(row)
            self.offers.append(replace(offer, shards=placed))
        for meaning, rows in members.items():
            name, matrix = stem + meaning[:12], np.stack(rows)
            unwritten = None if destination.try_write(name, matrix) else matrix
            self.packs[name] = Pack(meaning, (matrix.shape[0], matrix.shape[1]), unwritten)
            self._add_total(meaning, ExactSum.of(matrix))
        self.loose, self.loose_bytes = [], 0

    def _add_total(self, meaning: str, total: ExactSum) -> None:
        self.totals[meaning] = self.totals[meaning] + total if meaning in self.totals else total


def combine(deliveries: Iterable[Delivery], destination: Destination, last: bool) -> Delivery:
    """One node of the tree. It leaves its inputs as they are, since a task may run twice."""
    combined = Delivery()
    for delivery in deliveries:
        combined.offers += delivery.offers
        combined.failures += delivery.failures
        combined.packs.update(delivery.packs)
        for meaning, total in delivery.totals.items():
            combined._add_total(meaning, total)
        for offer, rows in delivery.loose:
            combined.take(offer, rows, destination)
    if last:
        combined.pack(destination)
    return combined
