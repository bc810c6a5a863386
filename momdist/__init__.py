"""Smooth distributions from Monte-Carlo events by orthogonal moments."""

import importlib
from typing import TYPE_CHECKING

from momdist._version import __version__
from momdist.errors import DataError, MomdistError, MomdistWarning, StoreError, UsageError

if TYPE_CHECKING:
    from momdist.cluster.api import merge, run
    from momdist.core.accumulator import accumulate
    from momdist.core.basis import Basis
    from momdist.core.curve import Curve
    from momdist.core.ratio import ratio
    from momdist.core.reconstruct import reconstruct
    from momdist.core.rectification import rectifying_map
    from momdist.core.sums import Sums
    from momdist.store.result import Result
    from momdist.store.result import open_result as open

__all__ = [
    "Basis",
    "Curve",
    "DataError",
    "MomdistError",
    "MomdistWarning",
    "Result",
    "StoreError",
    "Sums",
    "UsageError",
    "__version__",
    "accumulate",
    "merge",
    "open",
    "ratio",
    "reconstruct",
    "rectifying_map",
    "run",
]

# Loaded on first use: `momdist --help` and generators' child processes need none of them.
_HOMES = {
    "Basis": "core.basis:Basis",
    "Curve": "core.curve:Curve",
    "Result": "store.result:Result",
    "Sums": "core.sums:Sums",
    "accumulate": "core.accumulator:accumulate",
    "merge": "cluster.api:merge",
    "open": "store.result:open_result",
    "ratio": "core.ratio:ratio",
    "reconstruct": "core.reconstruct:reconstruct",
    "rectifying_map": "core.rectification:rectifying_map",
    "run": "cluster.api:run",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'momdist' has no attribute {name!r}")
        module, attribute = _HOMES[name].split(":")
        globals()[name] = getattr(importlib.import_module(f"momdist.{module}"), attribute)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
