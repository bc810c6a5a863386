"""Numba compilation with a disk cache that suits clusters.

A kernel is compiled when it is first called, by one process while the others wait for it.
"""

import contextlib
import fcntl
import functools
import gc
import hashlib
import importlib
import os
import pickle
import platform
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba import types
from numba.core import compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing import templates
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])

_X86_LEVELS = {
    "x86-64-v2": "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3",
    "x86-64-v3": "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    "x86-64-v4": "avx512bw avx512cd avx512dq avx512f avx512vl",
}
_LEVELS = _X86_LEVELS if platform.machine() == "x86_64" else {"generic": ""}
CPU_KINDS = tuple(_LEVELS)
"""Code for one of these runs on every CPU of that kind. Each has the features of those before."""
KERNELS: list[Any] = []
"""Those of the modules imported so far."""
_LONGEST_WAIT = 30.0  # seconds, for another process to finish a kernel


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic. Call it with one set of argument types.

    It can create no array, and so counts no references: that takes time to compile and to run.
    """
    decorate = numba.njit(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
    dispatcher = decorate(function)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        _Cache(dispatcher)
        KERNELS.append(dispatcher)
    return cast(Function, dispatcher)


def kernel_step(function: Function) -> Function:
    """Compile as a part of each `kernel` that calls it. In Python it stays as it is.

    Numba's own way would optimise it and make machine code of it, and again in each caller.
    """

    @functools.cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model = False, "numpy"
        contexts = cpu_target.typing_context, cpu_target.target_context
        library = contexts[1].codegen().create_library(function.__qualname__)
        library._optimize_functions = lambda module: None
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            return translated(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        step = translated(signature.args)
        context.add_linking_libs([step.library])
        return context.call_internal(builder, step.fndesc, signature, values)

    templates.infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


@functools.cache
def cpu_kind() -> str | None:
    """The best of `CPU_KINDS` that the CPU being compiled for belongs to."""
    name, features = _cpu()
    if name in _LEVELS and not features:
        return name
    kind, present = None, set(features.split(","))
    for level, needed in _LEVELS.items():
        if not {f"+{feature}" for feature in needed.split()} <= present:
            break
        kind = level
    return kind


def compile_ahead(calls: list[tuple[str, str, Any]]) -> Path | None:
    """Compile kernels, each given by module, name and argument types, without running them.

    Returns the folder that now holds them all, or None if they could not be saved.
    """
    target, others = _cache_folders()
    others.clear()
    for module, name, signature in calls:
        dispatcher = getattr(importlib.import_module(module), name)
        dispatcher.compile(signature)
        if not dispatcher._cache.is_saved(signature):
            return None
    return target


class _Cache:
    """Takes the place of a kernel's cache.

    Numba's own reads only where it can write, and knows a source by its path and date, which
    change when an installation is published. It also readies the compiler, which takes seconds.
    """

    cache_path = None

    def __init__(self, dispatcher: Any) -> None:
        self._name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"
        self._compile, self._while_compiling = dispatcher.compile, contextlib.ExitStack()
        dispatcher._cache, dispatcher.compile = self, self.compile
        dispatcher._compilation_chain_init_hook = lambda: None

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self._while_compiling:
            return self._compile(signature)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None when it is this process's turn to compile it."""
        target, others = _cache_folders()
        found = (self._read(folder, signature) for folder in [target, *others] if folder)
        code = next(filter(None, found), None)
        if target and not code:
            self._while_compiling.enter_context(_turn(target / f"{self._name}.lock"))
            code = self._read(target, signature)
        if not code:
            self._while_compiling.enter_context(_collector_paused())
            return None
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        target = _cache_folders()[0]
        if target is None or compiled.library.has_dynamic_globals:
            return
        code, draft = serialize.dumps(compiled._reduce()), target / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(self._file(target, signature))
            finally:
                draft.unlink(missing_ok=True)

    def is_saved(self, signature: Any) -> bool:
        target = _cache_folders()[0]
        return bool(target and self._read(target, signature))

    def _read(self, folder: Path, signature: Any) -> bytes | None:
        # Another user's files may be closed to us, and a crash may leave them damaged.
        try:
            content = self._file(folder, signature).read_bytes()
        except OSError:
            return None
        return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None

    def _file(self, folder: Path, signature: Any) -> Path:
        return folder / f"{self._name}-{_digest(str(tuple(signature)).encode())}.nbc"


@contextlib.contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Only saves work, so it goes ahead without a lock that cannot be had."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            file, end = held.enter_context(path.open("ab")), time.monotonic() + _LONGEST_WAIT
            while time.monotonic() < end:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.05)
        yield


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Searching the compiler's many small objects for cycles takes a seventh of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _cpu() -> tuple[str, str]:
    """The name and features that Numba compiles for."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        features = numba.core.codegen.get_host_cpu_features()
    return name or llvmlite.binding.get_host_cpu_name(), features


def _digest(*contents: bytes) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()[:12]


@functools.cache
def _cache_folders() -> tuple[Path | None, list[Path]]:
    """The first writable place for this CPU's code, and the others with code that it can run."""
    # Kernels take steps and constants from one another's files.
    package = Path(__file__).parent
    files = sorted(
        [Path(__file__), *package.glob("sums/**/*.py"), *package.glob("sources/**/*.py")]
    )
    tools = (
        numba.__version__,
        llvmlite.__version__,
        sys.implementation.cache_tag,
        platform.machine(),
    )
    version = _digest(
        repr((tools, numba.config.BOUNDSCHECK)).encode(), *map(Path.read_bytes, files)
    )
    cpus = dict.fromkeys([_cpu(), (cpu_kind() or "", "")])
    names = [f"kernels-{cpu}-{_digest(f'{version}{features}'.encode())}" for cpu, features in cpus]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    bases = [*chosen, package / "__pycache__", Path(user_cache, "momdist")]
    own = (base / names[0] for base in bases)
    target = next(filter(_writable, own), None) or _private_folder(names[0])
    folders = [base / name for name in names for base in bases]
    return target, [folder for folder in folders if folder != target and os.path.isdir(folder)]


def _private_folder(name: str) -> Path | None:
    # Compiled code is trusted, so in a shared place only a folder of our own will do.
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir(), f"momdist-{os.getuid()}")
        ours = _writable(private, 0o700) and private.lstat().st_uid == os.getuid()
        if ours and _writable(private / name):
            return private / name
    return None


def _writable(folder: Path, mode: int = 0o777) -> bool:
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
