"""Numba compilation with a disk cache that suits clusters."""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_WITHOUT_REFERENCE_COUNTS = {"_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic. Call it with one set of argument types."""
    return _compile(function)


def kernel_step(function: Function) -> Function:
    """Compile into each `kernel` that calls it, with strict IEEE arithmetic."""
    return _inlined(function, fastmath=False)


def simd_step(function: Function) -> Function:
    """The same, with sums reordered into vector lanes; the order is fixed for a given CPU."""
    return _inlined(function, fastmath={"reassoc", "contract", "nsz"})


def _inlined(function: Function, **options: Any) -> Function:
    """A function of its own is optimised twice, alone and within its caller. The process that
    compiled it would run the one and all later ones the other, which round differently."""
    decorate = numba.njit(forceinline=True, no_cpython_wrapper=True, error_model="numpy", **options)
    return cast(Function, decorate(function))


def scan_kernel(function: Function) -> Function:
    """Compile a kernel that creates no array, and so need not count references to any.

    In a scanner of text, counting them on every call takes as long as reading the text.
    """
    return _compile(function, **_WITHOUT_REFERENCE_COUNTS)


def scan_step(function: Function) -> Function:
    """Compile as a part of each `scan_kernel` that calls it. In Python it stays as it is.

    With no way in from Python and no cache of its own, it compiles in less time.
    """
    register = register_jitable(error_model="numpy", **_WITHOUT_REFERENCE_COUNTS)
    return cast(Function, register(function))


def _compile(function: Function, **options: Any) -> Function:
    folder, warm = _cache_folders()
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or previous)
    try:
        decorate = numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)
        dispatcher = decorate(function)
    finally:
        numba.config.CACHE_DIR = previous
    if folder is not None and hasattr(dispatcher, "_cache"):
        with contextlib.suppress(ImportError, AttributeError, TypeError):
            _load_from_any(dispatcher._cache, function, [folder, *warm])
        _load_without_compiler(dispatcher)
    return cast(Function, dispatcher)


def _load_from_any(cache: Any, function: Callable[..., Any], folders: list[Path]) -> None:
    """Save in the first folder, and load from whichever has the code.

    Numba itself reads only where it can write. It also knows a source by its path and date, which
    change when an installation is published or mounted elsewhere; here its content counts.
    """
    from numba.core.caching import IndexDataCacheFile

    stem = f"{function.__module__.rpartition('.')[0]}.{cache._impl.filename_base}"
    stamp = _digest_of(inspect.getfile(function))
    indexes = [IndexDataCacheFile(str(folder), stem, stamp) for folder in folders]

    def load(key: Any) -> Any:
        for index in indexes:
            # Another user's files may be closed to us, and a full disk leaves them cut off.
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                if (found := index.load(key)) is not None:
                    return found
        return None

    def save(key: Any, code: Any) -> None:
        with contextlib.suppress(OSError):
            try:
                indexes[0].save(key, code)
            except (EOFError, pickle.UnpicklingError):
                indexes[0].flush()
                indexes[0].save(key, code)

    cache._cache_file = SimpleNamespace(load=load, save=save, flush=indexes[0].flush)


@functools.cache
def _digest_of(source: str) -> str:
    return hashlib.sha256(Path(source).read_bytes()).hexdigest()


def _load_without_compiler(dispatcher: Any) -> None:
    """Spare every batch job the seconds in which Numba readies its compiler and its plug-ins.

    Code from the cache needs neither. This leans on Numba's internals, so any surprise falls
    back on its own way; a real compilation readies both by itself.
    """
    load = dispatcher._cache.load_overload

    def load_quickly(signature: Any, context: Any) -> Any:
        try:
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            found = dispatcher._cache._load_overload(signature, context)
        except Exception:
            found = None
        return found or load(signature, context)

    dispatcher._cache.load_overload = load_quickly
    dispatcher._compilation_chain_init_hook = lambda: None


@functools.cache
def _cache_folders() -> tuple[Path | None, list[Path]]:
    """The first writable place for compiled code, and the others that hold some.

    Each kind of CPU has a folder of its own: Numba keeps all CPUs in one index file, which unlike
    nodes would rewrite at once.
    """
    cpu = (
        numba.__version__,
        numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name(),
        numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten(),
    )
    # Numba notices a change to a kernel's own file, but not to that of a kernel which it calls.
    package = Path(__file__).parent
    files = sorted([Path(__file__), *package.glob("sums/*.py"), *package.glob("sources/**/*.py")])
    sources = [text for text in map(Path.read_bytes, files) if b"momdist.jit" in text]
    name = "kernels-" + hashlib.sha256(b"".join([repr(cpu).encode(), *sources])).hexdigest()[:12]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    bases = [*chosen, package / "__pycache__", Path(user_cache, "momdist")]
    folders = [base / name for base in bases]
    target = next(filter(_writable, folders), None) or _private_folder(name)
    return target, [folder for folder in folders if folder != target and os.path.isdir(folder)]


def _private_folder(name: str) -> Path | None:
    # Compiled code is trusted, so in a shared place only a folder of our own will do.
    private = Path(tempfile.gettempdir(), f"momdist-{os.getuid()}")
    if _writable(private, 0o700) and private.lstat().st_uid == os.getuid():
        return private / name
    return None


def _writable(folder: Path, mode: int = 0o777) -> bool:
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
