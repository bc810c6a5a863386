"""Finding, hashing and loading the Python functions that expressions name."""

import ast
import functools
import hashlib
import importlib.util
import io
import os
import sys
import tokenize
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from momdist.analysis.wording import suggestion
from momdist.errors import UsageError

_HASH_DIGITS = 12
_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class _ImportFolder:
    """The folder of one analysis at a time, on the import path for its modules' own imports.

    A notebook or a worker may run several analyses, each with its own `helpers.py`.
    """

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._imported_before: set[str] = set()

    def enter(self, folder: Path) -> None:
        self.leave_other_than(folder)
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
            self._folder, self._imported_before = folder, set(sys.modules)

    def leave_other_than(self, folder: Path) -> None:
        if self._folder in (None, folder):
            return
        old, self._folder = str(self._folder), None
        if old in sys.path:
            sys.path.remove(old)
        for name in sys.modules.keys() - self._imported_before:
            top = name.partition(".")[0]
            file = getattr(sys.modules[name], "__file__", None) or ""
            places = (os.path.join(old, top, ""), os.path.join(old, f"{top}."))
            if top not in self._imported_before and file.startswith(places):
                del sys.modules[name]


_IMPORT_FOLDER = _ImportFolder()


def source_hash(folder: Path, reference: str) -> str:
    """A hash of "module:function" and of all that it uses in its module. Nothing is run."""
    module, function = reference.split(":")
    return _hash(*_read(folder, module), function)


def load_function(folder: Path, reference: str, expected_hash: str) -> Callable[..., Any]:
    _IMPORT_FOLDER.enter(folder)
    return _load(folder, reference, expected_hash)


@functools.cache
def _load(folder: Path, reference: str, expected_hash: str) -> Callable[..., Any]:
    """Run the very text that has this hash.

    An ordinary import could hand a long-lived worker an older version, or another analysis's
    module of the same name, and the store would record a hash of code that never ran.
    """
    name, function = reference.split(":")
    path, source = _read(folder, name)
    if _hash(path, source, function) != expected_hash:
        raise UsageError(f"{path}: {function} has changed since the analysis file was read")
    module = ModuleType(f"{name}_{expected_hash}")
    module.__file__ = str(path)
    module.__package__ = name if path.stem == "__init__" else name.rpartition(".")[0]
    module.__spec__ = None
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec", dont_inherit=True), module.__dict__)
        loaded: Callable[..., Any] = getattr(module, function)
    except (Exception, SystemExit) as error:
        raise UsageError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from None
    return loaded


def _read(folder: Path, module: str) -> tuple[Path, str]:
    _IMPORT_FOLDER.leave_other_than(folder)
    spec = _find(folder, module)
    if spec is None or not (spec.origin or "").endswith(".py"):
        raise UsageError(f"no Python source of module {module!r} in {folder} or on the import path")
    path = Path(str(spec.origin))
    try:
        return path, importlib.util.decode_source(path.read_bytes())
    except (OSError, SyntaxError, UnicodeError) as error:
        raise UsageError(f"cannot read {path}: {error}") from None


def _find(folder: Path, module: str) -> ModuleSpec | None:
    """Like `importlib.util.find_spec`, which would run the parent packages."""
    top, *inner = module.split(".")
    PathFinder.invalidate_caches()
    spec = PathFinder.find_spec(top, [str(folder)])
    if spec is None or spec.origin is None:
        try:
            installed = importlib.util.find_spec(top)
        except ValueError:
            installed = None
        spec = installed if installed and installed.origin else spec or installed
    for name in inner:
        if spec is None or spec.submodule_search_locations is None:
            return None
        spec = PathFinder.find_spec(name, list(spec.submodule_search_locations))
    return spec


def _hash(path: Path, source: str, function: str) -> str:
    try:
        statements = ast.parse(source, path.name).body
    except (SyntaxError, ValueError) as error:
        raise UsageError(f"{path} is not valid Python: {error}") from None
    own = [s for s in statements if not isinstance(s, ast.Import | ast.ImportFrom)]
    defined = {name for statement in own for name in _touched(statement)}
    if function not in defined:
        raise UsageError(
            f"{path} does not itself define {function!r}{suggestion(function, defined)}"
        )
    lines = _without_comments(source)
    kept = [
        lines[number]
        for statement in _needed(statements, function)
        for number in range(_first_line(statement) - 1, statement.end_lineno or 0)
    ]
    return hashlib.sha256("\n".join(filter(None, kept)).encode()).hexdigest()[:_HASH_DIGITS]


def _needed(statements: list[ast.stmt], function: str) -> list[ast.stmt]:
    """The top-level statements that can affect the function: helpers, constants, imports."""
    names, count = {function, "*"}, 0
    while count != len(names):
        count = len(names)
        needed = [statement for statement in statements if names & _touched(statement)]
        names.update(*map(_mentioned, needed))
    return needed


def _touched(statement: ast.stmt) -> set[str]:
    """The names that a top-level statement may bind or alter."""
    if isinstance(statement, _SCOPES):
        return {statement.name}
    if isinstance(statement, ast.If) and "__name__" in _mentioned(statement.test):
        return set()
    names = set()
    for node in ast.walk(statement):
        if isinstance(node, _SCOPES):
            names.add(node.name)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name.split(".")[0])
        elif isinstance(getattr(node, "ctx", None), ast.Store | ast.Del) or (
            isinstance(node, ast.Expr) and isinstance(node.value, ast.Call)
        ):
            names |= _mentioned(node)
    return names


def _mentioned(code: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(code) if isinstance(node, ast.Name)}


def _first_line(statement: ast.stmt) -> int:
    decorators = getattr(statement, "decorator_list", [])
    return min([statement.lineno, *(decorator.lineno for decorator in decorators)])


def _without_comments(source: str) -> list[str]:
    lines = source.split("\n")
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.COMMENT:
            line, start = token.start
            lines[line - 1] = lines[line - 1][:start]
    return [line.rstrip() for line in lines]
