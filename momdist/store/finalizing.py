"""The final step: writing a store's curves where xarray finds them without momdist."""

import json
from typing import Any

import numpy as np

from momdist._version import __version__
from momdist.core.rectified_map import RectifiedMap
from momdist.store.backend import store_errors
from momdist.store.locations import Location
from momdist.store.nodes import METADATA, Damage, checksum
from momdist.store.result import Result
from momdist.store.store import RESULTS, Store


def finalize(store: Store) -> Result:
    """Bring the results up to date with the last commit, unless they are.

    They are written in place and then listed in the root. Whoever writes last checks last, so
    two writers at once still leave one whole set.
    """
    while True:
        store.refresh()
        result = Result(store)
        with store_errors(store.location, "write to"):
            if _is_current(store) and not stale_result_files(store):
                return result
            _write(store, result)
            if store.backend.flush() and not store.overtaken() and not stale_result_files(store):
                return result


def stale_result_files(store: Store) -> list[str]:
    """The listed files of the results that are missing or altered."""
    stale = []
    for key, expected in (store.root.get("results") or {}).get("checksums", {}).items():
        try:
            if checksum(store.backend.read(key)) != expected:
                stale.append(key)
        except FileNotFoundError:
            stale.append(key)
    return stale


def reference_map(location: Location, order: str, observable: str) -> RectifiedMap:
    """The map that makes a stored order flat.

    The final step's own copy comes first: recomputed on unlike CPUs, it would differ in its last
    bits, and their partial stores would not merge.
    """
    from momdist.core.rectification import rectifying_map
    from momdist.store.result_arrays import node_name

    store = Store.open(location)
    result = Result(store)
    result.estimate(order, observable)  # names an unknown or incomplete order
    if _is_current(store):
        arrays = []
        for name in ("map_knot", "map_density"):
            key = f"{RESULTS}/{node_name(observable)}/{name}/c" + ".0" * (len(arrays) + 1)
            if key in stale_result_files(store):
                raise Damage(store.location, key, "is missing or fails its checksum")
            if key in store.root["results"]["checksums"]:
                arrays.append(np.frombuffer(store.backend.read(key)[:-4], "<f8"))
        if len(arrays) == 2:
            density = arrays[1].reshape(len(result.orders), -1)[list(result.orders).index(order)]
            if np.isfinite(density).all():
                return RectifiedMap(tuple(arrays[0].tolist()), tuple(density.tolist()))
    return rectifying_map(result.curve(order, observable, "posterior"))


def _is_current(store: Store) -> bool:
    results = store.root.get("results") or {}
    return (results.get("commit"), results.get("momdist")) == (store.ledger.number, __version__)


def _write(store: Store, result: Result) -> None:
    from momdist.store.result_arrays import result_files

    files = result_files(result)
    store.write_root()
    for name in store.backend.children(RESULTS):
        if not name.startswith(".") and not any(k.startswith(f"{RESULTS}/{name}") for k in files):
            store.backend.delete(f"{RESULTS}/{name}")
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
        "checksums": {key: checksum(data) for key, data in files.items()},
    }
    store.write_root(results=results, consolidated=listed)
