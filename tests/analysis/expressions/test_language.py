"""Parsing, the canonical form, limits, and agreement with Python's own arithmetic."""

import ast
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from momdist.analysis.expressions import functions
from momdist.analysis.expressions.tree import MAX_DEPTH, MAX_LENGTH, column_expression
from momdist.errors import MomdistError, UsageError
from tests.analysis.support import canonical, events, kept, particle, table, values


# Stores hold these spellings: a change here keeps old stores from merging with new ones.
@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("((x))+1.50e1 *\n`y`", "x + 15 * y"),
        ("1_000 + 1.0D-3 + .5 + 1e22 + 1e-7", "1000 + 0.001 + 0.5 + 1e+22 + 1e-07"),
        ("(a+b)+c", "a + b + c"),
        ("a+(b+c)", "a + (b + c)"),
        ("-(x**2) + (-x)**2 + (-2)**x + 2**(-x)", "-x ** 2 + (-x) ** 2 + (-2) ** x + 2 ** -x"),
        ("+x - -0", "x - 0"),
        ("a and (b and c) or (not (d))", "a and b and c or not d"),
        ("(a or b) and True", "(a or b) and true"),
        ("0<x<=1", "0 < x and x <= 1"),
        ("part not in ['S', 'R', \"R\"]", 'not part in ("R", "S")'),
        ("s == 'it''s \"so\"'", 's == "it\'s ""so"""'),
        ("`pT [GeV]` / `a``b` * `pi` * pi", "`pT [GeV]` / `a``b` * `pi` * pi"),
        ("rapidity(pdg(25.0)) + ln(arctan(x))", "y(pdg(25)) + log(atan(x))"),
        ("mass(sum(pdg(11, -11,)[0:2]))", "mass(sum(pdg(-11, 11)[:2]))"),
        ("select(antikt(final(), .4), pt>25)[-1]", "select(antikt(final(), 0.4), pt(it) > 25)[-1]"),
    ],
)
def test_canonical_spelling(written, expected):
    assert canonical(written) == expected


def test_definitions_are_inlined_as_a_whole():
    assert canonical("2 * s + `s`", s="a + t", t="`t` / 1000") == "2 * (a + t / 1000) + s"


def test_a_member_s_property_hides_a_definition_only_inside_the_selection():
    text = canonical("y + count(select(final(), y > cut))", y="a", cut="y")
    assert text == "a + count(select(final(), y(it) > a))"


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("", "empty"),
        ("x ^ 2", "a power is written **"),
        ("(x > 1) & (y > 1)", "write 'and'"),
        ("x = 1", "compare with =="),
        ("pT [GeV]", "`backticks`"),
        ("sum pt", "unexpected 'pt' at character 5"),
        ("weight#2", "`backticks`"),
        ("(x", "')' is missing"),
        ("'x", "never closed"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("atan2(x)", "takes (a number, a number)"),
        ("'pt' > 1", "not in quotes"),
        ("x in (y, 1)", "plain numbers"),
        ("1e999", "too large"),
        ("pt(x)", "where a particle is needed"),
        ("pdg(25) > 1", "use a function such as pt()"),
        ("pdg(2.5)", "whole number"),
        ("final()[pt > 1]", "select(collection, condition)"),
        ("mass(pdg(11, -11))", "stands for several particles"),
        ("mass(antikt(final(), 0.4)[:2])", "stands for several particles"),
        ("mass(pdg(22) + pdg(22))", "same particle twice"),
        ("antikt(final(), 0)", "radius"),
        ("pt(it)", "only in select()"),
        ("__import__('os')", "no function"),
        ("x.__class__", "unexpected '.'"),
    ],
)
def test_mistakes_are_explained(expression, message):
    with pytest.raises(UsageError) as caught:
        canonical(expression)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "expression",
    ["(" * 5000, "-" * 5000 + "x", "not " * 5000, "x" + "+x" * 5000, "2**" * 5000, "abs(" * 5000],
    ids=lambda expression: expression[:6],
)
def test_depth_is_limited(expression):
    with pytest.raises(UsageError, match=f"nested at most {MAX_DEPTH} deep"):
        canonical(expression)


def test_length_is_limited_also_through_definitions():
    doubling = {f"d{n + 1}": f"d{n} + d{n}" for n in range(60)}
    for expression, definitions in (("x" * (MAX_LENGTH + 1), {}), ("d60", doubling)):
        with pytest.raises(UsageError, match=f"at most {MAX_LENGTH} characters"):
            canonical(expression, **definitions)


def test_the_deepest_expressions_evaluate():
    batch = events([particle(1, 1.0)], x=[1.0])
    levels = MAX_DEPTH - 5
    compared = "(" * levels + "pt" + " == 1)" * levels
    assert values(batch, f"count(select(final(), {compared}))") == [1]
    assert values(batch, "abs(" * levels + "x" + ")" * levels) == [1]
    chain = {f"d{n}": f"d{n + 1}" for n in range(levels)} | {f"d{levels}": "x"}
    assert values(batch, "d0", definitions=chain) == [1]


def combined(left, operators, right):
    return st.tuples(left, st.sampled_from(operators), right).map(" ".join)


NUMBERS = st.recursive(
    st.sampled_from(["a", "b", "c", "2.0", "0.5", "3e0"]),
    lambda inner: (
        combined(inner, ["+", "-", "*", "/", "%", "**"], inner)
        | inner.map("({})".format)
        | inner.map("-{}".format)
        | inner.map("abs({})".format)
    ),
    max_leaves=8,
)
COMPARE = ["<", "<=", ">", ">=", "==", "!="]
SIMPLE = st.sampled_from(["a", "b", "c", "2", "a + b", "-c"])
CONDITIONS = st.recursive(
    combined(SIMPLE | combined(SIMPLE, COMPARE, SIMPLE), COMPARE, SIMPLE)
    | combined(SIMPLE, ["in", "not in"], st.just("(1, 2, -3)")),
    lambda inner: (
        combined(inner, ["and", "or"], inner)
        | inner.map("({})".format)
        | inner.map("not {}".format)
    ),
    max_leaves=6,
)
ROWS = {"a": [1.0, 2.0, -3.0, 0.5], "b": [2.0, 2.0, 1.0, -1.0], "c": [3.0, -2.0, 1.0, 7.0]}


def in_python(expression):
    """Python's grammar, with IEEE arithmetic in place of its exceptions."""

    class AsArrays(ast.NodeTransformer):
        def visit_Constant(self, node):
            return ast.parse(f"number({node.value})", mode="eval").body

    code = compile(AsArrays().visit(ast.parse(expression, mode="eval")), "test", "eval")
    with np.errstate(all="ignore"):
        return [
            eval(code, {"number": np.float64, **{k: np.float64(v[row]) for k, v in ROWS.items()}})
            for row in range(4)
        ]


@settings(max_examples=300)
@given(NUMBERS)
def test_arithmetic_agrees_with_python(expression):
    expected = np.array(in_python(expression))
    found = values(table(**ROWS), expression, own_cut=f"not isnan({expression})")
    assert found == pytest.approx(np.where(np.isnan(expected), np.inf, expected), rel=1e-9)
    np.testing.assert_array_equal(in_python(canonical(expression)), expected)
    assert canonical(canonical(expression)) == canonical(f"( {expression} )")


@settings(max_examples=300)
@given(CONDITIONS)
def test_logic_agrees_with_python(expression):
    assert kept(table(**ROWS), expression) == in_python(expression)
    assert kept(table(**ROWS), canonical(expression)) == in_python(expression)


@given(st.text())
def test_any_column_name_can_be_quoted(name):
    assert values(table(**{name: [2.5]}), column_expression(name)) == [2.5]


@given(st.text())
def test_any_text_parses_or_is_refused(text):
    try:
        spelled = canonical(text)
    except UsageError as error:
        assert str(error)
    else:
        assert canonical(spelled) == spelled


GRAMMAR = {
    "N": [
        *["x", "n", "0", "1e308", "pi", "pt", "y", "s", "B", "(N)", "-N", "N + N", "N / N"],
        *["N ** N", "N % N", "count(C)", "ht(C)", "min_delta_r(O, C)", "where(B, N, N)"],
        *["sqrt(N)", "log(N)", "max(N, N, N)", "atan2(N, N)"],
        *[f"{name}(O)" for name in functions.PROPERTIES],
        *[f"{name}(O, O)" for name in functions.SEPARATIONS],
    ],
    "B": [
        *["flag", "true", "N > N", "N == N", "N < N < N", "s == 'R'", "s != s", "N in (0, 1)"],
        *["(B and B)", "(B or B)", "(not B)", "exists(O)", "exists(C)", "isnan(N)", "pt > 20"],
    ],
    "O": ["pdg(25)", "it", "C[0]", "C[-2]", "C[1]", "sum(C)", "(O + O)", "(O - O)"],
    "C": [
        *["final()", "partons()", "pdg(21, 25)", "visible()", "pdg(99)", "C[1:]", "C[:-1]"],
        *["select(C, B)", "order_by(C, N)"],
    ],
}
FUZZ_ROWS = [
    [particle(21, 30, 1), particle(25, 50, 0, 1, 125), particle(1, 10, -2, 3)],
    [],
    [(21, True, 0, 0, 5, 5), (1, True, 0, 0, 0, 0)],
    [particle(21, pt) for pt in range(1, 12)],
]
FUZZ_COLUMNS = {
    "x": [1.5, np.nan, -np.inf, 0.0],
    "n": [1, 2, 3, 2**62],
    "flag": [True, False, True, False],
    "s": ["R", "", "1", "S"],
}


def generated(rng, symbol, depth):
    options = GRAMMAR[symbol]
    choice = rng.choice(options if depth else options[:1])
    return "".join(generated(rng, c, depth - 1) if c in GRAMMAR else c for c in choice)


def outcome(expression, rows):
    batch = events(*FUZZ_ROWS[rows], **{name: v[rows] for name, v in FUZZ_COLUMNS.items()})
    try:
        return values(batch, expression)
    except MomdistError:
        return None


def fuzz(seed, rounds):
    """Damaged or not, an expression fails cleanly or gives each row what it gives it alone."""
    rng, evaluated = random.Random(seed), 0
    for _ in range(rounds):
        expression = generated(rng, rng.choice("NB"), rng.randint(1, 5))
        if rng.random() < 0.3:
            start, stop = sorted(rng.choices(range(len(expression) + 1), k=2))
            filler = rng.choice(
                ["", expression[start:stop] * 2, *"()[]:,`'-.e\0é", " not ", " in "]
            )
            expression = expression[:start] + filler + expression[stop:]
        whole = outcome(expression, slice(None))
        alone = [outcome(expression, slice(row, row + 1)) for row in range(len(FUZZ_ROWS))]
        assert whole == (None if None in alone else [value for (value,) in alone]), expression
        evaluated += whole is not None
    return evaluated


def test_fuzz():
    assert fuzz(seed=1, rounds=2000) > 400


def test_root_s_spelling_of_a_cut():
    assert canonical("a > 1 || b > 1 && c != '&&'") == canonical("a > 1 or (b > 1 and c != '&&')")
