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
        keys: list[str] = ["plot", "pdf"]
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
