"""The tables of an analysis file that only say how results are shown: plots and PDF members.

No sum depends on them, so a store keeps them in the analysis file's text and nowhere else.
"""

import functools
from collections.abc import Collection
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictFloat, field_validator

from momdist.analysis.model import Table, Text, Texts
from momdist.analysis.toml_file import key_path, parsed, validated
from momdist.analysis.wording import suggestion
from momdist.errors import UsageError

Limits = tuple[StrictFloat, StrictFloat]


class PlotSettings(Table):
    """None leaves the choice to the next in line: option, observable, `[plot]`, momdist."""

    title: str | None = None
    xlim: Limits | None = None
    ylim: Limits | None = None
    ratio_ylim: Limits | None = None
    log: StrictBool | None = None
    histogram: StrictBool | None = None
    ratio_to: Text | None = None
    labels: dict[str, str] = Field(default_factory=dict)
    """What the legend calls orders, and observables that are overlaid."""
    table: Text | None = None
    """The observable's table in the file of `--data` or `--bins`."""

    @field_validator("xlim", "ylim", "ratio_ylim", mode="before")
    @classmethod
    def _two_ends(cls, ends: Any) -> Any:
        is_pair = isinstance(ends, list | tuple) and len(ends) == 2
        if ends is not None and not (
            is_pair and all(isinstance(end, int | float) for end in ends) and ends[0] < ends[1]
        ):
            raise UsageError("must be two rising numbers, as in [0, 500]")
        return ends

    def over(self, general: "PlotSettings") -> "PlotSettings":
        """These settings, and the general ones where these are silent."""
        own = {key: value for key, value in self if value is not None}
        return general.model_copy(update={**own, "labels": general.labels | self.labels})


class PdfSet(Table):
    members: Annotated[Texts, Field(min_length=1)]
    """Names of weight variations, with wildcards."""
    errors: Literal["replicas", "hessian", "symmhessian"]
    """The set's `ErrorType`, as LHAPDF calls it."""
    central: Text | None = None
    """The weight of member 0, where that is not the nominal weight."""
    confidence: Annotated[StrictFloat, Field(ge=50, lt=100)] | None = None
    """A Hessian set's level in per cent, where that is not one sigma."""

    @field_validator("confidence")
    @classmethod
    def _only_hessian(cls, level: float | None, info: Any) -> float | None:
        if level is not None and info.data.get("errors") == "replicas":
            raise UsageError("replicas have none: their standard deviation is one sigma")
        return level


class _Observable(Table):
    plot: PlotSettings = PlotSettings()


class Presentation(Table):
    plot: PlotSettings = PlotSettings()
    pdf: PdfSet | None = None
    observables: dict[str, _Observable] = Field(default_factory=dict)

    def plot_of(self, observable: str) -> PlotSettings:
        return self.observables.get(observable, _Observable()).plot.over(self.plot)

    def check_names(self, orders: Collection[str], observables: Collection[str]) -> None:
        tables = {key_path("observables", n, "plot"): o.plot for n, o in self.observables.items()}
        for place, plot in {"plot": self.plot, **tables}.items():
            if (name := plot.ratio_to) is not None and name not in orders:
                raise UsageError(f"{place}.ratio_to: no order {name!r}{suggestion(name, orders)}")
            for name in plot.labels.keys() - (known := {*orders, *observables}):
                raise UsageError(
                    f"{place}.labels: no order or observable {name!r}{suggestion(name, known)}"
                )


def take_presentation(document: dict[str, Any]) -> Presentation:
    """Checks these tables, and removes them from the parsed file."""
    keys = ["plot", "pdf"]
    own = {key: document.pop(key) for key in keys if key in document}
    observables = document.get("observables")
    own["observables"] = {
        name: {"plot": table.pop("plot")}
        for name, table in (observables.items() if isinstance(observables, dict) else ())
        if isinstance(table, dict) and "plot" in table
    }
    return validated(Presentation, own)


@functools.lru_cache(maxsize=8)
def presentation_of(analysis_text: str) -> Presentation:
    return take_presentation(parsed(analysis_text.removeprefix("\ufeff")))
