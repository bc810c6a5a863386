"""The order in which an order's parts are fitted: the precise shape first, then corrections."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from momdist.curves.fitting import Names
from momdist.curves.parts import Measured, as_estimate, kind_of

_SMOOTH_MOMENTS = 8
_PEER = 0.4  # of the best part's significance, and of its size
_NOISE_GAP = 4.0


def stages_of(
    parts: Mapping[str, Measured], orders: Iterable[Collection[str]]
) -> tuple[Names, ...]:
    """An order that lies within this one, among `orders`, gives the first stages. The two curves
    then differ by the correction alone, and their ratio is free of the noise of two fits."""
    sizes = {name: _signal_and_noise(part) for name, part in parts.items()}
    strength = {name: signal / max(noise, 1e-300) for name, (signal, noise) in sizes.items()}
    # A tiny part may be known best, and still say little of the whole.
    best = max(parts, key=lambda name: (sizes[name][0] * strength[name], sizes[name]))
    lower = [set(order) for order in orders if best in order and set(order) < set(parts)]
    if lower:
        inner = max(lower, key=len)
        first = stages_of({name: parts[name] for name in parts if name in inner}, lower)
    else:
        inner = {
            name
            for name in parts
            if kind_of(parts[name]) == kind_of(parts[best])
            and strength[name] >= _PEER * strength[best]
            and sizes[name][0] >= _PEER * sizes[best][0]
        }
        first = (frozenset(inner),)
    rest = sorted(set(parts) - inner, key=lambda name: sizes[name][::-1])
    stages = list(first)
    for kind in dict.fromkeys(kind_of(parts[name]) for name in rest):
        names = [name for name in rest if kind_of(parts[name]) == kind]
        stages += _by_noise(names, [sizes[name] for name in names])
    return tuple(stages)


def _by_noise(names: list[str], sizes: list[tuple[float, float]]) -> list[Names]:
    """Precise corrections are kept apart from a noisy one, if it would drown what they show."""
    signals, noises = np.sqrt(np.cumsum(np.square(sizes), axis=0)).T
    gaps = [
        sizes[cut][1] / max(noises[cut - 1], 1e-300) * (signals[cut - 1] > 0.03 * noises[-1])
        for cut in range(1, len(names))
    ]
    if not gaps or max(gaps) < _NOISE_GAP:
        return [frozenset(names)]
    cut = 1 + int(np.argmax(gaps))
    return [frozenset(names[:cut]), frozenset(names[cut:])]


def _signal_and_noise(part: Measured) -> tuple[float, float]:
    estimate = as_estimate(part)
    shape = estimate.basis.segments, estimate.basis.moments
    moments = estimate.moments.reshape(shape)[:, :_SMOOTH_MOMENTS]
    errors = np.sqrt(np.maximum(np.diag(estimate.covariance), 0)).reshape(shape)
    size, noise = np.hypot.reduce(moments, None), np.hypot.reduce(errors[:, :_SMOOTH_MOMENTS], None)
    return float(size * np.sqrt(max(1 - (noise / size) ** 2, 0))) if size else 0.0, float(noise)
