"""A curve, or a ratio of curves, in bins."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from momdist.arrays import Floats
from momdist.curves.arithmetic.correlations import Terms, covariance_with, errors
from momdist.curves.linalg import row_norms
from momdist.display import output


@dataclass(frozen=True, eq=False)
class Histogram:
    """The mean density in each bin. As an array or a sequence it is its `values`."""

    edges: Floats
    values: Floats
    _factor: Floats | None = field(repr=False)
    """Of the covariance, if it does not have to be found from the terms."""
    envelope: tuple[Floats, Floats] | None = None
    """The lowest and highest value over the scale variations, if there are any."""
    _terms: Terms = field(default_factory=dict, repr=False)

    @cached_property
    def errors(self) -> Floats:
        """One sigma on each of `values`."""
        if self._factor is None:
            return errors(self._terms, self.values.size)
        return row_norms(self._factor)

    @cached_property
    def covariance(self) -> Floats:
        """For errors of sums of bins. It is no likelihood: fit models to `Curve.residuals`."""
        if self._factor is None:
            return covariance_with(self._terms, self.errors)
        return self._factor @ self._factor.T

    def to_uhi(self) -> Any:
        """The values and variances, as `hist.Hist`, `mplhep.histplot` and uproot take them."""
        return output("uhi").UhiHistogram(self)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]
