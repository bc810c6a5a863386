"""What a worker lacks. This file travels as text, so it uses the standard library alone."""

import importlib
import importlib.util
import json
import os
import platform
import shutil
import sys
from importlib.machinery import PathFinder


def problems(needs_json: str) -> "list[str]":
    needs = json.loads(needs_json)
    importlib.invalidate_caches()
    found = [version_problem(needs["version"])]
    for path in needs["paths"]:
        if not os.access(path, os.R_OK):
            found.append(f"cannot read {path}")
    for folder, module in needs["modules"]:
        if not _has_module(folder, module.split(".")[0]):
            found.append(f"finds no module {module!r} in {folder} or on its import path")
    for folder, command in needs["commands"]:
        if not shutil.which(os.path.join(folder, command) if os.sep in command else command):
            found.append(f"cannot run the command {command!r} in {folder}")
    return [problem for problem in found if problem]


def version_problem(wanted: str) -> str:
    try:
        version = getattr(importlib.import_module("momdist"), "__version__", None)
    except Exception as error:
        return f"cannot import momdist with {sys.executable} ({error})"
    if version is None:  # a mere folder of that name
        return f"has no momdist installed for {sys.executable}"
    return "" if version == wanted else f"has momdist {version}, not {wanted}"


def _has_module(folder: str, name: str) -> bool:
    if name in sys.modules:
        return True
    return bool(PathFinder.find_spec(name, [folder]) or importlib.util.find_spec(name))


if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8") as file:
        lacking = problems(file.read())
    sys.exit(f"the worker on {platform.node()} {'; '.join(lacking)}" if lacking else 0)
