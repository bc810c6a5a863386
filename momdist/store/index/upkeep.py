"""Bringing a ledger up to date with the help of the index, and the index with the ledger."""

import contextlib
import re
from collections.abc import Collection, Iterator, Sequence

from momdist.store.backends.opening import is_zip
from momdist.store.commits import Commits, is_from_scratch
from momdist.store.index.segment import INDEX, Segment, Unusable
from momdist.store.index.shelf import Shelf
from momdist.store.ledger import Ledger

# All in bytes of commits.
WORTH_INDEXING = 1 << 20
MOST_HELD = 16 << 20
_LARGEST_JOINED = 32 << 20

_NAME = re.compile(r"(\d{8})-(\d{8})")


def caught_up(ledger: Ledger, commits: Commits, head: int, indexed: Collection[int] = ()) -> Ledger:
    """The ledger as of the commit `head`; it may be another object.

    `indexed` are the commits for which the stored index may speak.
    """
    chain = _stored_chain(commits, indexed) if indexed and not ledger.number else []
    start, kept, room = chain[-1].last + 1 if chain else ledger.number + 1, {}, MOST_HELD
    for number in range(head, start - 1, -1):
        data = commits.data(number)
        if (room := room - len(data)) > 0:
            kept[number] = data
        if is_from_scratch(data):
            ledger, chain, start = Ledger(), [], number
            break
    if ledger.seal and not commits.has(ledger.number, ledger.seal):
        commits.data(ledger.number)  # which names damage
        raise commits.replaced()
    if chain:
        ledger = Ledger.behind(Shelf(chain))
    for number in range(start, head + 1):
        data = kept.pop(number, b"") or commits.data(number)
        ledger.replay(commits.parsed(number, data), data)
        if ledger.held_bytes >= MOST_HELD:
            own = ledger.shelf.segments if ledger.shelf else []
            ledger.shelve(Shelf([*own, Segment.built(commits, ledger.first_held, number)]))
    return ledger


def write_index(ledger: Ledger, commits: Commits, least: int) -> None:
    """Shelve the entries that the ledger holds, if they are `least` bytes, and save what is new."""
    chain = ledger.shelf.segments if ledger.shelf else []
    if ledger.held_bytes >= least:
        first = chain[0].first if chain else ledger.first_held
        # Writers follow each other's segments, or each would keep removing the other's.
        theirs = _stored_chain(commits, range(first, ledger.number + 1), chain)
        if theirs and theirs[0].first == first and theirs[-1].last + 1 >= ledger.first_held:
            chain = theirs
        chain = _extended(commits, chain, ledger)
        ledger.shelve(Shelf(chain))
    elif not any(segment.unsaved for segment in chain):
        return
    if not is_zip(commits.location):  # which is rewritten whole at each commit
        with contextlib.suppress(OSError):  # it is only slower without
            _save(commits, chain)


def _extended(commits: Commits, chain: Sequence[Segment], ledger: Ledger) -> list[Segment]:
    """Small segments are joined as the digits of a counter carry, so there are few."""
    chain, size = list(chain), ledger.held_bytes
    first = chain[-1].last + 1 if chain else ledger.first_held
    if first > ledger.number:
        return chain
    while chain and chain[-1].size <= min(1.5 * size, _LARGEST_JOINED - size):
        size, first = size + chain[-1].size, chain.pop().first
    return [*chain, Segment.built(commits, first, ledger.number)]


def _save(commits: Commits, chain: Sequence[Segment]) -> None:
    stored = {name: last for name, _, last in _listed(commits)}
    for segment in chain:
        if stored.pop(segment.name, None) is None or segment.unsaved:
            segment.save()
    for name, last in stored.items():
        if last <= chain[-1].last:
            commits.backend.delete(f"{INDEX}/{name}")


def _listed(commits: Commits) -> list[tuple[str, int, int]]:
    """By their first commit, and the longest first."""
    try:
        found = map(_NAME.fullmatch, commits.backend.children(INDEX))
    except OSError:
        return []
    return sorted(((m[0], int(m[1]), int(m[2])) for m in found if m), key=lambda s: (s[1], -s[2]))


def _stored_chain(
    commits: Commits, numbers: Collection[int], known: Sequence[Segment] = ()
) -> list[Segment]:
    """Segments that follow on each other, from the latest start that the ledger has."""
    chain: list[Segment] = []
    own = {segment.name: segment for segment in known}
    for name, first, last in _listed(commits):
        end = chain[-1].last if chain else 0
        if first > end and all(number in numbers for number in range(first, last + 1)):
            with contextlib.suppress(Unusable):
                segment = own.get(name) or Segment.stored(commits, name)
                if segment and segment.commit["from_scratch"]:
                    chain = [segment]
                elif segment and first == end + 1:
                    chain.append(segment)
    return chain


def faulty_files(commits: Commits, first: int, last: int) -> Iterator[str]:
    """The files of the index that are not what these commits give."""
    for name, start, end in _listed(commits):
        key = f"{INDEX}/{name}"
        with contextlib.suppress(FileNotFoundError):  # a writer has joined it to another
            if first <= start and end <= last:
                try:
                    if not Segment.stored(commits, name):
                        continue
                except Unusable:
                    commits.backend.read(key, 0, 1)
                    yield key
                    continue
                if commits.backend.read(key) != Segment.built(commits, start, end).unsaved:
                    yield key
