import numpy as np
import pytest
from scipy.optimize import least_squares

from benchmarks.calibration.cases import normal, subtracted
from momdist.curves.reconstruct import reconstruct
from momdist.errors import DataError, UsageError
from momdist.sums.basis import Basis
from tests.curves.samples import draw, unweighted


def background(x):
    return np.exp(-(x - 1) * 3) * 3


def signal(x):
    return 0.01 * normal(x, 1.35, 0.06)


def both(x):
    return background(x) + signal(x)


def test_a_broad_resonance_that_the_curve_hides_is_measured_without_bias():
    found = []
    for seed in range(40):
        # Residuals are the same under every method, and this one is quick.
        curve = reconstruct(unweighted(Basis(1, 2), both, 30_000, seed), "truncated")
        data = curve.residuals(np.zeros_like)
        shapes = signal, background, lambda x: x * background(x)
        design = np.column_stack([data - curve.residuals(shape) for shape in shapes])
        strength = np.linalg.lstsq(design, data)[0][0]
        found.append((strength, np.linalg.inv(design.T @ design)[0, 0] ** 0.5))
    strengths, errors = np.transpose(found)
    assert abs(strengths.mean() - 1) < 3 * errors.mean() / 40**0.5
    assert strengths.std() == pytest.approx(errors.mean(), rel=0.3)


@pytest.mark.parametrize(
    ("options", "restrict"),
    [({}, None), ({"map": "log"}, None), ({"splits": [1.5]}, None), ({}, (1.2, 1.9))],
)
def test_the_truth_has_a_chi_squared_of_one_for_each_residual(options, restrict):
    squares = []
    for seed in range(12):
        sums = unweighted(Basis(1, 2, 32, **options), both, 10**4, seed)
        squares += list(reconstruct(sums, restrict=restrict).residuals(both) ** 2)
    assert np.mean(squares) == pytest.approx(1, abs=3.5 * np.sqrt(2 / len(squares)))


def test_counter_events_and_the_parts_of_an_order():
    parts = [draw("subtraction", 10**4, seed) for seed in range(8)]
    curves = [reconstruct(pair, "truncated") for pair in zip(parts[::2], parts[1::2], strict=True)]
    right = np.concatenate([curve.residuals(lambda x: 2 * subtracted(x)) for curve in curves])
    assert 0.6 < np.mean(right**2) < 1.3
    assert np.sum(curves[0].residuals(lambda x: 2.2 * subtracted(x)) ** 2) > 150


def test_bad_models_are_named():
    curve = reconstruct(unweighted(Basis(1, 2, 8), both, 1000))
    with pytest.raises(UsageError, match="one value for each x"):
        curve.residuals(lambda x: x[:3])
    with pytest.raises(DataError, match=r"not finite at x = 1\.5"):
        curve.residuals(lambda x: np.where(x > 1.5, np.nan, 1))
    with pytest.raises(UsageError, match="fit the nominal one"):
        curve.normalized().residuals(both)


def test_a_fit_can_move_a_step():
    def model(x, size, edge):
        return size * np.where(x > edge, 0.5, 1.0)

    curve = reconstruct(unweighted(Basis(0, 1), lambda x: model(x, 1, 0.55), 10**5), "truncated")
    fit = least_squares(lambda p: curve.residuals(lambda x: model(x, *p)), [1, 0.56])
    assert fit.x == pytest.approx([1, 0.55], abs=0.003)


def test_empty_tails_do_not_spoil_a_fit():
    for seed in range(10):
        curve = reconstruct(unweighted(Basis(-10, 10), normal, 10**5, seed), "truncated")
        assert np.sum(curve.residuals(normal) ** 2) < 110


def test_a_range_too_narrow_to_fit_in_is_refused():
    curve = reconstruct(unweighted(Basis(1, 2), both, 1000), restrict=(1.2, 1.21))
    with pytest.raises(UsageError, match="too narrow"):
        curve.residuals(both)
