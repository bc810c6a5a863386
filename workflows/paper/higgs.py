"""The paper's studies of Higgs production, on the demo's toy model."""

from functools import partial

import numpy as np

import momdist
from momdist.demo import model
from workflows.paper.panels import COLOURS, Panel, grid

TRIALS = {"LO": 2_000_000, "V": 200_000, "R": 400_000, "VV": 50_000, "RV": 200_000, "RR": 400_000}
LABELS = {"pt_h": "Higgs pT [GeV]", "y_h": "Higgs rapidity"}


def part_sums(observable, part):
    basis = momdist.Basis(*model.RANGES[observable], bins=50)
    return sum(
        momdist.accumulate(basis, rows[observable], rows["weight"], rows["group"], rows["trials"])
        for rows in model.events(1, part, TRIALS[part])
    )


def nnlo_correction(observable, x):
    return model.true_density(observable, "NNLO", x) - model.true_density(observable, "NLO", x)


def bin_to_bin():
    figure, cells = grid(1, 2)
    for cell, (observable, span) in zip(cells, model.RANGES.items(), strict=True):
        parts = [part_sums(observable, part) for part in ("VV", "RV", "RR")]
        truth = partial(nnlo_correction, observable)
        size = np.abs(truth(np.linspace(*span, 50))).max()
        label = LABELS[observable]
        panel = Panel(cell, "NNLO correction", truth, span, size, relative=False, label=label)
        panel.compare([momdist.reconstruct(parts, method) for method in ("truncated", "posterior")])
    return figure


def rectified():
    figure, cells = grid(1, 3)
    parts = {part: part_sums("pt_h", part) for part in model.ORDERS["NLO"]}
    leading = momdist.reconstruct(parts["LO"])
    curves = [momdist.reconstruct(list(parts.values()), m, reference=leading) for m in COLOURS]
    mapping, span = curves[1].rectified_map, model.RANGES["pt_h"]
    x = np.linspace(*span, 401)[1:]
    t, slope = mapping.forward(x), mapping.slope(x)

    axes = cells[0].subplots()
    for k in range(5):
        axes.plot(
            x, np.sqrt(k + 0.5) * slope * np.polynomial.Legendre.basis(k)(t), label=f"k = {k}"
        )
    axes.set(title="basis functions made from LO", xlabel=LABELS["pt_h"], xlim=span)
    axes.legend(fontsize="small", frameon=False)

    truth = partial(model.true_density, "pt_h", "NLO")
    panel = Panel(cells[1], "NLO", truth, span, 0.15, label=LABELS["pt_h"])
    for curve in curves:
        panel.curve(curve)
    panel.top.set(yscale="log", ylim=(5e-5, 0.1))

    axes = cells[2].subplots()
    axes.plot(t, truth(x) / slope, "k:", label="truth", zorder=5)
    for curve in curves[1:]:
        axes.plot(t, curve(x) / slope, color=COLOURS[curve.method], label=curve.method)
    end = mapping.forward(np.array(curves[1].safe_region))[1]
    axes.axvline(end, color=COLOURS["rectified"], linestyle="--", label="end of the safe region")
    axes.set(
        title="NLO in the rectified coordinate", xlabel="t", ylabel="per unit of t", xlim=(-1, 1)
    )
    axes.legend(fontsize="small", frameon=False)
    return figure
