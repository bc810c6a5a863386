"""From the text of an expression to its tree. Nothing here, or later, runs that text."""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from momdist.analysis.expressions import functions, tree
from momdist.analysis.expressions.tree import Kind, Level, Node
from momdist.analysis.wording import shortened
from momdist.errors import UsageError

_TOKEN = re.compile(
    rf"""(?P<space>\s++)
      | (?P<number>(?:[0-9]++(?:_[0-9]++)*+(?:\.[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
      | (?P<name>{tree.NAME})
      | (?P<column>`(?:[^`]|``)*+`)
      | (?P<text>"(?:[^"]|"")*+"|'(?:[^']|'')*+')
      | (?P<symbol>\*\*|&&|\|\||[<>=!]=|[-+*/%<>()\[\],:])""",
    re.VERBOSE,
)
_QUOTE_HINT = "a column whose name is not a plain word goes in `backticks`"
_HINTS = {
    "^": "a power is written **",
    "&": "write 'and'",
    "|": "write 'or', or abs(x) for a magnitude",
    "!": "write 'not'",
    "~": "write 'not'",
    "=": f"compare with ==; {_QUOTE_HINT}",
    ".": f"write pt(x), not x.pt; {_QUOTE_HINT}",
    **dict.fromkeys("\"'`", "this quote is never closed"),
}
_ROOT_SPELLINGS = {"&&": "and", "||": "or"}
_LEVELS = {
    "or": Level.OR,
    "and": Level.AND,
    **dict.fromkeys((*tree.COMPARISONS, "in", "not"), Level.COMPARISON),
    **tree.ARITHMETIC,
}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class Language:
    """Parses expressions, with one analysis's definitions inlined."""

    def __init__(self, definitions: Mapping[str, str], source_hash: Callable[[str], str]) -> None:
        self.definitions = definitions
        self.source_hash = source_hash
        self._defined: dict[str, Node] = {}
        self._open: list[str] = []
        for name in definitions:
            self.defined(name)

    def parse(self, expression: str, depth: int = 0) -> Node:
        return _Parser(self, expression, depth).whole()

    def defined(self, name: str, depth: int = 0) -> Node:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise UsageError(
                f"the definition of {name} needs itself ({circle}); for the column, write `{name}`"
            )
        if name not in self._defined:
            self._open.append(name)
            try:
                self._defined[name] = self.parse(self.definitions[name], depth)
            except _InDefinition:
                raise
            except UsageError as error:
                raise _InDefinition(name, str(error)) from None
            finally:
                self._open.pop()
        return self._defined[name]


class _InDefinition(UsageError):
    """A fault that lies in a definition, not in the expression that uses it."""

    def __str__(self) -> str:
        return "definitions.{}: {}".format(*self.args)


class _Parser:
    def __init__(self, language: Language, source: str, depth: int) -> None:
        tree.check_size(length=len(source))
        self._language = language
        self._source = source
        self._depth = depth
        self._in_selection = False
        self._tokens = self._split()[::-1]

    def whole(self) -> Node:
        if self._next.kind == "end":
            raise UsageError("the expression is empty")
        node = self._expression()
        if self._next.kind != "end":
            raise self._unexpected(_QUOTE_HINT)
        return node

    def _split(self) -> list[_Token]:
        tokens, position = [], 0
        while position < len(self._source):
            match = _TOKEN.match(self._source, position)
            if match is None:
                token = _Token("symbol", self._source[position], position)
                raise self._unexpected(_HINTS.get(token.text, _QUOTE_HINT), token)
            if match.lastgroup != "space":
                text = _ROOT_SPELLINGS.get(match.group(), match.group())
                tokens.append(_Token(str(match.lastgroup), text, position))
            position = match.end()
        return [*tokens, _Token("end", "", position)]

    def _unexpected(self, hint: str, token: _Token | None = None) -> UsageError:
        token = token or self._next
        found = f"{shortened(token.text)!r} at character {token.start + 1}" if token.text else "end"
        return UsageError(f"unexpected {found} of {shortened(self._source)!r}: {hint}")

    @property
    def _next(self) -> _Token:
        return self._tokens[-1]

    def _accept(self, text: str) -> bool:
        if self._next.text != text:
            return False
        self._tokens.pop()
        return True

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected(f"{text!r} is missing")

    def _expression(self, lowest: int = Level.OR) -> Node:
        """Everything up to the next operator that binds less tightly than `lowest`."""
        self._depth += 1
        tree.check_size(depth=self._depth)
        node = self._operand(lowest)
        while (level := _LEVELS.get(self._next.text, 0)) >= lowest:
            operator = self._next.text
            if level == Level.COMPARISON:
                node = self._comparisons(node)
            elif level <= Level.AND:
                operands = [node]
                while self._accept(operator):
                    operands.append(self._expression(level + 1))
                node = tree.junction(operator, operands)
            else:
                self._tokens.pop()
                right = self._expression(Level.SIGN if operator == "**" else level + 1)
                node = tree.arithmetic(operator, node, right)
        self._depth -= 1
        return node

    def _comparisons(self, left: Node) -> Node:
        links = []
        while self._next.text in tree.COMPARISONS:
            operator = self._tokens.pop().text
            right = self._expression(Level.SUM)
            links.append(tree.comparison(operator, left, right))
            left = right
        node = tree.junction("and", links) if links else self._membership(left)
        if _LEVELS.get(self._next.text, 0) >= Level.COMPARISON:
            raise self._unexpected("put the test with 'in' in brackets")
        return node

    def _membership(self, operand: Node) -> Node:
        negated = self._accept("not")
        self._expect("in")
        if self._next.text not in ("(", "["):
            raise self._unexpected("'in' needs a list, such as (1, 2)")
        closing = ")" if self._tokens.pop().text == "(" else "]"
        node = tree.membership(operand, self._list(closing))
        return tree.negation(node) if negated else node

    def _list(self, closing: str, per_member: bool = False) -> list[Node]:
        outer = self._in_selection
        items: list[Node] = []
        while not self._accept(closing):
            self._in_selection = outer or (per_member and len(items) == 1)
            items.append(self._expression())
            if not self._accept(","):
                self._expect(closing)
                break
        self._in_selection = outer
        return items

    def _operand(self, lowest: int) -> Node:
        if lowest <= Level.NOT and self._accept("not"):
            return tree.negation(self._expression(Level.NOT))
        if self._accept("-"):
            return tree.negative(self._expression(Level.SIGN))
        if self._accept("+"):
            return tree.require(self._expression(Level.SIGN), Kind.NUMBER)
        node = self._atom()
        while self._accept("["):
            node = self._subscript(tree.require(node, Kind.COLLECTION))
        return node

    def _subscript(self, collection: Node) -> Node:
        start = None if self._next.text == ":" else self._expression()
        if start is not None and self._accept("]"):
            return tree.member(collection, start)
        if not self._accept(":"):
            raise self._unexpected("']' is missing")
        stop = None if self._next.text == "]" else self._expression()
        self._expect("]")
        return tree.span(collection, start, stop)

    def _atom(self) -> Node:
        if self._accept("("):
            node = self._expression()
            self._expect(")")
            return node
        kind, text, _ = self._next
        if kind in ("symbol", "end") or text in _LEVELS:
            raise self._unexpected("a value is missing")
        self._tokens.pop()
        if kind == "number":
            value = float(text.lower().replace("d", "e"))
            if math.isinf(value):
                raise UsageError(f"the number {shortened(text)} is too large")
            return tree.number(value)
        if kind == "name":
            return self._named(text)
        unquoted = text[1:-1].replace(text[0] * 2, text[0])
        return tree.column(unquoted) if kind == "column" else tree.text_literal(unquoted)

    def _named(self, name: str) -> Node:
        source_hash = self._language.source_hash
        if self._accept("("):
            return functions.call(name, self._list(")", name in functions.PER_MEMBER), source_hash)
        if name in ("true", "True", "false", "False"):
            return tree.make("truth", Kind.CONDITION, name.lower(), (), name.lower() == "true")
        if name == "pi":
            return tree.make("pi", Kind.NUMBER, name)
        if self._in_selection and name in ("it", "rapidity", *functions.PROPERTIES):
            member = tree.make("it", Kind.OBJECT, "it")
            return member if name == "it" else functions.call(name, [member], source_hash)
        if name == "it":
            raise UsageError("'it' has a meaning only in select() and order_by()")
        if name in self._language.definitions:
            return self._language.defined(name, self._depth)
        return tree.column(name)
