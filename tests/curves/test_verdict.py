import numpy as np
import pytest

from benchmarks.calibration.cases import normal
from momdist.curves.reconstruct import reconstruct
from momdist.sums.accumulator import accumulate
from momdist.sums.basis import Basis
from tests.curves.samples import NORMAL, codes, draw

both_methods = pytest.mark.parametrize("method", ["truncated", "posterior"])


@both_methods
@pytest.mark.parametrize("name", [NORMAL.name, "pT, unweighted", "rapidity"])
def test_a_healthy_sample_passes(name, method):
    verdict = reconstruct(draw(name, 10**5), method).verdict
    assert verdict.ok
    assert str(verdict) == "ok"


@both_methods
def test_too_few_moments(method):
    curve = reconstruct(draw("Breit-Wigner", 10**5, basis=Basis(81, 101, 16)), method)
    (finding,) = (f for f in curve.verdict.findings if f.code == "too-few-moments")
    assert "more moments" in finding.advice


def test_a_kink_is_a_poor_fit_for_the_truncation():
    found = codes(reconstruct(draw("step", 10**5), "truncated"))
    assert found & {"poor-decay-fit", "too-few-moments"}


def test_a_cusp_that_sinks_into_the_noise_is_a_poor_fit():
    x = np.random.default_rng(0).uniform(0, 1, 10**6)
    assert "poor-decay-fit" in codes(reconstruct(accumulate(Basis(0, 1), x**1.4), "truncated"))


def test_few_events():
    assert codes(reconstruct(draw("rapidity", 200))) == {"few-events"}


def test_one_group_dominating():
    weight = np.r_[300.0, np.ones(10**5)]
    x = np.random.default_rng(0).random(weight.size)
    verdict = reconstruct(accumulate(Basis(0, 1), x, weight)).verdict
    assert "47% of the variance" in str(verdict)  # 300^2 / (300^2 + 10^5)


def test_a_peak_that_the_moments_miss_shows_in_the_histogram():
    x = np.random.default_rng(0).random(10**5)
    sums = accumulate(Basis(0, 1, 8, bins=200), x, 1 + 0.003 * normal(x, 0.5025, 0.001))
    (finding,) = (f for f in reconstruct(sums).verdict.findings if f.code == "histogram-disagrees")
    assert "[0.5, 0.505]" in finding.message


def test_spikes_from_counter_events_are_no_disagreement():
    assert reconstruct(draw("subtraction", 10**5)).verdict.ok


def test_nothing_to_judge():
    assert codes(reconstruct(accumulate(Basis(0, 1), [], trials=5))) == {"no-events"}
    assert codes(reconstruct(accumulate(Basis(0, 1), [0.5]))) == {"single-trial"}


@both_methods
def test_an_empty_side_of_a_threshold_is_no_finding_but_a_gap_is(method):
    x = np.random.default_rng(0).random(5000)
    basis = Basis(0, 3, splits=[1, 2])
    assert reconstruct(accumulate(basis, x + 1), method).verdict.ok
    (gap,) = reconstruct(accumulate(basis, np.r_[x, x + 2]), method).verdict.findings
    assert (gap.code, gap.where) == ("no-events", (1, 2))


def test_a_tail_that_merely_runs_out_of_events_is_no_threshold():
    x = np.random.default_rng(0).exponential(size=2000)
    assert "no-events" in codes(reconstruct(accumulate(Basis(0, 12, splits=[5, 9]), x)))
