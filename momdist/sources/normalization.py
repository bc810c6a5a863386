"""From a shard's raw weights to picobarns: its number of trials and one common factor."""

import math
from dataclasses import dataclass, replace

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
_REFUSED_ERRORS = 5.0
_REFUSED_ROUNDING = 1e-2
FEMTOBARN = 1e-3
_MILLIBARN = 1e9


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
    applied: Rule | float
    """The rule for programs."""
    header_xsec: float | None = None
    header_error: float | None = None
    integration_error: float | None = None
    """The header's error, where the events cannot show it."""
    warnings: tuple[str, ...] = ()


def is_placeholder(xsec: float, error: float) -> bool:
    """What generators state before they know their cross section, such as JHUGen's 1 +- 1e14."""
    return not math.isfinite(xsec) or xsec == -1 or xsec == 1 <= error or 0 < 10 * abs(xsec) < error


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
    sentence = ""
    if normalization is None and _is_contradicted(ending, tally, count, scale):
        inference = _infer(ending, tally, count, scale, trials)
        ending, sentence = inference.ending, inference.sentence
        scale, rule = inference.scale, ending.rule or rule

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
        rule=sentence
        or _sentence(rule, ending, chosen=normalization is not None, counted=trials is not None),
        applied=rule,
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
        converts = ending.header_was_femtobarns and _is_own(ending, total / FEMTOBARN)
        total = total if converts or _is_own(ending, total) else ending.weight_sum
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


def _is_own(ending: Ending, weight_sum: float) -> bool:
    """Whether the analysis has left the file's weight as it is."""
    return ending.weight_sum is None or math.isclose(weight_sum, ending.weight_sum)


@dataclass(frozen=True)
class _Comparison:
    """The cross section of the events beside that of the header."""

    xsec: float
    error: float
    header: float
    header_error: float

    @classmethod
    def of(cls, ending: Ending, tally: Tally, trials: int, scale: float) -> "_Comparison":
        mean = tally.weight_sum / trials
        variance = max(tally.weight_squares / trials - mean * mean, 0.0) / max(trials - 1, 1)
        stated = ending.header_xsec or 0.0, ending.header_error or 0.0
        return cls(scale * mean, abs(scale) * math.sqrt(variance), *stated)

    def tolerance(self, errors: float, rounding: float) -> float:
        return max(errors * math.hypot(self.error, self.header_error), rounding * abs(self.header))

    def agrees(
        self, errors: float = _TOLERATED_ERRORS, rounding: float = _TOLERATED_ROUNDING
    ) -> bool:
        return abs(self.xsec - self.header) <= self.tolerance(errors, rounding)

    def __str__(self) -> str:
        error = f" +- {self.header_error:.3g}" if self.header_error else ""
        return (
            f"the events give a cross section of {self.xsec:.6g} +- {self.error:.3g} pb, which "
            f"disagrees with the header's {self.header:.6g}{error} pb"
        )


def _disagreement(ending: Ending, tally: Tally, trials: int, scale: float) -> list[str]:
    found = _Comparison.of(ending, tally, trials, scale)
    # Weights in the wrong unit can hide behind their own, equally wrong, error.
    if not found.header or (found.agrees() and abs(found.xsec) <= 10 * abs(found.header)):
        return []
    return [f"{found}: check the part's `weight` and `normalization`"]


def _is_contradicted(ending: Ending, tally: Tally, trials: int, scale: float) -> bool:
    """Whether neither chance nor a factor in the part's `weight` explains the difference."""
    # A job that left no event says nothing about the size of its weights.
    if not ending.header_xsec or ending.rule == "header" or not tally.weight_squares:
        return False
    factors = [1.0]
    if ending.weight_sum and tally.weight_sum:
        factors.append(ending.weight_sum / tally.weight_sum)
    for factor in factors:
        found = _Comparison.of(ending, tally, trials, scale * factor)
        if found.agrees(_REFUSED_ERRORS, _REFUSED_ROUNDING):
            return False
        # A few unweighted events have no error, and may lack the rare ones of the other sign.
        excess = 1 - found.header / found.xsec if found.xsec else 0.0
        if _has_constant_weight(tally) and 0 < excess < min(0.05, 12 / tally.groups):
            return False
    return True


@dataclass(frozen=True)
class _Inference:
    ending: Ending
    scale: float
    sentence: str


def _infer(
    ending: Ending, tally: Tally, count: int, scale: float, trials: int | None
) -> _Inference:
    """The only reading in which events and header agree. Without one the shard is refused."""
    found = _Comparison.of(ending, tally, count, scale)
    rule: Rule = "mean" if ending.rule == "mean" else "sum"
    other: Rule = "sum" if rule == "mean" else "mean"
    in_femtobarns = replace(
        ending,
        header_xsec=found.header * FEMTOBARN,
        header_error=found.header_error * FEMTOBARN or None,
    )
    readings = [
        (replace(ending, rule=other), _scale(other, ending, tally, count), "as the header shows"),
        (ending, scale * FEMTOBARN, "the weights are in fb, as the header shows"),
        (ending, scale * _MILLIBARN, "the weights are in mb, as the header shows"),
        (in_femtobarns, scale, "the header is in fb, as the weights show"),
    ]
    fitting = [
        (reading, factor, reason, comparison)
        for reading, factor, reason in readings
        if (comparison := _Comparison.of(reading, tally, count, factor)).agrees()
    ]
    if len(fitting) == 1 and trials is None and _is_own(ending, tally.weight_sum):
        reading, factor, reason, comparison = fitting[0]
        # With errors this large, too many other factors would fit as well.
        if comparison.tolerance(_TOLERATED_ERRORS, 0) < abs(comparison.header):
            sentence = f"{_SENTENCES[reading.rule or rule]} ({reason})"
            warning = (
                f"its weights and its header differ by an exact factor, so the rule is: {sentence}"
                ". The part's `normalization` overrides this"
            )
            return _Inference(
                replace(reading, warnings=(*ending.warnings, warning)), factor, sentence
            )
    keys = "`weight`" if trials is None else "`weight` and `trials`"
    raise DataError(f"{found}. Check the part's {keys}, and say which holds. {_CHOICES}.")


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
