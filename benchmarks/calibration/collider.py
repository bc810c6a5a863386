"""Collider shapes that the settings were chosen on, most of them with a feature."""

import numpy as np

from benchmarks.calibration.cases import Case, cancelling, normal, scattered, unweighted


def _logistic(x):
    return (1 + np.tanh(x / 2)) / 2


def diphoton(x):
    """A Higgs boson in 0.8 % of the events, on a falling continuum."""
    return np.exp(-(x - 105) / 33) / 26.8 + 0.008 * normal(x, 125.1, 1.7)


def four_leptons(x):
    """The Z and Higgs peaks, and the rise at twice the Z mass."""
    pairs = 0.9 * _logistic((x - 184) / 4) * (200 / x) ** 3
    return 0.06 + pairs + 9 * normal(x, 91.2, 2.8) + 5 * normal(x, 125, 2.2)


def top_pairs(x):
    """A heavy scalar that interferes with the continuum: a peak, then a dip."""
    distance = (x - 620) / 18
    return (x / 450) ** -4.2 * (1 - (0.08 * distance + 0.03) / (1 + distance**2))


def dilepton_edge(x):
    """The triangle of a cascade decay, which ends at 78 GeV, over top pairs."""
    return x * np.exp(-x / 48) / 48**2 + 0.05 * np.where(x < 78, 2 * x / 78**2, 0)


def second_channel(x):
    """A falling mass spectrum in which a second channel opens at 161 GeV."""
    opening = np.sqrt(np.clip(1 - (161 / x) ** 2, 0, None))
    return (120 / x) ** 2 + 0.5 * opening * (161 / x) ** 2


def lepton_rapidity(x):
    """A plateau, with a kink where the cut on the other lepton starts to bite."""
    return np.exp(-(x**2) / 18) * np.minimum(1, 1 - 0.55 * (x - 1.45))


def merged_jets(x):
    """A jet's pT, with a mismatch of 6 % at the merging scale."""
    return x**-2.3 * np.exp(-x / 260) * np.where(x < 45, 1, 0.94)


def dijet_resonance(x):
    """A resonance 6 % wide at 2.4 TeV, a quarter as high as the continuum under it."""
    continuum = (1 - x / 13_000) ** 9 * (x / 1000) ** -5.1
    return continuum * (1 + 0.25 * np.exp(-0.5 * (np.log(x / 2400) / 0.06) ** 2))


def z_recoil(x):
    """The Z boson's pT: a Sudakov peak near 4 GeV, and a power tail."""
    return x / (x**2 + 36) ** 1.45


def jet_gap(x):
    """The rapidity between two tagging jets."""
    return x**2 * np.exp(-0.5 * ((x - 3.6) / 1.5) ** 2) + 0.25 * np.exp(-x / 2)


def dijet_angle(x):
    """chi = exp|y1 - y2|: nearly flat, as t-channel exchange is."""
    return (1 + 1 / x + 1 / x**2) ** 3 / (1 + 1 / x) ** 4 * (1 - x / 200)


def scalar_sum(x):
    """HT: it turns on softly and falls by three decades."""
    return np.exp(-((330 / x) ** 3)) * (x / 400) ** -4.4 * (1 - x / 7000) ** 4


def _featured(*args, **options):
    return Case(*args, smooth=False, **options)


# Each with its number of trials.
COLLIDER = [
    (_featured("diphoton mass", diphoton, 105, 160, unweighted), 100_000),
    (_featured("four-lepton mass", four_leptons, 70, 250, unweighted), 20_000),
    (_featured("top pairs, peak and dip", top_pairs, 450, 1100, scattered), 500_000),
    (_featured("dilepton edge", dilepton_edge, 20, 220, unweighted), 30_000),
    (_featured("second channel", second_channel, 120, 240, scattered), 200_000),
    (_featured("acceptance kink", lepton_rapidity, 0, 2.5, cancelling), 1_000_000),
    (_featured("merging step", merged_jets, 20, 300, scattered, map="log"), 300_000),
    (_featured("dijet resonance", dijet_resonance, 1100, 5000, scattered, map="log"), 30_000),
    (Case("Z recoil", z_recoil, 0, 60, unweighted), 300_000),
    (Case("jet gap", jet_gap, 0, 8, cancelling), 100_000),
    (Case("dijet angle", dijet_angle, 1, 16, unweighted), 10_000),
    (Case("scalar sum", scalar_sum, 200, 2000, scattered), 50_000),
]
