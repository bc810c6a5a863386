"""Coverage and precision in 12 x 12 bins, over independent samples of known shapes."""

import time

import numpy as np

import momdist
from benchmarks.surfaces.cases import CASES, SHAPES, bin_means
from momdist.sums.basis_2d import DEFAULT_MOMENTS

BINS = 12
AXIS = momdist.Basis(0, 1, DEFAULT_MOMENTS, bins=BINS)
BASIS = momdist.Basis2D(AXIS, AXIS)


def score(case, runs, method):
    """Bins count if they hold a thousandth of the fullest. Each weighs by the histogram's error."""
    truth = bin_means(SHAPES[case.shape], BINS)
    live, found, flagged, seconds = truth > 1e-3 * truth.max(), [], 0, []
    for seed in range(runs):
        sums = momdist.accumulate(BASIS, **case.sample(seed))
        start = time.process_time()
        surface = momdist.reconstruct(sums, method)
        seconds.append(time.process_time() - start)
        bins, plain = surface.histogram(BINS, BINS), sums.estimate.bin_integrals * BINS**2
        found.append([bins.values - truth, bins.errors, plain.reshape(truth.shape) - truth])
        flagged += not surface.verdict.ok
    gaps, errors, plain = np.array(found)[:, :, live].transpose(1, 0, 2)
    gain = np.mean(np.mean(gaps**2, axis=0) / np.mean(plain**2, axis=0)) ** -0.5
    covered = [np.mean(np.abs(gaps) < sigmas * errors) for sigmas in (1, 3)]
    return (
        f"{covered[0]:.0%} | {covered[1]:.1%} | {gain:.1f} | {flagged} | {np.median(seconds):.1f}"
    )


def table(runs, method, only=""):
    yield "| Shape, sample, trials | 1 sigma | 3 sigma | Precision | Flagged | CPU s |"
    yield "|---|--:|--:|--:|--:|--:|"
    for case in (case for case in CASES if only in case.name):
        yield f"| {case.name} | {score(case, runs, method)} |"
