"""From a batch to what is accumulated: weights, groups, cuts and the observables' values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momdist.analysis.expressions import tree
from momdist.analysis.expressions.functions import SPECIES
from momdist.analysis.expressions.interpreter import Interpreter, VariedInterpreter
from momdist.analysis.expressions.tree import Kind, Node
from momdist.analysis.expressions.values import RowError, refuse_rows, unknown_in
from momdist.analysis.model import Analysis, language_of
from momdist.analysis.variations import rescaled
from momdist.analysis.wording import listing, shortened, suggestion
from momdist.arrays import Bools, Floats
from momdist.errors import DataError, UsageError
from momdist.sources.batch import Batch, Contents


@dataclass(frozen=True)
class Evaluated:
    """One entry for each row of a batch. The arrays may be the batch's own: do not write."""

    weight: Floats
    """Before any cut."""
    group: NDArray[Any] | None
    keep: Bools | None
    """The part's cut."""
    values: dict[str, Floats]
    """+inf where a row fails the observable's own cut or lacks its object; anything at all
    where `keep` drops the row."""
    variations: list[Floats]
    y_values: dict[str, Floats] = field(default_factory=dict)
    """Of the observables that have two."""
    factors: dict[str, Floats] = field(default_factory=dict)
    """Of those that have one; zero in the rows that the observable does not count."""


class Evaluator:
    """One part's expressions, checked against what a shard holds."""

    def __init__(
        self, analysis: Analysis, part_name: str, contents: Contents, variations: Sequence[str] = ()
    ) -> None:
        if part_name not in analysis.parts:
            raise UsageError(
                f"{analysis.path}: no part {part_name!r}{suggestion(part_name, analysis.parts)}; "
                f"there are {listing(analysis.parts)}"
            )
        part, language = analysis.parts[part_name], language_of(analysis)

        def parse(expression: str, kind: Kind = Kind.NUMBER) -> Node:
            if expression not in analysis.definitions:
                _refuse_unquoted_name(expression, contents)
            return tree.require(language.parse(expression), kind)

        def parse_cut(expression: str | None) -> Node | None:
            return None if expression is None else parse(expression, Kind.CONDITION)

        self._folder = analysis.folder
        self._weight = tree.column(contents.weight) if part.weight is None else parse(part.weight)
        self._group = (contents.group if part.group is None else part.group) or None
        self._cut = parse_cut(part.where)
        self._observables = {
            name: (parse(entry.value), parse_cut(entry.where))
            for name, entry in analysis.observables.items()
        }
        entries = analysis.observables.items()
        self._y_values = {name: parse(own.axes[1].value) for name, own in entries if own.axes[1:]}
        self._factors = {name: (parse(own.factor), own) for name, own in entries if own.factor}
        self._variations = [tree.column(name) for name in variations]
        self.columns: frozenset[str] = frozenset()
        self.needs_particles = False
        for purpose, node in () if contents.is_blank else self._purposes():
            self._demand(purpose, node, contents, analysis)
        self._varied = _nominal_column(self._weight, contents) if variations else ""
        self._central = contents.central_weight if self._varied == contents.weight else None
        if self._central:
            self.columns |= {self._central}

    @property
    def group(self) -> str | None:
        """The column whose values join rows into groups."""
        return self._group

    def _purposes(self) -> list[tuple[str, Node]]:
        purposes = [("the weight", self._weight), ("the part's cut", self._cut)]
        purposes += [("the group", None if self._group is None else tree.column(self._group))]
        purposes += [("a weight variation", variation) for variation in self._variations]
        for name, (value, cut) in self._observables.items():
            purposes += [(f"the observable {name!r}", value), (f"the cut of {name!r}", cut)]
        purposes += [(f"the observable {name!r}", node) for name, node in self._y_values.items()]
        purposes += [(f"the factor of {name!r}", node) for name, (node, _) in self._factors.items()]
        return [(purpose, node) for purpose, node in purposes if node is not None]

    def _demand(self, purpose: str, node: Node, contents: Contents, analysis: Analysis) -> None:
        for name in sorted(node.columns.difference(contents.columns)):
            hint = suggestion(name, [*contents.columns, *analysis.definitions])
            advice = ""
            if node is self._weight:
                advice = '. Set weight = "COLUMN" in the part, or weight = 1 for unit weights'
            elif node.text in map(tree.column_expression, analysis.observables):
                advice = '. Say what to measure with value = "..."'
            raise DataError(
                f"no column {name!r}{hint}, which {purpose} needs; "
                f"the columns are {listing(contents.columns)}{advice}"
            )
        self.columns |= node.columns
        for step in node.walk():
            if step.operation in SPECIES:
                if not contents.has_particles:
                    raise DataError(
                        f"{purpose} needs particles for {shortened(step.text)}, and this "
                        f"{contents.format} input has only the columns {listing(contents.columns)}"
                    )
                self.needs_particles = True
            elif step.operation == "pi" and "pi" in contents.columns:
                raise DataError(
                    f"in {purpose}, pi could be the number or the column: write 3.141592653589793 "
                    "or `pi`"
                )
            elif step.operation == "python" and not step.arguments:
                self.columns |= frozenset(contents.columns)
                self.needs_particles |= contents.has_particles

    def evaluate(self, batch: Batch, first_row: int) -> Evaluated:
        """`first_row` is the number of rows before this batch."""
        if batch.rows == 0:
            empty = np.empty(0)
            group = None if self._group is None else batch.columns.get(self._group, empty)
            values = dict.fromkeys(self._observables, empty)
            others = (dict.fromkeys(names, empty) for names in (self._y_values, self._factors))
            return Evaluated(empty, group, None, values, [empty] * len(self._variations), *others)
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(batch)
        except RowError as error:
            line = "" if batch.lines is None else f" (line {batch.lines[error.row]})"
            raise DataError(f"row {first_row + error.row + 1}{line}: {error}") from None

    def _evaluate(self, batch: Batch) -> Evaluated:
        rows = _Rows(batch, Interpreter(batch, self._folder))
        weight = rows.weights(self._weight, "the weight")
        variations = []
        for variation in self._variations:
            varied = rows.weights(variation, "the weight variation")
            if self._central:
                varied = rescaled(varied, batch.columns[self._central], batch.columns[self._varied])
            if self._weight.operation != "column":
                replaced = _Rows(batch, VariedInterpreter(rows.interpreter, {self._varied: varied}))
                varied = replaced.weights(self._weight, f"with {variation.text}, the weight")
            variations.append(varied)
        group = None if self._group is None else _group_ids(batch, self._group)
        keep = None if self._cut is None else rows.passing(self._cut, "the cut", None)
        values = {
            name: rows.observed(name, value, cut, keep)
            for name, (value, cut) in self._observables.items()
        }
        y_values = {
            name: rows.observed(name, node, self._observables[name][1], keep)
            for name, node in self._y_values.items()
        }
        factors = {}
        for name, (node, own) in self._factors.items():
            counted = np.ones(batch.rows, np.bool_) if keep is None else keep.copy()
            for axis, found in zip(own.axes, (values, y_values), strict=False):
                assert axis.range is not None
                counted &= (found[name] >= axis.range[0]) & (found[name] < axis.range[1])
            factors[name] = rows.factors(name, node, counted)
        return Evaluated(weight, group, keep, values, variations, y_values, factors)


def _refuse_unquoted_name(expression: str, contents: Contents) -> None:
    """Weights are often named like "1001" or "w-up", which also read as arithmetic."""
    if tree.is_plain_name(expression):
        return
    columns = {alias: v.name for v in contents.variations for alias in v.aliases}
    columns |= {name: name for name in contents.columns}
    if expression in columns:
        raise DataError(
            f"{expression!r} is both a formula and the name of a column: write "
            f"{tree.column_expression(columns[expression])} for the column, "
            f"or ({expression}) for the formula"
        )


def _nominal_column(weight: Node, contents: Contents) -> str:
    """The column of the weight's expression that each variation stands in for."""
    if contents.weight in weight.columns:
        return contents.weight
    declared = {contents.central_weight, *(variation.name for variation in contents.variations)}
    candidates = weight.columns if contents.is_table else weight.columns & declared
    if len(candidates) != 1:
        raise DataError(
            f"the variations cannot follow weight = {shortened(weight.text)!r}: each takes the "
            f"place of the nominal weight in it, so it must use the column {contents.weight!r}"
            + (", or a single column" if contents.is_table else "")
        )
    return next(iter(candidates))


def _group_ids(batch: Batch, name: str) -> NDArray[Any]:
    ids = batch.columns[name]
    if (unknown := unknown_in(ids)) is not None:
        refuse_rows(unknown, f"the group id in {name!r} is NaN or missing")
    if ids.dtype.kind in "OUT":
        refuse_rows(ids == "", f"the group id in {name!r} is empty")
    return ids


@dataclass(frozen=True)
class _Rows:
    """Expressions as full arrays, with every row that would spoil a result refused."""

    batch: Batch
    interpreter: Interpreter

    def weights(self, node: Node, meaning: str) -> Floats:
        numbers = self.interpreter.numbers(node)
        weights = self._full(numbers.data)
        described = f"{meaning} {shortened(node.text)!r}"
        if numbers.absent is not None:
            refuse_rows(numbers.absent, f"{described} needs an object that the event lacks")
        if not np.isfinite(weights.sum()) and not (finite := np.isfinite(weights)).all():
            row = int(finite.argmin())
            fault = "NaN or missing" if np.isnan(weights[row]) else "infinite"
            raise RowError(row, f"{described} is {fault}{self._inputs(node, row)}")
        return weights

    def passing(self, node: Node, meaning: str, keep: Bools | None) -> Bools:
        truth = self.interpreter.truth(node)
        described = f"{meaning} {shortened(node.text)!r} cannot be decided because of a NaN"
        self._refuse(truth.undecided(), keep, node, described)
        return self._full(truth.passes())

    def observed(self, name: str, node: Node, cut: Node | None, keep: Bools | None) -> Floats:
        numbers = self.interpreter.numbers(node)
        values = numbers.data
        if numbers.absent is not None:
            values = np.where(numbers.absent, np.inf, values)
        if cut is not None:
            values = np.where(self.passing(cut, f"for {name!r}, the cut", keep), values, np.inf)
        self._refuse(unknown_in(values), keep, node, f"the observable {name!r} is NaN or missing")
        return self._full(values)

    def factors(self, name: str, node: Node, counted: Bools) -> Floats:
        numbers = self.interpreter.numbers(node)
        described, factors = f"the factor of {name!r}", self._full(numbers.data)
        lacking = f"{described} needs an object that the event lacks; exclude it with `where`"
        self._refuse(numbers.absent, counted, node, lacking)
        self._refuse(~np.isfinite(factors), counted, node, f"{described} is not a finite number")
        return np.where(counted, factors, 0.0)

    def _refuse(self, faulty: Bools | None, keep: Bools | None, node: Node, cause: str) -> None:
        if faulty is not None and (faulty := faulty if keep is None else faulty & keep).any():
            row = int(faulty.argmax())
            raise RowError(row, cause + self._inputs(node, row))

    def _full(self, array: NDArray[Any]) -> NDArray[Any]:
        return array if array.ndim else np.full(self.batch.rows, array)

    def _inputs(self, node: Node, row: int) -> str:
        """The columns that went into an expression, as they stand in one row."""
        names = sorted(node.columns)[:8]
        shown = ", ".join(f"{name} = {self.batch.columns[name][row]}" for name in names)
        return f" ({shortened(shown)})" if names else ""
