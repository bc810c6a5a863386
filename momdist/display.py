"""How values reach the code that presents them, which lies above them and is slow to import."""

import importlib
from typing import Any


def output(module: str) -> Any:
    """A module of `momdist.output`, loaded when something is first shown."""
    return importlib.import_module(f"momdist.output.{module}")
