"""The functions of the expression language: what each takes and gives."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from momdist.analysis.expressions import tree
from momdist.analysis.expressions.tree import Kind, Node
from momdist.analysis.wording import suggestion
from momdist.errors import UsageError

MAX_RADIUS = 10
FUNCTION_REFERENCE = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*:[^\W\d]\w*")

MATHS: dict[str, np.ufunc] = {
    "abs": np.absolute,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "floor": np.floor,
    "ceil": np.ceil,
    "hypot": np.hypot,
    "min": np.minimum,
    "max": np.maximum,
}
PROPERTIES = ("pt", "y", "eta", "phi", "theta", "mass", "energy", "px", "py", "pz", "pdg_id")
SEPARATIONS = ("delta_r", "delta_r_eta", "delta_phi", "delta_y", "delta_eta")
SPECIES = ("pdg", "final", "visible", "partons")
"""The functions that read the event's particles."""
PER_MEMBER = ("select", "order_by")
"""Their second argument is evaluated for each member of the first."""

_ALIASES = {
    "rapidity": "y",
    "ln": "log",
    **{f"arc{name[1:]}": name for name in MATHS if name.startswith(("asin", "acos", "atan"))},
}


@dataclass(frozen=True)
class _Signature:
    takes: tuple[Kind, ...]
    gives: Kind
    repeats: bool = False
    """The last argument may be given any number of times."""


_NUMBER, _OBJECT, _COLLECTION = Kind.NUMBER, Kind.OBJECT, Kind.COLLECTION
_SIGNATURES = {
    **{
        name: _Signature((_NUMBER,) * function.nin, _NUMBER, name in ("min", "max", "hypot"))
        for name, function in MATHS.items()
    },
    **dict.fromkeys(PROPERTIES, _Signature((_OBJECT,), _NUMBER)),
    **dict.fromkeys(SEPARATIONS, _Signature((_OBJECT, _OBJECT), _NUMBER)),
    **dict.fromkeys(SPECIES, _Signature((), _COLLECTION)),
    "pdg": _Signature((_NUMBER,), _COLLECTION, repeats=True),
    "isnan": _Signature((_NUMBER,), Kind.CONDITION),
    "isfinite": _Signature((_NUMBER,), Kind.CONDITION),
    "where": _Signature((Kind.CONDITION, _NUMBER, _NUMBER), _NUMBER),
    "antikt": _Signature((_COLLECTION, _NUMBER), _COLLECTION),
    "select": _Signature((_COLLECTION, Kind.CONDITION), _COLLECTION),
    "order_by": _Signature((_COLLECTION, _NUMBER), _COLLECTION),
    "count": _Signature((_COLLECTION,), _NUMBER),
    "ht": _Signature((_COLLECTION,), _NUMBER),
    "sum": _Signature((_COLLECTION,), _OBJECT),
    "exists": _Signature((_OBJECT,), Kind.CONDITION),
    "min_delta_r": _Signature((_OBJECT, _COLLECTION), _NUMBER),
}


def call(name: str, arguments: Sequence[Node], source_hash: Callable[[str], str]) -> Node:
    """The checked node of `name(arguments)`."""
    name = _ALIASES.get(name, name)
    if name == "python":
        return _python_call(arguments, source_hash)
    if name not in _SIGNATURES:
        known = [*_SIGNATURES, *_ALIASES, "python"]
        raise UsageError(f"there is no function {name!r}{suggestion(name, known)}")
    signature = _SIGNATURES[name]
    takes = signature.takes
    if signature.repeats:
        takes += takes[-1:] * (len(arguments) - len(takes))
    if len(arguments) != len(takes):
        wanted = ", ".join(kind.value for kind in signature.takes) or "nothing"
        more = ", ..." if signature.repeats else ""
        raise UsageError(f"{name}() takes ({wanted}{more}), and was given {len(arguments)}")
    for argument, kind in zip(arguments, takes, strict=True):
        if not (name == "exists" and argument.kind is _COLLECTION):
            tree.require(argument, kind)
    value: object = None
    if name == "pdg":
        value = ids = sorted({tree.whole_number(argument, "a PDG id") for argument in arguments})
        arguments = [tree.number(float(pdg)) for pdg in ids]
    elif name == "antikt":
        value = _radius(arguments[1])
    text = f"{name}({tree.joined(', ', arguments)})"
    return tree.make(name, signature.gives, text, arguments, value, binds_member=name in PER_MEMBER)


def _radius(node: Node) -> float:
    if node.operation != "number" or not 0 < node.value <= MAX_RADIUS:
        raise UsageError(f"a jet radius must be a plain number above 0 and up to {MAX_RADIUS}")
    return float(node.value)


def _python_call(arguments: Sequence[Node], source_hash: Callable[[str], str]) -> Node:
    reference = arguments[0].value if arguments and arguments[0].operation == "text" else ""
    if not FUNCTION_REFERENCE.fullmatch(reference):
        raise UsageError('python() takes "module:function" first, then any arguments')
    passed = arguments[1:]
    if any(argument.per_member for argument in passed):
        raise UsageError("python() sees whole events, not the single members of a selection")
    digest = source_hash(reference)
    text = f"python({tree.joined(', ', [tree.text_literal(f'{reference}#{digest}'), *passed])})"
    return tree.make("python", Kind.DATA, text, passed, (reference, digest))
