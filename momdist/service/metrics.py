"""The service's numbers in Prometheus's text format."""

from collections.abc import Mapping

from momdist._version import __version__
from momdist.output.cross_sections import integration_error
from momdist.results.result import Result, doubts
from momdist.service.loop import Activity

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def activity_metrics(activity: Activity, healthy: bool, failures: int) -> str:
    numbers = [
        ("healthy", "0 if the store is damaged or cannot be written.", healthy),
        ("retrying", "1 if the last round failed.", activity.problem is not None),
        ("working", "1 while inputs are being read.", activity.working),
        ("inputs_waiting", "Inputs seen and not read yet.", activity.waiting),
        ("inputs_grown", "Files longer than what the store counts of them.", activity.grown),
        ("inputs_left_out", "Inputs that could not be used.", failures),
        ("shards_added_total", "Shards added since the start.", activity.added),
        ("failed_rounds_total", "Rounds that failed since the start.", activity.errors),
        ("last_look_timestamp_seconds", "The last look for inputs.", activity.last_look or 0),
    ]
    families = [_family(name, text, {"": value}) for name, text, value in numbers]
    return "".join(
        [_family("info", "The running version.", {__version__: 1}, "version"), *families]
    )


def result_metrics(result: Result) -> str:
    parts = result.parts.items()
    doubtful = {name: name in doubts(result) for name in result.parts}
    values = {order: result.cross_section(order) for order in result.orders}
    errors = {order: value.error for order, value in values.items()}
    hidden = {order: integration_error(result, order) or 0 for order in result.orders}
    return (
        _family("shards", "Shards in a part.", {n: p.shards for n, p in parts}, "part")
        + _family("trials", "Trials in a part.", {n: p.trials for n, p in parts}, "part")
        + _family("doubtful", "1 if a part's shards are not one integral.", doubtful, "part")
        + _family("cross_section", "An order's cross section after cuts.", values, "order")
        + _family("cross_section_error", "Its statistical error.", errors, "order")
        + _family("integration_error", "The headers' error on it, on top.", hidden, "order")
    )


def _family(name: str, text: str, values: Mapping[str, float], label: str = "") -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    lines = [f"# HELP momdist_{name} {text}", f"# TYPE momdist_{name} {kind}"]
    for key, value in values.items():
        labels = f'{{{label}="{key.translate(_ESCAPES)}"}}' if label else ""
        lines.append(f"momdist_{name}{labels} {float(value)!r}")
    return "\n".join([*lines, ""])
