"""HepMC files as MadGraph's shower writes them: merged, joined, and without a plain weight."""

import math
import re

import numpy as np
import pytest

import momdist
from momdist.errors import DataError
from tests.sources.event_files import (
    hepmc2_event,
    hepmc2_file,
    hepmc3_event,
    hepmc3_file,
    read_hepmc,
)
from tests.sources.test_results import accumulate
from tests.support import show

MERGED = "Weight_MERGING=30.000"
WEIGHT = ["weight", "group"]


def event(number, weights, xsec):
    names = " ".join(f'"{name}"' for name in weights)
    extra = f"N {len(weights)} {names}\nC {xsec} 3.0\n"
    return hepmc2_event(number, " ".join(map(str, weights.values())), extra)


def vetoed(survivals, **more):
    """1000 pb before merging, all of which the running sum counts."""
    share = 1000 / len(survivals)
    return hepmc2_file(
        event(n, {"Weight": 1000, MERGED: share * kept, **more}, share * (n + 1))
        for n, kept in enumerate(survivals)
    )


def joined(kept_of_ten, xsec=1000):
    """Each job showers ten events, and its running sum starts again."""
    share = xsec / 10 / len(kept_of_ten)
    return [
        event(n, {"Weight": xsec, MERGED: share}, xsec / 10 * (n + 1))
        for kept in kept_of_ten
        for n in range(kept)
    ]


@pytest.mark.parametrize("size", [97, 1 << 30])
def test_events_that_merging_vetoed_do_not_count(size):
    survivals = [0, 1, 1, 0, 1, 1, 1, 0]
    events = read_hepmc(vetoed(survivals), WEIGHT, size)
    assert events.xsec() == pytest.approx(1000 * 5 / 8)
    assert (events["weight"] != 0).tolist() == survivals


def test_vetoes_beside_a_cross_section_that_is_no_running_sum_are_refused():
    text = hepmc2_file(event(n, {"Weight": 1, MERGED: n % 2}, 77) for n in range(6))
    with pytest.raises(DataError, match=r"merging vetoed.*`normalization`"):
        read_hepmc(text, WEIGHT).xsec()


def test_of_several_merging_cuts_the_user_chooses(tmp_path):
    text = vetoed([1, 0, 1, 1], **{"Weight_MERGING=45.000": 250})
    assert f'weight = "`{MERGED}`"' in accumulate(tmp_path, text, expect=1)
    store = accumulate(tmp_path, text, f'weight = "`{MERGED}`"')
    assert show(store)["parts"]["p"]["cross_section"] == pytest.approx(750)


@pytest.mark.parametrize("size", [97, 1 << 30])
def test_joined_jobs_are_pooled(size):
    events = read_hepmc(hepmc2_file(joined([7, 5, 8, 4])), WEIGHT, size)
    assert events.xsec() == pytest.approx(1000 * 24 / 40)
    assert events.normalized().trials == 40


@pytest.mark.parametrize("size", [97, 1 << 30])
def test_joined_jobs_whose_events_were_renumbered(size):
    events = [re.sub(r"^E \d+", f"E {n}", text) for n, text in enumerate(joined([7, 5, 8, 4]))]
    assert read_hepmc(hepmc2_file(events), WEIGHT, size).xsec() == pytest.approx(600)


def test_variations_of_a_merged_sample_follow_its_merging_weight(tmp_path):
    def weights(kept):
        varied = {f"MUF=1.0_MUR={r}_PDF=1_MERGING=30.000": 250 * kept / r for r in (0.5, 2.0)}
        return {**varied, "Weight": 1000, MERGED: 250 * kept}

    text = hepmc2_file(event(n, weights(n != 1), 250 * (n + 1)) for n in range(4))
    curve = momdist.open(accumulate(tmp_path, text, 'variations = "scales"')).curve("total", "x")
    assert curve.integral() == pytest.approx(750)
    assert curve.variation("muR=0.5,muF=1").integral() == pytest.approx(1500)


def test_joined_jobs_that_each_state_an_estimate_are_averaged():
    text = hepmc2_file(event(n, {"Weight": 1}, xsec) for xsec in (98, 102) for n in range(5))
    result = read_hepmc(text, WEIGHT)
    assert result.xsec() == pytest.approx(100, rel=1e-3)
    assert result.normalized().integration_error == pytest.approx(3 / math.sqrt(2), rel=1e-2)


def test_joined_jobs_of_different_processes_are_refused():
    text = hepmc2_file(event(n, {"Weight": 1}, xsec) for xsec in (900, 100) for n in range(5))
    with pytest.raises(DataError, match=r"joins 2 jobs.*100 to 900 pb.*separate parts"):
        read_hepmc(text, WEIGHT).xsec()


def test_events_a_little_out_of_order_are_one_job():
    text = hepmc2_file(
        event(number, {"Weight": 1}, 100 - n) for n, number in enumerate([0, 2, 4, 3, 6, 5])
    )
    assert read_hepmc(text, WEIGHT).xsec() == pytest.approx(95)


def test_the_merging_weight_is_nominal_where_a_variation_comes_first():
    def weights(n):
        return {"MUF=0.5_MUR=0.5_PDF=247000_MERGING=0.000": n + 1, "Weight_MERGING=0.000": 2.5}

    events = read_hepmc(hepmc2_file(event(n, weights(n), 10) for n in range(4)))
    assert events["weight"].tolist() == [2.5] * 4
    assert events["muR=0.5,muF=0.5"].tolist() == [1, 2, 3, 4]
    assert not events.ending.warnings


def test_a_file_of_nothing_but_variations_is_refused():
    text = hepmc2_file([event(0, {"MUR0.5_MUF1": 1, "MUR2_MUF1": 2}, 10)])
    with pytest.raises(DataError, match=r"nominal weight cannot be told.*`weight`"):
        read_hepmc(text, WEIGHT)


@pytest.mark.parametrize("size", [1, 50, 1 << 30])
@pytest.mark.parametrize("rest", ["B 2.0", "E 2.0", "P 2.0"])
def test_a_line_break_in_a_weight_s_name(size, rest):
    weights = {f"set A 1.0\n{rest}": 7, "Weight": 2}
    events = read_hepmc(hepmc2_file(event(n, weights, 10) for n in range(3)), size=size)
    assert events[f"set A 1.0 {rest}"].tolist() == [7] * 3
    assert events.xsec() == 10
    np.testing.assert_array_equal(np.concatenate([b.lines for b in events.batches]), [4, 12, 20])


def test_a_line_break_in_a_name_of_version_3():
    text = hepmc3_file([hepmc3_event(0, "2 7")], ["Weight", "set a 1\nset b 2"])
    assert read_hepmc(text)["set a 1 set b 2"].tolist() == [7]
