"""Smooth distributions from Monte-Carlo events by orthogonal moments."""

import importlib
from typing import TYPE_CHECKING

from momdist._version import __version__
from momdist.errors import DataError, MomdistError, MomdistWarning, StoreError, UsageError

if TYPE_CHECKING:
    from momdist.curves.arithmetic.ratio import ratio
    from momdist.curves.curve import Curve
    from momdist.curves.reconstruct import reconstruct
    from momdist.curves.rectification import rectifying_map
    from momdist.curves.surfaces.surface import Surface
    from momdist.results.result import Result
    from momdist.results.result import open_result as open
    from momdist.runs.api import merge, run
    from momdist.sums.accumulator import accumulate
    from momdist.sums.basis import Basis
    from momdist.sums.basis_2d import Basis2D
    from momdist.sums.sums import Sums

__all__ = [
    "Basis",
    "Basis2D",
    "Curve",
    "DataError",
    "MomdistError",
    "MomdistWarning",
    "Result",
    "StoreError",
    "Sums",
    "Surface",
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
    "Basis": "sums.basis:Basis",
    "Basis2D": "sums.basis_2d:Basis2D",
    "Curve": "curves.curve:Curve",
    "Result": "results.result:Result",
    "Sums": "sums.sums:Sums",
    "Surface": "curves.surfaces.surface:Surface",
    "accumulate": "sums.accumulator:accumulate",
    "merge": "runs.api:merge",
    "open": "results.result:open_result",
    "ratio": "curves.arithmetic.ratio:ratio",
    "reconstruct": "curves.reconstruct:reconstruct",
    "rectifying_map": "curves.rectification:rectifying_map",
    "run": "runs.api:run",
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
