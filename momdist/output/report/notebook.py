"""How sums, curves, ratios and results look in a notebook."""

import math

from momdist.curves.arithmetic.ratio import Ratio
from momdist.curves.curve import Curve
from momdist.curves.reconstruct import reconstruct
from momdist.curves.verdict import Verdict
from momdist.output import charts, panels
from momdist.output.panels import Chart
from momdist.output.report.rendering import render
from momdist.output.tables import weight_unit
from momdist.output.terminal import summary
from momdist.output.wording import counted, rounded
from momdist.results.result import Result
from momdist.sums.sums import Sums


def sums_html(sums: Sums) -> str:
    facts = [counted(sums.trials, "trial"), counted(sums.basis.size, "moment")]
    if not sums.trials:
        return _card("Sums", facts)
    facts.append(f"integral {rounded(sums.estimate.integral, sums.estimate.integral_error)}")
    panel = charts.decay_panel(reconstruct(sums, "truncated"), panels.colour(0))
    return _card("Sums", facts, Chart("k (shaded: cut by the truncation)", [("moment", panel)]))


def curve_html(curve: Curve) -> str:
    facts = [curve.method, f"{curve.retained} of {curve.basis.size} moments"]
    facts.append(f"integral {curve.integral()}")
    line = charts.curve_line(curve, panels.colour(0))
    # A normalised or varied curve carries the nominal histogram, which is not its own.
    own = math.isclose(curve.integral(), curve.estimate.integral, rel_tol=1e-9)
    points = charts.plain_histogram(curve, label="plain histogram") if own else []
    panel = charts.distribution_panel([line], points, curve.basis.map == "log")
    return _card("Curve", facts, Chart("x", [("density", panel)]), curve.verdict)


def ratio_html(ratio: Ratio) -> str:
    line = charts.curve_line(ratio, panels.colour(0))
    span, heights = (ratio.basis.low, ratio.basis.high), panels.ratio_range([line], [])
    panel = panels.Panel(span, heights, [line], x_log=ratio.basis.map == "log", level=1.0)
    facts = [ratio.method, f"ratio of the integrals {ratio.integral()}"]
    return _card("Ratio", facts, Chart("x", [("ratio", panel)]))


def result_html(result: "Result") -> str:
    return _card("Result", [str(result.location), f"digest {result.digest[:12]}"], result=result)


def _card(
    title: str,
    facts: list[str],
    chart: Chart | None = None,
    verdict: Verdict | None = None,
    result: "Result | None" = None,
) -> str:
    return render(
        "notebook.html",
        title=title,
        facts=facts,
        chart=chart,
        verdict=verdict,
        result=result,
        weight_unit=weight_unit(result) if result else "",
        summary=summary,
    )
