"""A distribution above, and its deviation from the truth below."""

import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial.legendre import leggauss

COLOURS = {"truncated": "#e69f00", "rectified": "#009e73", "posterior": "#0072b2"}
GREY = "#999999"


def grid(rows, columns):
    """A figure and its cells, each for one panel."""
    figure = Figure(figsize=(5.2 * columns, 4.2 * rows), layout="constrained")
    return figure, list(figure.subfigures(rows, columns, squeeze=False).flat)


class Panel:
    def __init__(self, cell, title, truth, span, reach, *, relative=True, label="x"):
        self.top, self.bottom = cell.subplots(2, sharex=True, height_ratios=[3, 2])
        self._truth, self._relative = truth, relative
        self._x = np.linspace(*span, 601)[1:-1]
        self._values = truth(self._x)
        self.top.plot(self._x, self._values, "k:", label="truth", zorder=5)
        self.top.set(title=title, xlim=span)
        self.bottom.axhline(0, color="black", linestyle=":", zorder=5)
        deviation = "relative deviation" if relative else "deviation"
        self.bottom.set(xlabel=label, ylabel=deviation, ylim=(-reach, reach))

    def _deviation(self, values, errors, truth):
        unit = truth if self._relative else 1
        return (values - truth) / unit, errors / np.abs(unit)

    def curve(self, curve, name=None, colour=None):
        values, colour = curve(self._x), colour or COLOURS[curve.method]
        label = f"{name or curve.method} ({curve.retained})"
        self.top.plot(self._x, values, color=colour, label=label)
        miss, band = self._deviation(values, curve.error(self._x), self._values)
        self.bottom.plot(self._x, miss, color=colour)
        self.bottom.fill_between(self._x, miss - band, miss + band, color=colour, alpha=0.25, lw=0)
        if curve.safe_region:
            self.bottom.axvline(curve.safe_region[1], color=colour, linestyle="--")
        self.top.legend(fontsize="small", frameon=False)

    def histogram(self, estimate):
        edges = np.array(estimate.basis.bins)
        widths = np.diff(edges)
        nodes, weights = leggauss(8)
        truth = self._truth(edges[:-1, None] + widths[:, None] * (nodes + 1) / 2) @ weights / 2
        values = estimate.bin_integrals / widths
        miss, band = self._deviation(values, np.sqrt(estimate.bin_variances) / widths, truth)
        self.top.stairs(values, edges, baseline=None, color=GREY, label="histogram")
        self.bottom.stairs(miss, edges, baseline=None, color=GREY)
        self.bottom.stairs(
            miss + band, edges, baseline=miss - band, fill=True, color="#e8e8e8", zorder=0
        )

    def compare(self, curves):
        self.histogram(curves[0].estimate)
        for curve in curves:
            self.curve(curve)
