"""What workers hand up the tree: shards on offer, their packs, and their exact totals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from momdist.arrays import Floats
from momdist.store.backends.folder import FolderBackend
from momdist.store.backends.opening import is_zip
from momdist.store.backends.protocol import store_errors
from momdist.store.backends.remote import RemoteBackend
from momdist.store.entries import Failure, Retraction, Shard, Stack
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
    """Each in one piece."""
    retractions: Sequence[Retraction] = ()
    listed: Sequence[Shard] = ()
    """Shards of a large store whose rows come later or not at all: those that its retractions
    name, and one of each part, since the parts must agree with the store's."""
    adds_observables: bool = False
    """True if a stored shard was read again, for the observables that it lacks alone."""
    unreadable: Sequence[str] = ()
    """Why it cannot give some of those."""


@dataclass(frozen=True)
class Pack:
    stack: Stack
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
    totals: dict[Stack, ExactSum] = field(default_factory=dict)
    """The sum of all packed rows of each stack."""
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
        """Write the loose rows, one pack for each stack, and add them to the totals."""
        members: dict[Stack, tuple[str, list[Floats]]] = {}
        contents = [(o.location, [s.pieces[0].checksum for s in o.shards]) for o, _ in self.loose]
        stem = checksum(ascii((destination.writer, contents)).encode())[:24]
        for offer, rows in self.loose:
            placed = []
            for shard, row in zip(offer.shards, rows, strict=True):
                (piece,) = shard.pieces
                stack = shard.part, piece.layout
                name, packed = members.setdefault(stack, (f"{stem}{len(members):08x}", []))
                placed.append(shard._replace(pieces=[piece._replace(pack=name, row=len(packed))]))
                packed.append(row)
            self.offers.append(replace(offer, shards=placed))
        for stack, (name, rows) in members.items():
            matrix = np.stack(rows)
            unwritten = None if destination.try_write(name, matrix) else matrix
            self.packs[name] = Pack(stack, (matrix.shape[0], matrix.shape[1]), unwritten)
            add_total(self.totals, stack, ExactSum.of(matrix))
        self.loose, self.loose_bytes = [], 0


def add_total(totals: dict[Stack, ExactSum], stack: Stack, total: ExactSum) -> None:
    totals[stack] = totals[stack] + total if stack in totals else total


def combine(deliveries: Iterable[Delivery], destination: Destination, last: bool) -> Delivery:
    """One node of the tree. It leaves its inputs as they are, since a task may run twice."""
    combined = Delivery()
    for delivery in deliveries:
        combined.offers += delivery.offers
        combined.failures += delivery.failures
        combined.packs.update(delivery.packs)
        for stack, total in delivery.totals.items():
            add_total(combined.totals, stack, total)
        for offer, rows in delivery.loose:
            combined.take(offer, rows, destination)
    if last:
        combined.pack(destination)
    return combined
