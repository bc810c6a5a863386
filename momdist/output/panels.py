"""What a chart holds and how it is framed, whoever draws it: matplotlib, or the report's SVG."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from momdist.arrays import Floats

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_PALETTE = ("#0072b2", "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9")
GREY = "#7a7f87"
_LOG_SPAN = 30.0
_MOST_DECADES = 12
Span = tuple[float, float]


def colour(index: int) -> str:
    return _PALETTE[index % len(_PALETTE)]


@dataclass(frozen=True, eq=False)
class Line:
    x: Floats
    y: Floats
    colour: str
    label: str = ""
    errors: Floats | None = None
    envelope: tuple[Floats, Floats] | None = None
    dashed: bool = False

    def blanked(self, guide: Floats) -> "Line":
        """With a gap wherever the guide is NaN."""
        return self.over(np.where(np.isnan(guide), np.nan, 1.0))

    def over(self, divisor: Floats) -> "Line":
        """Divided by exact numbers."""
        errors = None if self.errors is None else self.errors / np.abs(divisor)
        envelope = self.envelope and (self.envelope[0] / divisor, self.envelope[1] / divisor)
        return Line(
            self.x, self.y / divisor, self.colour, self.label, errors, envelope, self.dashed
        )


@dataclass(frozen=True, eq=False)
class Points:
    x: Floats
    y: Floats
    colour: str
    label: str = ""
    errors: Floats | None = None

    def over(self, divisor: Floats) -> "Points":
        errors = None if self.errors is None else self.errors / np.abs(divisor)
        return Points(self.x, self.y / divisor, self.colour, self.label, errors)


@dataclass(frozen=True, eq=False)
class Panel:
    x_range: Span
    y_range: Span
    lines: Sequence[Line] = ()
    points: Sequence[Points] = ()
    x_log: bool = False
    y_log: bool = False
    shaded: Sequence[Span] = ()
    """Spans of x to grey out: moments that were cut, or what lies beyond the safe region."""
    level: float | None = None
    """The height of a guide line."""


@dataclass(frozen=True)
class Chart:
    """Panels above each other, each with the label of its height."""

    x_label: str
    panels: Sequence[tuple[str, Panel]]
    title: str = ""

    @property
    def keys(self) -> list[tuple[str, str, str]]:
        """The legend: the kind of mark, its colour and its label."""
        panel = self.panels[0][1]
        keys = [("dot", layer.colour, layer.label) for layer in panel.points]
        keys += [("dash" if ln.dashed else "line", ln.colour, ln.label) for ln in panel.lines]
        return [key for key in dict.fromkeys(keys) if key[2]]


def wants_log(lines: Sequence[Line]) -> bool:
    """Whether the curves fall far, and are nowhere clearly negative."""
    for line in lines:
        if np.any(line.y < -3 * (0 if line.errors is None else line.errors) - 1e-3 * line.y.max()):
            return False
    heights = np.concatenate([_resolved(line) for line in lines])
    heights = heights[heights > 0]
    return bool(heights.size and heights.max() > _LOG_SPAN * np.quantile(heights, 0.15))


def height_range(lines: Sequence[Line], points: Sequence[Points], log: bool) -> Span:
    """Room for the curves. Spikes of a histogram may leave it."""
    if log:
        heights = np.concatenate([_resolved(line) for line in lines])
        return log_range(heights if (heights > 0).any() else lines[0].y, 0.015)
    heights = np.concatenate([[0.0], *map(_extent, lines), *(_bulk(p.y, 0.05) for p in points)])
    low, high = padded_range(heights)
    return (0.0 if np.nanmin(heights) >= -0.01 * high and high > 0 else low), high


def ratio_range(lines: Sequence[Line], points: Sequence[Points], skipped: float = 0.04) -> Span:
    """Room for most of everything: a ratio runs wild where its denominator fades."""
    layers = [*map(_extent, lines), *(p.y for p in points)]
    return padded_range(np.concatenate([[1.0], *(_bulk(y, skipped) for y in layers)]), 0.25)


def log_range(heights: Floats, skipped: float = 0.0) -> Span:
    positive = heights[np.isfinite(heights) & (heights > 0)]
    if not positive.size:
        return 0.1, 10.0
    high = float(positive.max())
    low = max(float(np.quantile(positive, skipped)), high * 10.0**-_MOST_DECADES)
    return low / 2, high * 2


def padded_range(heights: Floats, margin: float = 0.06) -> Span:
    finite = heights[np.isfinite(heights)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    room = max(margin * (high - low), 2e-3 * abs(high)) or 1.0
    return low - room, high + room


def divisor(values: Floats, errors: Floats) -> Floats:
    """The values, with NaN where they are too close to zero to divide by."""
    return np.where((np.abs(values) <= 2 * errors) | (values == 0), np.nan, values)


def _resolved(line: Line) -> Floats:
    return line.y if line.errors is None else line.y[~(np.abs(line.y) < line.errors)]


def _extent(line: Line) -> Floats:
    errors = 0 if line.errors is None else np.nan_to_num(line.errors)
    return np.concatenate([line.y - errors, line.y + errors, *(line.envelope or ())])


def _bulk(heights: Floats, skipped: float) -> Floats:
    finite = heights[np.isfinite(heights)]
    return np.quantile(finite, [skipped, 1 - skipped]) if finite.size else finite
