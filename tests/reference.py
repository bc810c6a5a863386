"""The public API, and the manual's reference of it: python -m tests.reference"""

import dataclasses
import functools
import inspect
import re
from ast import AnnAssign, Constant, Expr, parse
from itertools import pairwise
from pathlib import Path

import momdist
from momdist.curves.arithmetic.ratio import Ratio
from momdist.curves.arithmetic.value import Value
from momdist.curves.histogram import Histogram
from momdist.curves.posterior.local.features import Feature
from momdist.curves.verdict import Finding, Verdict
from momdist.results.result import ObservableInfo
from momdist.sums.estimate import Estimate
from momdist.sums.rectified_map import RectifiedMap

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
EXPORTED = {name: getattr(momdist, name) for name in momdist.__all__ if name != "__version__"}
RETURNED = [
    Estimate,
    Feature,
    Finding,
    Histogram,
    ObservableInfo,
    Ratio,
    RectifiedMap,
    Value,
    Verdict,
]
_CONSTRUCTED = ("Basis", "Basis2D")
_INTRODUCTION = """# API reference

Made from the docstrings by `make reference`. For an overview, see [Python API](python-api.md).
"""


def page():
    exported = sorted(EXPORTED.items(), key=lambda item: inspect.isclass(item[1]))
    sections = [_section(f"momdist.{name}", public) for name, public in exported]
    sections += [_section(public.__name__, public) for public in RETURNED]
    return "\n".join([_INTRODUCTION, *sections])


def _section(title, public):
    lines = [f"## {title}", ""]
    if not inspect.isclass(public) or public.__name__ in _CONSTRUCTED:
        lines += [f"`{title.split('.')[-1]}{_signature(public)}`", ""]
    lines += [inspect.cleandoc(public.__doc__), ""]
    if inspect.isclass(public) and (members := list(_members(public))):
        lines += [*members, ""]
    return "\n".join(lines)


def _members(public):
    notes = _attribute_docstrings(public)
    for field in dataclasses.fields(public) if dataclasses.is_dataclass(public) else ():
        if field.name[0] != "_":
            yield _item(field.name, notes.get(field.name))
    for name, member in vars(public).items():
        if name[0] != "_" and isinstance(member, property | functools.cached_property):
            yield _item(name, member.__doc__)
        elif inspect.isfunction(member) and (name[0] != "_" or name == "__call__"):
            yield _item(name + _signature(member), member.__doc__)


def _item(name, docstring):
    if not docstring:
        return f"- `{name}`"
    return f"- `{name}`: " + re.sub(r"\n(?=.)", "\n  ", inspect.cleandoc(docstring))


def _signature(function):
    """Without the annotations, whose spelling depends on the versions of Python and NumPy."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(parameters))


def _attribute_docstrings(public):
    (definition,) = parse(inspect.getsource(public)).body
    return {
        one.target.id: other.value.value
        for one, other in pairwise(definition.body)
        if isinstance(one, AnnAssign)
        and isinstance(other, Expr)
        and isinstance(other.value, Constant)
    }


if __name__ == "__main__":
    PAGE.write_text(page())
