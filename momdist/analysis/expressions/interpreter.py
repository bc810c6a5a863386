"""Evaluation of expression trees on one batch."""

from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momdist.analysis.expressions import functions, particles, tree
from momdist.analysis.expressions.jets import antikt
from momdist.analysis.expressions.particles import Collection, Momenta
from momdist.analysis.expressions.tree import Kind, Node
from momdist.analysis.expressions.user_functions import call_function, event_records
from momdist.analysis.expressions.values import (
    RowError,
    Scalars,
    Truth,
    either,
    refuse_rows,
    unknown_in,
)
from momdist.analysis.wording import shortened
from momdist.arrays import Ints
from momdist.errors import DataError
from momdist.sources.batch import Batch

Value = Scalars | Truth | Momenta | Collection

_ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.remainder,
    "**": np.power,
    "negative": np.negative,
    **functions.MATHS,
}
_COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


class Interpreter:
    """Gives each node's value for all rows, and computes equal sub-expressions once."""

    def __init__(self, batch: Batch, folder: Path) -> None:
        self._batch = batch
        self._folder = folder
        self._known: dict[str, Value] = {}

    def value(self, node: Node) -> Value:
        if node.text not in self._known:
            self._known[node.text] = self._compute(node)
        return self._known[node.text]

    def numbers(self, node: Node) -> Scalars:
        value = self._scalars(node)
        if value.is_text:
            raise self._not_numbers(node, np.atleast_1d(value.data))
        # NumPy may pick another routine, with other rounding, for data with gaps.
        return Scalars(np.asarray(value.data, np.float64, order="C"), value.absent)

    def truth(self, node: Node) -> Truth:
        value = self.value(node)
        if isinstance(value, Truth):
            return value
        numbers = self.numbers(node)
        return Truth.of(numbers.data != 0, unknown_in(numbers.data), numbers.absent)

    def _scalars(self, node: Node) -> Scalars:
        value = self.value(node)
        if isinstance(value, Truth):
            return value.as_numbers()
        assert isinstance(value, Scalars)
        return value

    def _object(self, node: Node) -> Momenta:
        if node.kind is Kind.COLLECTION:
            node = tree.member(node, tree.number(0.0))
        value = self.value(node)
        assert isinstance(value, Momenta)
        return value

    def _collection(self, node: Node) -> Collection:
        value = self.value(node)
        assert isinstance(value, Collection)
        return value

    def _rows(self) -> Ints:
        """The batch's row for each entry of a value."""
        return np.arange(self._batch.rows)

    def _compute(self, node: Node) -> Value:
        operation, arguments = node.operation, node.arguments
        if node.kind is Kind.COLLECTION:
            return self._collect(node)
        if node.kind is Kind.OBJECT:
            return self._pick(node)
        if node.kind is Kind.CONDITION:
            return self._decide(node)
        if operation == "column":
            return Scalars(self._batch.columns[node.value])
        if operation in ("number", "text", "pi"):
            return Scalars(np.asarray(np.pi if operation == "pi" else node.value))
        if operation in _ARITHMETIC:
            function = _ARITHMETIC[operation]
            operands = [self.numbers(argument) for argument in arguments]
            data = [operand.data for operand in operands]
            result = function(data[0]) if function.nin == 1 else reduce(function, data)
            return Scalars(np.asarray(result), either(operand.absent for operand in operands))
        if operation == "where":
            return self._choose(*arguments)
        if operation == "python":
            passed = [self._argument(argument) for argument in arguments]
            inputs = passed or [event_records(self._batch)]
            reference, source_hash = node.value
            return call_function(self._folder, reference, source_hash, inputs, self._batch.rows)
        return self._measure(node)

    def _argument(self, node: Node) -> Scalars | Momenta | Collection:
        value = self.value(node)
        if isinstance(value, Truth):
            if (undecided := value.undecided()) is not None:
                refuse_rows(undecided, f"a NaN leaves {shortened(node.text)} undecided")
            return Scalars(value.passes())
        return value

    def _choose(self, condition: Node, if_true: Node, if_false: Node) -> Scalars:
        choice = self.truth(condition).as_numbers()
        first, second = self.numbers(if_true), self.numbers(if_false)
        holds, fails = choice.data == 1, choice.data == 0
        data = np.where(holds, first.data, np.where(fails, second.data, np.nan))
        lacking = [
            taken & branch.absent
            for taken, branch in ((holds, first), (fails, second))
            if branch.absent is not None
        ]
        return Scalars(data, either([choice.absent, *lacking]))

    def _decide(self, node: Node) -> Truth:
        operation, arguments = node.operation, node.arguments
        if operation == "truth":
            return Truth.of(node.value)
        if operation == "not":
            return self.truth(arguments[0]).negated()
        if operation in ("and", "or"):
            pick = np.minimum if operation == "and" else np.maximum
            return reduce(lambda a, b: a.combined(b, pick), map(self.truth, arguments))
        if operation == "exists":
            absent = self._object(arguments[0]).absent
            return Truth.of(True if absent is None else ~absent)
        if operation in ("isnan", "isfinite"):
            numbers = self.numbers(arguments[0])
            test = np.isnan if operation == "isnan" else np.isfinite
            return Truth.of(test(numbers.data), absent=numbers.absent)
        return self._compare(node)

    def _compare(self, node: Node) -> Truth:
        sides = [self._scalars(argument) for argument in node.arguments]
        if node.operation == "in":
            on_text = isinstance(node.value[0], str)
        else:
            on_text = any(argument.kind is Kind.TEXT for argument in node.arguments) or (
                node.operation in ("==", "!=") and all(side.is_text for side in sides)
            )
        if not on_text:
            sides = [self.numbers(argument) for argument in node.arguments]
        elif not all(side.is_text for side in sides):
            raise DataError(f"{shortened(node.text)} compares text with a column of numbers")
        if node.operation == "in":
            holds = reduce(np.logical_or, (sides[0].data == choice for choice in node.value))
        else:
            holds = _COMPARISONS[node.operation](sides[0].data, sides[1].data)
        unknown = either(unknown_in(side.data) for side in sides)
        return Truth.of(holds, unknown, either(side.absent for side in sides))

    def _measure(self, node: Node) -> Scalars:
        operation, arguments = node.operation, node.arguments
        if operation in functions.PROPERTIES:
            momenta = self._object(arguments[0])
            return Scalars(getattr(momenta, operation), momenta.absent)
        if operation in functions.SEPARATIONS:
            first, second = map(self._object, arguments)
            data = getattr(particles, operation)(first, second)
            return Scalars(data, either([first.absent, second.absent]))
        collection = self._collection(arguments[-1])
        if operation == "min_delta_r":
            momenta = self._object(arguments[0])
            return Scalars(collection.min_delta_r(momenta, self._rows()), momenta.absent)
        if operation == "count":
            return Scalars(collection.counts.astype(np.float64))
        return Scalars(collection.total(collection.members.pt))

    def _pick(self, node: Node) -> Momenta:
        if node.operation == "[]":
            return self._collection(node.arguments[0]).member(node.value)
        if node.operation == "sum":
            return self._collection(node.arguments[0]).summed()
        first, second = map(self._object, node.arguments)
        return first.combined(second, _ARITHMETIC[node.operation])

    def _collect(self, node: Node) -> Collection:
        if node.operation in functions.SPECIES:
            assert self._batch.particles is not None
            return particles.species(self._batch.particles, node.operation, node.value)
        source = self._collection(node.arguments[0])
        if node.operation == "[:]":
            return source.sliced(*node.value)
        if node.operation == "antikt":
            return antikt(source, node.value)
        members, rule = _MemberInterpreter(self, source), node.arguments[1]
        cause = f"a NaN leaves {shortened(rule.text)} undecided for one of the particles"
        shape = source.rows.shape
        if node.operation == "select":
            truth = members.truth(rule)
            if (undecided := truth.undecided()) is not None:
                refuse_rows(np.broadcast_to(undecided, shape), cause, source.rows)
            return source.filtered(np.broadcast_to(truth.passes(), shape))
        key = members.numbers(rule)
        present = np.broadcast_to(True if key.absent is None else ~key.absent, shape)
        refuse_rows(np.isnan(key.data) & present, cause, source.rows)
        return source.filtered(present).ordered(np.broadcast_to(key.data, shape)[present])

    def _not_numbers(self, node: Node, texts: NDArray[Any]) -> DataError:
        cause = f"{shortened(node.text)} holds text, where numbers are needed"
        for row, text in zip(self._rows(), texts, strict=False):
            try:
                float(text)
            except (TypeError, ValueError):
                return RowError(int(row), f"{cause}: {shortened(str(text))!r}")
        return DataError(cause)


class _MemberInterpreter(Interpreter):
    """Gives values for each member of a collection. What ignores `it` comes from the rows."""

    def __init__(self, rows: Interpreter, collection: Collection) -> None:
        super().__init__(rows._batch, rows._folder)
        self._outer = rows
        self._source = collection

    def _rows(self) -> Ints:
        return self._source.rows

    def _collection(self, node: Node) -> Collection:
        return self._outer._collection(node)

    def _compute(self, node: Node) -> Value:
        if node.operation == "it":
            return self._source.members
        if node.per_member:
            return super()._compute(node)
        value = self._outer.value(node)
        assert not isinstance(value, Collection)
        return value.take(self._source.rows)


class VariedInterpreter(Interpreter):
    """Gives values with some columns replaced. What ignores them is shared with the nominal."""

    def __init__(self, nominal: Interpreter, replaced: Mapping[str, NDArray[Any]]) -> None:
        super().__init__(nominal._batch, nominal._folder)
        self._nominal = nominal
        self._replaced = replaced

    def _compute(self, node: Node) -> Value:
        if node.columns.isdisjoint(self._replaced):
            return self._nominal.value(node)
        if node.operation == "column":
            return Scalars(self._replaced[node.value])
        return super()._compute(node)
