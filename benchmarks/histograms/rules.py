"""The ways to combine seeds. Each takes rows of values and errors, and gives a row of each."""

import warnings
from functools import partial

import numpy as np

import momdist
from momdist.curves.binned import Binned
from momdist.curves.robust.bins import combine_bins
from momdist.curves.robust.combination import Shards


def plain_mean(values, errors):
    """As POWHEG's mergedata has it, with the files' errors."""
    return values.mean(axis=0), np.sqrt((errors**2).sum(axis=0)) / len(values)


def inverse_variance(values, errors):
    weights = np.divide(1, errors**2, out=np.zeros_like(errors), where=errors > 0)
    total = np.where(weights.any(axis=0), weights.sum(axis=0), np.inf)
    return (weights * values).sum(axis=0) / total, total**-0.5


def dokan_merge(histograms):
    """Trimming, the k-scan and inverse variance, with the settings of dokan's config.json."""
    from dokan.combine import NNLOJETContainer

    container = NNLOJETContainer(size=len(histograms))
    for histogram in histograms:
        container.append(histogram)
    with warnings.catch_warnings(action="ignore"):
        container.mask_outliers(3.5, 0.01)
        container.optimise_k(maxdev_unwgt=None, nsteps=2, maxdev_steps=0.5)
        return container.merge(weighted=True)


def dokan(values, errors, points=10**6):
    from dokan.combine import NNLOJETHistogram

    histograms = []
    for row, error in zip(values, errors, strict=True):
        histogram = NNLOJETHistogram(nx=0)
        histogram._labels, histogram._neval = ["tot_scale01", "tot_scale01_Err"], points
        histogram._yval, histogram._yerr = row[:, None], error[:, None]
        histograms.append(histogram)
    merged = dokan_merge(histograms)
    return merged._yval[:, 0], merged._yerr[:, 0]


def combined(values, errors, robust):
    return combine_bins(Shards.of(values, None if errors is None else errors**2), robust=robust)


def robust_bins(values, errors):
    found = combined(values, errors, robust=True)
    return found.values, found.errors


def curve(edges, robust, values, errors):
    """The smooth curve's integrals over the same bins."""
    found = combined(values, errors, robust)
    binned = Binned(momdist.Basis(edges[0], edges[-1]), edges, found.values, found.covariance)
    bins = momdist.reconstruct(binned).histogram(edges)
    return bins.values * np.diff(edges), bins.errors * np.diff(edges)


def compared(edges, robust):
    return {
        "plain mean": plain_mean,
        "inverse variance": inverse_variance,
        "dokan": dokan,
        "robust bins": robust_bins,
        "robust curve" if robust else "curve": partial(curve, edges, robust),
    }


def verdict(met):
    return "met" if met else "**missed**"
