import dataclasses
import math

import numpy as np
import pytest

from momdist.analysis.evaluation import Evaluator
from momdist.analysis.expressions.functions import MATHS
from momdist.analysis.model import Part
from momdist.analysis.variations import choose_variations
from momdist.errors import DataError
from momdist.sources.batch import Batch, Contents, Variation
from tests.analysis.support import analysis_of, evaluate, kept, table, values

NAN, INF = math.nan, math.inf
LHE = Contents(
    "Les Houches",
    ("weight", "group", "scale", "muR=2,muF=2", "muR=0.5,muF=0.5", "pdf1"),
    group="group",
    variations=(
        Variation("muR=2,muF=2", ("1002", "twice"), in_envelope=True),
        Variation("muR=0.5,muF=0.5", ("1003",), in_envelope=True),
        Variation("pdf1", ("2001", "twice")),
    ),
)
LHE_ROW = table(**dict(zip(LHE.columns, [[2.0], [7], [91.0], [1.5], [3.0], [2.2]], strict=True)))


def test_plain_columns_are_not_copied():
    batch = table(x=[1.0, 2.0], w=[3.0, 4.0], up=[5.0, 6.0], id=["a", "b"])
    result = evaluate(batch, "x", weight="w", group="id", variations=["up"])
    found = result.values["o"], result.weight, result.variations[0], result.group
    assert all(a is b for a, b in zip(found, batch.columns.values(), strict=True))
    assert result.keep is None


def test_only_what_is_used_is_asked_for():
    contents = Contents("table", tuple("abcdefg"), has_particles=True, group="g", is_table=True)
    analysis = analysis_of("a", own_cut="b > 0", weight="c", where="d")
    evaluator = Evaluator(analysis, "p", contents, ["e"])
    assert evaluator.columns == set("abcdeg")
    assert not evaluator.needs_particles
    assert Evaluator(analysis_of("ht(final())", group=False), "p", contents, []).columns == set()


def test_the_format_s_weight_and_group_are_the_defaults():
    result = evaluate(LHE_ROW, weight=None, contents=LHE)
    assert (result.weight.tolist(), result.group.tolist()) == ([2.0], [7])
    assert evaluate(LHE_ROW, group=False, contents=LHE).group is None


def test_whole_numbers_neither_wrap_nor_round_down():
    batch = table(n=[2**62, 3], flag=[True, False])
    assert values(batch, "n * 4 / 8 + flag + flag") == [2.0**61 + 2, 1.5]


@pytest.mark.parametrize("name", sorted(set(MATHS) - {"sign"}))
def test_maths(name):
    expected = {"abs": abs, "min": min, "max": max}.get(name) or getattr(math, name)
    x = 1.3 if name == "acosh" else 0.3
    arguments = [x, -2.0][: MATHS[name].nin]
    expression = f"{name}({', '.join(['x', '-2'][: len(arguments)])})"
    assert values(table(x=[x]), expression) == pytest.approx([expected(*arguments)])


def test_text():
    batch = table(part=["R", "S", "B"], other=["R", "R", "R"], x=[1, 2, 3])
    assert kept(batch, 'part == "R"') == kept(batch, "part == other") == [True, False, False]
    assert kept(batch, "part not in ('R', 'S')") == [False, False, True]
    with pytest.raises(DataError, match="compares text with a column of numbers"):
        kept(batch, 'x == "1"')
    with pytest.raises(DataError, match=r"row 2: x holds text, where numbers are needed: 'n/a'"):
        values(table(x=["1.5", "n/a"]), "x")


def test_cuts_leave_the_weights_alone():
    batch = table(x=[1.0, 2.0, 3.0])
    result = evaluate(batch, "x", own_cut="x > 1", where="x < 3", weight="2")
    assert result.weight.tolist() == [2, 2, 2]
    assert result.keep.tolist() == [True, True, False]
    assert result.values["o"].tolist()[:2] == [INF, 2]


def test_an_empty_batch():
    result = evaluate(Batch(0, {"x": np.empty(0)}), "x", where="x > 0")
    assert result.weight.size == result.values["o"].size == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"value": "sumpt"}, r"no column 'sumpt' \(did you mean 'sum_pt'\?\).* 'sum_pt', 'w'"),
        ({"weight": None}, r"no column 'weight'.*weight = 1 for unit weights"),
        ({"group": "id"}, r"no column 'id', which the group needs"),
        ({"variations": ["w2"]}, r"no weight variation 'w2'"),
        ({"where": "count(pdg(25)) > 0"}, r"the part's cut needs particles for pdg\(25\)"),
    ],
)
def test_what_a_shard_lacks(keys, message):
    with pytest.raises(DataError, match=message):
        evaluate(table(sum_pt=[1.0], w=[1.0]), **keys)


def test_a_name_that_also_reads_as_a_formula_is_refused():
    with pytest.raises(DataError, match="write `muR=2,muF=2` for the column"):
        evaluate(LHE_ROW, weight="1002", contents=LHE)
    batch = table(**{"w": [5.0], "w-1": [7.0], "1": [9.0], "pi": [0.0]})
    for ambiguous in ("w-1", "1", "2 * pi"):
        with pytest.raises(DataError, match="column"):
            evaluate(batch, weight=ambiguous)
    weights = [evaluate(batch, weight=clear).weight[0] for clear in ("`w-1`", "(w-1)", 1)]
    assert weights == [7, 4, 1]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"weight": "nan"}, "the weight 'nan' is NaN"),
        ({"weight": "inf", "where": "false"}, "the weight 'inf' is infinite"),
        ({"weight": "1 / zero"}, r"the weight '1 / zero' is infinite \(zero = 0.0\)"),
        ({"weight": "zero", "variations": ["nan"]}, "the weight variation 'nan' is NaN"),
        ({"group": "nan"}, "the group id in 'nan' is NaN"),
        ({"group": "blank"}, "the group id in 'blank' is empty"),
        ({"group": "null"}, "the group id in 'null' is NaN or missing"),
        ({"value": "nan"}, "the observable 'o' is NaN"),
        ({"value": "sqrt(zero - 1)"}, "the observable 'o' is NaN"),
        ({"value": "max(nan, 1)"}, "the observable 'o' is NaN"),
        ({"value": "where(nan > 0, 1, 2)"}, "the observable 'o' is NaN"),
        ({"where": "nan > 1"}, "the cut 'nan > 1' cannot be decided"),
        ({"where": "not nan in (1, 2)"}, "the cut .* cannot be decided"),
        ({"where": "nan"}, "the cut 'nan' cannot be decided"),
        ({"own_cut": "nan != 1"}, "for 'o', the cut 'nan != 1' cannot be decided"),
    ],
)
def test_a_bad_row_is_named(keys, cause):
    batch = table(nan=[1, NAN], inf=[1, -INF], zero=[1, 0.0], blank=["a", ""], null=["a", None])
    batch = dataclasses.replace(batch, lines=np.array([40, 43]))
    with pytest.raises(DataError, match=rf"^row 102 \(line 43\): {cause}"):
        evaluate(batch, first_row=100, **keys)


def test_huge_finite_weights_pass():
    assert evaluate(table(w=[1e308, 1e308]), weight="w").weight.tolist() == [1e308, 1e308]


def test_a_nan_that_cannot_matter_is_harmless():
    batch = table(ok=[1, 0], x=[2.0, NAN])
    assert kept(batch, "ok and x > 1") == kept(batch, "x > 1 and ok") == [True, False]
    assert kept(batch, "not ok or x > 1") == [True, True]
    assert values(batch, "x", where="ok", own_cut="x > 1")[0] == 2
    assert values(batch, "x", own_cut="isfinite(x)") == [2, INF]
    assert values(batch, "where(ok, x, -1)") == [2, -1]


def test_choosing_variations():
    scales = ("muR=0.5,muF=0.5", "muR=2,muF=2")
    assert choose_variations(Part(), LHE) == ((), ())
    assert choose_variations(Part(variations="scales"), LHE) == (scales, scales)
    assert choose_variations(Part(variations="all"), LHE) == ((*scales, "pdf1"), scales)
    listed = Part(variations=["pdf1", "1002"])
    assert choose_variations(listed, LHE) == (("muR=2,muF=2", "pdf1"), ("muR=2,muF=2",))
    columns = Contents("table", ("w", "up", "down"), is_table=True)
    assert choose_variations(Part(variations=["up", "down"]), columns) == (("down", "up"),) * 2


@pytest.mark.parametrize(
    ("variations", "contents", "message"),
    [
        (["scale"], LHE, "no weight variation 'scale'.*'muR=2,muF=2', 'muR=0.5,muF=0.5', 'pdf1'"),
        (["twice"], LHE, "could be any of"),
        ("scales", Contents("table", ("w", "up"), is_table=True), "no scale variations.*'up'"),
        ("all", Contents("HepMC3", ("weight",)), "no weight variations"),
    ],
)
def test_variations_that_are_not_there(variations, contents, message):
    with pytest.raises(DataError, match=message):
        choose_variations(Part(variations=variations), contents)


def test_variations_go_through_the_weight_s_expression():
    result = evaluate(LHE_ROW, weight="1000 * weight / scale", variations="scales", contents=LHE)
    assert [result.weight[0], *np.ravel(result.variations)] == [2000 / 91, 3000 / 91, 1500 / 91]
    result = evaluate(table(w=[2.0], up=[3.0]), weight="-w", variations=["up"])
    assert (result.weight[0], result.variations[0][0]) == (-2, -3)


def test_a_weight_that_the_variations_cannot_follow_is_refused():
    for weight in ("1", "scale"):
        with pytest.raises(DataError, match="the variations cannot follow"):
            evaluate(LHE_ROW, weight=weight, variations="scales", contents=LHE)
    with pytest.raises(DataError, match="the variations cannot follow"):
        evaluate(table(a=[1.0], b=[1.0], up=[1.0]), weight="a * b", variations=["up"])
