"""The paper's toy studies, and two that show where the method fails."""

from dataclasses import replace

import numpy as np

import momdist
from benchmarks.calibration.cases import (
    Case,
    breit_wigner,
    normal,
    pt_shape,
    step,
    two_peaks,
    uniform,
    unweighted,
)
from momdist.curves.legendre import normalized_legendre, quadrature
from workflows.paper.panels import COLOURS, Panel, grid

NORMAL = Case("normal", normal, -1, 2, uniform, bins=30)


def curves(case, trials):
    sums = momdist.accumulate(case.basis, *case.sample(np.random.default_rng(1), trials))
    return [momdist.reconstruct(sums, method) for method in ("truncated", "posterior")]


def compare(cell, case, trials, reach):
    title = f"{case.name}, {trials:,} samples"
    panel = Panel(cell, title, case.density, (case.low, case.high), reach)
    panel.compare(curves(case, trials))
    return panel


def moment_decay():
    figure, (cell,) = grid(1, 1)
    axes, k = cell.subplots(), np.arange(21)
    u, weights = quadrature(128)
    exact = 1.5 * (weights * normal(0.5 + 1.5 * u)) @ normalized_legendre(u, k.size)
    axes.plot(k, np.abs(exact), "x", color="#cc79a7", label="exact")
    truncated, posterior = curves(NORMAL, 10**5)
    (series,) = truncated.series
    axes.errorbar(k, np.abs(series.moments[k]), series.errors[k], fmt="k.", label="Monte Carlo")
    for curve, label in ((truncated, "fit of $c\\,r^k$"), (posterior, "the posterior's prior")):
        axes.plot(k, curve.series[0].trend[k], "--", color=COLOURS[curve.method], label=label)
    axes.axvline(series.retained - 0.5, color="grey", label=f"cut: {series.retained} kept")
    axes.set(yscale="log", ylim=(1e-8, 3), xticks=k[::2], xlabel="k", ylabel="$|c_k|$")
    axes.set_title("normal on [-1, 2], 100,000 samples")
    axes.legend(fontsize="small", frameon=False)
    return figure


def normal_panels():
    figure, cells = grid(2, 2)
    compare(cells[0], NORMAL, 10**4, 0.15)
    compare(cells[1], NORMAL, 10**5, 0.05)
    wide = compare(cells[2], replace(NORMAL, name="wide range", low=-1.5, high=5), 10**5, 0.1)
    wide.top.set(yscale="log", ylim=(5e-7, 1))
    compare(cells[3], replace(NORMAL, name="narrow bins", bins=150), 10**5, 0.1)
    return figure


def peaks_and_step():
    figure, cells = grid(1, 3)
    compare(cells[0], Case("two peaks", two_peaks, -2, 5, uniform), 10**5, 0.2)
    whole = Case("step", step, -1, 1, uniform)
    compare(cells[1], whole, 10**5, 0.15)
    compare(cells[2], replace(whole, name="step, split at 0", splits=(0.0,)), 10**5, 0.15)
    return figure


def failures():
    figure, cells = grid(1, 2)
    narrow = Case("narrow peak", breit_wigner, 20, 200, unweighted, bins=180)
    compare(cells[0], narrow, 10**6, 1).top.set(yscale="log", ylim=(1e-5, 1))
    cut = Case("cut inside the range", lambda x: pt_shape(x) * (x > 30), 0, 200, unweighted)
    panel = Panel(
        cells[1], f"{cut.name}, 100,000 samples", cut.density, (0, 200), 2e-3, relative=False
    )
    panel.compare(curves(cut, 10**5))
    return figure
