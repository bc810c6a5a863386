"""The likelihood of a model, from the unfiltered data."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.curves.binned import Binned
from momdist.curves.legendre import locate, place
from momdist.curves.linalg import block_diagonal, square_root, triangular
from momdist.curves.mesh import Mesh
from momdist.curves.parts import Data, Measured, added, as_estimate
from momdist.curves.posterior.measurement import Measurement
from momdist.curves.posterior.measuring import measure
from momdist.errors import DataError, UsageError

Model = Callable[[Floats], ArrayLike]
_PANELS = 1024
_FIXED_INTEGRAL = 1e-3  # of a Poisson variance
_OUTSIDE = 10.0  # times its error: how freely the curve may differ beyond a restricted range
_LEAK = 0.3
_SUDDEN = 8.0  # times the steps on either side
_MOST_JUMPS = 1000


class Likelihood:
    def __init__(
        self, blocks: Sequence[Measured], span: tuple[float, float], curve: Model, error: Model
    ) -> None:
        """Beyond `span` no model is asked; `curve` and its `error` stand in there."""
        total = added(blocks)
        if np.isnan(total.covariance).any():
            raise DataError("a part has a single trial, so there are no errors to fit with")
        x, widths, cells, rows, noise, data = _discretise(total, span, curve)
        if not data.size:
            raise DataError("no event fell in the range, so there is nothing to fit")
        inside = (x > span[0]) & (x < span[1])
        whiten = np.linalg.inv(noise)
        self._x, self._rows = x[inside], whiten @ rows[:, inside]
        self._data = whiten @ data
        self._cells = cells[inside]
        if not inside.all():
            outside = whiten @ rows[:, ~inside]
            self._data -= outside @ np.asarray(curve(x[~inside]))
            freedom = _OUTSIDE * np.asarray(error(x[~inside])) / np.sqrt(widths[~inside])
            axes, leaks, _ = np.linalg.svd(triangular(outside * freedom))
            kept = axes[:, np.count_nonzero(leaks > _LEAK) :].T
            if not kept.size:
                raise UsageError("the restricted range is too narrow for the moments to resolve")
            self._rows, self._data = kept @ self._rows, kept @ self._data

    def residuals(self, model: Model) -> Floats:
        if not callable(model):
            raise UsageError(f"a model must be a function of x, not {model!r:.60}")
        values = _evaluate(model, self._x)
        residuals: Floats = self._data - self._rows @ (values + self._jumps(model, values))
        return residuals

    def _jumps(self, model: Model, values: Floats) -> Floats:
        """What the nodes miss of steps between them. Without it, a fit could not move a step."""
        steps = np.pad(np.abs(np.diff(values)), 1)
        sudden = steps[1:-1] - _SUDDEN * np.maximum(steps[:-2], steps[2:])
        left = np.flatnonzero(sudden > 1e-12 * np.abs(values).max())
        left = left[np.argsort(-sudden[left])[:_MOST_JUMPS]]
        low, high, missed = self._x[left], self._x[left + 1], np.zeros(values.size)
        for _ in range(40 if left.size else 0):
            found = _evaluate(model, middle := (low + high) / 2)
            before = np.abs(found - values[left]) < np.abs(found - values[left + 1])
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        beyond = np.clip(low, self._cells[left, 0], self._cells[left + 1, 1]) - self._cells[left, 1]
        cell = left + (beyond > 0)
        share = beyond / (self._cells[cell, 1] - self._cells[cell, 0])
        np.add.at(missed, cell, (values[left] - values[left + 1]) * np.clip(share, -1, 1))
        return missed


def _evaluate(model: Model, x: Floats) -> Floats:
    values = np.asarray(model(x.copy()), dtype=float)
    if values.shape not in ((), x.shape):
        raise UsageError(f"the model must give one value for each x, not shape {values.shape}")
    values = np.broadcast_to(values, x.shape)
    if not np.isfinite(values).all():
        raise DataError(f"the model is not finite at x = {x[~np.isfinite(values)][0]:g}")
    return values


def _discretise(total: Measured, span: tuple[float, float], curve: Model) -> tuple[Floats, ...]:
    """Nodes in x, their widths in u and the ends of their cells in x; the rows from a density there
    to the data; a factor of the data's noise; and the data.

    Segments without events have no noise, and are left out.
    """
    basis, nodes, widths, cells, rows, found = total.basis, [], [], [], [], []
    for segment in range(basis.segments):
        measurement, data, _ = measure(total, segment, 1.0)
        if measurement is not None:
            segments, ends, _ = locate(basis, np.array(span))
            mesh = Mesh.regular(_PANELS).refined([*measurement.edges, *ends[segments == segment]])
            x = place(basis, segment, mesh.nodes)
            stretch = 2 / np.diff(basis.mapped_boundaries)[segment] * basis.transform.slope(x)
            nodes.append(x)
            widths.append(mesh.weights)
            ends = place(basis, segment, np.r_[0, np.cumsum(mesh.weights)] - 1)
            cells.append(np.column_stack([ends[:-1], ends[1:]]))
            rows.append(measurement.rows(mesh) / stretch)
            found.append((measurement, data))
    if not found:
        return (np.zeros(0),) * 6
    index = np.concatenate([data for _, data in found])
    values = Data.of(total).values[index]
    noise = _joint_noise([m for m, _ in found], total.covariance[np.ix_(index, index)])
    integral = np.concatenate([measurement.integral for measurement, _ in found])
    x, matrix = np.concatenate(nodes), block_diagonal(rows)
    events = as_estimate(total).effective_groups
    if not isinstance(total, Binned) and events:
        # Unweighted events in range have an exact integral, which no model would ever meet.
        # Scaled with the noisy data themselves, its error would bias every fit low.
        poisson = matrix @ np.nan_to_num(np.asarray(curve(x))) / np.sqrt(events)
        if np.sum((integral @ noise) ** 2) < _FIXED_INTEGRAL * (integral @ poisson) ** 2:
            noise = np.column_stack([noise, poisson])
    return x, np.concatenate(widths), np.vstack(cells), matrix, triangular(noise), values


def _joint_noise(measurements: Sequence[Measurement], sample: Floats) -> Floats:
    """Each segment's model of the noise, with the sample's correlations between segments."""
    noise = block_diagonal([measurement.noise for measurement in measurements])
    if len(measurements) == 1:
        return noise
    whiten = block_diagonal([measurement.whiten for measurement in measurements])
    own = block_diagonal([np.ones(measurement.noise.shape) for measurement in measurements])
    between = whiten @ sample @ whiten.T * (1 - own)
    between /= max(-np.linalg.eigvalsh(between)[0] / (1 - 1e-9), 1)
    return noise @ square_root(np.eye(len(noise)) + between)
