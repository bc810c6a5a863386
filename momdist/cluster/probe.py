"""What a worker lacks. This file travels as text, so it uses the standard library alone."""

import importlib
import importlib.util
import json
import os
import pickle
import platform
import shutil
import sys
from importlib.machinery import PathFinder


def problems(needs_json: str) -> "list[str]":
    needs = json.loads(needs_json)
    importlib.invalidate_caches()
    found = version_problems(needs)
    for module, extra in () if found else needs.get("extras", ()):
        try:
            importlib.import_module("momdist.errors").import_extra(module, extra, "reading them")
        except Exception as error:
            found.append(f"cannot take {extra.upper()} inputs: {error}")
    for path in needs["paths"]:
        if not os.access(path, os.R_OK):
            found.append(f"cannot read {path}")
    for protocol in needs.get("protocols", ()):
        try:
            importlib.import_module("fsspec").get_filesystem_class(protocol)
        except Exception as error:
            found.append(f"cannot read {protocol}:// inputs ({error})")
    for folder, module in needs["modules"]:
        if not _has_module(folder, module.split(".")[0]):
            found.append(f"finds no module {module!r} in {folder} or on its import path")
    for folder, command in needs["commands"]:
        if not shutil.which(os.path.join(folder, command) if os.sep in command else command):
            found.append(f"cannot run the command {command!r} in {folder}")
    return found


def version_problems(wanted: "dict[str, str]") -> "list[str]":
    """Neither pickles nor Dask's messages are meant to pass between versions."""
    python = "{}.{}".format(*sys.version_info)
    if python != wanted.get("python", python):
        return [f"has Python {python}, not {wanted['python']}"]
    found = []
    for key, module, name in (("version", "momdist", "momdist"), ("dask", "distributed", "Dask")):
        try:
            version = getattr(importlib.import_module(module), "__version__", None)
        except Exception as error:
            found.append(f"cannot import {module} with {sys.executable} ({error})")
            continue
        if version is None:  # a mere folder of that name
            found.append(f"has no {module} installed for {sys.executable}")
        elif version != wanted.get(key, version):
            found.append(f"has {name} {version}, not {wanted[key]}")
    return found


def run_task(
    payload: bytes, inputs: "list[object]", wanted: "dict[str, str]", one_thread: "dict[str, str]"
) -> object:
    """Open a pickled task only under the wanted versions, and run it with one BLAS thread."""
    if found := version_problems(wanted):
        try:
            refusal = importlib.import_module("momdist").UsageError
        except Exception:
            refusal = RuntimeError
        raise refusal(f"a worker on {platform.node()} {'; '.join(found)}")
    work = pickle.loads(payload)
    if one_thread.items() <= os.environ.items():
        return work(*inputs)
    with importlib.import_module("threadpoolctl").threadpool_limits(1):
        return work(*inputs)


def _has_module(folder: str, name: str) -> bool:
    if name in sys.modules:
        return True
    return bool(PathFinder.find_spec(name, [folder]) or importlib.util.find_spec(name))


if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8") as file:
        lacking = problems(file.read())
    sys.exit(f"the worker on {platform.node()} {'; '.join(lacking)}" if lacking else 0)
