"""The final step: writing a store's curves where xarray finds them without momdist."""

import contextlib
import json
import re
import time
import warnings
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from momdist._version import __version__
from momdist.arrays import Floats
from momdist.curves.rectification import rectifying_map
from momdist.errors import MomdistWarning, UsageError
from momdist.results.cache import CODE, SUMMARY
from momdist.results.datasets import Dataset, Spread, datasets_of, is_intact
from momdist.results.health.error_budget import overstated_errors
from momdist.results.parts.combining import MEAN
from momdist.results.result import Result
from momdist.store.backends.folder import TEMPORARY
from momdist.store.backends.protocol import store_errors
from momdist.store.locations import Location
from momdist.store.nodes import METADATA, Damage, checksum
from momdist.store.store import CACHE, RESULTS, Store
from momdist.sums.rectified_map import RectifiedMap

_ATTEMPTS = 10
_ABANDONED_SECONDS = 24 * 3600
_TAKEN = ("order", "cross_section", "cross_section_error")
_MAP_CHUNKS = "map_knot/c.0", "map_density/c.0.0"


def finalize(
    store: Store, combine: str = MEAN, *, lazy: bool = False, spread: Spread | None = None
) -> Result:
    """Bring the results up to date with the last commit, unless they are.

    They are written in place and then listed in the root. Whoever writes last checks last, so
    two writers at once still leave one whole set. With `lazy`, a store that is up to date has
    neither its sums nor its kept curves read.
    """
    for attempt in range(_ATTEMPTS):
        store.refresh()
        result = Result(store, combine, lazy=lazy)
        with store_errors(store.location, "write to"):
            if _is_current(store, combine) and _is_whole(store, lazy):
                return result
            try:
                _write(store, result, None if attempt else spread)
            except FileNotFoundError:  # another writer has just withdrawn the results
                continue
            if store.backend.flush() and not store.overtaken() and not store.stale_result_files():
                return result
    # The writers that keep committing will each end with this step themselves.
    message = f"{store.location} kept changing, so its results for xarray may be missing"
    warnings.warn(f"{message}; `momdist finalize` writes them", MomdistWarning, stacklevel=2)
    return result


def node_names(observables: Collection[str]) -> dict[str, str]:
    """The observables' names, with what cannot stand in a path written as %XX."""
    folded = Counter(name.casefold() for name in [*observables, *_TAKEN])
    names = {}
    for name in observables:
        unsafe = r"[^A-Za-z0-9_+-]|^_(?=_)"
        if folded[name.casefold()] > 1:  # some file systems take mT and mt for one name
            unsafe += "|^." if name in _TAKEN else "|[A-Z]"
        names[name] = re.sub(unsafe, lambda m: "".join(f"%{b:02X}" for b in m[0].encode()), name)
    return names


def reference_map(
    location: Location, order: str, observable: str, former_name: str | None = None
) -> RectifiedMap:
    """The map that makes a stored order flat.

    The final step's own copy comes first: recomputed on unlike CPUs or by another momdist, it would
    differ in its last bits, and the partial stores would not merge.
    """
    store = Store.open(location)
    result = Result(store)
    if observable not in result.observables and former_name:
        observable = former_name
    if observable in result.surface_names:
        raise UsageError(f"there, {observable!r} has two values")
    result.estimate(order, observable)  # names an unknown or incomplete order
    if (store.root.get("results") or {}).get("commit") == store.ledger.number:
        node = f"{RESULTS}/{node_names([*result.observables, *result.ratios])[observable]}"
        knots, densities = (_array(store, f"{node}/{key}") for key in _MAP_CHUNKS)
        density = densities.reshape(len(result.orders), -1)[list(result.orders).index(order)]
        if knots.size and np.isfinite(density).all():
            return RectifiedMap(tuple(knots.tolist()), tuple(density.tolist()))
    else:
        message = (
            f"{store.location} is not finalized, so the rectified map is computed here, and may "
            "not match that of jobs on other machines. Run `momdist finalize` on it first"
        )
        warnings.warn(message, MomdistWarning, stacklevel=2)
    return rectifying_map(result.curve(order, observable, "posterior"))


def _array(store: Store, key: str) -> Floats:
    """One chunk of the results, less its CRC; empty if the results have no such array."""
    expected = store.root["results"]["checksums"].get(key)
    if expected is None:
        return np.zeros(0)
    with contextlib.suppress(FileNotFoundError):
        if checksum(data := store.backend.read(key)) == expected:
            return np.frombuffer(data[:-4], "<f8")
    raise Damage(store.location, key, "is missing or fails its checksum")


def _is_current(store: Store, combine: str) -> bool:
    results = store.root.get("results") or {}
    written = results.get("commit"), results.get("code"), results.get("combine", MEAN)
    return written == (store.ledger.number, CODE, combine)


def _is_whole(store: Store, lazy: bool) -> bool:
    if not lazy:
        return not store.stale_result_files()
    present = {f"{CACHE}/{name}" for name in store.backend.children(CACHE)} - {SUMMARY}
    listed = store.root["results"]["checksums"].items()
    return all(key in present or is_intact(store, key, expected) for key, expected in listed)


def _summarize(result: Result) -> None:
    """Takes note of all that `show` and `status` need, apart from the curves."""
    holdings = result._numbers.holdings
    for order in result.orders:
        result.comparison(order)
    overstated_errors(result)
    _ = result._numbers.doubts, holdings.digest, holdings.stamps, holdings.agreements


def _summary(result: Result, datasets: Iterable[Dataset]) -> bytes:
    _summarize(result)
    for dataset in datasets:
        result._numbers.take_notes(dataset.notes)
    return result._numbers.holdings.summary()


def _sweep(store: Store, listed: Collection[str]) -> None:
    """Remove what was kept of former observables, and what killed writers left behind."""
    for name in store.backend.children(CACHE):
        if (key := f"{CACHE}/{name}") not in listed and not (
            name.startswith(TEMPORARY)
            and time.time() - store.backend.modified(key) < _ABANDONED_SECONDS
        ):
            with contextlib.suppress(OSError):  # a leftover does no harm
                store.backend.delete(key)


def _write(store: Store, result: Result, spread: Spread | None) -> None:
    from momdist.results.result_arrays import top_files  # zarr is slow to import

    store.write_root()
    datasets = datasets_of(result, spread, lambda: _summarize(result))
    nodes = node_names([*result.observables, *result.ratios])
    files = {f"{RESULTS}/{key}": data for key, data in top_files(result).items()}
    for name, dataset in datasets.items():
        files |= {f"{RESULTS}/{nodes[name]}/{key}": data for key, data in dataset.files.items()}
    files = dict(sorted(files.items())) | {SUMMARY: _summary(result, datasets.values())}
    checksums = {key: checksum(data) for key, data in files.items()}
    for dataset in datasets.values():
        checksums |= dataset.kept
    _sweep(store, checksums)
    for key, data in files.items():
        store.backend.write(key, data)
    listed: dict[str, Any] = {
        key.removesuffix(f"/{METADATA}"): json.loads(data)
        for key, data in files.items()
        if key.endswith(f"/{METADATA}")
    }
    results = {
        "commit": store.ledger.number,
        "momdist": __version__,
        "combine": result.combine,
        "code": CODE,
        "checksums": checksums,
    }
    store.write_root(results=results, consolidated=listed)
