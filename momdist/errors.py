"""What can go wrong for a user. The command line prints these without a traceback."""

import importlib
import re
import traceback
from types import ModuleType

# pip sees to the floors only if the extra was asked for, and not where a library came with an
# experiment's software. Below these versions it imports, and then fails on every good file.
OLDEST = {"uproot": "5.3.10", "awkward": "2.6.5", "fastjet": "3.4.1"}
_UPROOT_WITH_RNTUPLE = "5.6.1"


class MomdistError(Exception):
    """Base of every error that momdist raises on purpose."""

    exit_code = 1


class UsageError(MomdistError, ValueError):
    """A bad call or a bad analysis file."""

    exit_code = 2


class LibraryError(UsageError):
    """A library that is missing, too old or broken. No input is at fault."""


class DataError(MomdistError, ValueError):
    """Events that cannot be used, or that cannot give what was asked of them."""


class StoreError(MomdistError):
    """A store that is damaged, cannot be written, or does not fit another."""


class MomdistWarning(UserWarning):
    """A result was produced, and something about it deserves a look."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    advice = (
        f"Install it with `pip install --upgrade {module.replace('_', '-')}`, or "
        f"`pip install '.[{extra}]'` in momdist's source folder."
    )
    try:
        library = importlib.import_module(module)
    except Exception as error:  # one that was built for another NumPy raises anything
        if isinstance(error, ModuleNotFoundError) and error.name == module:
            state = f" ({error})"
            advice = advice.replace(" --upgrade", "")
        else:
            state = f", which is installed but fails to import ({_in_a_line(error)})"
        raise LibraryError(f"{purpose} needs the package {module}{state}. {advice}") from None
    if module in OLDEST and is_older(found := library.__version__, OLDEST[module]):
        raise LibraryError(
            f"{purpose} needs the package {module} {OLDEST[module]} or newer, not {found}. {advice}"
        )
    return library


def library_fault(error: BaseException) -> LibraryError | None:
    """The fault of a library, if that lies behind an error, however it was wrapped since."""
    link: BaseException | None = error
    while link is not None:
        if isinstance(link, LibraryError):
            return link
        if module := _module_at_fault(link):
            return LibraryError(f"the package {module} fails to import ({_in_a_line(link)})")
        if isinstance(link, AttributeError) and "RNTuple" in type(link.obj).__name__:
            found = importlib.import_module("uproot").__version__
            if is_older(found, _UPROOT_WITH_RNTUPLE):
                needs = f"uproot {_UPROOT_WITH_RNTUPLE} or newer, not {found}"
                return LibraryError(f"an RNTuple needs {needs}: `pip install --upgrade uproot`")
        link = link.__cause__ or link.__context__
    return None


def _module_at_fault(error: BaseException) -> str | None:
    for frame, _ in traceback.walk_tb(error.__traceback__):
        code, names = frame.f_code, frame.f_globals
        if code.co_name == "<module>" and code.co_filename == names.get("__file__"):
            package: str = names["__name__"].partition(".")[0]
            if package not in ("momdist", "__main__"):
                return package
    return (error.name or "").partition(".")[0] if isinstance(error, ImportError) else None


def _in_a_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def is_older(version: str, than: str) -> bool:
    ours, theirs = (list(map(int, re.findall(r"\d+", text))) for text in (version, than))
    return ours < theirs
