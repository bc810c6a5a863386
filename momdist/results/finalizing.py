"""The final step: writing a store's curves where xarray finds them without momdist."""

import contextlib
import json
import warnings
from typing import Any

import numpy as np

from momdist._version import __version__
from momdist.arrays import Floats
from momdist.curves.rectification import rectifying_map
from momdist.errors import MomdistWarning, UsageError
from momdist.results.combining import MEAN
from momdist.results.result import Result
from momdist.store.backends.protocol import store_errors
from momdist.store.locations import Location
from momdist.store.nodes import METADATA, Damage, checksum
from momdist.store.store import RESULTS, Store
from momdist.sums.rectified_map import RectifiedMap

_ATTEMPTS = 10
_MAP_CHUNKS = "map_knot/c.0", "map_density/c.0.0"


def finalize(store: Store, combine: str = MEAN) -> Result:
    """Bring the results up to date with the last commit, unless they are.

    They are written in place and then listed in the root. Whoever writes last checks last, so
    two writers at once still leave one whole set.
    """
    for _ in range(_ATTEMPTS):
        store.refresh()
        result = Result(store, combine)
        with store_errors(store.location, "write to"):
            if _is_current(store, combine) and not store.stale_result_files():
                return result
            try:
                _write(store, result)
            except FileNotFoundError:  # another writer has just withdrawn the results
                continue
            if store.backend.flush() and not store.overtaken() and not store.stale_result_files():
                return result
    # The writers that keep committing will each end with this step themselves.
    message = f"{store.location} kept changing, so its results for xarray may be missing"
    warnings.warn(f"{message}; `momdist finalize` writes them", MomdistWarning, stacklevel=2)
    return result


def reference_map(
    location: Location, order: str, observable: str, former_name: str | None = None
) -> RectifiedMap:
    """The map that makes a stored order flat.

    The final step's own copy comes first: recomputed on unlike CPUs or by another momdist, it would
    differ in its last bits, and the partial stores would not merge.
    """
    from momdist.results.result_arrays import node_names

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
    written = results.get("commit"), results.get("momdist"), results.get("combine", MEAN)
    return written == (store.ledger.number, __version__, combine)


def _write(store: Store, result: Result) -> None:
    from momdist.results.result_arrays import result_files

    files = result_files(result)
    store.write_root()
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
        "checksums": {key: checksum(data) for key, data in files.items()},
    }
    store.write_root(results=results, consolidated=listed)
