import pytest

from momdist.errors import DataError
from momdist.sources.batch import Ending
from momdist.sources.normalization import Tally, normalize

WEIGHTED = Tally(groups=2, weight_sum=6.0, weight_squares=20.0)
UNWEIGHTED = Tally(groups=100, weight_sum=300.0, weight_squares=900.0)


@pytest.mark.parametrize(
    ("choice", "xsec"), [(None, 1.5), ("mean", 1.5), ("sum", 6), ("header", 1.6), (42.0, 42)]
)
def test_rules(choice, xsec):
    result = normalize(Ending(trials=4, header_xsec=1.6), WEIGHTED, normalization=choice)
    assert result.trials == 4
    assert result.scale * 6 / 4 == pytest.approx(xsec)
    assert ("set by `normalization`" in result.rule) == (choice is not None)


def test_sentence_says_when_trials_are_assumed():
    assert "assumed" in normalize(Ending(), WEIGHTED).rule
    assert "assumed" not in normalize(Ending(), WEIGHTED, trials=5).rule
    assert "assumed" not in normalize(Ending(groups=2), WEIGHTED).rule


def test_trials_of_the_analysis_win_with_a_warning():
    result = normalize(Ending(trials=4), WEIGHTED, trials=5)
    assert result.trials == 5
    assert "the file counts 4" in result.warnings[0]


@pytest.mark.parametrize(("header", "warns"), [(3.02, False), (3.045, True)])
def test_a_difference_from_the_header_that_chance_may_explain(header, warns):
    result = normalize(Ending(header_xsec=header, header_error=0.01), UNWEIGHTED)
    assert bool(result.warnings) == warns
    assert result.integration_error == 0.01


@pytest.mark.parametrize("header", [3.2, 1.5, 30.0, -3.0])
def test_a_contradicted_header_is_refused_until_the_rule_is_chosen(header):
    ending = Ending(header_xsec=header, header_error=0.01)
    with pytest.raises(DataError, match=r"3 \+- 0 pb, which disagrees.*`weight`.*`normalization`"):
        normalize(ending, UNWEIGHTED)
    chosen = normalize(ending, UNWEIGHTED, normalization="mean")
    assert chosen.scale == 1
    assert "disagrees" in chosen.warnings[0]


@pytest.mark.parametrize(
    ("rule", "header", "xsec", "reason"),
    [
        ("mean", 300.0, 300.0, "sum of weights"),
        ("sum", 3.0, 3.0, "mean weight"),
        ("mean", 3e-3, 3e-3, "the weights are in fb"),
        ("mean", 3e9, 3e9, "the weights are in mb"),
        ("mean", 3000.0, 3.0, "the header is in fb"),
    ],
)
def test_an_exact_factor_between_header_and_weights_is_inferred(rule, header, xsec, reason):
    result = normalize(Ending(rule, header_xsec=header, header_error=header / 100), UNWEIGHTED)
    assert result.scale * UNWEIGHTED.weight_sum / result.trials == pytest.approx(xsec)
    assert result.header_xsec == pytest.approx(xsec)
    assert reason in result.rule


def test_a_factor_that_could_be_the_unit_or_the_number_of_events_is_refused():
    with pytest.raises(DataError, match="`normalization`"):
        normalize(Ending(header_xsec=3000.0), Tally(1000, 3000.0, 9000.0))


def test_a_factor_in_the_part_s_weight_is_no_contradiction():
    ending = Ending(header_xsec=3000.0, weight_sum=300_000.0)
    assert normalize(ending, UNWEIGHTED).scale == 1


def test_large_error_does_not_hide_a_wrong_unit():
    assert not normalize(Ending(header_xsec=2.0), WEIGHTED).warnings
    assert normalize(Ending(header_xsec=0.002), WEIGHTED).warnings


def test_factor_on_the_weight_survives_scaling_to_the_header():
    result = normalize(Ending(rule="header", header_xsec=50.0, weight_sum=100.0), UNWEIGHTED)
    assert result.scale * UNWEIGHTED.weight_sum / result.trials == 150
    assert "`weight`" in result.warnings[0]


def test_trials_without_events_count():
    assert normalize(Ending(trials=9), Tally(0, 0.0, 0.0)).trials == 9


@pytest.mark.parametrize(
    ("ending", "tally", "cause"),
    [
        (Ending(trials=1), WEIGHTED, "fewer trials than groups"),
        (Ending(), Tally(0, 0.0, 0.0), "no trials"),
        (Ending(rule=None, reason="a cause"), WEIGHTED, 'a cause.*"mean".*"sum".*"header"'),
        (Ending(rule="header"), WEIGHTED, "states no cross section"),
        (Ending(rule="header", header_xsec=1.0), Tally(2, 0.0, 2.0), "cannot be scaled"),
        (Ending(rule="header", header_xsec=1.0), Tally(2, -2.0, 2.0), "cannot be scaled"),
    ],
)
def test_refusals(ending, tally, cause):
    with pytest.raises(DataError, match=cause):
        normalize(ending, tally)


def test_unread_count_matters_only_where_the_trials_are_assumed():
    assert "'ncalls' is not read" in normalize(Ending(unread_count="ncalls"), WEIGHTED).warnings[0]
    assert not normalize(Ending(unread_count="ncalls"), WEIGHTED, trials=9).warnings
    assert not normalize(Ending(unread_count="ncalls", trials=9), WEIGHTED).warnings
