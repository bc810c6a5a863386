"""The paper's own process: NNLO events from proVBFH, as a histogram and by each method."""

import tempfile
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import momdist
from workflows.paper.panels import COLOURS

TITLES = {
    "histogram": "Histogram",
    "truncated": "Truncated series (the paper)",
    "rectified": "Rectified series (the paper)",
    "posterior": "Posterior (the default)",
}
SHOWN = {"pt_h": r"$p_{\mathrm{T},H}$", "pt_j1": r"$p_{\mathrm{T},j_1}$"}
CREDIT = (
    "Higgs production in weak-boson fusion at 13 TeV; events from proVBFH (Cacciari, Dreyer, "
    "Karlberg, Salam, Zanderighi).\nA small sample of 120,000 NNLO trials with a toy PDF: a test "
    "of the methods, and no prediction."
)


def merged(events):
    """`events` is a folder with proVBFH's events and their analysis.toml."""
    with tempfile.TemporaryDirectory() as folder:
        return momdist.run(Path(events, "analysis.toml"), Path(folder, "run.zarr"), workers=0)


def scores(result):
    """For each method: NNLO's RMS distance from NLO in units of LO, and the share of bins in
    which NLO lies within one sigma. The reference is NLO's posterior, over all observables."""
    gaps, inside = {}, {}
    for name, info in result.observables.items():
        edges = info.basis.bins
        lo, nlo = (result.curve(order, name).histogram(edges) for order in ("LO", "NLO"))
        gaps.setdefault("LO itself", []).append((lo.values - nlo.values) / lo.values)
        for method in TITLES:
            nnlo = result.curve("NNLO", name, method).histogram(edges)
            gaps.setdefault(method, []).append((nnlo.values - nlo.values) / lo.values)
            inside.setdefault(method, []).append(abs(nnlo.values - nlo.values) < nnlo.errors)
    return {
        method: (
            np.sqrt(np.mean(np.concatenate(own) ** 2)),
            np.concatenate(inside[method]).mean() if method in inside else None,
        )
        for method, own in gaps.items()
    }


def side_by_side(events):
    result = merged(events)
    for method, (distance, share) in scores(result).items():
        covered = "" if share is None else f"  within one sigma {share:4.0%}"
        print(f"{method:10}  RMS distance {distance:5.2f}{covered}")
    with matplotlib.rc_context({"font.size": 12}):
        figure = Figure(figsize=(13.5, 6.8), layout="constrained")
        rows = figure.subplots(len(SHOWN), len(TITLES), sharey="row")
        for axes, (name, symbol) in zip(rows, SHOWN.items(), strict=True):
            for ax, method in zip(axes, TITLES, strict=True):
                _draw(ax, result, name, method)
                ax.set_xlabel(f"{symbol} [GeV]")
            axes[0].set_ylabel(rf"$\mathrm{{d}}\sigma/\mathrm{{d}}${symbol} [fb/GeV]")
        for ax, title in zip(rows[0], TITLES.values(), strict=True):
            ax.set_title(title, fontsize="medium")
            ax.legend(frameon=False, fontsize="small", loc="upper right")
        figure.supxlabel(CREDIT, fontsize="small", color="#555555")
    return figure


def _draw(ax, result, name, method):
    basis, colour = result.observables[name].basis, COLOURS.get(method, "#d55e00")
    x = np.linspace(basis.low, 300, 400)
    nlo, nnlo = 1e3 * result.curve("NLO", name)(x), result.curve("NNLO", name, method)
    places = x
    if method == "histogram":
        edges = np.array(basis.bins)
        places = np.column_stack([edges[:-1] + 1e-6, edges[1:] - 1e-6]).ravel()
    values, errors = 1e3 * nnlo(places), 1e3 * nnlo.error(places)
    ax.plot(places, values, color=colour, label=r"NNLO $\pm 1\sigma$")
    ax.fill_between(places, values - errors, values + errors, color=colour, alpha=0.3, linewidth=0)
    ax.plot(x, nlo, "k:", label="NLO")
    ax.axhline(0, color="#999999", linewidth=0.6, zorder=0)
    ax.set(xlim=(x[0], x[-1]), ylim=(-0.8 * nlo.max(), 2 * nlo.max()))
