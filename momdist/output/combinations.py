"""What is said of the robust combination beside the plain mean."""

from typing import Any

from momdist.analysis.wording import listing
from momdist.output.wording import rounded
from momdist.results.health.comparison import Comparison
from momdist.results.parts.combining import ROBUST
from momdist.results.result import Result

TITLE = "Plain mean and robust combination"
_ADVICE = {
    False: "A few shards dominate the plain mean, which is unbiased but noisy. --combine robust, "
    "on any command, limits them and allows for its bias in the errors.",
    True: "All numbers here are the robust ones. Their errors include an allowance for the bias "
    "of limiting wild shards.",
}
_ON_SHARDS = "A heavy tail does this to healthy jobs too: retract only those that you find broken."
_NAMED = 5


def comparisons(result: Result) -> dict[str, Comparison]:
    """Those worth showing: all if the result is robust, and else those that differ much."""
    found = {order: result.comparison(order) for order in result.orders}
    return {o: c for o, c in found.items() if result.combine == ROBUST or c.differ_much}


def shift_cell(found: Comparison) -> str:
    in_errors = (
        f" ({found.shift / found.robust.error:+.1f} sigma)" if found.robust.error > 0 else ""
    )
    return f"{found.shift:+.2g}{in_errors}"


def shift_text(found: Comparison) -> str:
    robust, mean = (rounded(v, v.error) for v in (found.robust, found.mean))
    return f"the robust cross section is {robust}, and the plain mean {mean}"


def remarks(result: Result, found: dict[str, Comparison]) -> list[str]:
    """What differs, because of which shards, and what to do."""
    lines = []
    for order, one in found.items():
        if gains := one.distributions:
            names = sorted(gains, key=lambda name: -gains[name])
            rest = f" and {len(names) - _NAMED} more" if names[_NAMED:] else ""
            lines.append(
                f"{order}: the two differ much in {', '.join(names[:_NAMED])}{rest}. The plain "
                f"mean has up to {gains[names[0]]:.1f} times the robust error there."
            )
    shards = list(dict.fromkeys(shard for one in found.values() for shard in one.shards))
    if shards:
        lines.append(f"The wildest shards: {listing(shards[:_NAMED])}. {_ON_SHARDS}")
    return [*lines, _ADVICE[result.combine == ROBUST]]


def comparison_data(found: Comparison) -> dict[str, Any]:
    return {
        **vars(found),
        "mean_error": found.mean.error,
        "robust_error": found.robust.error,
        "shift": found.shift,
        "differ_much": found.differ_much,
    }
