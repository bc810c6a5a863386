import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from scipy.optimize import minimize

from momdist.curves.reconstruct import reconstruct
from momdist.sums.basis import Basis
from momdist.sums.estimate import Estimate
from tests.curves.samples import NORMAL, PT, draw, pt_sums


def test_the_papers_example_keeps_seven_moments_in_the_median():
    kept = [reconstruct(draw(NORMAL.name, 10**5, seed), "truncated").retained for seed in range(31)]
    assert np.median(kept) == 7


def test_the_trend_minimises_the_papers_likelihood_and_sets_the_cut():
    (series,) = reconstruct(draw(NORMAL.name, 10**5), "truncated").series
    k = np.arange(64)

    def loss(logs):
        total = np.exp(2 * logs[0] + 2 * logs[1] * k) + series.errors**2
        return np.sum(np.log(total) + series.moments**2 / total)

    best = minimize(loss, [0, -1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}).x
    np.testing.assert_allclose(series.trend[:12], np.exp(best[0] + best[1] * k[:12]), rtol=0.01)
    assert series.retained == np.argmax(series.errors > series.trend)


@pytest.mark.parametrize("band", ["covariance", "diagonal"])
def test_the_band_is_noise_of_kept_terms_plus_the_true_size_of_dropped_ones(band):
    sums = pt_sums(0, 50_000)
    curve = reconstruct(sums, "truncated", band=band)
    kept, trend = curve.retained, curve.series[0].trend
    x = np.linspace(0, 500, 41)
    functions = legvander(x / 250 - 1, 63) * np.sqrt(np.arange(64) + 0.5) / 250
    noise = sums.covariance[:kept, :kept]
    noise = noise if band == "covariance" else np.diag(np.diag(noise))
    variance = np.einsum("xj,jk,xk->x", functions[:, :kept], noise, functions[:, :kept])
    variance += functions[:, kept:] ** 2 @ trend[kept:] ** 2
    np.testing.assert_allclose(curve(x), functions[:, :kept] @ sums.moments[:kept], atol=1e-15)
    np.testing.assert_allclose(curve.error(x), np.sqrt(variance), rtol=1e-6)


def test_an_order_is_truncated_after_its_parts_are_added():
    rng = np.random.default_rng(0)
    rough, smooth = rng.normal(size=64), 0.3 ** np.arange(64)
    parts = [Estimate(PT, c, 1e-8 * np.eye(64), 9999, 9999, 0) for c in (smooth + rough, -rough)]
    assert reconstruct(parts[1], "truncated").retained == 64
    # 0.3^k meets the noise, sqrt(2) 1e-4, at k = 7.4.
    assert reconstruct(parts, "truncated").retained == 8


@pytest.mark.parametrize("method", ["truncated", "posterior"])
def test_moments_without_any_noise_are_reproduced(method):
    moments = np.r_[1.0, 0.0, -0.2, np.zeros(13)]
    exact = Estimate(Basis(-1, 1, 16), moments, np.zeros((16, 16)), 9999, 9999, 0)
    x = np.linspace(-1, 1, 9)
    expected = np.sqrt(0.5) - 0.2 * np.sqrt(2.5) * (3 * x**2 - 1) / 2
    np.testing.assert_allclose(reconstruct(exact, method)(x), expected, atol=1e-9)
