"""What a chart holds and how it is framed, whoever draws it: matplotlib, or the report's SVG."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from momdist.arrays import Floats

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_PALETTE = ("#0072b2", "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9")
GREY = "#7a7f87"
PATTERNS = 5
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
    errors_up: Floats | None = None
    """Where they differ from the downward `errors`."""
    bins: tuple[Floats, Floats] | None = None
    """The ends of each point's bin. Only measurements show them."""

    def over(self, divisor: Floats) -> "Points":
        down, up = (e if e is None else e / np.abs(divisor) for e in (self.errors, self.errors_up))
        return replace(self, y=self.y / divisor, errors=down, errors_up=up)

    def blanked(self, guide: Floats) -> "Points":
        return self.over(np.where(np.isnan(guide), np.nan, 1.0))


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
    notes: Sequence[tuple[float, float, str]] = ()
    """Texts just above some points."""
    corner: str = ""

    def zoomed(self, x_range: Span) -> "Panel":
        """On another stretch of x, with room for what lies there."""

        def guide(x: Floats) -> Floats:
            inside = (x >= x_range[0]) & (x <= x_range[1])
            # Both ends of a step that reaches into the stretch count.
            inside[:-1] |= (is_crossed := (x[:-1] < x_range[1]) & (x[1:] > x_range[0]))
            inside[1:] |= is_crossed
            return np.where(inside, 1.0, np.nan)

        lines = [line.blanked(guide(line.x)) for line in self.lines]
        points = [layer.blanked(guide(layer.x)) for layer in self.points]
        is_ratio = self.level == 1
        heights = (
            ratio_range(lines, points) if is_ratio else height_range(lines, points, self.y_log)
        )
        return replace(self, x_range=x_range, y_range=heights)

    @property
    def patterns(self) -> list[int]:
        """Each line's dashes and hatching, which tell orders apart in grey. The last has none."""
        names = list(dict.fromkeys(ln.colour for ln in self.lines if not ln.dashed))[::-1]
        return [0 if line.dashed else names.index(line.colour) % PATTERNS for line in self.lines]


@dataclass(frozen=True)
class Chart:
    """Panels above each other, each with the label of its height."""

    x_label: str
    panels: Sequence[tuple[str, Panel]]
    title: str = ""
    band_name: str = "scale variations"
    """What the lines' envelopes are."""
    legend_title: str = ""
    top_ticks: Sequence[tuple[float, str]] = ()
    """A second scale above the first panel: places and their texts."""
    top_label: str = ""
    even: bool = False
    """Whether all panels have one height; else the first is the tallest."""

    @property
    def keys(self) -> list[tuple[str, str, str]]:
        """The legend: the kind of mark, its colour and its label."""
        panel = self.panels[0][1]
        keys = [("dot", layer.colour, layer.label) for layer in panel.points]
        for line, pattern in zip(panel.lines, panel.patterns, strict=True):
            keys.append(("dash" if line.dashed else f"line p{pattern}", line.colour, line.label))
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
    measured = [layer.y for layer in points if layer.bins]
    if log:
        heights = np.concatenate([_resolved(line) for line in lines])
        low, high = log_range(heights if (heights > 0).any() else lines[0].y, 0.015)
        return log_range(np.concatenate([[2 * low, high / 2], *measured]))
    bulk = [_bulk(layer.y, 0.05) for layer in points]
    heights = np.concatenate([[0.0], *map(_extent, lines), *bulk, *measured])
    low, high = padded_range(heights)
    return (0.0 if np.nanmin(heights) >= -0.01 * high and high > 0 else low), high


def ratio_range(lines: Sequence[Line], points: Sequence[Points]) -> Span:
    """Room for the bulk of each layer, and for whatever else lies near that.

    A ratio runs wild in single bins, and where its denominator fades at an end of the range.
    """
    sides: list[Floats] = []
    for line in lines:
        errors = np.zeros_like(line.y) if line.errors is None else np.nan_to_num(line.errors)
        known = np.isfinite(line.y)
        if known.any():
            known &= errors <= np.maximum(3 * np.median(errors[known]), 0.02 * np.abs(line.y))
        sides += [y[known] for y in (line.y - errors, line.y + errors, *(line.envelope or ()))]
    for layer in points:
        sides.append(layer.y)
        if layer.bins and layer.errors is not None:
            sides += [layer.y - layer.errors, layer.y + layer.errors]
    core = np.concatenate([[1.0], *(_core(side) for side in sides)])
    reach, every = np.ptp(core) / 2, np.concatenate([core, *sides])
    return padded_range(every[(every >= core.min() - reach) & (every <= core.max() + reach)], 0.15)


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


def _core(heights: Floats) -> Floats:
    """The least and the greatest, without strays and without a tenth at either end."""
    ranked = np.sort(heights[np.isfinite(heights)])
    if ranked.size < 3:
        return ranked
    gaps = np.abs(ranked - np.median(ranked))
    ranked = ranked[gaps <= max(10 * np.median(gaps), 0.2)]
    cut = min(-(-ranked.size // 10), (ranked.size - 1) // 2)
    return ranked[[cut, -1 - cut]]
