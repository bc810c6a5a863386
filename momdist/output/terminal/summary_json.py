"""All that a store has to say, as `show --json` and the service give it."""

from dataclasses import asdict
from typing import Any

from momdist.curves.reconstruct import DEFAULT_METHOD, METHODS
from momdist.output import combinations
from momdist.output.cross_sections import integration_error
from momdist.output.tables import shift_from_mean
from momdist.output.terminal.summary import curve_or_reason, every_curve
from momdist.output.wording import (
    plain_data,
    strict_json,
)
from momdist.results.health.error_budget import overstated_errors, variance_shares
from momdist.results.observable_info import ObservableInfo
from momdist.results.parts.part_info import PartInfo
from momdist.results.result import Result, doubts, missing_curves
from momdist.results.uncertainties import CrossSection


def summary_json(result: Result) -> str:
    return strict_json(summary_data(result))


def summary_data(result: Result) -> dict[str, Any]:
    """Plain data, with None for a number that is not known."""
    data = {
        "digest": result.digest,
        "parts": {name: _part_data(part) for name, part in result.parts.items()},
        "orders": {
            order: {
                name: _curve_data(result, o, name) for name, o in every_curve(result) if o == order
            }
            for order in result.orders
        },
        "cross_sections": {
            order: {
                **_total_data(result.cross_section(order)),
                "variance_shares": variance_shares(result, order),
                "integration_error": integration_error(result, order),
                "parts": parts,
            }
            for order, parts in result.orders.items()
        },
        "observables": {name: _observable_data(info) for name, info in result.observables.items()},
        "ratios": {name: ratio._asdict() for name, ratio in result.ratios.items()},
        "default_method": DEFAULT_METHOD,
        "combine": result.combine,
        "errors": result.errors,
        "overstated_errors": overstated_errors(result),
        "combinations": {
            o: combinations.comparison_data(result.comparison(o)) for o in result.orders
        },
        "unavailable_orders": result.unavailable,
        "unavailable_curves": missing_curves(result),
        "doubts": doubts(result),
        "failures": result.provenance["failures"],
    }
    return dict(plain_data(data))


def _observable_data(info: ObservableInfo) -> dict[str, Any]:
    """With two values, each key has a pair."""
    if info.axes:
        x, y = map(_observable_data, info.axes)
        return {key: [x[key], y[key]] for key in x} | {"factor": info.factor, "smooth": True}
    return {
        "value": info.value,
        "label": info.label,
        "unit": info.unit,
        "range": [info.basis.low, info.basis.high],
        "moments": info.basis.moments,
        "map": info.basis.map if isinstance(info.basis.map, str) else "rectified",
        "splits": info.basis.splits,
        "bins": info.basis.bins,
        "smooth": info.smooth,
        "factor": info.factor,
    }


def _total_data(total: CrossSection) -> dict[str, Any]:
    keys = "value", "error", "scale_low", "scale_high", "pdf_low", "pdf_high", "variations", "notes"
    return {key: getattr(total, key) for key in keys}


def _part_data(part: PartInfo) -> dict[str, Any]:
    return {**vars(part), "cross_section_error": part.cross_section.error}


def _curve_data(result: Result, order: str, observable: str) -> dict[str, Any]:
    estimate = result.estimate(order, observable)
    methods: dict[str, dict[str, Any]] = {}
    for method in METHODS:
        curve = curve_or_reason(result, order, observable, method)
        if isinstance(curve, str):
            methods[method] = {"declined": curve}
            continue
        findings = [asdict(finding) for finding in curve.verdict.findings]
        methods[method] = {
            "retained": curve.retained,
            "safe_region": getattr(curve, "safe_region", None),
            "features": [asdict(feature) for feature in curve.features],
            "verdict": {"ok": curve.verdict.ok, "findings": findings},
        }
    parts = [result.parts[part] for part in result.orders[order]]
    return {
        "shards": sum(part.observable_shards[observable] for part in parts),
        "trials": sum(part.observable_trials[observable] for part in parts),
        "integral": estimate.integral,
        "integral_error": estimate.integral_error,
        "shift_from_mean": shift_from_mean(result, order, observable),
        "moments": estimate.moments,
        "moment_errors": estimate.moment_errors,
        "retained": methods["truncated"]["retained"],
        "effective_groups": estimate.effective_groups,
        "verdict": methods[DEFAULT_METHOD]["verdict"],
        "features": methods[DEFAULT_METHOD]["features"],
        "methods": methods,
    }
