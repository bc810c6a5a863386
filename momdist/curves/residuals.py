"""The likelihood of a model, from the unfiltered data."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from momdist.arrays import Floats
from momdist.curves.binned import Binned
from momdist.curves.legendre import locate, place
from momdist.curves.linalg import block_diagonal, square_root
from momdist.curves.mesh import Mesh
from momdist.curves.parts import Data, Measured, added, as_estimate
from momdist.curves.posterior.measurement import Measurement
from momdist.curves.posterior.measuring import measure
from momdist.errors import DataError, UsageError

Model = Callable[[Floats], ArrayLike]
_PANELS = 1024
_FIXED_INTEGRAL = 1e-3  # of a Poisson variance
_OUTSIDE = 1e3  # times its error: how freely the curve may differ beyond a restricted range
_LEAK = 0.3


class Likelihood:
    def __init__(
        self, blocks: Sequence[Measured], span: tuple[float, float], curve: Model, error: Model
    ) -> None:
        """Beyond `span` no model is asked; `curve` and its `error` stand in there."""
        total = added(blocks)
        if np.isnan(total.covariance).any():
            raise DataError("a part has a single trial, so there are no errors to fit with")
        x, widths, rows, noise, data = _discretise(total, span)
        if not data.size:
            raise DataError("no event fell in the range, so there is nothing to fit")
        inside = (x > span[0]) & (x < span[1])
        whiten = np.linalg.inv(noise)
        self._x, self._rows = x[inside], whiten @ rows[:, inside]
        self._data = whiten @ data
        if not inside.all():
            outside = whiten @ rows[:, ~inside]
            self._data -= outside @ np.asarray(curve(x[~inside]))
            freedom = _OUTSIDE * np.asarray(error(x[~inside])) / np.sqrt(widths[~inside])
            axes, leaks, _ = np.linalg.svd(
                np.transpose(np.linalg.qr((outside * freedom).T, mode="r"))
            )
            kept = axes[:, np.count_nonzero(leaks > _LEAK) :].T
            self._rows, self._data = kept @ self._rows, kept @ self._data

    def residuals(self, model: Model) -> Floats:
        if not callable(model):
            raise UsageError(f"a model must be a function of x, not {model!r:.60}")
        values = np.asarray(model(self._x.copy()), dtype=float)
        if values.shape not in ((), self._x.shape):
            raise UsageError(f"the model must give one value for each x, not shape {values.shape}")
        values = np.broadcast_to(values, self._x.shape)
        if not np.isfinite(values).all():
            raise DataError(f"the model is not finite at x = {self._x[~np.isfinite(values)][0]:g}")
        residuals: Floats = self._data - self._rows @ values
        return residuals


def _discretise(
    total: Measured, span: tuple[float, float]
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Nodes in x and their widths in u; the rows from a density there to the data; a factor of
    the data's noise; and the data. Segments without events have no noise, and are left out."""
    basis, nodes, widths, rows, found = total.basis, [], [], [], []
    for segment in range(basis.segments):
        measurement, data, _ = measure(total, segment, 1.0)
        if measurement is not None:
            segments, ends, _ = locate(basis, np.array(span))
            mesh = Mesh.regular(_PANELS).refined([*measurement.edges, *ends[segments == segment]])
            x = place(basis, segment, mesh.nodes)
            stretch = 2 / np.diff(basis.mapped_boundaries)[segment] * basis.transform.slope(x)
            nodes.append(x)
            widths.append(mesh.weights)
            rows.append(measurement.rows(mesh) / stretch)
            found.append((measurement, data))
    if not found:
        return np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0)
    index = np.concatenate([data for _, data in found])
    values = Data.of(total).values[index]
    noise = _joint_noise([m for m, _ in found], total.covariance[np.ix_(index, index)])
    integral = np.concatenate([measurement.integral for measurement, _ in found])
    events = as_estimate(total).effective_groups
    if not isinstance(total, Binned) and events:
        # Unweighted events in range have an exact integral, which no model would ever meet.
        poisson = values / np.sqrt(events)
        if np.sum((integral @ noise) ** 2) < _FIXED_INTEGRAL * (integral @ poisson) ** 2:
            noise = np.column_stack([noise, poisson])
    lower = np.transpose(np.linalg.qr(noise.T, mode="r"))
    lower *= np.sign(np.diag(lower))
    return np.concatenate(nodes), np.concatenate(widths), block_diagonal(rows), lower, values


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
