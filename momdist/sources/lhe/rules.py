"""How a Les Houches file is normalised. IDWTUP alone does not tell."""

import math
from dataclasses import dataclass

import numpy as np

from momdist.arrays import Floats
from momdist.sources.batch import Ending, Rule
from momdist.sources.lhe.header import Header

# MadGraph prints the same weight with different rounding in different channels.
_SAME_SIZE = 1e-4
_MADGRAPH_SUM_TOLERANCE = 0.05


@dataclass
class Observed:
    """What the events themselves showed."""

    rows: int = 0
    groups: int = 0
    """Empty groups count too."""
    filled_groups: int = 0
    trials: int = 0
    states_trials: bool = False
    weight_sum: float = 0.0
    smallest: float = math.inf
    largest: float = 0.0

    def add(self, weights: Floats) -> None:
        self.rows += len(weights)
        with np.errstate(over="ignore", invalid="ignore"):
            self.weight_sum += float(weights.sum())
        self.smallest = min(self.smallest, float(np.abs(weights).min()))
        self.largest = max(self.largest, float(np.abs(weights).max()))

    @property
    def unweighted(self) -> bool:
        return math.isclose(self.smallest, self.largest, rel_tol=_SAME_SIZE)


def lhe_ending(header: Header, seen: Observed, warnings: list[str]) -> Ending:
    """Choose the rule and the number of trials."""
    trials, doubt = _trials(header, seen, warnings)
    if seen.states_trials and trials != seen.trials:
        warnings.append(
            f"its events count {seen.trials} trials, but <xsecinfo> gives {trials}, which is used"
        )
    fixed_order = _is_fixed_order(header, seen)
    rule: Rule | None
    if fixed_order:
        rule, reason = "sum", "MadGraph fixed order"
        if seen.rows == seen.filled_groups and not seen.unweighted:
            warnings.append(
                "this fixed-order file has no event groups: if it holds counter-events "
                "(MadGraph's option nogrouping), its errors come out far too large"
            )
    else:
        rule, reason = _rule(header, seen)
    if rule == "mean" and doubt:
        rule, reason = None, doubt
    if header.strategy == 2 and header.processes > 1:
        warnings.append(
            "IDWTUP 2 with several processes: all are scaled by one factor, "
            "which is right only if their weights share a unit"
        )
    if header.was_femtobarns:
        warnings.append(
            "MCFM states its cross section in fb, so that is divided by 1000. If this version "
            "states pb, set the part's `normalization` to the cross section"
        )
    return Ending(
        rule=rule,
        reason=reason,
        trials=trials,
        groups=None if fixed_order or doubt else seen.groups,
        header_xsec=header.xsec,
        # At fixed order MadGraph adds its jobs' errors without squaring them.
        header_error=None if fixed_order else header.error,
        seed=header.seed,
        warnings=tuple(warnings),
        unweighted=seen.unweighted,
        weight_sum=seen.weight_sum,
        header_was_femtobarns=header.was_femtobarns,
    )


def _trials(header: Header, seen: Observed, warnings: list[str]) -> tuple[int | None, str]:
    """The file's own count, or why it cannot be trusted."""
    stated, events = header.stated_trials, header.stated_events
    # <xsecinfo> speaks for the file only if no events were added or taken away since.
    is_whole = events in (None, seen.rows, seen.groups, seen.filled_groups)
    if stated and is_whole:
        return stated, ""
    if events and is_whole and seen.states_trials and header.xsec:
        # Its ntries defaults to the number of events. The cross section shows which was meant.
        implied = seen.weight_sum / header.xsec
        return min(seen.groups, seen.trials, key=lambda count: abs(count - implied)), ""
    if seen.states_trials or seen.groups > seen.filled_groups:
        return seen.trials, ""
    if stated and events and stated != events:
        mismatch = f"<xsecinfo> counts {stated} trials for {events} events, not for {seen.groups}"
        # Runs were joined. Fewer events could mean either a split file or a filtered one.
        if seen.groups > events:
            warnings.append(f"{mismatch}: the same number of trials per event is assumed")
            return round(stated * seen.groups / events), ""
        return None, f"{mismatch}, so `trials` is needed too"
    return None, ""


def _better_fit(header: Header, seen: Observed) -> Rule | None:
    """Whether the sum or the mean of the weights lies nearer to the header's cross section."""
    if not header.xsec or seen.groups < 2:
        return None
    return "sum" if abs(seen.weight_sum / header.xsec) < math.sqrt(seen.groups) else "mean"


def _is_fixed_order(header: Header, seen: Observed) -> bool:
    if header.strategy != 4 or seen.states_trials or header.stated_trials:
        return False
    adds_up = _better_fit(header, seen) == "sum"
    if header.has_beams:
        # MadGraph writes counter-events at fixed order only.
        return header.from_madgraph and adds_up and seen.rows > seen.filled_groups
    return header.from_madgraph or adds_up


def _rule(header: Header, seen: Observed) -> tuple[Rule | None, str]:
    strategy = f"Les Houches IDWTUP {header.strategy}"
    has_unit_weights = seen.unweighted and seen.largest == 1
    if header.strategy not in (1, 2, 3, 4):
        return None, f"its <init> block is invalid: IDWTUP is {header.strategy}, not 1, 2, 3 or 4"
    if seen.states_trials and not (has_unit_weights and header.xsec and header.strategy in (2, 3)):
        return "mean", "Les Houches with a count of trials"
    if header.from_madgraph and not has_unit_weights:
        # Old run cards have no event_norm, and tools that rewrite weights leave the card alone.
        stated = header.xsec or math.nan
        adds_up = math.isclose(seen.weight_sum, stated, rel_tol=_MADGRAPH_SUM_TOLERANCE)
        said_to_add_up = header.event_norm == "sum" and _better_fit(header, seen) != "mean"
        if said_to_add_up or (adds_up and header.strategy == 3):
            return "sum", "MadGraph event_norm sum"
        if header.event_norm in ("average", "bias"):
            return "mean", f"MadGraph event_norm {header.event_norm}"
    if header.strategy in (1, 4) and not (
        has_unit_weights and header.event_norm in ("unit", "unity")
    ):
        if not header.has_beams and not header.xsec and seen.rows > seen.filled_groups:
            return (
                None,
                "it has groups, no beams and no cross section, like a fixed-order file of MadGraph",
            )
        return "mean", strategy
    if header.xsec is None:
        return (
            None,
            f"with IDWTUP {header.strategy} the weights have no unit, and XSECUP is a placeholder",
        )
    if (header.error or 0) >= abs(header.xsec):
        return None, "its weights have no unit, and XSECUP is no larger than its error"
    return "header", strategy
