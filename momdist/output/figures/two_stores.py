"""The charts of `compare`: both distributions, their ratio and the pulls."""

from dataclasses import replace

import numpy as np

from momdist.output import charts, panels
from momdist.output.figures import labels
from momdist.output.panels import Chart, Line, Panel, Points
from momdist.output.two_stores import Distributions

_WIDEST_PULL = 8.0


def comparison_chart(found: Distributions, names: tuple[str, str], log: bool | None) -> Chart:
    table, bins = found.tables[0], found.bins
    lines = [
        replace(
            charts.table_line(own, panels.colour(2 * n)),
            label=labels.literal(f"{'AB'[n]}: {name}"),
            envelope=None,
        )
        for n, (own, name) in enumerate(zip(found.tables, names, strict=True))
    ]
    above = charts.distribution_panel(lines, [], table.info.basis.map == "log", log)
    known = np.repeat(panels.divisor(bins.a, bins.a_errors), 2)
    steps = np.repeat(bins.ratios, 2), np.repeat(bins.ratio_errors, 2)
    ratio = Line(lines[1].x, steps[0], lines[1].colour, "", steps[1]).blanked(known)
    low, high = table.grid.x[:-1], table.grid.x[1:]
    centres = np.sqrt(low * high) if above.x_log else (low + high) / 2
    reach = float(np.clip(1.2 * np.abs(np.nan_to_num(bins.pulls)).max(), 3.5, _WIDEST_PULL))
    dots = Points(centres, bins.pulls, "black", bins=(low, high))
    pulls = Panel(above.x_range, (-reach, reach), [], [dots], above.x_log, level=0.0)
    title = labels.typeset(found.name)
    if found.chi2:
        title += rf", $\chi^2/n$ = {found.chi2.value:.1f}/{found.chi2.dof} in the moments"
    stack = [
        (labels.y_label(table), above),
        ("B/A", charts.ratio_panel(above, [ratio], [])),
        ("pull", pulls),
    ]
    return Chart(labels.x_label(table), stack, title)
