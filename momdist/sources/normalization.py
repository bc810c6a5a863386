"""From a shard's raw weights to picobarns: its number of trials and one common factor."""

import math
from dataclasses import dataclass

from momdist.errors import DataError
from momdist.sources.batch import Ending, Rule

_CHOICES = (
    'Set the part\'s `normalization` to "mean" (the mean weight per trial is the cross section), '
    '"sum" (the sum of weights is), "header" (the value that the file states) '
    "or the cross section in pb"
)
_SENTENCES = {
    "mean": "mean weight per trial",
    "sum": "sum of weights",
    "header": "weights scaled to the header's cross section",
}
# Thousands of shards are each compared with their header, so three errors would cry wolf.
_TOLERATED_ERRORS = 4.0
_TOLERATED_ROUNDING = 1e-3


@dataclass(frozen=True)
class Tally:
    """A shard's nominal weight before cuts, summed within each group."""

    groups: int
    weight_sum: float
    weight_squares: float


@dataclass(frozen=True)
class Normalization:
    """The shard's cross section is `scale * sum(weights) / trials`, for every variation too."""

    trials: int
    scale: float
    rule: str
    header_xsec: float | None = None
    header_error: float | None = None
    integration_error: float | None = None
    """The header's error, where the events cannot show it."""
    warnings: tuple[str, ...] = ()


def normalize(
    ending: Ending,
    tally: Tally,
    *,
    normalization: Rule | float | None = None,
    trials: int | None = None,
) -> Normalization:
    """Apply the file's own rule, or the `normalization` and `trials` of the analysis."""
    rule = ending.rule if normalization is None else normalization
    if rule is None:
        raise DataError(f"its normalisation cannot be told: {ending.reason}. {_CHOICES}.")
    count = _count_trials(rule, ending, tally, trials)
    scale = _scale(rule, ending, tally, count)

    warnings = list(ending.warnings)
    if trials is not None and ending.trials not in (None, trials):
        warnings.append(f"`trials` = {trials} is used, but the file counts {ending.trials}")
    if rule == "mean" and ending.unread_count and trials is None and ending.trials is None:
        warnings.append(
            f"its {ending.unread_count!r} is not read, and its groups are counted as the trials. "
            "If there were more, set the part's `trials`, or state them in the file as n_trials"
        )
    if isinstance(rule, str):
        warnings += _disagreement(ending, tally, count, scale)
    unweighted = count == tally.groups and (ending.unweighted or _has_constant_weight(tally))
    error_is_hidden = rule == "header" or (unweighted and isinstance(rule, str))
    return Normalization(
        trials=count,
        scale=scale,
        rule=_sentence(rule, ending, chosen=normalization is not None, counted=trials is not None),
        header_xsec=ending.header_xsec,
        header_error=ending.header_error,
        integration_error=ending.header_error if error_is_hidden else None,
        warnings=tuple(warnings),
    )


def _count_trials(rule: Rule | float, ending: Ending, tally: Tally, trials: int | None) -> int:
    stated = ending.trials if trials is None else trials
    if stated is None and rule == "mean":
        # Grouping the rows in another way than the file does must not move its cross section.
        stated = ending.groups
    count = tally.groups if stated is None else stated
    if count < tally.groups:
        origin = "the file counts" if trials is None else "`trials` is"
        raise DataError(
            f"it holds {tally.groups} groups, but {origin} only {count}: there cannot be fewer "
            "trials than groups. Check `trials`, and that `group` joins the rows of one trial."
        )
    if count <= 0:
        raise DataError(
            "it holds no events and counts no trials. If its trials all left no event, "
            "state their number with `trials`."
        )
    return count


def _scale(rule: Rule | float, ending: Ending, tally: Tally, trials: int) -> float:
    if rule == "mean":
        return 1.0
    if rule == "sum":
        return float(trials)
    target = ending.header_xsec if isinstance(rule, str) else rule
    if target is None:
        raise DataError(f"it states no cross section to scale its weights to. {_CHOICES}.")
    total = tally.weight_sum
    # A factor that the analysis puts on the weight must not be scaled away again.
    if rule == "header" and ending.weight_sum is not None:
        total = total if math.isclose(total, ending.weight_sum) else ending.weight_sum
    scale = target * trials / total if total else math.nan
    if not 0 < scale < math.inf:
        raise DataError(
            f"its weights add up to {total:g}, "
            f"which cannot be scaled to a cross section of {target:g} pb."
        )
    return scale


def _has_constant_weight(tally: Tally) -> bool:
    square = tally.weight_sum * tally.weight_sum
    return math.isclose(square, tally.groups * tally.weight_squares, rel_tol=1e-9)


def _disagreement(ending: Ending, tally: Tally, trials: int, scale: float) -> list[str]:
    header = ending.header_xsec
    if not header:
        return []
    mean = tally.weight_sum / trials
    variance = max(tally.weight_squares / trials - mean * mean, 0.0) / max(trials - 1, 1)
    xsec, error = scale * mean, scale * math.sqrt(variance)
    tolerance = max(
        _TOLERATED_ERRORS * math.hypot(error, ending.header_error or 0.0),
        _TOLERATED_ROUNDING * abs(header),
    )
    # Weights in the wrong unit can hide behind their own, equally wrong, error.
    if abs(xsec - header) <= tolerance and abs(xsec) <= 10 * abs(header):
        return []
    stated = f"{header:.6g}" + (f" +- {ending.header_error:.3g}" if ending.header_error else "")
    return [
        f"the events give a cross section of {xsec:.6g} +- {error:.3g} pb, which disagrees with "
        f"the header's {stated} pb: check the part's `weight` and `normalization`"
    ]


def _sentence(rule: Rule | float, ending: Ending, *, chosen: bool, counted: bool) -> str:
    sentence = _SENTENCES[rule] if isinstance(rule, str) else f"weights scaled to {rule:.10g} pb"
    reason = "set by `normalization`" if chosen else ending.reason
    if reason:
        sentence += f" ({reason})"
    if counted:
        return f"{sentence}; trials set by `trials`"
    if ending.trials is None and not ending.trials_are_groups:
        return f"{sentence}; the number of trials was assumed to be the number of groups"
    return sentence
