"""Naming the features that a posterior holds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from momdist.curves.posterior.local.dictionary import END, WAVE
from momdist.curves.posterior.local.faint import Scan
from momdist.curves.posterior.local.singularity import Singularities
from momdist.curves.posterior.model import Model

_NEAR = 2.0  # times the resolution
_ESTABLISHED = 3.0  # ln of the gain in evidence
_FAINTEST = 2.0  # below this pull, a singularity only patches up another
_STRONG = 7.0  # a pull at which the dictionary's coarse shapes no longer do


@dataclass(frozen=True)
class Feature:
    """Something local that the curve shows."""

    kind: str
    """"peak", "dip", "cusp", "step" or "edge": the shape that fits best."""
    position: float
    significance: float
    """Of that shape over a smooth curve, in sigma, with no allowance for looking everywhere."""
    probability: float
    """That there is a feature here, with that allowance."""


def features_of(model: Model, scan: Scan, weight: float) -> Iterator[Feature]:
    """With positions in u, and probabilities times the model's `weight`."""
    near = _NEAR * np.pi / model.measurement.resolution
    for component in model.components:
        if isinstance(component.functions, Singularities):
            angle = float(np.median(component.functions.angles))
            lacking = Scan(model.without(component))
            close = np.abs(lacking.shapes.angles - angle) < near
            close &= np.array(lacking.shapes.kinds) != END
            # A step with a short tail is much like a peak or a cusp, and far rarer.
            even = np.isin(lacking.shapes.kinds, ("peak", "cusp"))
            shape = int(np.argmax((lacking.pulls**2 * (1 + 0.05 * even) + 2 * even) * close))
            feature = _described(lacking, shape, angle, weight)
            if even[shape] and abs(lacking.shapes.angles[shape] - angle) > near / 4:
                feature = replace(feature, position=float(np.cos(lacking.shapes.angles[shape])))
            if feature.kind in ("step", "edge"):
                rises = np.median(component.functions.members[:, 2]) > 0.15
                feature = replace(feature, kind="edge" if rises else "step")
            # A pole near an end is a steep spectrum, and anything broad a smooth curve.
            smearing = np.median(component.functions.smearing)
            width = min(smearing, np.exp(np.median(component.functions.members[:, 3])))
            sharp = (
                width < 1.5 * near if feature.kind in ("peak", "dip") else smearing < 0.75 * near
            )
            inside = min(angle, np.pi - angle) > smearing + near / 2
            if sharp and inside and feature.significance > _FAINTEST:
                yield feature
    if scan.shapes.kinds[scan.best] in (END, WAVE):
        return
    probabilities, angle = scan.posterior()[0], float(scan.shapes.angles[scan.best])
    local = probabilities[np.abs(scan.shapes.angles - angle) < near].sum()
    yield _described(scan, scan.best, angle, weight * local)


def stray_of(scan: Scan | None) -> tuple[float, float, float] | None:
    """What the data hint at, unless the odds are so clear that the curve shows it in full."""
    if scan is None or not scan.hints:
        return None
    shown = scan.log_total > _ESTABLISHED and scan.hints[0].pull < _STRONG
    for shape, pull in scan.hints[shown:]:
        if scan.shapes.kinds[shape] == WAVE:
            return pull, -1, 1
        reach = min(scan.shapes.widths[shape], 2 * scan.shapes.unit) + scan.shapes.unit
        return pull, *around(scan.shapes.angles[shape], reach)
    return None


def around(angle: float, reach: float) -> tuple[float, float]:
    low, high = np.cos(np.clip([angle + reach, angle - reach], 0, np.pi)).tolist()
    return low, high


def merged(features: list[Feature], resolution: int) -> tuple[Feature, ...]:
    """Those that are more likely than not, when all models have had their say."""
    found, rest = [], sorted(features, key=lambda feature: -feature.probability)
    while rest:
        gaps = np.abs(np.arccos([other.position for other in rest]) - np.arccos(rest[0].position))
        same = gaps < _NEAR * np.pi / resolution / 2
        probability = sum(other.probability for other, s in zip(rest, same, strict=True) if s)
        if probability > 0.5:
            first = max((f for f, s in zip(rest, same, strict=True) if s), key=_weight_of_evidence)
            found.append(
                Feature(first.kind, first.position, first.significance, min(probability, 1))
            )
        rest = [other for other, s in zip(rest, same, strict=True) if not s]
    return tuple(sorted(found, key=lambda feature: feature.position))


def _weight_of_evidence(feature: Feature) -> float:
    return feature.probability * feature.significance


def _described(scan: Scan, shape: int, angle: float, probability: float) -> Feature:
    kind, pull = scan.shapes.kinds[shape], float(scan.pulls[shape])
    kind = "dip" if kind == "peak" and pull < 0 else kind
    return Feature(kind, float(np.cos(angle)), abs(pull), float(probability))
