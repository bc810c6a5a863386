"""What can go wrong for a user. The command line prints these without a traceback."""

import importlib
from types import ModuleType


class MomdistError(Exception):
    """Base of every error that momdist raises on purpose."""

    exit_code = 1


class UsageError(MomdistError, ValueError):
    """A bad call or a bad analysis file."""

    exit_code = 2


class DataError(MomdistError, ValueError):
    """Events that cannot be used, or that cannot give what was asked of them."""


class StoreError(MomdistError):
    """A store that is damaged, cannot be written, or does not fit another."""


class MomdistWarning(UserWarning):
    """A result was produced, and something about it deserves a look."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(
            f"{purpose} needs the package {module} ({error}). Install it with "
            f"`pip install {module.replace('_', '-')}`, or `pip install '.[{extra}]'` "
            "in momdist's source folder."
        ) from None
