"""Breaks, symmetry and a narrower range, all chosen after the run."""

import numpy as np
import pytest

from benchmarks.calibration.cases import rapidity
from momdist.curves.arithmetic.ratio import ratio
from momdist.curves.reconstruct import METHODS, reconstruct
from momdist.errors import UsageError
from momdist.sums.basis import Basis
from tests.curves.samples import codes, draw, pulls, rms, unweighted

X = np.linspace(0, 2, 201)[1::2]


def stepped(x):
    return np.exp(-x) * (1 + 0.3 * (x > 0.8))


def test_a_break_is_as_good_as_a_split_made_before_the_run():
    misses = {"break": [], "split": [], "neither": []}
    for seed in range(4):
        whole = unweighted(Basis(0, 2), stepped, 30_000, seed)
        split = unweighted(Basis(0, 2, splits=[0.8]), stepped, 30_000, seed)
        curves = reconstruct(whole, breaks=[0.8]), reconstruct(split), reconstruct(whole)
        for each, curve in zip(misses.values(), curves, strict=True):
            each.append(curve(X) - stepped(X))
        jump = curves[0](0.8) - curves[0](0.8 - 1e-9)
        assert jump == pytest.approx(0.3 * np.exp(-0.8), abs=0.04)
        assert curves[0].verdict.ok
    assert rms(misses["break"]) < 1.2 * rms(misses["split"])
    assert rms(misses["break"]) < 0.8 * rms(misses["neither"])


def test_a_needless_break_does_no_harm():
    curve = reconstruct(draw("rapidity", 10**4), breaks=[-1, 2])
    assert np.abs(pulls(curve, rapidity)).max() < 3.5


@pytest.mark.parametrize("method", METHODS)
def test_a_symmetric_curve_is_its_own_mirror_image_and_more_precise(method):
    sums, x = draw("rapidity", 10**4), np.linspace(0.5, 3.5, 7)
    plain = reconstruct(sums, method, reference=rapidity)
    curve = reconstruct(sums, method, reference=rapidity, symmetric=True)
    np.testing.assert_allclose(curve(x), curve(-x), rtol=1e-12)
    np.testing.assert_allclose(curve.derivative(x), -curve.derivative(-x), rtol=1e-9)
    assert curve.cumulative(0) == pytest.approx(plain.integral() / 2)
    assert rms(curve.error(x)) < rms(plain.error(x))
    assert "not-symmetric" not in codes(curve)


def test_an_asymmetric_sample_is_not_folded_in_silence():
    sums = unweighted(Basis(-4, 4), lambda x: rapidity(x - 0.15), 10**4)
    assert "not-symmetric" in codes(reconstruct(sums, symmetric=True))


def test_a_narrower_range_shows_the_same_curve_and_normalises_to_it():
    sums = unweighted(Basis(0, 2, bins=20), stepped, 10**4)
    whole, part = reconstruct(sums), reconstruct(sums, restrict=(1, 1.5))
    assert (part.basis.low, part.basis.high, part.basis.bin_count) == (1, 1.5, 5)
    assert part(1.2) == whole(1.2)
    assert np.isnan(part(0.9))
    assert part.integral() == pytest.approx(whole.integral(1, 1.5))
    assert part.cumulative(1.25) == pytest.approx(whole.integral(1, 1.25))
    assert part.normalized().integral().error < 1e-12
    assert not part.features
    unit = ratio({"a": sums}, {"a": sums}, restrict=(1, 1.5))
    assert unit.histogram(2).edges.tolist() == [1, 1.25, 1.5]
    with pytest.raises(UsageError, match="beyond the range"):
        part.integral(0, 2)


def test_choices_that_make_no_sense_are_named():
    sums = unweighted(Basis(0, 2), stepped, 100)
    for choice, message in [
        ({"breaks": [2.5]}, "inside"),
        ({"breaks": [np.nan]}, "inside"),
        ({"symmetric": True}, "around zero"),
        ({"restrict": (1, 3)}, "rising pair"),
        ({"restrict": (1,)}, "rising pair"),
    ]:
        with pytest.raises(UsageError, match=message):
            reconstruct(sums, **choice)
