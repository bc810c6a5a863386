"""The final step's work on each observable: reused, done here, or shared out among workers."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

from momdist.errors import DataError, MomdistError
from momdist.results.cache import DATASET, FITS, PARTS, SERIES, SUMMARY, file_of, stamp
from momdist.results.packing import Unpackable, packed
from momdist.results.parts.part_numbers import Notes
from momdist.results.precision import integral_variances
from momdist.results.result import Result
from momdist.store.backends.opening import is_zip
from momdist.store.nodes import checksum
from momdist.store.store import Store

_LEAST_ROOM = 512 << 20  # for curves; a store with more sums than that may keep as much again
_PATIENCE_SECONDS, _PATIENCE_FACTOR = 60.0, 10


class Dataset(NamedTuple):
    """Of one observable or named ratio."""

    files: dict[str, bytes]
    """Those of its group in `results`."""
    notes: Notes
    kept: dict[str, str]
    """Its files in the cache, with their checksums."""
    size: int
    """That of its curves there."""


Datasets = dict[str, Dataset]


class Spread(Protocol):
    """Workers."""

    @property
    def threads(self) -> int: ...

    def started(
        self, tasks: Sequence[Callable[[], Datasets]]
    ) -> contextlib.AbstractContextManager[Callable[[float], Iterator[Datasets]]]:
        """Gives a function that yields what the tasks return within so many seconds."""


def datasets_of(result: Result, spread: Spread | None, meanwhile: Callable[[], object]) -> Datasets:
    """`meanwhile` is other work, for the time that would be spent waiting for workers."""
    names = [name for name in (*result.observables, *result.ratios) if result.orders_of(name)]
    found = {name: dataset for name in names if (dataset := _stored(result, name))}
    sums = sum(8 * rows * width for rows, width in result._ledger.packs.values())

    def left() -> tuple[list[str], int]:
        room = max(sums, _LEAST_ROOM) - sum(dataset.size for dataset in found.values())
        return [name for name in names if name not in found], room

    stale, room = left()
    stale = [name for name in stale if name not in result.ratios]  # those wait for their curves
    if spread is not None and stale[1:] and (count := min(spread.threads, len(stale) - 1)):
        holdings, share = result._numbers.holdings, room // len(stale)
        shares = [stale[1 + start :: count] for start in range(count)]
        task = partial(
            _on_worker, result.location, holdings.state, holdings.summary(), result.combine
        )
        with spread.started([partial(task, own, share * len(own)) for own in shares]) as answers:
            # One is done here, which tells how long healthy workers may take for theirs.
            start = time.monotonic()
            found |= _computed(result, stale[:1], share)
            expected = (time.monotonic() - start) * len(shares[0])
            meanwhile()
            for answer in answers(_PATIENCE_SECONDS + _PATIENCE_FACTOR * expected):
                found |= answer
    found |= _computed(result, *left())
    return {name: found[name] for name in names}


def is_intact(store: Store, key: str, expected: str) -> bool:
    try:
        return checksum(store.backend.read(key)) == expected
    except FileNotFoundError:
        return False


def _on_worker(
    location: str, state: str, summary: bytes, combine: str, names: list[str], room: int
) -> Datasets:
    """None, unless it has this very code and can reach the store at this very commit.

    The `summary` is what the driver has found so far, and every worker would need.
    """
    with contextlib.suppress(OSError, MomdistError):
        result = Result(Store.open(location), combine, lazy=True)
        if result._numbers.holdings.state == state:
            result._numbers.holdings.cache.take(SUMMARY, summary)
            return _computed(result, names, room)
    return {}


def _key(result: Result, name: str) -> str:
    """The curves' own inputs, and what the store adds to their verdicts and labels."""
    return stamp(
        result._stamp(name, result.orders), result.observables[name], result._numbers.doubts
    )


def _stored(result: Result, name: str) -> Dataset | None:
    if name in result.ratios:  # it follows from sums of pairs, and is quick once its curves are
        return None
    holdings, file = result._numbers.holdings, file_of(name, DATASET)
    store = holdings.frozen.store
    try:
        dataset: Dataset = holdings.cache.find(file, _key(result, name), holdings.named)
        own = {file: checksum(store.backend.read(file))}
    except (KeyError, FileNotFoundError):
        return None
    finally:
        holdings.cache.release(name)
    if all(is_intact(store, *entry) for entry in dataset.kept.items()):
        return dataset._replace(kept=dataset.kept | own)
    return None


def _computed(result: Result, names: Sequence[str], room: int) -> Datasets:
    from momdist.results.result_arrays import dataset_files  # zarr is slow to import

    found, numbers = {}, result._numbers
    needed = {name for ratio in result.ratios.values() for name in ratio[1:3]}
    for name in names:
        dataset = Dataset(dataset_files(result, name), {}, {}, 0)
        if name not in result.ratios:
            for order in result.orders_of(name):
                result._outline(order, name)
            with contextlib.suppress(DataError):  # a part of histograms gives no advice
                integral_variances(result, list(result.orders)[-1], name)
            dataset = dataset._replace(notes=dict(numbers.notes[name]))
            if not is_zip(result.location):  # which is written whole at each commit
                dataset = _kept(result, name, dataset, room)
            room -= dataset.size
            if name not in needed and (dataset.size or numbers.holdings.is_lazy):
                result._release(name)
        found[name] = dataset
    return found


def _kept(result: Result, name: str, dataset: Dataset, room: int) -> Dataset:
    """Writes its files into the cache: the curves too, if they fit."""
    numbers, files = result._numbers, {}
    for kind in (PARTS, FITS, SERIES) if room > 0 else ():
        if entries := numbers.holdings.cache.used.get(file := file_of(name, kind)):
            with contextlib.suppress(Unpackable):  # such curves are computed each time
                files[file] = packed(entries, numbers.names(name, kind))
    if (size := sum(map(len, files.values()))) > room:
        files, size = {}, 0
    dataset = dataset._replace(kept={key: checksum(data) for key, data in files.items()}, size=size)
    files[file := file_of(name, DATASET)] = packed({_key(result, name): dataset}, {})
    for key, data in files.items():
        numbers.holdings.frozen.store.backend.write(key, data)
    return dataset._replace(kept=dataset.kept | {file: checksum(files[file])})
