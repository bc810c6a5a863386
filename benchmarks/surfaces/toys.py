"""Coverage and precision in 12 x 12 bins, over independent samples of known shapes."""

import functools
import time

import numpy as np

import momdist
from benchmarks.surfaces.cases import bin_means
from momdist.sums.basis_2d import DEFAULT_MOMENTS

BINS = 12
AXIS = momdist.Basis(0, 1, DEFAULT_MOMENTS, bins=BINS)
BASIS = momdist.Basis2D(AXIS, AXIS)
# The plain bins; both projections; slices along each axis; and uneven bins.
BINNINGS = [
    (BINS, BINS),
    (30, 1),
    (1, 30),
    (20, 3),
    (3, 20),
    (np.array([0, 5, 13, 27, 49, 80, 111, 144]) / 144, np.array([7, 31, 50, 77, 101, 139]) / 144),
]
HEADER = (
    "| Shape, sample, trials | 1 sigma | 3 sigma | Precision | Flagged | Misled | CPU s |\n"
    "|---|--:|--:|--:|--:|--:|--:|"
)


def judged(surface, shape):
    """In the plain bins: the surface's gaps from the truth, its errors, and the histogram's errors.
    Then the largest pull in any binning. Bins count if they hold a thousandth of the fullest."""
    found, worst = None, 0.0
    for binning in BINNINGS:
        truth, bins = bin_means(shape, *binning), surface.histogram(*binning)
        live = np.abs(truth) > 1e-3 * np.abs(truth).max()
        gaps, errors = (bins.values - truth)[live], bins.errors[live]
        worst = max(worst, np.max(np.abs(gaps) / np.maximum(errors, 1e-300)))
        if found is None:
            plain = np.sqrt(surface.estimate.bin_variances).reshape(truth.shape) * BINS**2
            found = gaps, errors, plain[live]
    return found, worst


def precision(gaps, plain):
    """Each bin weighs by the histogram's error."""
    variances = np.mean(plain**2, axis=0)
    return np.mean(np.mean(gaps**2, axis=0)[variances > 0] / variances[variances > 0]) ** -0.5


def figures(surfaces, shape):
    """A sample misleads if it has a clean verdict, and is 4 sigma off in some bin."""
    found, flagged, misled, seconds = [], 0, 0, []
    for make in surfaces:
        start = time.process_time()
        surface = make()
        seconds.append(time.process_time() - start)
        own, worst = judged(surface, shape)
        found.append(own)
        flagged += not surface.verdict.ok
        misled += surface.verdict.ok and worst > 4
    gaps, errors, plain = np.swapaxes(found, 0, 1)
    one, three = (np.mean(np.abs(gaps) < sigmas * errors) for sigmas in (1, 3))
    return (
        f"{one:.0%} | {three:.1%} | {precision(gaps, plain):.1f} | {flagged} | {misled} | "
        f"{np.median(seconds):.1f}"
    )


def table(cases, runs, method):
    yield HEADER
    for case in cases:
        samples = (momdist.accumulate(BASIS, **case.sample(seed)) for seed in range(runs))
        surfaces = (functools.partial(momdist.reconstruct, sums, method) for sums in samples)
        yield f"| {case.name} | {figures(surfaces, case.shape)} |"
