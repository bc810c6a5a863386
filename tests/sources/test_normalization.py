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


@pytest.mark.parametrize(("header", "warns"), [(3.02, False), (3.2, True), (300.0, True)])
def test_disagreement_with_the_header(header, warns):
    result = normalize(Ending(header_xsec=header, header_error=0.01), UNWEIGHTED)
    assert bool(result.warnings) == warns
    assert result.integration_error == 0.01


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
