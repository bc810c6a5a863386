"""Expression trees. Each node carries its kind and its canonical text.

Stores record the canonical text and compare it in merges: its spelling must never change.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import Any

from momdist.analysis.wording import shortened
from momdist.errors import UsageError

MAX_DEPTH = 80
MAX_LENGTH = 100_000
NAME = r"[A-Za-z_][A-Za-z0-9_]*"
RESERVED = frozenset({"and", "or", "not", "in", "true", "false", "True", "False", "pi", "it"})
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Kind(Enum):
    NUMBER = "a number"
    CONDITION = "a condition"
    TEXT = "text"
    DATA = "a column"  # or a Python function: only the events tell what it holds
    OBJECT = "a particle"
    COLLECTION = "a collection of particles"


class Level(IntEnum):
    """How tightly an operator binds."""

    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    SIGN = 7
    POWER = 8
    ATOM = 9


ARITHMETIC = {
    "+": Level.SUM,
    "-": Level.SUM,
    "*": Level.PRODUCT,
    "/": Level.PRODUCT,
    "%": Level.PRODUCT,
    "**": Level.POWER,
}
_ACCEPTED = {
    Kind.NUMBER: (Kind.NUMBER, Kind.CONDITION, Kind.DATA),
    Kind.CONDITION: (Kind.CONDITION, Kind.DATA),
    Kind.TEXT: (Kind.TEXT, Kind.DATA),
    Kind.OBJECT: (Kind.OBJECT, Kind.COLLECTION),
    Kind.COLLECTION: (Kind.COLLECTION,),
}


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    operation: str
    kind: Kind
    text: str
    arguments: tuple["Node", ...]
    value: Any
    """What is known without events: a literal, a column's name, an index, PDG ids."""
    level: Level
    depth: int
    columns: frozenset[str]
    per_member: bool
    """True where the node depends on `it`, the member that a selection is looking at."""

    def walk(self) -> Iterator["Node"]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()


def make(
    operation: str,
    kind: Kind,
    text: str,
    arguments: Sequence[Node] = (),
    value: Any = None,
    level: Level = Level.ATOM,
    binds_member: bool = False,
) -> Node:
    depth = 1 + max((argument.depth for argument in arguments), default=0)
    check_size(depth, len(text))
    own = [value] if operation == "column" else []
    columns = frozenset(own).union(*(argument.columns for argument in arguments))
    per_member = operation == "it" or any(argument.per_member for argument in arguments)
    per_member = per_member and not binds_member
    return Node(operation, kind, text, tuple(arguments), value, level, depth, columns, per_member)


def check_size(depth: int = 0, length: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise UsageError(f"an expression may be nested at most {MAX_DEPTH} deep")
    if length > MAX_LENGTH:
        raise UsageError(
            f"an expression may hold at most {MAX_LENGTH} characters, its definitions included"
        )


def joined(separator: str, nodes: Sequence[Node], level: Level = Level.OR) -> str:
    check_size(length=sum(len(node.text) for node in nodes))
    return separator.join(_bracketed(node, level) for node in nodes)


def _bracketed(node: Node, level: int) -> str:
    return node.text if node.level >= level else f"({node.text})"


def require(node: Node, kind: Kind) -> Node:
    """The node, if it can serve as that kind."""
    shown = shortened(node.text)
    if node.kind not in _ACCEPTED[kind]:
        hint = ""
        if node.kind in _ACCEPTED[Kind.OBJECT] and kind in (Kind.NUMBER, Kind.CONDITION):
            hint = ": use a function such as pt(), count() or exists()"
        elif node.kind is Kind.NUMBER and kind is Kind.CONDITION:
            hint = ": compare it with something"
        elif node.kind is Kind.TEXT:
            hint = ": a column's name goes in `backticks`, not in quotes"
        elif node.operation == "column":
            hint = (
                ": define it under [definitions] or, if the brackets belong to a column's name, "
                "put the whole name in `backticks`"
            )
        raise UsageError(f"{shown} is {node.kind.value}, where {kind.value} is needed{hint}")
    if kind is Kind.OBJECT and node.kind is Kind.COLLECTION and not _has_clear_leader(node):
        raise UsageError(
            f"{shown} stands for several particles, where one is needed: "
            "add [0] for the first, or use sum() for their total four-momentum"
        )
    return node


def _has_clear_leader(node: Node) -> bool:
    """Whether a reader would take the collection to mean its hardest member, not its sum."""
    if node.operation == "select":
        return _has_clear_leader(node.arguments[0])
    return node.operation == "antikt" or (node.operation == "pdg" and len(node.value) == 1)


def number(value: float) -> Node:
    value = value + 0.0  # -0 is 0
    text = repr(value).removesuffix(".0")
    return make("number", Kind.NUMBER, text, (), value, Level.SIGN if value < 0 else Level.ATOM)


def text_literal(value: str) -> Node:
    return make("text", Kind.TEXT, '"' + value.replace('"', '""') + '"', (), value)


def is_plain_name(name: str) -> bool:
    return re.fullmatch(NAME, name) is not None and name not in RESERVED


def column_expression(name: str) -> str:
    """The expression that means the column of this name."""
    return name if is_plain_name(name) else "`" + name.replace("`", "``") + "`"


def column(name: str) -> Node:
    return make("column", Kind.DATA, column_expression(name), (), name)


def negative(operand: Node) -> Node:
    if operand.operation == "number":
        return number(-operand.value)
    text = "-" + _bracketed(require(operand, Kind.NUMBER), Level.SIGN)
    return make("negative", Kind.NUMBER, text, [operand], level=Level.SIGN)


def arithmetic(operator: str, left: Node, right: Node) -> Node:
    level = ARITHMETIC[operator]
    adds_momenta = level is Level.SUM and left.kind in _ACCEPTED[Kind.OBJECT]
    kind = Kind.OBJECT if adds_momenta else Kind.NUMBER
    operands = [require(left, kind), require(right, kind)]
    if adds_momenta and left.kind is Kind.COLLECTION and left.text == right.text:
        raise UsageError(f"{shortened(left.text)} is the same particle twice: use [0] and [1]")
    lowest = (Level.ATOM, Level.SIGN) if level is Level.POWER else (level, level + 1)
    text = f"{_bracketed(left, lowest[0])} {operator} {_bracketed(right, lowest[1])}"
    return make(operator, kind, text, operands, level=level)


def comparison(operator: str, left: Node, right: Node) -> Node:
    on_text = Kind.TEXT in (left.kind, right.kind)
    if on_text and operator not in ("==", "!="):
        raise UsageError(
            f"text compares only with ==, != and in, not with {operator} "
            "(a column's name goes in `backticks`, not in quotes)"
        )
    if left.kind is right.kind is Kind.TEXT:
        raise UsageError("both sides are text: a column's name goes in `backticks`, not in quotes")
    operands = [require(side, Kind.TEXT if on_text else Kind.NUMBER) for side in (left, right)]
    text = joined(f" {operator} ", operands, Level.SUM)
    return make(operator, Kind.CONDITION, text, operands, level=Level.COMPARISON)


def membership(operand: Node, choices: Sequence[Node]) -> Node:
    if {choice.operation for choice in choices} not in ({"number"}, {"text"}):
        raise UsageError("'in' needs a list of plain numbers, or a list of quoted texts")
    comparison("==", operand, choices[0])
    choices = sorted({c.value: c for c in choices}.values(), key=lambda choice: choice.value)
    text = f"{_bracketed(operand, Level.SUM)} in ({joined(', ', choices)})"
    values = tuple(choice.value for choice in choices)
    return make("in", Kind.CONDITION, text, [operand], values, Level.COMPARISON)


def negation(operand: Node) -> Node:
    text = "not " + _bracketed(require(operand, Kind.CONDITION), Level.NOT)
    return make("not", Kind.CONDITION, text, [operand], level=Level.NOT)


def junction(operator: str, operands: Sequence[Node]) -> Node:
    """`and` or `or` of any number of conditions."""
    if len(operands) == 1:
        return operands[0]
    check_size(length=sum(len(operand.text) for operand in operands))
    flat: list[Node] = []
    for operand in operands:
        require(operand, Kind.CONDITION)
        flat += operand.arguments if operand.operation == operator else [operand]
    level = Level.AND if operator == "and" else Level.OR
    return make(operator, Kind.CONDITION, joined(f" {operator} ", flat, level), flat, level=level)


def whole_number(node: Node, meaning: str) -> int:
    if node.operation != "number" or not node.value.is_integer() or abs(node.value) >= 2**31:
        raise UsageError(f"{meaning} must be a plain whole number, not {shortened(node.text)}")
    return int(node.value)


def member(collection: Node, position: Node) -> Node:
    require(collection, Kind.COLLECTION)
    if position.kind is Kind.CONDITION:
        raise UsageError("brackets take an index: to filter, write select(collection, condition)")
    index = whole_number(position, "an index")
    return make("[]", Kind.OBJECT, f"{collection.text}[{index}]", [collection], index)


def span(collection: Node, start: Node | None, stop: Node | None) -> Node:
    require(collection, Kind.COLLECTION)
    first = 0 if start is None else whole_number(start, "an index")
    end = None if stop is None else whole_number(stop, "an index")
    text = f"{collection.text}[{first or ''}:{'' if end is None else end}]"
    return make("[:]", Kind.COLLECTION, text, [collection], (first, end))
