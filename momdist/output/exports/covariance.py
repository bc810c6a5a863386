"""The covariance between the bins of several distributions, as one matrix for each order."""

from collections.abc import Sequence
from typing import Any

from momdist._version import __version__
from momdist.output.tables import Table
from momdist.output.wording import strict_json
from momdist.results.result import Result

_INTEGRATION = "The generator's own integration error is not in the matrix, and comes on top."


def covariance_text(tables: Sequence[Table], result: Result) -> str:
    orders = dict.fromkeys(table.order for table in tables)
    entries = [_entry([t for t in tables if t.order == order], result) for order in orders]
    head = {"momdist": __version__, "digest": result.digest, "combine": result.combine}
    return strict_json(head | {"orders": entries}) + "\n"


def _entry(tables: Sequence[Table], result: Result) -> dict[str, Any]:
    order, view = tables[0].order, tables[0].view
    bins = {t.observable: t.grid.x if t.grid.y is None else t.grid.axes for t in tables}
    method = next((t.view.method for t in tables if t.view.method != "histogram"), view.method)
    joint = result.covariance(order, bins, method, normalized=view.normalized)
    distributions, start = [], 0
    for table in tables:
        distributions.append(
            {
                "observable": table.observable,
                "quantity": table.quantity,
                "unit": table.unit,
                "method": table.view.method,
                **dict(zip(("edges", "y_edges"), table.grid.axes, strict=False)),
                "first_bin": start,
                "bins": table.values.size,
                "findings": [finding.code for finding in table.findings],
            }
        )
        start += table.values.size
    return {
        "order": order,
        "distributions": distributions,
        "values": joint.values,
        "covariance": joint.matrix,
        "correlations": joint.correlations,
        "notes": [*joint.notes, *[_INTEGRATION] * any(t.integration_shifts for t in tables)],
    }
