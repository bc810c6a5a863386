"""Observables and named ratios, as users see their definitions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from momdist.analysis.expressions.tree import column_expression
from momdist.curves.curve import narrowed
from momdist.store.schema import ObservableSpec
from momdist.sums.basis import Basis


@dataclass(frozen=True)
class ObservableInfo:
    """An observable as the analysis file defines it."""

    value: str
    """Its expression."""
    label: str
    """As the analysis gives it, or else the observable's name."""
    unit: str
    basis: Any
    """A `Basis`, or a `Basis2D`."""
    breaks: tuple[float, ...] = ()
    """Where the curve may jump or kink."""
    symmetric: bool = False
    """Whether the curve is known to be the same at -x as at x."""
    restrict: tuple[float, float] | None = None
    """A narrower range for the final step."""
    histogram: str = ""
    """Its name in histogram files, if any part reads such."""
    smooth: bool = True
    """False for a count, a cut flow or a total: every method then gives its bins untouched."""
    factor: str | None = None
    """The expression that multiplies the weight."""
    axes: tuple[ObservableInfo, ...] = ()
    """With two values: x and y, each with its own value, label, unit and basis."""

    @staticmethod
    def of(name: str, spec: ObservableSpec) -> ObservableInfo:
        if spec.y_value is not None:
            x = ObservableInfo(spec.value, spec.label, spec.unit, spec.basis.x)
            y = ObservableInfo(spec.y_value, spec.y_label, spec.y_unit, spec.basis.y)
            whole = ObservableInfo(f"{x.value}, {y.value}", name, "", spec.basis)
            return replace(whole, factor=spec.factor, axes=(x, y))
        is_named = spec.histogram and spec.value == column_expression(name)
        return ObservableInfo(
            spec.histogram if is_named else spec.value,
            spec.label or name,
            spec.unit,
            spec.basis,
            spec.breaks,
            spec.symmetric,
            spec.restrict,
            spec.histogram,
            spec.smooth,
            spec.factor,
        )

    @property
    def shown(self) -> Basis:
        """The basis, cut down to `restrict`: the range and bins that its curves have."""
        basis: Basis = self.basis
        return narrowed(basis, *self.restrict) if self.restrict else basis
